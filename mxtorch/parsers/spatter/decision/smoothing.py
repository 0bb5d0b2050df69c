"""Smoothing (3.4): each node's distribution is mixed with its parent's, by weights λ that suit held-out events."""

import numpy as np

from mxtorch.parsers.spatter.decision.clustering import bit_events
from mxtorch.parsers.spatter.decision.tree import DecisionTree
from mxtorch.runtime.jit import Array

_FIRST_LAMBDA = 0.5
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
    """[D]: buckets of like nodes, each visited by at least `size` held-out events if there are so many (3.4.2).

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
    lambdas = np.full(len(tree), _FIRST_LAMBDA)
    for _ in range(iterations):
        lambdas = reestimate(tree, empirical, lambdas, held_out, buckets)
    return lambdas
