"""The bottom-up chart parser of section 3, as compiled code. Scores are log-probabilities.

First come the items and how a cell keeps them, then how two items join, and then `fill`, which works through the
cells from short spans to long.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mxtorch.parsers.collins import distance
from mxtorch.parsers.collins.distance import Interval
from mxtorch.parsers.collins.estimates import context
from mxtorch.parsers.collins.reduction import GAP_CONTINUE, boundary_tag
from mxtorch.parsers.collins.scores import (
    NO_PARENT,
    ChartTables,
    dependency_score,
    gap_score,
    relation,
    root_score,
    unary_score,
)
from mxtorch.parsers.collins.tagger import INSIDE, TagLattice
from mxtorch.runtime.jit import Array, Record, compilable

NONE = -1

ITEM = np.dtype(
    [
        ("score", np.float64),
        ("no_parent", np.float64),  # the log-probability that it is not an only child
        ("signature", np.int64),
        ("label", np.int32),
        ("head_child", np.int32),  # its label, while this constituent is open to more modifiers; then NONE
        ("head", np.int32),  # three readings
        ("first", np.int32),
        ("last", np.int32),
        ("left", np.int32),  # the items that it was made of, or NONE
        ("right", np.int32),
        ("before", np.uint8),  # the intervals from its ends to its head
        ("after", np.uint8),
        ("flags", np.uint8),
    ],
    align=True,
)

# The flags. A base NP has all of the first four.
IS_BASE_NP, STARTS_WITH_BASE_NP, ENDS_WITH_BASE_NP, HOLDS_BASE_NP, HAS_COMMA = 1, 2, 4, 8, 16

CELL = np.dtype(
    [("start", np.int64), ("final", np.int64), ("end", np.int64), ("threshold", np.float64), ("beam", np.float64)]
)
"""Its items are `start:end`. Those before `final` are final, and best first. None under `threshold` may enter."""


class Chart(NamedTuple):
    """For each span a cell, and in it the best item of each signature that is inside the beam."""

    items: Array  # of one cell after another, as they are filled
    cells: Array  # [first word, last word + 1]
    capacity: int  # the most items in a cell

    @classmethod
    def empty(cls, words: int, capacity: int) -> Chart:
        items = np.empty(words * (words + 1) // 2 * capacity + 1, ITEM)
        return cls(items, np.zeros((words, words + 1), CELL), capacity)


@compilable
def copy_item(chart: Chart, cell: Record, source: int) -> Record:
    """Copy the item `source` to the spare slot after the cell, where it can be changed and then added."""
    chart.items[cell.end] = chart.items[source]
    item = chart.items[cell.end]
    item.left, item.right = source, NONE
    return item


@compilable
def add_item(chart: Chart, cell: Record) -> None:
    """Add the item in the spare slot, unless a better one has its signature. A full cell drops its worst item."""
    items, item = chart.items, chart.items[cell.end]
    if item.score < cell.threshold:
        return
    cell.threshold = max(cell.threshold, item.score - cell.beam)
    item.signature = _signature(item)
    slot = cell.start
    while items[slot].signature != item.signature:
        slot += 1
    if slot == cell.end:
        if cell.end - cell.start < chart.capacity:
            cell.end += 1
            return
        for other in range(cell.final, cell.end):
            slot = other if items[other].score < items[slot].score else slot
    if slot >= cell.final and item.score > items[slot].score:
        items[slot] = item


@compilable
def _signature(item: Record) -> int:
    """All that the rest of a parse can depend on. Of two items that share it, the worse is of no use."""
    labels = (item.label << 32) + item.head_child
    readings = (item.head << 40) + (item.first << 20) + item.last
    return context(labels, readings, (np.int64(item.before) << 16) + (np.int64(item.after) << 8) + np.int64(item.flags))


@compilable
def finalise_best(chart: Chart, cell: Record) -> bool:
    """Make the best of the cell's other items final, since none that is made from them can beat it. False if none."""
    items, best = chart.items, cell.final
    for other in range(cell.final, cell.end):
        best = other if items[other].score > items[best].score else best
    if best == cell.end or items[best].score < cell.threshold:
        cell.end = cell.final
        return False
    items[cell.end] = items[best]  # a swap, by way of the spare slot
    items[best] = items[cell.final]
    items[cell.final] = items[cell.end]
    cell.final += 1
    return True


