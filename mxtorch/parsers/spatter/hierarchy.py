"""Classification trees, which turn an n-ary question into binary ones (3.2.4).

They come from mutual-information clustering (5.2.3): values that occur in similar contexts share a class.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mxtorch.runtime.jit import Array

NO_PARENT = -1


class Hierarchy(NamedTuple):
    """Nested classes of a vocabulary. The leaves are numbered from left to right, so each class is a range of them.

    >>> colours = Hierarchy.of([4, 5, 4, 5, 6, 6, NO_PARENT])  # ((0 2) (1 3))
    >>> colours.leaves.tolist(), colours.low[4:].tolist(), colours.high[4:].tolist()
    ([0, 2, 1, 3], [0, 2, 0], [2, 4, 4])
    """

    leaves: Array  # [values] the leaf of each value
    parents: Array  # [K] the leaves come first, and any class before its parent
    low: Array  # [K] its first leaf
    high: Array  # [K] the leaf after its last

    @classmethod
    def of(cls, parents: list[int]) -> Hierarchy:
        """From the parent of each value and then of each class, with the root last."""
        values, sizes = min(parents[:-1], default=1), [0] * len(parents)
        sizes[:values] = [1] * values
        for child, parent in enumerate(parents[:-1]):
            sizes[parent] += sizes[child]
        high, free = sizes.copy(), sizes.copy()  # a class hands out its range from the right
        for child, parent in reversed(list(enumerate(parents[:-1]))):
            high[child] = free[child] = free[parent]
            free[parent] -= sizes[child]
        low = np.subtract(high, sizes)
        order = np.r_[low[:values].argsort(), values : len(parents)]
        return cls(low[:values], np.array(parents)[order], low[order], np.array(high)[order])

    @classmethod
    def of_numbers(cls, firsts: list[int]) -> Hierarchy:
        """Numbers, in groups that begin at `firsts`. A class is one group, or all groups up to one."""
        count = len(firsts)
        ladder = cls.of([count, *range(count, 2 * count - 1), *range(count + 1, 2 * count - 1), NO_PARENT])
        groups = np.searchsorted(firsts, np.arange(firsts[-1] + 1), side="right") - 1
        return ladder._replace(leaves=ladder.leaves[groups])

    @classmethod
    def with_null(cls, parents: list[int]) -> Hierarchy:
        """As `of`, after a value 0 that stands apart from all the others: the thesis's NULL."""
        root = len(parents) + 1
        return cls.of([root, *(parent + 1 for parent in parents[:-1]), root, NO_PARENT])


_EXCHANGE_ROUNDS = 4
_UNSEEN = 0.01  # the count of a pair that never occurred


def x_log_x(counts: Array) -> Array:
    """x · log₂ x, which is 0 at 0."""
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
    """Better `classes` [words]: each word moves, in several rounds, to the class that best predicts its neighbours'.

    The likelihood that this raises is the mutual information of adjacent classes. Class 0 keeps its members.
    """
    for _ in range(_EXCHANGE_ROUNDS if classes.any() else 0):
        of_words = neighbours(text, len(classes), classes[text])
        of_classes = neighbours(classes[text], int(classes.max()) + 1, classes[text])[1:] + _UNSEEN
        movable = np.flatnonzero(classes)
        fit = of_words[movable] @ np.log(of_classes / of_classes.sum(1, keepdims=True)).T
        classes = classes.copy()
        classes[movable] = 1 + fit.argmax(1)
    return classes


def merge_clusters(contexts: Array) -> list[int]:
    """A binary tree, as `Hierarchy.of` takes it, over the rows of `contexts` [values, contexts].

    Each step merges the two classes whose union loses the least mutual information with the contexts.
    """
    contexts, count = contexts.astype(np.float64), len(contexts)
    own, names, parents = bit_events(contexts), list(range(count)), [NO_PARENT] * (2 * count - 1)
    losses, unmerged = np.full((count, count), np.inf), np.ones(count, bool)

    def compare(row: int, others: Array) -> None:
        losses[row, others] = losses[others, row] = (
            bit_events(contexts[others] + contexts[row]) - own[others] - own[row]
        )

    for row in range(count):
        compare(row, np.arange(row))
    for union in range(count, 2 * count - 1):
        kept, absorbed = divmod(int(losses.argmin()), count)
        parents[names[kept]] = parents[names[absorbed]] = names[kept] = union
        contexts[kept] += contexts[absorbed]
        own[kept], unmerged[absorbed] = bit_events(contexts[kept]), False
        losses[absorbed] = losses[:, absorbed] = np.inf
        compare(kept, np.flatnonzero(unmerged & (np.arange(count) != kept)))
    return parents
