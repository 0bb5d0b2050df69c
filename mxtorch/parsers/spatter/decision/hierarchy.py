"""Classification trees, which turn an n-ary question into binary ones (3.2.4)."""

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