@compilable
def join_cells(tables: ChartTables, readings: Array, chart: Chart, cell: Record, lefts: Record, rights: Record) -> None:
    """Figure 4: join the items of two adjacent cells. The best come first, so most pairs are never reached."""
    items = chart.items
    for left in range(lefts.start, lefts.end):
        for right in range(rights.start, rights.end):
            if items[left].score + items[right].score < cell.threshold:
                if right == rights.start:
                    return
                break
            for head, modifier in ((left, right), (right, left)):
                if items[modifier].head_child == NONE:
                    _attach(tables, readings, chart, cell, head, modifier, head == left)


@compilable
def _attach(
    tables: ChartTables, readings: Array, chart: Chart, cell: Record, to: int, attached: int, head_first: bool
) -> None:
    """An open constituent takes one more modifier. A complete one becomes the head-child of a new, open one."""
    head, modifier = chart.items[to], chart.items[attached]
    is_open = head.head_child != NONE
    head_child = head.head_child if is_open else head.label
    parents, pair = tables.relation_parents, modifier.label * tables.labels + head_child
    if parents.starts[pair] == parents.starts[pair + 1]:
        return
    left, right = (head, modifier) if head_first else (modifier, head)
    gap = boundary_tag(left.flags & ENDS_WITH_BASE_NP > 0, right.flags & STARTS_WITH_BASE_NP > 0)
    score = head.score + modifier.score + modifier.no_parent + (0 if is_open else head.no_parent)
    score += gap_score(tables, readings[left.last], readings[right.first], gap)
    if score < cell.threshold:
        return
    commas = distance.of_commas(readings[right.first].commas)
    between = distance.concatenate(distance.concatenate(left.after, commas), right.before)
    for n in range(parents.starts[pair], parents.starts[pair + 1]):
        parent = parents.labels[n]
        if is_open and parent != head.label:
            continue
        outcome = relation(modifier.label, parent, head_child)
        total = score + dependency_score(
            tables, readings[modifier.head], readings[head.head], between, head_first, outcome
        )
        if total >= cell.threshold:
            item = copy_item(chart, cell, to)
            item.score, item.label, item.head_child = total, parent, head_child
            item.left, item.right = (to, attached) if head_first else (attached, to)
            item.first, item.last = left.first, right.last
            item.flags = _flags(left, right) | head.flags & HAS_COMMA | HAS_COMMA * (tables.comma_rule and commas > 0)
            _extend_interval(item, modifier, readings[modifier.head].verb, between, head_first)
            add_item(chart, cell)


@compilable
def _flags(left: Record, right: Record) -> int:
    """The base NP flags of the join of two items."""
    ends = left.flags & STARTS_WITH_BASE_NP | right.flags & ENDS_WITH_BASE_NP
    return ends | (left.flags | right.flags) & HOLDS_BASE_NP


@compilable
def _extend_interval(item: Record, modifier: Record, is_verb: bool, between: Interval, head_first: bool) -> None:
    """The interval on one side of the head now runs on to the modifier's head, and to the modifier's far end."""
    word = distance.of_word(is_verb)
    if head_first:
        item.after = distance.concatenate(distance.concatenate(between, word), modifier.after)
    else:
        item.before = distance.concatenate(distance.concatenate(modifier.before, word), between)


_BASE_NP = IS_BASE_NP | STARTS_WITH_BASE_NP | ENDS_WITH_BASE_NP | HOLDS_BASE_NP
_LOWEST = -1e300  # above minus infinity, so that what has no probability never enters
_CLOSING_COST = 1e-9  # so that of two trees with the same dependencies and the same score, the flatter wins


@compilable
def fill(tables: ChartTables, lattice: TagLattice, chart: Chart, threshold: float, beam: float) -> int:
    """The root of the best parse, or NONE. No item may score under `threshold`, or `beam` under its span's best."""
    words, used = len(chart.cells), 0
    for width in range(1, words + 1):
        place = lattice.place if width == words else INSIDE
        for start in range(words - width + 1):
            cell = chart.cells[start, start + width]
            cell.start = cell.final = cell.end = used
            cell.threshold = max(threshold, _LOWEST)
            cell.beam = beam if place == INSIDE else np.inf  # there the root's own terms are still to come
            _fill_cell(tables, lattice, chart, start, start + width, place)
            used = cell.end
    for item in range(chart.cells[0, words].start, used):
        if chart.items[item].label == tables.root and chart.items[item].head_child == NONE:
            return item
    return NONE


