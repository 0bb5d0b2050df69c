"""Every number of a comparison, as the plain data that `--format json` prints and all other forms are made from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mxtorch.evaluation import report
from mxtorch.evaluation.comparison.breakdowns import break_down
from mxtorch.evaluation.comparison.entries import NO_TAGS, Entry, Speed
from mxtorch.evaluation.parseval import SIGNATURE, count
from mxtorch.evaluation.scores import Counts, Scores
from mxtorch.evaluation.significance import Floats, bootstrap_f1, bootstrap_test, interval, sign_test
from mxtorch.trees.tree import Tree

Figures = dict[str, Any]


class Comparison(NamedTuple):
    gold: Sequence[Tree]
    entries: Sequence[Entry]
    counts: Sequence[Sequence[Counts]]  # by entry, then by sentence
    figures: Figures


def compare(gold: Sequence[Tree], entries: Sequence[Entry], resamples: int, seed: int) -> Comparison:
    """Score the entries, whose names differ, and test each later one against the first."""
    counts = [[count(*pair) for pair in zip(gold, entry.trees, strict=True)] for entry in entries]
    resampled = bootstrap_f1(counts, resamples, seed)
    systems = [_system(*each) for each in zip(entries, counts, resampled, strict=True)]
    tests = [
        _f1_test(systems[other], systems[0], resampled[other] - resampled[0]) | _exact_test(counts[other], counts[0])
        for other in range(1, len(entries))
    ]
    figures = {
        "sentences": len(gold),
        "systems": systems,
        "tests": tests,
        **break_down(gold, {entry.name: entry.trees for entry in entries}),
        "alternative": "two-sided",
        "resamples": resamples,
        "seed": seed,
        "signature": SIGNATURE,
    }
    return Comparison(gold, entries, counts, figures)


def _system(entry: Entry, counts: Sequence[Counts], resampled: Floats) -> Figures:
    scores: Figures = report.figures(Scores(counts, SIGNATURE))
    if all(NO_TAGS.issuperset(tree.tags) for tree in entry.trees):
        scores |= {"tag_accuracy": None, "exact_with_tags": None}
    return {
        "name": entry.name,
        **scores,
        "f1_interval": interval(resampled),
        "failed": entry.failed,
        **(entry.speed._asdict() if entry.speed else dict.fromkeys(Speed._fields)),
        "megabytes": entry.megabytes,
    }


def _f1_test(system: Figures, first: Figures, differences: Floats) -> Figures:
    return {
        "system": system["name"],
        "against": first["name"],
        "f1_difference": system["f1"] - first["f1"],
        "f1_difference_interval": interval(differences),
        "bootstrap_p": bootstrap_test(differences),
    }


def _exact_test(system: Sequence[Counts], first: Sequence[Counts]) -> Figures:
    outcomes = [ours.exact - theirs.exact for ours, theirs in zip(system, first, strict=True)]
    wins, losses = outcomes.count(1), outcomes.count(-1)
    return {"wins": wins, "losses": losses, "sign_p": sign_test(wins, losses)}
