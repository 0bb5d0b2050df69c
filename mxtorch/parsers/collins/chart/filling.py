"""The chart is filled from short spans to long. A cell gets words, base NPs and joins, and then what they lead to."""

import numpy as np

from mxtorch.parsers.collins import distance, gaps
from mxtorch.parsers.collins.chart.items import (
    ENDS_WITH_BASE_NP,
    HAS_COMMA,
    HOLDS_BASE_NP,
    IS_BASE_NP,
    NONE,
    STARTS_WITH_BASE_NP,
    Chart,
    draft,
    propose,
    settle,
)
from mxtorch.parsers.collins.chart.joining import join_cells
from mxtorch.parsers.collins.chart.scores import Model, gap_score, root_score, unary_score
from mxtorch.parsers.collins.grammar import NO_PARENT
from mxtorch.parsers.collins.words import INSIDE, Lattice
from mxtorch.runtime.jit import Record, compilable

_BASE_NP = IS_BASE_NP | STARTS_WITH_BASE_NP | ENDS_WITH_BASE_NP | HOLDS_BASE_NP
_LOWEST = -1e300  # above minus infinity, so that what has no probability never enters
_CLOSING = 1e-9  # so that of two trees with the same dependencies and the same score, the flatter wins


@compilable
def fill(model: Model, lattice: Lattice, chart: Chart, threshold: float, beam: float) -> int:
    """The root of the best parse, or NONE. No item may score under `threshold`, or `beam` under its span's best."""
    words, used = len(chart.cells), 0
    for width in range(1, words + 1):
        place = lattice.place if width == words else INSIDE
        for start in range(words - width + 1):
            cell = chart.cells[start, start + width]
            cell.start = cell.settled = cell.end = used
            cell.floor = max(threshold, _LOWEST)
            cell.beam = beam if place == INSIDE else np.inf  # there the root's own terms are still to come
            _fill_cell(model, lattice, chart, start, start + width, place)
            used = cell.end
    for item in range(chart.cells[0, words].start, used):
        if chart.items[item].label == model.root and chart.items[item].head_child == NONE:
            return item
    return NONE


@compilable
def _fill_cell(model: Model, lattice: Lattice, chart: Chart, start: int, end: int, place: int) -> None:
    cell = chart.cells[start, end]
    for last in range(lattice.starts[end - 1], lattice.starts[end]):
        if end - start == 1:
            _read_word(model, lattice, chart, cell, last, place)
        else:
            _continue_base_nps(model, lattice, chart, cell, chart.cells[start, end - 1], last, place)
    for middle in range(start + 1, end):
        join_cells(model, lattice.readings, chart, cell, chart.cells[start, middle], chart.cells[middle, end])
    while settle(chart, cell):
        if chart.items[cell.settled - 1].head_child == NONE:
            _apply_unaries(model, lattice, chart, cell, cell.settled - 1, place)
        else:
            _close(model, lattice, chart, cell, cell.settled - 1, place)


@compilable
def _read_word(model: Model, lattice: Lattice, chart: Chart, cell: Record, reading: int, place: int) -> None:
    """A word stands under its tag, or is a base NP."""
    for label, flags in ((lattice.readings[reading].tag, 0), (model.noun_phrase, _BASE_NP)):
        item = chart.items[cell.end]
        item.score, item.label, item.flags = lattice.readings[reading].log_prob, label, flags
        item.head = item.first = item.last = reading
        item.head_child = item.left = item.right = NONE
        item.before = item.after = distance.EMPTY
        _propose_complete(model, lattice, chart, cell, place)


@compilable
def _continue_base_nps(
    model: Model, lattice: Lattice, chart: Chart, cell: Record, shorter: Record, reading: int, place: int
) -> None:
    """Each base NP of the cell `shorter` takes in the next word, which may become its head."""
    readings, word = lattice.readings, lattice.readings[reading]
    for base_np in range(shorter.start, shorter.end):
        if chart.items[base_np].flags & IS_BASE_NP:
            item = draft(chart, cell, base_np)
            item.score += word.log_prob + gap_score(model, readings[item.last], word, gaps.CONTINUE)
            item.last = reading
            if word.rank < readings[item.head].rank + word.rightmost:
                item.head = reading
            _propose_complete(model, lattice, chart, cell, place)


@compilable
def _close(model: Model, lattice: Lattice, chart: Chart, cell: Record, opened: int, place: int) -> None:
    """An open constituent takes no more modifiers. That is free, but it may break the comma rule of section 2.7."""
    item = draft(chart, cell, opened)
    breaks_rule = item.flags & HAS_COMMA and not lattice.readings[item.last].pause
    if not breaks_rule and _may_stand(model, item.label, item.flags, place):
        item.score -= _CLOSING
        item.head_child = NONE
        item.flags &= ~HAS_COMMA
        _propose_complete(model, lattice, chart, cell, place)


@compilable
def _propose_complete(model: Model, lattice: Lattice, chart: Chart, cell: Record, place: int) -> None:
    """If the drafted constituent is over the whole sentence, its head modifies word 0."""
    if place != INSIDE:
        item = chart.items[cell.end]
        item.score += root_score(model, lattice.readings[item.head], item.before, item.label)
    propose(chart, cell)


@compilable
def _apply_unaries(model: Model, lattice: Lattice, chart: Chart, cell: Record, only_child: int, place: int) -> None:
    child, parents = chart.items[only_child], model.unary_parents
    head = lattice.readings[child.head]
    child.no_parent = unary_score(model, head, child.label, place, NO_PARENT)
    for n in range(parents.starts[child.label], parents.starts[child.label + 1]):
        score = child.score + unary_score(model, head, child.label, place, parents.labels[n])
        if score >= cell.floor and _may_stand(model, parents.labels[n], child.flags, place):
            item = draft(chart, cell, only_child)
            item.score, item.label = score, parents.labels[n]
            item.flags &= ~IS_BASE_NP
            propose(chart, cell)


@compilable
def _may_stand(model: Model, label: int, flags: int, place: int) -> bool:
    """A noun phrase with none below it is for the gaps to find, and the root is over the whole sentence."""
    return (label != model.noun_phrase or flags & HOLDS_BASE_NP > 0) and (label != model.root or place != INSIDE)