@compilable
def _fill_cell(tables: ChartTables, lattice: TagLattice, chart: Chart, start: int, end: int, place: int) -> None:
    """Add words, base NPs and joins, and then, best first, the closed items and unary parents that they lead to."""
    cell = chart.cells[start, end]
    for last in range(lattice.starts[end - 1], lattice.starts[end]):
        if end - start == 1:
            _add_word(tables, lattice, chart, cell, last, place)
        else:
            _continue_base_nps(tables, lattice, chart, cell, chart.cells[start, end - 1], last, place)
    for middle in range(start + 1, end):
        join_cells(tables, lattice.readings, chart, cell, chart.cells[start, middle], chart.cells[middle, end])
    while finalise_best(chart, cell):
        if chart.items[cell.final - 1].head_child == NONE:
            _apply_unaries(tables, lattice, chart, cell, cell.final - 1, place)
        else:
            _close(tables, lattice, chart, cell, cell.final - 1, place)


@compilable
def _add_word(tables: ChartTables, lattice: TagLattice, chart: Chart, cell: Record, reading: int, place: int) -> None:
    """Add a word under its tag, and as a base NP."""
    for label, flags in ((lattice.readings[reading].tag, 0), (tables.noun_phrase, _BASE_NP)):
        item = chart.items[cell.end]
        item.score, item.label, item.flags = lattice.readings[reading].log_prob, label, flags
        item.head = item.first = item.last = reading
        item.head_child = item.left = item.right = NONE
        item.before = item.after = distance.EMPTY
        _add_complete(tables, lattice, chart, cell, place)


@compilable
def _continue_base_nps(
    tables: ChartTables, lattice: TagLattice, chart: Chart, cell: Record, shorter: Record, reading: int, place: int
) -> None:
    """Each base NP of the cell `shorter` is extended by the next word, which may become its head."""
    readings, word = lattice.readings, lattice.readings[reading]
    for base_np in range(shorter.start, shorter.end):
        if chart.items[base_np].flags & IS_BASE_NP:
            item = copy_item(chart, cell, base_np)
            item.score += word.log_prob + gap_score(tables, readings[item.last], word, GAP_CONTINUE)
            item.last = reading
            if word.rank < readings[item.head].rank + word.rightmost:
                item.head = reading
            _add_complete(tables, lattice, chart, cell, place)


@compilable
def _close(tables: ChartTables, lattice: TagLattice, chart: Chart, cell: Record, opened: int, place: int) -> None:
    """An open constituent takes no more modifiers. That is free, but it may break the comma rule of section 2.7."""
    item = copy_item(chart, cell, opened)
    breaks_rule = item.flags & HAS_COMMA and not lattice.readings[item.last].ends_at_comma
    if not breaks_rule and _is_allowed(tables, item.label, item.flags, place):
        item.score -= _CLOSING_COST
        item.head_child = NONE
        item.flags &= ~HAS_COMMA
        _add_complete(tables, lattice, chart, cell, place)


@compilable
def _add_complete(tables: ChartTables, lattice: TagLattice, chart: Chart, cell: Record, place: int) -> None:
    """`add_item` for a closed constituent. If it covers the whole sentence, its head modifies word 0."""
    if place != INSIDE:
        item = chart.items[cell.end]
        item.score += root_score(tables, lattice.readings[item.head], item.before, item.label)
    add_item(chart, cell)


@compilable
def _apply_unaries(
    tables: ChartTables, lattice: TagLattice, chart: Chart, cell: Record, only_child: int, place: int
) -> None:
    """Add each parent that may have this closed item as its only child."""
    child, parents = chart.items[only_child], tables.unary_parents
    head = lattice.readings[child.head]
    child.no_parent = unary_score(tables, head, child.label, place, NO_PARENT)
    for n in range(parents.starts[child.label], parents.starts[child.label + 1]):
        score = child.score + unary_score(tables, head, child.label, place, parents.labels[n])
        if score >= cell.threshold and _is_allowed(tables, parents.labels[n], child.flags, place):
            item = copy_item(chart, cell, only_child)
            item.score, item.label = score, parents.labels[n]
            item.flags &= ~IS_BASE_NP
            add_item(chart, cell)


@compilable
def _is_allowed(tables: ChartTables, label: int, flags: int, place: int) -> bool:
    """A noun phrase with none below it comes only from the gap model, and the root must cover the whole sentence."""
    return (label != tables.noun_phrase or flags & HOLDS_BASE_NP > 0) and (label != tables.root or place != INSIDE)
