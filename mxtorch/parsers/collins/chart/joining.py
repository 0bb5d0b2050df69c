"""Figure 4: two neighbours join, at the cost of the gap between them and of a dependency between their heads."""

from mxtorch.parsers.collins import distance
from mxtorch.parsers.collins.chart.items import (
    ENDS_WITH_BASE_NP,
    HAS_COMMA,
    HOLDS_BASE_NP,
    NONE,
    STARTS_WITH_BASE_NP,
    Chart,
    draft,
    propose,
)
from mxtorch.parsers.collins.chart.scores import Model, dependency_score, gap_score
from mxtorch.parsers.collins.distance import Stretch, concatenate
from mxtorch.parsers.collins.gaps import boundary
from mxtorch.parsers.collins.grammar import relation
from mxtorch.runtime.jit import Array, Record, compilable


@compilable
def join_cells(model: Model, readings: Array, chart: Chart, cell: Record, lefts: Record, rights: Record) -> None:
    """Try the items of one cell with those of the next. The best come first, so most pairs are never reached."""
    items = chart.items
    for left in range(lefts.start, lefts.end):
        for right in range(rights.start, rights.end):
            if items[left].score + items[right].score < cell.floor:
                if right == rights.start:
                    return
                break
            for head, modifier in ((left, right), (right, left)):
                if items[modifier].head_child == NONE:
                    _attach(model, readings, chart, cell, head, modifier, head == left)


@compilable
def _attach(
    model: Model, readings: Array, chart: Chart, cell: Record, to: int, attached: int, head_first: bool
) -> None:
    """An open constituent takes one more modifier. A complete one becomes the head-child of a new, open one."""
    head, modifier = chart.items[to], chart.items[attached]
    is_open = head.head_child != NONE
    head_child = head.head_child if is_open else head.label
    parents, pair = model.relation_parents, modifier.label * model.labels + head_child
    if parents.starts[pair] == parents.starts[pair + 1]:
        return
    left, right = (head, modifier) if head_first else (modifier, head)
    gap = boundary(left.flags & ENDS_WITH_BASE_NP > 0, right.flags & STARTS_WITH_BASE_NP > 0)
    score = head.score + modifier.score + modifier.no_parent + (0 if is_open else head.no_parent)
    score += gap_score(model, readings[left.last], readings[right.first], gap)
    if score < cell.floor:
        return
    commas = distance.of_commas(readings[right.first].commas)
    between = concatenate(concatenate(left.after, commas), right.before)
    for n in range(parents.starts[pair], parents.starts[pair + 1]):
        parent = parents.labels[n]
        if is_open and parent != head.label:
            continue
        outcome = relation(modifier.label, parent, head_child)
        total = score + dependency_score(
            model, readings[modifier.head], readings[head.head], between, head_first, outcome
        )
        if total >= cell.floor:
            item = draft(chart, cell, to)
            item.score, item.label, item.head_child = total, parent, head_child
            item.left, item.right = (to, attached) if head_first else (attached, to)
            item.first, item.last = left.first, right.last
            item.flags = _flags(left, right) | head.flags & HAS_COMMA | HAS_COMMA * (model.comma_rule and commas > 0)
            _widen(item, modifier, readings[modifier.head].verb, between, head_first)
            propose(chart, cell)


@compilable
def _flags(left: Record, right: Record) -> int:
    ends = left.flags & STARTS_WITH_BASE_NP | right.flags & ENDS_WITH_BASE_NP
    return ends | (left.flags | right.flags) & HOLDS_BASE_NP


@compilable
def _widen(item: Record, modifier: Record, is_verb: bool, between: Stretch, head_first: bool) -> None:
    """The stretch on one side of the head now runs on to the modifier's head, and to the modifier's far end."""
    word = distance.of_word(is_verb)
    if head_first:
        item.after = concatenate(concatenate(between, word), modifier.after)
    else:
        item.before = concatenate(concatenate(modifier.before, word), between)
