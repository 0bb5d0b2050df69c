"""A training sample of any size: its events come in parts, lie in a `Store`, and may be spread over several ranks."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from mxtorch.core.batching import fill
from mxtorch.core.distributed import ALONE, Group
from mxtorch.maxent.events import Block, Events
from mxtorch.maxent.store import HOST, Store, moved

# How many events are in memory together while they are merged, and while they are shuffled.
_MERGED, _SHUFFLED = 1 << 20, 1 << 17


class Sample:
    """This rank's part of a sample. Handing it over or cutting it into blocks uses it up, so nothing is held twice."""

    def __init__(self, actions: int, store: Store, group: Group = ALONE) -> None:
        self.actions, self.store, self.group = actions, store, group
        self.size = 0  # this rank's events
        self._parts: deque[Callable[[], Events]] = deque()

    @classmethod
    def of(cls, events: Events | Sample) -> Sample:
        """Plain events are a sample of one part."""
        if isinstance(events, Sample):
            return events
        sample = cls(events.legal.shape[1], Store(events.action.device))
        sample.add(events)
        return sample

    def add(self, events: Events) -> None:
        self.size += len(events.action)
        self._parts.append(self.store.put(events))

    def pair_counts(self, rows: int) -> Tensor:
        """[rows, A]: how often each predicate was seen with each action, on all ranks together."""
        counts = torch.zeros(rows, self.actions, dtype=torch.int32, device=self.store.device)
        for fetch in self._parts:
            fetch().pair_counts(rows, counts)
        return self.group.sum_(counts)

    def handed_to(self, rank: int) -> Sample:
        """A sample for `rank` alone, with every rank's events in order. The others get an empty one."""
        whole = Sample(self.actions, self.store)
        for part in self.group.funnel((moved(part, HOST) for part in self._drain()), rank):
            whole.add(part)
        return whole

    def merged_blocks(self, size: int) -> list[Callable[[], Block]]:
        """The events, `size` at a time, with identical ones that are not too far apart as one."""
        blocks: list[Callable[[], Block]] = []
        for parts in fill(self._drain(), _MERGED, lambda part: len(part.action)):
            blocks += map(self.store.put, Events.concatenate(parts).merged().blocks(size))
        return blocks

    def shuffled_blocks(self, size: int, order: Tensor) -> list[Callable[[], Block]]:
        """The events in `order`, `size` at a time. They are dealt into piles, one for each stretch of `order`."""
        stretch = size * max(1, _SHUFFLED // size)
        piles: list[list[Callable[[], Events]]] = [[] for _ in order.split(stretch)]
        pile_of = order.argsort() // stretch  # [E]
        for part in self._drain():
            here, pile_of = pile_of.tensor_split([len(part.action)])
            for number, pile in enumerate(piles):
                pile.append(self.store.put(part.take((here == number).nonzero()[:, 0])))
        blocks: list[Callable[[], Block]] = []
        for places in order.split(stretch):
            events = Events.concatenate(fetch() for fetch in piles.pop(0))  # those at `places`, but ascending
            blocks += map(self.store.put, events.blocks(size, places.argsort().argsort()))
        return blocks

    def _drain(self) -> Iterator[Events]:
        while self._parts:
            yield self._parts.popleft()()
