"""Every number of a comparison, as the plain data that `--format json` prints and all other forms are made from.

Besides scores and significance tests there are breakdowns of F1 by label, by sentence length and by span length. Each
sorts every scored bracket into one group.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mxtorch.evaluation import report
from mxtorch.evaluation.comparison.outputs import NO_TAGS, Speed, SystemOutput
from mxtorch.evaluation.parseval import SIGNATURE, count, scored_brackets, scored_words
from mxtorch.evaluation.scores import Counts, Scores, percent
from mxtorch.evaluation.significance import Floats, bootstrap_f1, bootstrap_test, interval, sign_test
from mxtorch.trees.tree import Bracket, Tree

Figures = dict[str, Any]


class Comparison(NamedTuple):
    gold: Sequence[Tree]
    outputs: Sequence[SystemOutput]
    counts: Sequence[Sequence[Counts]]  # by output, then by sentence
    figures: Figures


def compare(gold: Sequence[Tree], outputs: Sequence[SystemOutput], resamples: int, seed: int) -> Comparison:
    """Score the outputs, whose names differ, and test each later one against the first."""
    counts = [[count(*pair) for pair in zip(gold, output.trees, strict=True)] for output in outputs]
    resampled = bootstrap_f1(counts, resamples, seed)
    systems = [_system(*each) for each in zip(outputs, counts, resampled, strict=True)]
    tests = [
        _f1_test(systems[other], systems[0], resampled[other] - resampled[0]) | _exact_test(counts[other], counts[0])
        for other in range(1, len(outputs))
    ]
    figures = {
        "sentences": len(gold),
        "systems": systems,
        "tests": tests,
        **break_down(gold, {output.name: output.trees for output in outputs}),
        "alternative": "two-sided",
        "resamples": resamples,
        "seed": seed,
        "signature": SIGNATURE,
    }
    return Comparison(gold, outputs, counts, figures)


def _system(output: SystemOutput, counts: Sequence[Counts], resampled: Floats) -> Figures:
    scores: Figures = report.figures(Scores(counts, SIGNATURE))
    if all(NO_TAGS.issuperset(tree.tags) for tree in output.trees):
        scores |= {"tag_accuracy": None, "exact_with_tags": None}
    return {
        "name": output.name,
        **scores,
        "f1_interval": interval(resampled),
        "failed": output.failed,
        **(output.speed._asdict() if output.speed else dict.fromkeys(Speed._fields)),
        "megabytes": output.megabytes,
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


# The longest length in each group but the last.
_SENTENCE_LIMITS = (10, 20, 30, 40, 60)
_SPAN_LIMITS = (1, 2, 4, 8, 16, 32)


class _Kind(NamedTuple):
    """All that the breakdowns ask of a bracket."""

    label: str
    span: int  # scored words
    sentence: int  # words, punctuation included


class _Tally(NamedTuple):
    predicted: Counter[Any]
    matched: Counter[Any]


def break_down(gold: Sequence[Tree], systems: Mapping[str, Sequence[Tree]]) -> dict[str, list[dict[str, Any]]]:
    """For each way, its groups: a name, the number of gold brackets, and each system's F1, or None if it is 0/0."""
    scored = [scored_words(tree) for tree in gold]
    expected = [Counter(scored_brackets(*pair)) for pair in zip(gold, scored, strict=True)]
    lengths = list(map(len, scored))
    tallies = {}
    for name, trees in systems.items():
        found = [Counter(scored_brackets(*pair)) for pair in zip(trees, scored, strict=True)]
        matched = (a & b for a, b in zip(expected, found, strict=True))
        tallies[name] = _Tally(_kinds(found, lengths), _kinds(matched, lengths))
    kinds = _kinds(expected, lengths)
    by_label = _groups(kinds, tallies, lambda kind: kind.label, str)
    return {
        "by_label": sorted(by_label, key=lambda group: -group["gold_brackets"]),
        "by_sentence_length": _by_length(kinds, tallies, lambda kind: kind.sentence, _SENTENCE_LIMITS),
        "by_span_length": _by_length(kinds, tallies, lambda kind: kind.span, _SPAN_LIMITS),
    }


def _kinds(sentences: Iterable[Counter[Bracket]], lengths: Sequence[int]) -> Counter[_Kind]:
    return Counter(
        _Kind(label, end - start, length)
        for brackets, length in zip(sentences, lengths, strict=True)
        for label, start, end in brackets.elements()
    )


def _by_length(
    gold: Counter[_Kind], tallies: Mapping[str, _Tally], length: Callable[[_Kind], int], limits: Sequence[int]
) -> list[dict[str, Any]]:
    def title(group: int) -> str:
        least = limits[group - 1] + 1 if group else 1
        if group == len(limits):
            return f"{least}+"
        return str(least) if least == limits[group] else f"{least}-{limits[group]}"

    return _groups(gold, tallies, lambda kind: bisect_left(limits, length(kind)), title)


def _groups(
    gold: Counter[_Kind], tallies: Mapping[str, _Tally], key: Callable[[_Kind], Any], title: Callable[[Any], str]
) -> list[dict[str, Any]]:
    def regroup(kinds: Counter[_Kind]) -> Counter[Any]:
        groups: Counter[Any] = Counter()
        for kind, number in kinds.items():
            groups[key(kind)] += number
        return groups

    def f1(tally: _Tally, group: Any) -> float | None:
        brackets = expected[group] + tally.predicted[group]
        return percent(2 * tally.matched[group], brackets) if brackets else None

    expected = regroup(gold)
    grouped = {name: _Tally(*map(regroup, tally)) for name, tally in tallies.items()}
    return [
        {
            "group": title(group),
            "gold_brackets": expected[group],
            "f1": {name: f1(tally, group) for name, tally in grouped.items()},
        }
        for group in sorted(set(expected).union(*(tally.predicted for tally in grouped.values())))
    ]
