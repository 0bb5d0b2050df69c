"""Train an English model on MASC, GUM and CRAFT alone, calibrate its confidences, and print its score tables."""

import argparse
import logging
import math
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from corpora import COPIES, REPEATS, Document, halves, locate, read_documents, training_trees
from finetune import fine_tune
from scoring import score_tables

from mxtorch import MxtorchError, load
from mxtorch.api import open_system, run_training
from mxtorch.cli.options import add_compute_options, use_threads
from mxtorch.core.calibration import calibrate
from mxtorch.parsers.ratnaparkhi.context.config import SMALL
from mxtorch.runtime.config import Table, parse_override, read_config
from mxtorch.runtime.devices import choose_device
from mxtorch.runtime.storage import read_folder, write_folder

BUNDLED = Path(__file__).resolve().parents[1] / "mxtorch" / "models"


def main(arguments: Sequence[str] | None = None) -> int:
    args = _argument_parser().parse_args(arguments)
    args.out = args.out or (BUNDLED if args.config == "english-large" else Path("runs")) / Path(args.config).stem
    try:
        use_threads(args)
        folders = locate(args.treebanks)
        dev = read_documents(folders, "dev")
        if not (args.score_only or args.calibrate_only):
            documents = read_documents({name: folders[name] for name in args.corpora}, "train")
            overrides = dict(map(parse_override, args.set))
            train_on_gold(args.config, overrides, documents, args.device, args.out, resume=args.resume)
        if not args.score_only:
            calibrate_folder(args.out, halves(dev)[0], args.device)
        if not args.calibrate_only:
            print(score_tables(load(args.out, device=args.device), dev))
    except (MxtorchError, OSError) as error:
        print(f"english.py: {error}", file=sys.stderr)
        return 2
    return 0


def train_on_gold(
    name: str, overrides: Table, documents: list[Document], device: str | None, out: Path, *, resume: bool
) -> None:
    """No dev trees go in: the config fixes the number of passes."""
    config = read_config(name, overrides)
    # The treebanks' credits go with these trees, whatever the config.
    credits = list(dict.fromkeys([*read_config("english")["credits"], *config.get("credits", [])]))
    encoder = config["context"].get("encoder", SMALL) if config.get("context") else None
    trees = training_trees(documents, COPIES if encoder in (None, SMALL) else REPEATS)
    unfinished = out.with_name(f"{out.name}.first") if encoder == SMALL else out
    if not (resume and unfinished != out and (unfinished / "model.json").exists()):
        run_training(name, trees, None, {**overrides, "credits": credits}, device, unfinished, resume)
    if unfinished != out:
        fine_tune(unfinished, documents, choose_device(device))
        write_folder(out, read_folder(unfinished))
        shutil.rmtree(unfinished)


def calibrate_folder(folder: Path, documents: Sequence[Document], device: str | None) -> None:
    """On the trees as published, which are what `mxtorch eval` is given. Only model.json changes."""
    trees = [tree for document in documents for tree in document.trees]
    calibration = calibrate(open_system(folder, device), trees, math.inf)
    if calibration is None:
        logging.warning("%s: left uncalibrated, since it gives no n-best lists or no phrases", folder)
    else:
        write_folder(folder, calibration.added_to(read_folder(folder)))


def add_treebanks_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--treebanks",
        type=Path,
        metavar="DIR",
        help="holds craft, gum and masc, each with train and dev (default: download them)",
    )


def _argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add_treebanks_option(parser)
    parser.add_argument("--config", default="english", metavar="NAME_OR_FILE", help="(default: english)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a value of the config")
    parser.add_argument("--corpora", nargs="+", choices=COPIES, default=COPIES, help="train on these (default: all)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: runs/CONFIG, or the bundled english-large)")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR.checkpoint")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--calibrate-only", action="store_true", help="calibrate the model at --out, and train nothing")
    only.add_argument("--score-only", action="store_true", help="score the model at --out, and change nothing")
    add_compute_options(parser)
    return parser


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    sys.exit(main())
