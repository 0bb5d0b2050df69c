"""F1, speed, memory and training time of mxtorch's models beside OpenNLP's and spaCy's, on one core.

    python benchmarks/speed.py CRAFT --head-rules en-head_rules
    python benchmarks/speed.py CRAFT --systems --models english english:fast

CRAFT holds the folders train and dev. Models are kept in --cache. Every parser reads the same file of dev tokens in a
new process, by turns. The time of a run on one word, which is the time to start and load, is taken off.
spaCy's en_core_web_sm takes part if it is installed.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import NamedTuple

import contenders
from contenders import Contender, spell
from measuring import Cost, markdown, measure

from mxtorch import Tree, evaluate, read_trees

SYSTEMS = ["paper:paper", "rich:paper", "rich:default", "rich:fast"]


class Run(NamedTuple):
    speed: float  # sentences a second
    megabytes: float


def main() -> None:
    args = _arguments()
    cache = args.cache
    gold, trees = list(read_trees(args.treebank / "dev")), contenders.training_file(cache, [args.treebank / "train"])
    (cache / "dev.txt").write_text("".join(f"{spell(tree.tokens)}\n" for tree in gold), encoding="utf-8")
    (cache / "word.txt").write_text("Hello\n", encoding="utf-8")

    field = [contenders.opennlp(cache, trees, args.head_rules), *contenders.spacy(cache)]
    field += [contenders.mxtorch(cache, trees, *_with_search(each), args.device) for each in args.systems]
    field += [contenders.given(cache, *_with_search(each), args.device) for each in args.models]
    if not args.repeats:
        return
    rounds = [[_run(each, cache, len(gold), args.device) for each in field] for _ in range(args.repeats)]
    scores = [_f1(gold, _output(each, cache)) if each.gives_trees else None for each in field]
    runs = list(zip(*rounds, strict=True))
    print(_table(field, scores, runs))
    points = [
        (each.model, each.search, median(run.speed for run in own), f1)
        for each, own, f1 in zip(field, runs, scores, strict=True)
        if f1 is not None
    ]
    (cache / "points.json").write_text(json.dumps(points), encoding="utf-8")
    if args.plot or find_spec("matplotlib"):
        from plots import plot_frontier

        plot_frontier(points, args.plot or cache / "speed.svg")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("treebank", type=Path, metavar="CRAFT")
    parser.add_argument("--head-rules", type=Path, metavar="FILE", help="OpenNLP's own, for training it")
    parser.add_argument("--systems", nargs="*", default=SYSTEMS, metavar="CONFIG:SEARCH", help="to train")
    parser.add_argument("--models", nargs="*", default=[], metavar="MODEL:SEARCH", help="folders, or bundled models")
    parser.add_argument("--device", default="cpu", help="off the CPU, mxtorch is timed by the clock")
    parser.add_argument("--repeats", type=int, default=3, help="0 only trains")
    parser.add_argument("--cache", type=Path, default=Path("runs/benchmark"), metavar="DIR")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="default: speed.svg in the cache, if matplotlib is installed"
    )
    return parser.parse_args()


def _with_search(name: str) -> tuple[str, str]:
    model, _, search = name.partition(":")
    return model, search or "default"


def _output(contender: Contender, cache: Path) -> Path:
    return cache / f"{contender.name.replace(' ', '-')}.ptb"


def _run(contender: Contender, cache: Path, sentences: int, device: str) -> Run:
    def seconds(source: str, target: Path | None = None) -> tuple[float, float]:
        cost = measure(contender.command, cache / source, target)
        if contender.note:
            cost = Cost._make([*json.loads(contender.note.read_bytes()), cost.megabytes])
        return cost.cpu if device == "cpu" or not contender.search else cost.wall, cost.megabytes

    # The lesser of two starts is taken off, so that neither noise nor a first compilation can flatter a parser.
    before, _ = seconds("word.txt")
    whole, megabytes = seconds("dev.txt", _output(contender, cache))
    after, _ = seconds("word.txt")
    run = Run(sentences / (whole - min(before, after)), megabytes)
    print(f"{contender.name}: {run.speed:.0f} sentences a second", file=sys.stderr)
    return run


def _f1(gold: Sequence[Tree], output: Path) -> float:
    pairs = zip(gold, read_trees(output), strict=True)
    return evaluate(gold, [Tree.from_brackets(right.tokens, tree.tags, tree.brackets()) for right, tree in pairs]).f1


def _table(field: Sequence[Contender], scores: Sequence[float | None], runs: Sequence[Sequence[Run]]) -> str:
    rows = []
    for contender, f1, own in zip(field, scores, runs, strict=True):
        ratios = [mine.speed / theirs.speed for mine, theirs in zip(own, runs[0], strict=True)]
        training = contender.training
        rows.append(
            [
                contender.name,
                "" if f1 is None else f"{f1:.2f}",
                f"{median(run.speed for run in own):,.0f}",
                f"{median(ratios):.1f} ({min(ratios):.1f}–{max(ratios):.1f})",
                f"{max(run.megabytes for run in own):,.0f}",
                f"{training.cpu:,.0f}" if training else "",
                f"{training.megabytes:,.0f}" if training else "",
            ]
        )
    header = ["Model and search", "F1", "Sentences/s", "× OpenNLP (range)", "Peak MB", "Training s", "Training MB"]
    return markdown(header, rows)


if __name__ == "__main__":
    main()
