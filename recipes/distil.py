"""Build `english` and `english-sparse`: a teacher labels a folder of text, and each learns from that and the treebanks.

Every step keeps its work in the folder --work, so the same command goes on after an interruption.
"""

import argparse
import logging
import math
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from corpora import Document, halves, locate, read_documents, training_trees
from english import BUNDLED, add_treebanks_option, calibrate_folder, train_on_gold
from scoring import score_tables
from silver import in_parts, label, least_certain, read_sentences, silver_trees

from mxtorch import MxtorchError, load
from mxtorch.api import run_training
from mxtorch.cli.options import add_compute_options, use_threads
from mxtorch.io.writing import replacing
from mxtorch.runtime.config import Table, parse_override, read_config
from mxtorch.runtime.storage import ModelState, read_folder, write_folder

CONFIGS = {"english-sparse": "english-sparse", "english": "english-distilled"}
"""Each model's config."""


def main(arguments: Sequence[str] | None = None) -> int:
    args = _argument_parser().parse_args(arguments)
    try:
        use_threads(args)
        folders = locate(args.treebanks)
        dev = read_documents(folders, "dev")
        sentences = read_sentences(args.text, (tree for each in dev for tree in each.trees))
        documents, parts = read_documents(folders, "train"), in_parts(sentences, args.words)
        teacher = cache(lambda: load(args.teacher, device=args.device))
        files, start = label(parts, teacher, args.work / "silver"), args.work / "gold"
        if args.uncertain_words:
            _train(args, "english", documents, files, start, args.work / "first")
            start = args.work / "first"
            chosen = _uncertain(args, sentences[sum(map(len, parts)) :], start)
            files += label(in_parts(chosen), teacher, args.work / "silver")
        for name in args.models:
            _train(args, name, documents, files, start, args.work / name)
            write_folder(args.out / name, read_folder(args.work / name))
            calibrate_folder(args.out / name, halves(dev)[0], args.device)
            print(f"{name}\n\n{score_tables(load(args.out / name, device=args.device), dev)}\n")
    except (MxtorchError, OSError) as error:
        print(f"distil.py: {error}", file=sys.stderr)
        return 2
    return 0


def _uncertain(args: argparse.Namespace, sentences: Sequence[str], student: Path) -> list[str]:
    """The choice is kept, since another machine could round its way to a slightly different one."""
    kept = args.work / f"uncertain-{args.uncertain_words:.0f}.txt"
    if not kept.exists():
        chosen = least_certain(sentences, load(student, device=args.device), args.uncertain_words)
        with replacing(kept) as file:
            file.writelines(f"{line}\n".encode() for line in chosen)
    return kept.read_text(encoding="utf-8").splitlines()


def _train(
    args: argparse.Namespace, name: str, documents: list[Document], files: Sequence[Path], start: Path, out: Path
) -> None:
    """A network first learns from the gold trees alone, which takes no teacher. It goes on from the one in `start`."""
    if (out / "model.json").exists():
        return
    overrides = dict(map(parse_override, args.set))
    has_context = "context" in read_config(CONFIGS[name])
    overrides = {key: value for key, value in overrides.items() if has_context or not key.startswith("context.")}
    config, init = read_config(CONFIGS[name], overrides), None
    sources = (read_config("english"), read_config("english-sparse"), config)  # the treebanks', the texts' and its own
    config["credits"] = list(dict.fromkeys(credit for source in sources for credit in source["credits"]))
    if has_context:
        gold, init = args.work / "gold", args.work / "initial"
        if not (gold / "model.json").exists():
            train_on_gold("english-context", overrides, documents, args.device, gold, resume=True)
        write_folder(init, _initial(read_folder(start), read_folder(gold), config))
    trees, silver = training_trees(documents), silver_trees(files)
    run_training(config, trees, None, None, args.device, out, resume=True, silver=silver, init=init)


def _initial(start: ModelState, gold: ModelState, config: Table) -> ModelState:
    """`start` under `config`, with the words and classes of `gold` and no counts, since training will count again."""
    lexicon = gold.tensors["lexicon"]
    uncounted = {**lexicon, "places": lexicon["places"][:0], "counts": lexicon["counts"][:0]}
    return ModelState({**start.description, "config": config, "data": {}}, {**start.tensors, "lexicon": uncounted})


def _argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--text", type=Path, required=True, metavar="DIR", help="*.txt files, one sentence a line")
    parser.add_argument("--work", type=Path, required=True, metavar="DIR", help="for silver trees and checkpoints")
    add_treebanks_option(parser)
    parser.add_argument("--words", type=float, default=math.inf, help="how many to label (default: all)")
    parser.add_argument(
        "--uncertain-words",
        type=float,
        default=0,
        metavar="WORDS",
        help="how many more: those of the rest that a first student, trained on --words, is least sure of",
    )
    parser.add_argument("--teacher", default="english-large", metavar="NAME_OR_DIR", help="(default: english-large)")
    parser.add_argument("--models", nargs="*", choices=CONFIGS, default=CONFIGS, help="to train (default: both)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a config's value")
    parser.add_argument("--out", type=Path, default=BUNDLED, metavar="DIR", help="(default: mxtorch/models)")
    add_compute_options(parser)
    return parser


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    sys.exit(main())
