"""The growing algorithm of Figure 3.5, a whole level of the tree at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.spatter.hierarchy import NO_PARENT, Hierarchy, x_log_x
from mxtorch.runtime.jit import Array, kernel


class WeightedEvents(NamedTuple):
    """The training data of one decision tree."""

    histories: Array  # [E, atoms] each atom as a leaf of its hierarchy
    futures: Array  # [E]
    weights: Array  # [E] whole numbers, so that sums are exact and x log x is a table
    unit: int = 1  # the weight of one whole event


class CandidateQuestions(NamedTuple):
    """All binary questions: the classes of each atom's hierarchy, end to end."""

    starts: Array  # [atoms] where each atom's begin
    parents: Array  # [K]
    questions: Array  # [K, 3] atom, low, high
    bits: Array  # [K] what it takes to name the class, given its atom

    @classmethod
    def of(cls, hierarchies: Sequence[Hierarchy]) -> CandidateQuestions:
        sizes = [len(each.parents) for each in hierarchies]
        starts, atoms = np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes)
        _, parents, low, high = map(np.concatenate, zip(*hierarchies, strict=True))
        parents = np.where(parents == NO_PARENT, NO_PARENT, parents + starts[atoms])
        # A vocabulary has about leaves / size classes of any one size.
        bits = np.log2(high[starts + sizes - 1][atoms] / (high - low))
        return cls(starts, parents, np.stack([atoms, low, high], 1), bits)


def grow(
    events: WeightedEvents, hierarchies: Sequence[Hierarchy], depth: int, significance: float = 0, caution: float = 0
) -> Array:
    """The `questions` of a `DecisionTree`, no deeper than `depth`.

    A question's score is its reduction in entropy, in bit-events, less `caution` for each bit that it takes to name.
    A node asks the best question, unless that reduces the entropy by no more than `significance`.
    """
    candidates = CandidateQuestions.of(hierarchies)
    table = x_log_x(np.arange(events.weights.sum() + 1)) / events.unit
    arguments = events[:3], (candidates.starts, candidates.parents, caution * candidates.bits), table, significance
    members, nodes = np.arange(len(events.futures)), np.zeros(len(events.futures), np.int64)  # sorted by node
    levels: list[Array] = []
    width = total = 1  # the nodes of this level, and of the tree so far
    while width and len(levels) < depth:
        chosen = best_questions(members, nodes.searchsorted(np.arange(width + 1)), *arguments)
        split = chosen != NO_QUESTION
        first_child = 2 * (split.cumsum() - 1)
        levels.append(np.c_[candidates.questions[chosen], total + first_child].astype(np.int32) * split[:, None])

        members, nodes = members[split[nodes]], nodes[split[nodes]]
        atom, low, high, _ = levels[-1].take(nodes, axis=0).T
        answers = events.histories[members, atom]
        nodes = first_child[nodes] + ((low <= answers) & (answers < high))
        order = nodes.argsort(kind="stable")
        members, nodes, width = members[order], nodes[order], 2 * int(split.sum())
        total += width
    return np.concatenate([*levels, np.zeros((width, 4), np.int32)])


NO_QUESTION = -1
_ROUNDING = 1e-6  # bit-events; a smaller reduction is none


@kernel
def best_questions(
    members: Array,
    bounds: Array,
    events: tuple[Array, Array, Array],
    classes: tuple[Array, Array, Array],
    x_log_x_of: Array,
    significance: float,
) -> Array:
    """Steps 1 to 5 of Figure 3.5: for each node, the class that most reduces its entropy, or `NO_QUESTION`.

    A node's events are `members[bounds[node] : bounds[node + 1]]`. One pass over them fills a histogram of (class,
    future) for the leaves of every hierarchy. The counts are then summed up the hierarchies, over just the classes
    that occur, so a node with few events costs little.
    """
    (histories, futures, weights), (starts, parents, costs) = events, classes
    max_width = 0
    for event in members:
        max_width = max(max_width, futures[event] + 1)
    chosen, column, totals = (
        np.empty(len(bounds) - 1, np.int64),
        np.empty(max_width, np.int64),
        np.empty(max_width, np.int64),
    )
    histogram, listed = np.zeros(len(parents) * max_width, np.int32), np.zeros(len(parents), np.int32)
    occurring = np.empty(len(parents), np.int64)
    for node in range(len(chosen)):
        node_events = members[bounds[node] : bounds[node + 1]]
        width, found = _count_futures(node_events, futures, weights, column, totals), 0
        for event in node_events[: len(node_events) * (width > 1)]:  # a pure node needs no question
            future, weight = column[futures[event]], weights[event]
            for atom in range(len(starts)):
                leaf = starts[atom] + histories[event, atom]
                histogram[leaf * width + future] += weight
                if not listed[leaf]:
                    found = _list_path(leaf, parents, listed, occurring, found)
        chosen[node] = _best_class(
            occurring[:found], histogram, totals[:width], parents, costs, x_log_x_of, significance
        )
        for place in range(found):
            listed[occurring[place]] = 0
    return chosen


@kernel
def _count_futures(node_events: Array, futures: Array, weights: Array, column: Array, totals: Array) -> int:
    """Give each future that occurs a `column` of the histogram and its count in `totals`, and say how many do."""
    width = 0
    for future in range(len(column)):
        column[future], totals[future] = -1, 0
    for event in node_events:
        if column[futures[event]] < 0:
            column[futures[event]], width = width, width + 1
        totals[column[futures[event]]] += weights[event]
    return width


@kernel
def _list_path(leaf: int, parents: Array, listed: Array, occurring: Array, found: int) -> int:
    """Append `leaf` and its unlisted ancestors to `occurring`, each after its parent."""
    end, each = found, leaf
    while each != NO_PARENT and not listed[each]:
        listed[each], each, end = 1, parents[each], end + 1
    for place in range(end - 1, found - 1, -1):
        occurring[place], leaf = leaf, parents[leaf]
    return end


@kernel
def _best_class(
    occurring: Array,
    histogram: Array,
    totals: Array,
    parents: Array,
    costs: Array,
    x_log_x_of: Array,
    significance: float,
) -> int:
    """Visit the classes from the leaves up: score each as a question, and move its counts to its parent."""
    width, total, before = len(totals), 0, 0.0
    for count in totals:
        total, before = total + count, before - x_log_x_of[count]
    before += x_log_x_of[total]
    best, best_score = NO_QUESTION, -np.inf
    for place in range(len(occurring) - 1, -1, -1):
        each, yes, after = occurring[place], 0, 0.0
        for future in range(width):
            count, histogram[each * width + future] = histogram[each * width + future], 0
            yes, after = yes + count, after - x_log_x_of[count] - x_log_x_of[totals[future] - count]
            if parents[each] != NO_PARENT:
                histogram[parents[each] * width + future] += count
        reduction = before - (after + x_log_x_of[yes] + x_log_x_of[total - yes])
        if reduction > significance + _ROUNDING and reduction - costs[each] > best_score:
            best, best_score = each, reduction - costs[each]
    return best
