"""From the chart's items back to brackets."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.collins.chart.items import IS_BASE_NP, NONE, Chart
from mxtorch.parsers.collins.words import Lattice

_PIECE = 5.0  # what each piece of a fallback costs, in place of the dependency that it lacks


class Phrase(NamedTuple):
    label: int
    start: int
    end: int
    is_base_np: bool


class Found(NamedTuple):
    tags: list[int]  # of the words
    phrases: list[Phrase]  # parents first and left to right
    score: float | None  # None for a fallback


def read_out(chart: Chart, lattice: Lattice, tops: Iterable[int], score: float | None) -> Found:
    """The tags and the phrases under the items `tops`, which stand side by side. A word under none has its best tag."""
    word_of = np.repeat(np.arange(lattice.words), np.diff(lattice.starts)).tolist()
    chosen, phrases = lattice.starts[:-1].copy(), []
    fields = chart.items[["label", "head_child", "first", "last", "left", "right", "flags"]]
    waiting = [(top, False) for top in tops][::-1]
    while waiting:
        item, in_base_np = waiting.pop()
        label, head_child, first, last, left, right, flags = fields[item].item()
        chosen[word_of[last]], is_base_np = last, bool(flags & IS_BASE_NP)
        if head_child == NONE and (is_base_np or left != NONE) and not in_base_np:
            phrases.append(Phrase(label, word_of[first], word_of[last] + 1, is_base_np))
        waiting += [(part, is_base_np) for part in (right, left) if part != NONE]
    return Found(lattice.readings["tag"][chosen].tolist(), phrases, score)


def best_pieces(chart: Chart) -> list[int]:
    """For a chart with no parse: the complete constituents that cover the words with the best score, left to right."""
    words = len(chart.cells)
    items = chart.items[: chart.cells[0, words]["end"]]
    complete = np.append(np.flatnonzero(items["head_child"] == NONE), len(items))
    best: list[tuple[float, list[int]]] = [(0.0, [])]  # the score and the pieces, for the first so many words
    for end in range(1, words + 1):
        cells = chart.cells[:end, end]
        tops = complete[np.searchsorted(complete, cells["start"])]  # each cell's best, if it has any
        covers = [
            (best[start][0] + items["score"][tops[start]] - _PIECE, [*best[start][1], int(tops[start])])
            for start in np.flatnonzero(tops < cells["end"])
        ]
        best.append(max(covers, default=best[-1]))
    return best[-1][1]
