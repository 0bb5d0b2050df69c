"""The growing algorithm of Figure 3.5, a whole level of the tree at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.spatter.decision.clustering import x_log_x
from mxtorch.parsers.spatter.decision.hierarchy import NO_PARENT, Hierarchy
from mxtorch.parsers.spatter.decision.splitting import NO_QUESTION, best_questions
from mxtorch.runtime.jit import Array


class Events(NamedTuple):
    histories: Array  # [E, atoms] each atom as a leaf of its hierarchy
    futures: Array  # [E]
    weights: Array  # [E] whole numbers, so that sums are exact and x log x is a table
    unit: int = 1  # the weight of one whole event


class Candidates(NamedTuple):
    """All binary questions: the classes of each atom's hierarchy, end to end."""

    starts: Array  # [atoms] where each atom's begin
    parents: Array  # [K]
    questions: Array  # [K, 3] atom, low, high
    bits: Array  # [K] what it takes to name the class, given its atom

    @classmethod
    def of(cls, hierarchies: Sequence[Hierarchy]) -> Candidates:
        sizes = [len(each.parents) for each in hierarchies]
        starts, atoms = np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes)
        _, parents, low, high = map(np.concatenate, zip(*hierarchies, strict=True))
        parents = np.where(parents == NO_PARENT, NO_PARENT, parents + starts[atoms])
        # A vocabulary has about leaves / size classes of any one size.
        bits = np.log2(high[starts + sizes - 1][atoms] / (high - low))
        return cls(starts, parents, np.stack([atoms, low, high], 1), bits)


def grow(
    events: Events, hierarchies: Sequence[Hierarchy], depth: int, significance: float = 0, caution: float = 0
) -> Array:
    """The `questions` of a `DecisionTree`, no deeper than `depth`.

    A question's merit is its reduction in entropy, in bit-events, less `caution` for each bit that it takes to name.
    A node asks the question of most merit, unless that reduces the entropy by no more than `significance`.
    """
    candidates = Candidates.of(hierarchies)
    table = x_log_x(np.arange(events.weights.sum() + 1)) / events.unit
    counted = events[:3], (candidates.starts, candidates.parents, caution * candidates.bits), table, significance
    members, nodes = np.arange(len(events.futures)), np.zeros(len(events.futures), np.int64)  # sorted by node
    levels: list[Array] = []
    width = total = 1  # the nodes of this level, and of the tree so far
    while width and len(levels) < depth:
        chosen = best_questions(members, nodes.searchsorted(np.arange(width + 1)), *counted)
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
