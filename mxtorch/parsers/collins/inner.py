"""The brackets inside a base NP, such as NML. The chart leaves them out, and counts over its tags put them back.

Each span of a base NP has an outcome: the labels over it, or none. The estimate is that of section 2.4, and backs off
from the whole sequence of tags (E1), to the span's own with both neighbours (E2) or the next (E3), to its own (E4).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.collins.counts import Counts, context, symbol
from mxtorch.parsers.collins.estimates import UNRELATED, observe, tabulate
from mxtorch.parsers.span.scorer import Chain, collapse
from mxtorch.runtime.jit import Array, compiled
from mxtorch.trees.tree import Bracket

Tags = tuple[str, ...]
"""Those of a base NP, with any punctuation inside it. Positions in this file count these."""

_WIDEST = 10
_LIKELY = 0.4  # a bracket that is right this often does F1 no harm


class InnerBrackets(NamedTuple):
    chains: Sequence[Chain]  # the outcomes
    counts: Counts

    @classmethod
    def of(cls, base_nps: Iterable[tuple[Tags, list[Bracket]]]) -> InnerBrackets:
        seen = [(tags, collapse(brackets)) for tags, brackets in base_nps]
        chains = sorted({chain for _, phrases in seen for chain in phrases.values()})
        numbers = {chain: number for number, chain in enumerate(chains)}
        outcomes = [
            numbers[phrases[span]] if span in phrases else UNRELATED for tags, phrases in seen for span in _spans(tags)
        ]
        contexts = np.concatenate([_contexts(()), *map(cache(_contexts), (tags for tags, _ in seen))])
        return cls(chains, Counts.of(observe(tuple(contexts.T), np.array(outcomes, np.int64))))

    def restore(self, tags: Tags) -> list[Bracket]:
        """The likely brackets, parents first. Of two that cross, the likelier stays."""
        spans = _spans(tags)
        estimates = np.empty((len(spans), len(self.chains)))
        compiled(tabulate)(self.counts, _contexts(tags), estimates)
        best = estimates.max(1, initial=0)
        kept: dict[tuple[int, int], Chain] = {}
        for n in sorted(np.flatnonzero(best > _LIKELY), key=lambda n: -best[n]):
            start, end = spans[n]
            if not any(i < start < j < end or start < i < end < j for i, j in kept):
                kept[start, end] = self.chains[estimates[n].argmax()]
        return [(label, *span) for span in spans if span in kept for label in kept[span]]


def _spans(tags: Tags) -> list[tuple[int, int]]:
    """Left to right, and the wider first."""
    return [(start, end) for start in range(len(tags)) for end in range(min(len(tags), start + _WIDEST), start, -1)]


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
    return context(*np.array(parts, np.int64).reshape(-1, 4, 3).transpose(2, 0, 1)).copy()
