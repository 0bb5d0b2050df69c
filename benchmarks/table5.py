"""Table 5 of Ratnaparkhi (1997): the maximum entropy parser, Collins's and SPATTER, with tests of significance.

    python benchmarks/table5.py TREEBANK

TREEBANK holds the folders train and dev, as CRAFT does. Or it is your copy of the Penn Treebank, or any folder in it
above the Wall Street Journal's .mrg files: then sections 02 to 21 train the parsers, and section 23 tests them.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import accumulate, combinations
from pathlib import Path

import contenders
from measuring import markdown

import mxtorch
from mxtorch import MxtorchError, Parse, Tree
from mxtorch.evaluation.parseval import count
from mxtorch.evaluation.scores import Counts, Scores
from mxtorch.evaluation.significance import bootstrap_f1, bootstrap_test, interval, sign_test

MAXENT = "Maximum entropy"
PARSERS = {MAXENT: ("paper", "paper"), "Collins": ("collins", "default"), "SPATTER": ("spatter", "default")}
QUOTES = {"``", "''"}
RESAMPLES = 10_000


def main() -> None:
    args = _arguments()
    train, test = splits(args.treebank, args.section)
    gold, trees = list(mxtorch.read_trees(*test)), contenders.training_file(args.cache, train)
    parses = {}
    for name, (config, search) in PARSERS.items():
        contenders.mxtorch(args.cache, trees, config, search, args.device)
        print(f"Parsing with {config}", file=sys.stderr)
        parser = mxtorch.load(args.cache / config, device=args.device)
        parses[name] = list(parser.parse_many((tree.tokens for tree in gold), search=search))
    print(tables(gold, parses))


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("treebank", type=Path, metavar="TREEBANK")
    parser.add_argument("--section", type=int, choices=[0, 1, 22, 23, 24], default=23, help="to test on (default: 23)")
    parser.add_argument("--cache", type=Path, default=Path("runs/benchmark"), metavar="DIR", help="keeps the models")
    parser.add_argument("--device", default="cpu")
    return parser.parse_args()


def splits(treebank: Path, section: int) -> tuple[list[Path], list[Path]]:
    """What to train on, and what to test on."""
    if (treebank / "train").is_dir() and (treebank / "dev").is_dir():
        return [treebank / "train"], [treebank / "dev"]
    # A file's name holds its section, whatever the release calls its folders. Of two copies, the first is taken.
    found = sorted(treebank.rglob("[wW][sS][jJ]_[0-9][0-9][0-9][0-9].[mM][rR][gG]"), reverse=True)
    files = sorted({path.name.lower(): path for path in found}.items())
    sections = {n: [path for name, path in files if int(name[4:6]) == n] for n in (*range(2, 22), section)}
    if missing := [f"{n:02}" for n, paths in sections.items() if not paths]:
        cause = f"no .mrg files of sections {', '.join(missing)}" if files else "no folders train and dev"
        raise MxtorchError(f"{treebank}: {cause}; name a folder that has train and dev, or the whole Penn Treebank")
    return [path for n in range(2, 22) for path in sections[n]], sections[section]


def tables(gold: Sequence[Tree], parses: Mapping[str, Sequence[Parse]]) -> str:
    counts = {name: [count(tree, p.tree) for tree, p in zip(gold, own, strict=True)] for name, own in parses.items()}
    resampled = dict(zip(counts, bootstrap_f1(list(counts.values()), RESAMPLES, 0), strict=True))
    strict = [strict_count(tree, parse.tree) for tree, parse in zip(gold, parses[MAXENT], strict=True)]
    scores = [[f"{MAXENT}, strict", *_measures(strict), "", "", "", ""]]
    for name, own in counts.items():
        more, fallbacks = Scores(own, ""), sum(parse.fallback for parse in parses[name])
        extras = [_range(resampled[name]), f"{more.average_crossing:.2f}", f"{more.tag_accuracy:.2f}", str(fallbacks)]
        scores.append([name, *_measures(own), *extras])
    tests = []
    for one, other in combinations(counts, 2):
        gain, gains = Scores(counts[one], "").f1 - Scores(counts[other], "").f1, resampled[one] - resampled[other]
        outcomes = Counter(a.exact - b.exact for a, b in zip(counts[one], counts[other], strict=True))
        wins, losses = outcomes[1], outcomes[-1]
        exact = [f"{wins} : {losses}", _p(sign_test(wins, losses))]
        tests.append([f"{one} − {other}", f"{gain:+.2f}", _range(gains), _p(bootstrap_test(gains)), *exact])
    first = ["Parser", "Precision", "Recall", "F1", "Exact", "95% interval of F1", "Crossing", "Tags", "Fallbacks"]
    second = ["Difference", "F1", "95% interval", "Bootstrap p", "Exact wins : losses", "Sign test p"]
    return f"{len(gold):,} sentences\n\n{markdown(first, scores)}\n\n{markdown(second, tests)}"


def strict_count(gold: Tree, predicted: Tree) -> Counts:
    """By the measure of the table's first row, which leaves out only quotation marks, and tells ADVP from PRT."""
    place = list(accumulate((tag not in QUOTES for tag in gold.tags), initial=0))
    expected, found = (
        Counter(
            (label, place[start], place[end]) for label, start, end in tree.brackets()[1:] if place[start] < place[end]
        )
        for tree in (gold, predicted)
    )
    return Counts(gold=expected.total(), predicted=found.total(), matched=(expected & found).total())


def _measures(counts: Sequence[Counts]) -> list[str]:
    scores = Scores(counts, "")
    return [f"{each:.2f}" for each in (scores.precision, scores.recall, scores.f1, scores.exact)]


def _range(resampled: Sequence[float]) -> str:
    return "{:.2f} to {:.2f}".format(*interval(resampled))


def _p(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


if __name__ == "__main__":
    try:
        main()
    except MxtorchError as error:
        print(f"table5.py: {error}", file=sys.stderr)
        sys.exit(2)
