"""Batching: cutting a stream by a budget, and grouping items of about one size so that little goes on padding."""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


def fill(items: Iterable[T], budget: float, size: Callable[[T], int]) -> Iterator[list[T]]:
    """Consecutive runs of `items`, each ended by the item that brings its total `size` to `budget`.

    >>> list(fill(["ab", "c", "defg", "h"], 3, len))
    [['ab', 'c'], ['defg'], ['h']]
    """
    batch: list[T] = []
    total = 0
    for item in items:
        batch.append(item)
        total += size(item)
        if total >= budget:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def padded_batches(sizes: Sequence[int], budget: int, order: Iterable[int] | None = None) -> list[list[int]]:
    """The items' numbers, largest first, in batches that fit `budget` once padded. A larger item goes alone.

    Items of one size come in the given `order`.

    >>> padded_batches([2, 9, 3, 2, 1], 6)
    [[1], [2, 0], [3, 4]]
    """
    batches: list[list[int]] = []
    for item in sorted(range(len(sizes)) if order is None else order, key=sizes.__getitem__, reverse=True):
        if not batches or sizes[batches[-1][0]] * (len(batches[-1]) + 1) > budget:
            batches.append([])
        batches[-1].append(item)
    return batches


def shuffled_batches(sizes: Sequence[int], budget: int, seed: str) -> list[list[int]]:
    """One epoch's batches. The seed decides their members and their order, but not their number."""
    generator = random.Random(seed)
    batches = padded_batches(sizes, budget, generator.sample(range(len(sizes)), len(sizes)))
    generator.shuffle(batches)
    return batches
