"""Restoring what the chart leaves out: punctuation, and the brackets inside base NPs.

A punctuation mark between two words goes under the lowest phrase that has both. Those at the ends of a sentence go
where the treebank mostly puts them: a full stop is inside S, but not inside a VP that has all of the words.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from einops import rearrange

from mxtorch.parsers.collins.estimates import UNRELATED, CountTable, context, observe, symbol, tabulate
from mxtorch.parsers.span.scorer import Chain, collapse
from mxtorch.runtime.jit import Array, compiled
from mxtorch.trees.tree import Bracket, Tree


def end_punctuation_votes(tree: Tree, words: Sequence[int]) -> Iterator[tuple[str, int]]:
    """For each phrase over all the `words`: 1 if it also holds the punctuation around them, and -1 if it does not."""
    (_, _, tokens), *brackets = tree.brackets()
    if words[-1] + 1 - words[0] < tokens:
        for label, start, end in brackets:
            if start <= words[0] and words[-1] < end:
                yield label, 1 if end - start == tokens else -1


def punctuated_labels(votes: Iterable[tuple[str, int]]) -> list[str]:
    """The labels that mostly hold the punctuation at the ends of a sentence."""
    totals: Counter[str] = Counter()
    for label, vote in votes:
        totals[label] += vote
    return sorted(+totals)


def attach_end_punctuation(
    brackets: Sequence[Bracket], words: Sequence[int], tokens: int, labels: Sequence[str]
) -> list[Bracket]:
    """Widen the outermost `brackets` to all the tokens, while they have all the words and one of these `labels`.

    >>> attach_end_punctuation([("S", 0, 2), ("VP", 0, 2), ("NP", 1, 2)], [0, 1], 3, ["NP", "S"])
    [('S', 0, 3), ('VP', 0, 2), ('NP', 1, 2)]
    """
    widened: list[Bracket] = []
    for label, start, end in brackets:
        if label not in labels or (start, end) != (words[0], words[-1] + 1):
            break
        widened.append((label, 0, tokens))
    return [*widened, *brackets[len(widened) :]]


Tags = tuple[str, ...]
"""The tags of a base NP, with any punctuation inside it. The positions of its inner brackets count these."""

_MAX_WIDTH = 10
_MIN_PROBABILITY = 0.4  # a bracket that is right this often does not lower F1


class InnerBrackets(NamedTuple):
    """Predicts the brackets inside a base NP, such as NML, from its tags.

    Each span has an outcome: the labels over it, or none. The estimate is that of section 2.4. It backs off from the
    whole sequence of tags (E1), to the span's own with both neighbours (E2) or the next (E3), to its own alone (E4).
    """

    chains: Sequence[Chain]  # the outcomes
    counts: CountTable

    @classmethod
    def of(cls, base_nps: Iterable[tuple[Tags, list[Bracket]]]) -> InnerBrackets:
        """Count the inner brackets of these base NPs."""
        examples = [(tags, collapse(brackets)) for tags, brackets in base_nps]
        chains = sorted({chain for _, phrases in examples for chain in phrases.values()})
        numbers = {chain: number for number, chain in enumerate(chains)}
        outcomes = [
            numbers[phrases[span]] if span in phrases else UNRELATED
            for tags, phrases in examples
            for span in _spans(tags)
        ]
        contexts = np.concatenate([_contexts(()), *map(cache(_contexts), (tags for tags, _ in examples))])
        return cls(chains, CountTable.of(observe(tuple(contexts.T), np.array(outcomes, np.int64))))

    def restore(self, tags: Tags) -> list[Bracket]:
        """The likely brackets, parents first. Of two that cross, the likelier stays."""
        spans = _spans(tags)
        estimates = np.empty((len(spans), len(self.chains)))
        compiled(tabulate)(self.counts, _contexts(tags), estimates)
        best = estimates.max(1, initial=0)
        kept: dict[tuple[int, int], Chain] = {}
        for n in sorted(np.flatnonzero(best > _MIN_PROBABILITY), key=lambda n: -best[n]):
            start, end = spans[n]
            if not any(i < start < j < end or start < i < end < j for i, j in kept):
                kept[start, end] = self.chains[estimates[n].argmax()]
        return [(label, *span) for span in spans if span in kept for label in kept[span]]


def _spans(tags: Tags) -> list[tuple[int, int]]:
    """Left to right, and the wider first."""
    return [(start, end) for start in range(len(tags)) for end in range(min(len(tags), start + _MAX_WIDTH), start, -1)]


def _contexts(tags: Tags) -> Array:
    """[spans, 4]. The negative numbers only keep the levels apart."""
    padded, whole = ("", *tags, ""), symbol(" ".join(tags))
    parts = [
        [
            (whole, start, end),
            (symbol(" ".join(padded[start : end + 2])), -1, -1),
            (symbol(" ".join(padded[start + 1 : end + 2])), -2, -2),
            (symbol(" ".join(padded[start + 1 : end + 1])), -3, -3),
        ]
        for start, end in _spans(tags)
    ]
    flat = np.array(parts, np.int64).ravel()  # so that a base NP with no spans has the same axes
    return context(*rearrange(flat, "(span level part) -> part span level", level=4, part=3)).copy()
