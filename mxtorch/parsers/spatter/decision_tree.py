"""Statistical decision trees (chapter 3): finding a history's leaf, and smoothing the leaves' distributions.

An event is a history and a future. A history is a row of atoms: each is the answer to an n-ary question, such as "which
tag is to the left?". A binary question asks whether one atom is in one class of a hierarchy.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mxtorch.parsers.spatter.hierarchy import bit_events
from mxtorch.runtime.jit import Array, kernel, kernels_enabled

LEAF = 0
"""In place of a first child, since the root is nobody's child."""


class DecisionTree:
    """Nodes are numbered level by level. A node is a row (atom, low, high, child) of `questions`.

    It asks whether low <= history[atom] < high. The answer no leads to `child`, and yes to the node after that.
    """

    def __init__(self, questions: Array, device: torch.device) -> None:
        self.questions, self.device = questions, device
        self.compiled = kernels_enabled() and device.type == "cpu"
        self.inner = np.flatnonzero(questions[:, 3] != LEAF)
        self.parents = np.r_[0, self.inner.repeat(2)]  # [D]
        self._on_device = torch.from_numpy(questions).to(device)

    def __len__(self) -> int:
        return len(self.questions)

    @cached_property
    def levels(self) -> list[slice]:
        """The nodes of each depth below the root. Siblings are adjacent."""
        levels, start = [], 1
        while start < len(self):
            end = 1 + 2 * int(np.searchsorted(self.inner, start))
            levels.append(slice(start, end))
            start = end
        return levels

    def leaves(self, histories: Array) -> Array:
        """[E]: the leaf that each of `histories` [E, atoms] reaches."""
        if self.compiled:
            return _descend_kernel(self.questions, histories)
        return descend(self._on_device, torch.from_numpy(histories).to(self.device)).cpu().numpy()

    def sum_upwards(self, counts: Array, shares: Array | None = None) -> Array:
        """`counts` [D, Y] of the leaves, with each inner node's the sum of its children's, or of `shares` of them."""
        counts = counts.copy()
        for level in reversed(self.levels):
            passed = counts[level] if shares is None else counts[level] * shares[level, None]
            counts[self.parents[level][::2]] = passed[::2] + passed[1::2]
        return counts

    def check(self, atoms: int) -> None:
        """Refuse what is not a tree over this many atoms, since compiled code would not notice."""
        atom, _, _, child = self.questions.T
        in_order = np.array_equal(child[self.inner], np.arange(1, len(self), 2)) and len(self) == len(self.parents)
        if not (in_order and (child[self.inner] > self.inner).all() and ((atom >= 0) & (atom < atoms)).all()):
            raise ValueError("a decision tree is malformed")


def descend(questions: Tensor, histories: Tensor) -> Tensor:
    """All histories go down one level at a time, and drop out as they reach their leaves."""
    nodes = questions.new_zeros(len(histories))
    active = torch.arange(len(histories), device=histories.device)
    while len(active := active[questions[nodes[active], 3] != LEAF]):
        atom, low, high, child = questions[nodes[active]].unbind(1)
        answer = histories[active, atom]
        nodes[active] = child + ((low <= answer) & (answer < high))
    return nodes


@kernel
def _descend_kernel(questions: Array, histories: Array) -> Array:
    """The kernel of `descend` for a CPU, where a torch call for each level costs more than the level's work."""
    nodes = np.empty(len(histories), np.int32)
    for event in range(len(histories)):
        node = 0
        while questions[node, 3] != LEAF:
            answer = histories[event, questions[node, 0]]
            node = questions[node, 3] + ((questions[node, 1] <= answer) & (answer < questions[node, 2]))
        nodes[event] = node
    return nodes


# Smoothing (3.4) mixes each node's distribution with its parent's, by weights λ that suit held-out events.
_INITIAL_LAMBDA = 0.5
_MAX_LAMBDA = 0.999  # at 1, a future could get no probability at all (3.5.3)


def relative_frequencies(counts: Array) -> Array:
    """p̂ [D, Y]. It is uniform at a node without events."""
    counts = counts + 1e-30
    return counts / counts.sum(1, keepdims=True)


def interpolate(tree: DecisionTree, empirical: Array, lambdas: Array) -> Array:
    """p̃ [D, Y], by equations 3.41 and 3.42."""
    smoothed = lambdas[:, None] * empirical
    smoothed[0] += (1 - lambdas[0]) / empirical.shape[1]
    for level in tree.levels:
        smoothed[level] += (1 - lambdas[level, None]) * smoothed[tree.parents[level]]
    return smoothed


