"""The questions of a decision tree, and how a batch of histories goes down it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mxtorch.parsers.ratnaparkhi import kernels
from mxtorch.runtime.jit import Array, kernel

LEAF = 0
"""In place of a first child, since the root is nobody's child."""


class DecisionTree:
    """Nodes are numbered level by level. A node is a row (atom, low, high, child) of `questions`.

    It asks whether low <= history[atom] < high. The answer no leads to `child`, and yes to the node after that.
    """

    def __init__(self, questions: Array, device: torch.device) -> None:
        self.questions, self.device = questions, device
        self.compiled = kernels.wanted() and device.type == "cpu"
        self.inner = np.flatnonzero(questions[:, 3] != LEAF)
        self.parents = np.r_[0, self.inner.repeat(2)]  # [D]
        self._on_device = torch.from_numpy(questions).to(device)

    def __len__(self) -> int:
        return len(self.questions)

    @cached_property
    def levels(self) -> list[slice]:
        """The nodes of each depth below the root. Siblings are side by side."""
        levels, start = [], 1
        while start < len(self):
            end = 1 + 2 * int(np.searchsorted(self.inner, start))
            levels.append(slice(start, end))
            start = end
        return levels

    def leaves(self, histories: Array) -> Array:
        """[E]: the leaf that each of `histories` [E, atoms] reaches."""
        if self.compiled:
            return _descend_compiled(self.questions, histories)
        return descend(self._on_device, torch.from_numpy(histories).to(self.device)).cpu().numpy()

    def sum_upwards(self, counts: Array, shares: Array | None = None) -> Array:
        """`counts` [D, Y] of the leaves, with each inner node's the sum of its children's, or of `shares` of them."""
        counts = counts.copy()
        for level in reversed(self.levels):
            passed = counts[level] if shares is None else counts[level] * shares[level, None]
            counts[self.parents[level][::2]] = passed[::2] + passed[1::2]
        return counts

    def check(self, atoms: int) -> None:
        """Refuse what is not a tree over so many atoms, since compiled code would not notice."""
        atom, _, _, child = self.questions.T
        in_order = np.array_equal(child[self.inner], np.arange(1, len(self), 2)) and len(self) == len(self.parents)
        if not (in_order and (child[self.inner] > self.inner).all() and ((atom >= 0) & (atom < atoms)).all()):
            raise ValueError("a decision tree is malformed")


def descend(questions: Tensor, histories: Tensor) -> Tensor:
    """All histories go down one level at a time, and drop out as they reach their leaves."""
    nodes = questions.new_zeros(len(histories))
    going = torch.arange(len(histories), device=histories.device)
    while len(going := going[questions[nodes[going], 3] != LEAF]):
        atom, low, high, child = questions[nodes[going]].unbind(1)
        answer = histories[going, atom]
        nodes[going] = child + ((low <= answer) & (answer < high))
    return nodes


@kernel
def _descend_compiled(questions: Array, histories: Array) -> Array:
    """The twin of `descend` for a CPU, where a torch call for each level costs more than the level's work."""
    nodes = np.empty(len(histories), np.int32)
    for event in range(len(histories)):
        node = 0
        while questions[node, 3] != LEAF:
            answer = histories[event, questions[node, 0]]
            node = questions[node, 3] + ((questions[node, 1] <= answer) & (answer < questions[node, 2]))
        nodes[event] = node
    return nodes
