"""What the chart holds: for each span a cell, and in it the best constituent of each kind that is inside the beam."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mxtorch.parsers.collins.counts import context
from mxtorch.runtime.jit import Array, Record, compilable

NONE = -1

ITEM = np.dtype(
    [
        ("score", np.float64),
        ("no_parent", np.float64),  # what it adds to that by being one of several children
        ("signature", np.int64),
        ("label", np.int32),
        ("head_child", np.int32),  # its label, while this constituent is open to more modifiers; then NONE
        ("head", np.int32),  # three readings
        ("first", np.int32),
        ("last", np.int32),
        ("left", np.int32),  # the items that it was made of, or NONE
        ("right", np.int32),
        ("before", np.uint8),  # the stretches from its ends to its head
        ("after", np.uint8),
        ("flags", np.uint8),
    ],
    align=True,
)

# The flags. A base NP has all of the first four.
IS_BASE_NP, STARTS_WITH_BASE_NP, ENDS_WITH_BASE_NP, HOLDS_BASE_NP, HAS_COMMA = 1, 2, 4, 8, 16

CELL = np.dtype(
    [("start", np.int64), ("settled", np.int64), ("end", np.int64), ("floor", np.float64), ("beam", np.float64)]
)
"""Its items are `start:end`. Those before `settled` are final, and best first. None under `floor` may enter."""


class Chart(NamedTuple):
    items: Array  # of one cell after another, as they are filled
    cells: Array  # [first word, last word + 1]
    room: int  # the most items in a cell

    @classmethod
    def empty(cls, words: int, room: int) -> Chart:
        items = np.empty(words * (words + 1) // 2 * room + 1, ITEM)
        return cls(items, np.zeros((words, words + 1), CELL), room)


@compilable
def draft(chart: Chart, cell: Record, source: int) -> Record:
    """A new item, as yet a copy of the item `source`, to be changed and then proposed."""
    chart.items[cell.end] = chart.items[source]
    item = chart.items[cell.end]
    item.left, item.right = source, NONE
    return item


@compilable
def propose(chart: Chart, cell: Record) -> None:
    """Let the drafted item into the cell, unless a better one has its signature. In a full cell, the worst goes."""
    items, item = chart.items, chart.items[cell.end]
    if item.score < cell.floor:
        return
    cell.floor = max(cell.floor, item.score - cell.beam)
    item.signature = _signature(item)
    rival = cell.start
    while items[rival].signature != item.signature:
        rival += 1
    if rival == cell.end:
        if cell.end - cell.start < chart.room:
            cell.end += 1
            return
        for other in range(cell.settled, cell.end):
            rival = other if items[other].score < items[rival].score else rival
    if rival >= cell.settled and item.score > items[rival].score:
        items[rival] = item


@compilable
def _signature(item: Record) -> int:
    """All that the rest of a parse can depend on. Of two items that share it, the worse is of no use."""
    labels = (item.label << 32) + item.head_child
    readings = (item.head << 40) + (item.first << 20) + item.last
    return context(labels, readings, (np.int64(item.before) << 16) + (np.int64(item.after) << 8) + np.int64(item.flags))


@compilable
def settle(chart: Chart, cell: Record) -> bool:
    """Make the best of the cell's other items final, since none that is made from them can beat it. False if none."""
    items, best = chart.items, cell.settled
    for other in range(cell.settled, cell.end):
        best = other if items[other].score > items[best].score else best
    if best == cell.end or items[best].score < cell.floor:
        cell.end = cell.settled
        return False
    items[cell.end] = items[best]  # a swap, by way of the drafts' place
    items[best] = items[cell.settled]
    items[cell.settled] = items[cell.end]
    cell.settled += 1
    return True
