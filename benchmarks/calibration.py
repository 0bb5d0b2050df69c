"""How well confidences are calibrated, on dev documents that were not used for calibrating.

    python benchmarks/calibration.py english TREEBANKS/{masc,gum,craft}/dev --plot reliability.svg
    python benchmarks/calibration.py runs/rich TREEBANKS/craft/dev --fit

Each folder's documents go by turns to two halves, as in recipes/english.py, and the second half is measured. The model
must have been calibrated on the first half at most; --fit does that here, as `mxtorch train --dev` would.
"""

import argparse
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from measuring import markdown
from plots import figure

import mxtorch
from mxtorch.core.calibration import calibrate, outcomes
from mxtorch.core.confidence import NBestStats, nbest_search, with_confidence
from mxtorch.evaluation.parseval import SIGNATURE, count
from mxtorch.evaluation.scores import Counts
from mxtorch.runtime.collector import paused_collector
from mxtorch.text.sentence import Sentence
from mxtorch.treebanks.reader import treebank_files

BINS = 10
FEWEST_DRAWN = 30  # brackets in a bin
COLUMNS = ["Sentences", "Calibration error", "F1", "F1, surer half", "Gain", "Sentence F1", "Expected"]


class Result(NamedTuple):
    """One sentence's."""

    brackets: list[tuple[float, bool]]  # for each that is scored, its confidence and whether it is right
    expected_f1: float
    counts: Counts


def read(folder: Path, half: int) -> list[mxtorch.Tree]:
    return list(mxtorch.read_trees(*treebank_files(folder)[half::2], skip_malformed=True))


def judge(gold: mxtorch.Tree, parse: mxtorch.Parse, counts: Counts) -> Result:
    pairs = zip(parse.spans, outcomes(gold, parse), strict=True)
    return Result([(span.confidence, right) for span, right in pairs if right is not None], parse.expected_f1, counts)


def bins(results: Iterable[Result]) -> np.ndarray:
    """For each bin of equal width that holds any brackets: their number, mean confidence and share that is right."""
    confidence, right = np.array([bracket for result in results for bracket in result.brackets]).T
    place = np.minimum(confidence * BINS, BINS - 1).astype(int)
    members = (place == number for number in np.unique(place))
    return np.array([(own.sum(), confidence[own].mean(), right[own].mean()) for own in members])


def calibration_error(results: Iterable[Result]) -> float:
    size, confidence, right = bins(results).T
    return np.average(abs(confidence - right), weights=size)


def f1(results: Iterable[Result]) -> float:
    return mxtorch.Scores((result.counts for result in results), SIGNATURE).f1


def figures(results: Sequence[Result]) -> list[str]:
    """A row under `COLUMNS`. F1 has two decimals, since corpora can differ by less than a tenth of a point."""
    surer = sorted(results, key=lambda result: -result.expected_f1)[: len(results) // 2]
    scored = [result for result in results if result.counts.gold + result.counts.predicted]
    means = np.mean([(f1([result]), 100 * result.expected_f1) for result in scored], axis=0)
    whole, half = f1(results), f1(surer)
    scores = (f"{each:.2f}" for each in (whole, half, half - whole, *means))
    return [f"{len(results):,}", f"{calibration_error(results):.3f}", *scores]


def plot(curves: Mapping[str, Sequence[Result]], path: Path) -> None:
    with figure(path, "confidence", "share of brackets that are right") as axes:
        axes.plot([0, 1], [0, 1], ":", color="0.5", label="perfect")
        for name, results in curves.items():
            size, confidence, right = (table := bins(results))[table[:, 0] >= FEWEST_DRAWN].T
            (line,) = axes.plot(confidence, right, label=f"{name} (error {calibration_error(results):.3f})")
            axes.scatter(confidence, right, 600 * size / size.sum(), color=line.get_color(), clip_on=False, zorder=3)
        axes.set(xlim=(0, 1), ylim=(0, 1))
        axes.legend(frameon=False, loc="upper left")


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("model")
    arguments.add_argument("dev", nargs="+", type=Path, help="folders with a file for each document")
    arguments.add_argument("--fit", action="store_true", help="calibrate on the first half; the model is not changed")
    arguments.add_argument("--searches", nargs="+", default=["default", "fast"], help="the first is plotted")
    arguments.add_argument("--plot", type=Path)
    args = arguments.parse_args()
    torch.set_num_threads(1)
    parser = mxtorch.load(args.model, device="cpu")
    parser.parse(["."])
    calibration = parser._calibration
    if args.fit:
        trees, started = [tree for folder in args.dev for tree in read(folder, 0)], time.process_time()
        calibration = calibrate(parser._system, trees)
        print(f"Calibrating took {time.process_time() - started:.1f} CPU-seconds\n")
    if calibration is None:
        sys.exit(f"{args.model} is uncalibrated; add --fit")

    corpora = [(folder, tree) for folder in args.dev for tree in read(folder, 1)]
    gold = [tree for _, tree in corpora]
    sentences, wide = [Sentence(tree.tokens) for tree in gold], nbest_search(parser._system, calibration)
    evidence = [NBestStats(parse._analyses) for parse in parser._parse_all(sentences, wide)]  # once for all the rows
    results = {}
    for search in args.searches:
        parses = list(parser.parse_many(sentences, search=search))
        counts = [count(tree, parse.tree) for tree, parse in zip(gold, parses, strict=True)]
        for name, used in (("calibrated", calibration), ("raw shares", None)):
            rated = (with_confidence(*pair, used) for pair in zip(parses, evidence, strict=True))
            results[search, name] = list(map(judge, gold, rated, counts))

    print(markdown(["Search", "Confidence", *COLUMNS], [[*key, *figures(own)] for key, own in results.items()]))
    first = {name: own for (search, name), own in results.items() if search == args.searches[0]}
    if len(args.dev) > 1:
        homes = list(zip((folder for folder, _ in corpora), first["calibrated"], strict=True))
        rows = [[str(folder), *figures([each for home, each in homes if home == folder])] for folder in args.dev]
        print(f"\n{markdown(['Corpus', *COLUMNS], rows)}")
    if args.plot:
        plot(first, args.plot)


if __name__ == "__main__":
    with paused_collector():
        main()