def reestimate(tree: DecisionTree, empirical: Array, lambdas: Array, held_out: Array, buckets: Array) -> Array:
    """One step of EM (equation 3.50), for `held_out` [D, Y], the counts at the leaves.

    A future climbs from its leaf until a node emits it. A bucket's new λ is the share of the visits to its nodes that
    are expected to end there.
    """
    smoothed = interpolate(tree, empirical, lambdas)
    arriving = tree.sum_upwards(held_out / smoothed, 1 - lambdas)  # Σ α(x) / p̃(y | x)
    emitted = np.bincount(buckets, lambdas * np.einsum("dy,dy->d", arriving, empirical))[buckets]
    visits = np.bincount(buckets, np.einsum("dy,dy->d", arriving, smoothed))[buckets]
    return np.divide(emitted, visits, out=lambdas.copy(), where=visits > 0).clip(max=_MAX_LAMBDA)


def wall_of_bricks(tree: DecisionTree, counts: Array, held_out: Array, size: float) -> Array:
    """[D]: buckets of similar nodes, each visited by at least `size` held-out events if there are that many (3.4.2).

    Nodes are sorted by their count to the nearest half octave, then by their parent's, and then by their entropy.
    """
    events = counts.sum(1) + 1e-30
    magnitude = np.round(2 * np.log2(events))
    order = np.lexsort([bit_events(counts) / events, magnitude[tree.parents], magnitude])
    filled = np.r_[0, tree.sum_upwards(held_out).sum(1)[order].cumsum()]
    opens, start = np.zeros(len(tree), np.int64), 0
    while (start := int(filled.searchsorted(filled[start] + size))) < len(tree) and filled[-1] - filled[start] >= size:
        opens[start] = 1
    return opens.cumsum()[order.argsort()]


def smooth(tree: DecisionTree, counts: Array, held_out: Array, bucket: float, iterations: int) -> Array:
    """λ [D], from the counts [D, Y] of the growing and the held-out events at the leaves."""
    counts = tree.sum_upwards(counts)
    empirical, buckets = relative_frequencies(counts), wall_of_bricks(tree, counts, held_out, bucket)
    lambdas = np.full(len(tree), _INITIAL_LAMBDA)
    for _ in range(iterations):
        lambdas = reestimate(tree, empirical, lambdas, held_out, buckets)
    return lambdas


class DecisionTreeModel:
    """A decision tree with a smoothed distribution over futures at each leaf."""

    def __init__(self, tree: DecisionTree, counts: Array, lambdas: Array) -> None:
        """`counts` [D, Y] are those of the leaves. They and `lambdas` [D] are rounded as they will be stored."""
        self.tree, self.counts, self.lambdas = tree, counts.astype(np.float32), lambdas.astype(np.float32)
        empirical = relative_frequencies(tree.sum_upwards(self.counts.astype(np.float64)))
        smoothed = interpolate(tree, empirical, self.lambdas.astype(np.float64))
        self.log_probs = np.log(smoothed).astype(np.float32)  # [D, Y]

    def __call__(self, histories: Array) -> Array:
        """[E, Y]: log p̃(future | history)."""
        return self.log_probs.take(self.tree.leaves(histories), axis=0)

    def pack(self) -> dict[str, Tensor]:
        places = np.flatnonzero(self.counts)
        arrays = self.tree.questions, self.lambdas, places.astype(np.int32), self.counts.flat[places]
        return dict(zip(("questions", "lambdas", "places", "counts"), map(torch.from_numpy, arrays), strict=True))

    @classmethod
    def unpack(cls, tensors: Mapping[str, Tensor], atoms: int, futures: int, device: torch.device) -> DecisionTreeModel:
        tree, lambdas = DecisionTree(tensors["questions"].int().numpy(), device), tensors["lambdas"].numpy()
        tree.check(atoms)
        counts = np.zeros((len(tree), futures), np.float32)
        counts.flat[tensors["places"].numpy()] = tensors["counts"].numpy()
        if not (((lambdas >= 0) & (lambdas < 1)).all() and ((counts >= 0) & (counts < np.inf)).all()):
            raise ValueError("a count or a weight of a decision tree is out of range")
        return cls(tree, counts, lambdas)
