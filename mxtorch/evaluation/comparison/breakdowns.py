"""F1 by label, by sentence length and by span length. Each way sorts every scored bracket into one group."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mxtorch.evaluation.parseval import scored_brackets, scored_words
from mxtorch.evaluation.scores import percent
from mxtorch.trees.tree import Bracket, Tree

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
