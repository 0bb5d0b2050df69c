"""Steps 1 to 5 of Figure 3.5: the question that most reduces the entropy of a node's futures.

One pass over a node's events fills a histogram of (class, future) for the leaves of every hierarchy. The counts are
then summed up the hierarchies, over just the classes that occur, so a node with few events costs little.
"""

import numpy as np

from mxtorch.parsers.spatter.decision.hierarchy import NO_PARENT
from mxtorch.runtime.jit import Array, kernel

NO_QUESTION = -1
_ROUNDING = 1e-6  # bit-events; a smaller reduction is none


@kernel
def best_questions(
    members: Array,
    bounds: Array,
    events: tuple[Array, Array, Array],
    classes: tuple[Array, Array, Array],
    x_log_x: Array,
    significance: float,
) -> Array:
    """For each node, whose events are `members[bounds[node] : bounds[node + 1]]`, a class or `NO_QUESTION`."""
    (histories, futures, weights), (starts, parents, costs) = events, classes
    most = 0
    for event in members:
        most = max(most, futures[event] + 1)
    chosen, column, totals = np.empty(len(bounds) - 1, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    histogram, listed = np.zeros(len(parents) * most, np.int32), np.zeros(len(parents), np.int32)
    occurring = np.empty(len(parents), np.int64)
    for node in range(len(chosen)):
        own = members[bounds[node] : bounds[node + 1]]
        width, found = _count_futures(own, futures, weights, column, totals), 0
        for event in own[: len(own) * (width > 1)]:  # a pure node needs no question
            future, weight = column[futures[event]], weights[event]
            for atom in range(len(starts)):
                leaf = starts[atom] + histories[event, atom]
                histogram[leaf * width + future] += weight
                if not listed[leaf]:
                    found = _list_path(leaf, parents, listed, occurring, found)
        chosen[node] = _best(occurring[:found], histogram, totals[:width], parents, costs, x_log_x, significance)
        for place in range(found):
            listed[occurring[place]] = 0
    return chosen


@kernel
def _count_futures(own: Array, futures: Array, weights: Array, column: Array, totals: Array) -> int:
    """Give each future that occurs a `column` of the histogram and its count in `totals`, and say how many do."""
    width = 0
    for future in range(len(column)):
        column[future], totals[future] = -1, 0
    for event in own:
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
def _best(
    occurring: Array, histogram: Array, totals: Array, parents: Array, costs: Array, x_log_x: Array, significance: float
) -> int:
    """Visit the classes from the leaves up: weigh each as a question, and move its counts to its parent."""
    width, total, before = len(totals), 0, 0.0
    for count in totals:
        total, before = total + count, before - x_log_x[count]
    before += x_log_x[total]
    best, most = NO_QUESTION, -np.inf
    for place in range(len(occurring) - 1, -1, -1):
        each, yes, after = occurring[place], 0, 0.0
        for future in range(width):
            count, histogram[each * width + future] = histogram[each * width + future], 0
            yes, after = yes + count, after - x_log_x[count] - x_log_x[totals[future] - count]
            if parents[each] != NO_PARENT:
                histogram[parents[each] * width + future] += count
        reduction = before - (after + x_log_x[yes] + x_log_x[total - yes])
        if reduction > significance + _ROUNDING and reduction - costs[each] > most:
            best, most = each, reduction - costs[each]
    return best
