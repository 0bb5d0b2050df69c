"""The search for one sentence: the threshold and beam of section 4.1, the fallback, and reading out the parse."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.collins.chart import IS_BASE_NP, NONE, Chart, fill
from mxtorch.parsers.collins.config import CollinsSearchSettings
from mxtorch.parsers.collins.scores import ChartTables
from mxtorch.parsers.collins.tagger import INSIDE, TagLattice
from mxtorch.runtime.jit import compiled

_FRAGMENT_COST = 5.0  # the cost of each fragment of a fallback, in place of the dependency that it lacks


class ChartPhrase(NamedTuple):
    """A bracket over words, as the chart found it."""

    label: int
    start: int
    end: int
    is_base_np: bool


class ChartParse(NamedTuple):
    """The result of the search for one sentence."""

    tags: list[int]  # of the words
    phrases: list[ChartPhrase]  # parents first and left to right
    score: float | None  # None for a fallback


def read_out(chart: Chart, lattice: TagLattice, tops: Iterable[int], score: float | None) -> ChartParse:
    """The tags and the phrases under the items `tops`, which are adjacent. A word under none has its best tag."""
    word_of = np.repeat(np.arange(lattice.words), np.diff(lattice.starts)).tolist()
    chosen, phrases = lattice.starts[:-1].copy(), []
    fields = chart.items[["label", "head_child", "first", "last", "left", "right", "flags"]]
    stack = [(top, False) for top in tops][::-1]
    while stack:
        item, in_base_np = stack.pop()
        label, head_child, first, last, left, right, flags = fields[item].item()
        chosen[word_of[last]], is_base_np = last, bool(flags & IS_BASE_NP)
        if head_child == NONE and (is_base_np or left != NONE) and not in_base_np:
            phrases.append(ChartPhrase(label, word_of[first], word_of[last] + 1, is_base_np))
        stack += [(part, is_base_np) for part in (right, left) if part != NONE]
    return ChartParse(lattice.readings["tag"][chosen].tolist(), phrases, score)


def best_fragments(chart: Chart) -> list[int]:
    """For a chart with no parse: the complete constituents that cover the words with the best score, left to right."""
    words = len(chart.cells)
    items = chart.items[: chart.cells[0, words]["end"]]
    complete = np.append(np.flatnonzero(items["head_child"] == NONE), len(items))
    best: list[tuple[float, list[int]]] = [(0.0, [])]  # the score and the fragments, for each prefix
    for end in range(1, words + 1):
        cells = chart.cells[:end, end]
        tops = complete[np.searchsorted(complete, cells["start"])]  # each cell's best, if it has any
        covers = [
            (best[start][0] + items["score"][tops[start]] - _FRAGMENT_COST, [*best[start][1], int(tops[start])])
            for start in np.flatnonzero(tops < cells["end"])
        ]
        best.append(max(covers, default=best[-1]))
    return best[-1][1]


MAX_WORDS = 150
"""The most words that the chart takes, since its time is cubic in them."""

SEGMENT_WORDS = 40
"""A longer sentence is cut into segments of at most this many words."""

MAX_CELL_ITEMS = 30
"""The most constituents over one span. In a long list, hundreds would be inside the beam."""


def search(tables: ChartTables, lattice: TagLattice, settings: CollinsSearchSettings) -> ChartParse:
    """The best parse, or as a fallback the best constituents that cover the sentence."""
    if not lattice.words:
        return ChartParse([], [], None)
    if lattice.words > MAX_WORDS:
        return _search_segments(tables, lattice, settings.beam)
    chart = Chart.empty(lattice.words, MAX_CELL_ITEMS)
    for threshold in _thresholds(settings.threshold, lattice.words):
        root = compiled(fill)(tables, lattice, chart, threshold, math.log(settings.beam))
        if root != NONE:
            return read_out(chart, lattice, [root], float(chart.items[root]["score"]))
    return read_out(chart, lattice, best_fragments(chart), None)


def _thresholds(per_word: float, words: int) -> Iterator[float]:
    """The log threshold of each pass. Whatever one prunes is worse than any parse that it lets through."""
    if per_word:
        yield from (math.log(per_word) * power for power in (words, 2 * words))
    yield -math.inf


def _search_segments(tables: ChartTables, lattice: TagLattice, beam: float) -> ChartParse:
    """The best fragments of each segment, side by side. Where it can, a segment ends at a comma."""
    parse, start = ChartParse([], [], None), 0
    commas = lattice.readings["commas"][lattice.starts[:-1]]
    while start < lattice.words:
        end = min(start + SEGMENT_WORDS, lattice.words)
        if end < lattice.words:
            end = next((cut for cut in range(end, start + SEGMENT_WORDS // 2, -1) if commas[cut]), end)
        starts, chart = lattice.starts[start : end + 1], Chart.empty(end - start, MAX_CELL_ITEMS)
        segment = TagLattice(lattice.readings[starts[0] : starts[-1]], starts - starts[0], INSIDE)
        compiled(fill)(tables, segment, chart, -math.inf, math.log(beam))
        tags, phrases, _ = read_out(chart, segment, best_fragments(chart), None)
        parse.tags.extend(tags)
        parse.phrases.extend(each._replace(start=start + each.start, end=start + each.end) for each in phrases)
        start = end
    return parse
