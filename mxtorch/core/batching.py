"""Cutting a stream into batches."""

from collections.abc import Callable, Iterable, Iterator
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
