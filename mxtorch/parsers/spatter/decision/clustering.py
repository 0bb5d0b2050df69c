"""Mutual-information clustering (5.2.3): values that keep the same company share a class."""

import numpy as np

from mxtorch.parsers.spatter.decision.hierarchy import NO_PARENT
from mxtorch.runtime.jit import Array

_EXCHANGES = 4
_UNSEEN = 0.01  # the count of a pair that never occurred


def x_log_x(counts: Array) -> Array:
    return counts * np.log2(np.maximum(counts, 1e-30))


def bit_events(counts: Array) -> Array:
    """The entropy of each row of counts, times its total.

    >>> bit_events(np.array([[2, 2], [4, 0]])).tolist()
    [4.0, 0.0]
    """
    return x_log_x(counts.sum(-1)) - x_log_x(counts).sum(-1)


def cross_counts(values: Array, contexts: Array, shape: tuple[int, int], weights: Array | None = None) -> Array:
    """How often each value occurs with each context."""
    pairs = values.astype(np.int64) * shape[1] + contexts
    return np.bincount(pairs, weights, shape[0] * shape[1]).reshape(shape).astype(np.float64)


def neighbours(values: Array, count: int, classes: Array) -> Array:
    """[count, 2 × classes]: how often each value of a text comes after each class, and before it."""
    shape = count, int(classes.max()) + 1
    return np.hstack([cross_counts(values, np.roll(classes, shift), shape) for shift in (1, -1)])


def exchange(text: Array, classes: Array) -> Array:
    """Better `classes` [words]: each word goes, again and again, to the class that best predicts its neighbours'.

    The likelihood that this raises is the mutual information of adjacent classes. Class 0 keeps its members.
    """
    for _ in range(_EXCHANGES if classes.any() else 0):
        of_words = neighbours(text, len(classes), classes[text])
        of_classes = neighbours(classes[text], int(classes.max()) + 1, classes[text])[1:] + _UNSEEN
        movable = np.flatnonzero(classes)
        fit = of_words[movable] @ np.log(of_classes / of_classes.sum(1, keepdims=True)).T
        classes = classes.copy()
        classes[movable] = 1 + fit.argmax(1)
    return classes


def merge(company: Array) -> list[int]:
    """A binary tree, as `Hierarchy.of` takes it, over the rows of `company` [values, contexts].

    Each step merges the two classes whose union loses the least mutual information with the contexts.
    """
    company, count = company.astype(np.float64), len(company)
    own, names, parents = bit_events(company), list(range(count)), [NO_PARENT] * (2 * count - 1)
    losses, unmerged = np.full((count, count), np.inf), np.ones(count, bool)

    def compare(row: int, others: Array) -> None:
        losses[row, others] = losses[others, row] = bit_events(company[others] + company[row]) - own[others] - own[row]

    for row in range(count):
        compare(row, np.arange(row))
    for union in range(count, 2 * count - 1):
        kept, gone = divmod(int(losses.argmin()), count)
        parents[names[kept]] = parents[names[gone]] = names[kept] = union
        company[kept] += company[gone]
        own[kept], unmerged[gone] = bit_events(company[kept]), False
        losses[gone] = losses[:, gone] = np.inf
        compare(kept, np.flatnonzero(unmerged & (np.arange(count) != kept)))
    return parents
