"""The training sample: each event is an action, and the predicates that were true when it was taken.

`Events` are some of them in memory, and a `Block` is some of them indexed for an optimizer. A `Sample` can have any
size: its events come in parts, lie in a `SpillStore`, and may be spread over several ranks.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from mxtorch.maxent.index import PredicateIndex
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.runtime.batching import fill
from mxtorch.runtime.distributed import ALONE, ProcessGroup
from mxtorch.runtime.spill import HOST, SpillStore, moved


class Events(NamedTuple):
    rows: Tensor  # [E, T] int32: the row of each true predicate, or 0 for none
    action: Tensor  # [E]
    legal: Tensor  # [E, A] bool: the softmax runs over these actions
    weight: Tensor  # [E] how many times the event occurred

    @classmethod
    def of(cls, index: PredicateIndex, keys: Tensor, action: Tensor, legal: Tensor) -> Events:
        """Events from the `keys` [E, T] of their predicates."""
        rows = index(keys)
        return cls((rows * index.knows(rows)).int(), action.long(), legal, torch.ones_like(action, dtype=torch.long))

    @classmethod
    def concatenate(cls, parts: Iterable[Events]) -> Events:
        return cls(*map(torch.cat, zip(*parts, strict=True)))

    def take(self, places: Tensor) -> Events:
        return Events(*(column.index_select(0, places) for column in self))

    def merged(self) -> Events:
        """The same sample, with identical events as one weighted event."""
        fingerprint = torch.zeros_like(self.action)
        for column in (self.action, *self.rows.T, *self.legal.T):
            fingerprint.add_(column).mul_(0x2545F4914F6CDD1D)
            fingerprint ^= fingerprint >> 29
        distinct, groups = fingerprint.unique(return_inverse=True)
        places = torch.arange(len(groups), device=groups.device)
        firsts, order = torch.zeros_like(distinct).scatter_reduce_(0, groups, places, "amin", include_self=False).sort()
        weight = torch.zeros_like(distinct).index_add_(0, groups, self.weight)
        return self.take(firsts)._replace(weight=weight[order])

    def pair_counts(self, rows: int, counts: Tensor | None = None) -> Tensor:
        """[rows, A]: how often each predicate was seen with each action, added to any `counts` so far."""
        actions, weight = self.legal.shape[1], self.weight.int()
        if counts is None:
            counts = weight.new_zeros(rows, actions)
        for column in self.rows.T:
            counts.view(-1).index_add_(0, column.long() * actions + self.action, weight)
        counts[0] = 0
        return counts

    def blocks(self, size: int, order: Tensor | None = None) -> Iterator[Block]:
        """The events in `order`, `size` at a time."""
        if order is None:
            order = torch.arange(len(self.action), device=self.action.device)
        return (Block.of(self.take(places)) for places in order.split(size) if len(places))


def new_layer(
    index: PredicateIndex,
    events: Events | Sample,
    cutoff: int = 1,
    counted: Literal["feature", "predicate"] = "feature",
    dtype: torch.dtype = torch.float32,
) -> MaxentLayer:
    """An untrained layer whose features are the pairs of predicate and action seen in `events`.

    The paper's cutoff wants the pair seen `cutoff` times. OpenNLP's wants that of the predicate, with any action.
    """
    counts = events.pair_counts(index.rows)
    actions, pairs = counts.shape[1], counts.view(-1).nonzero()[:, 0]
    seen = counts.view(-1)[pairs] if counted == "feature" else counts.sum(1, dtype=counts.dtype)[pairs // actions]
    return MaxentLayer(index, actions, pairs[seen.long() >= cutoff], dtype)


class Block(NamedTuple):
    """Some events, with their sparse matrix of events by predicates stored both ways as ragged bags.

    One way sums weights into logits. The other sums probabilities into expected counts.
    """

    action: Tensor  # [E]
    illegal: Tensor  # [E, A]
    weight: Tensor  # [E]
    rows: Tensor  # the predicates of event 0, then those of event 1, ...
    row_offsets: Tensor  # [E]
    predicates: Tensor  # [U] the rows that occur in this block
    events: Tensor  # the events of predicates[0], then those of predicates[1], ...
    event_offsets: Tensor  # [U]

    @classmethod
    def of(cls, events: Events) -> Block:
        present = events.rows > 0
        sizes = present.sum(1)
        rows = events.rows[present]
        sorted_rows, order = rows.sort(stable=True)
        predicates, counts = sorted_rows.unique_consecutive(return_counts=True)
        return cls(
            action=events.action,
            illegal=~events.legal,
            weight=events.weight,
            rows=rows,
            row_offsets=(sizes.cumsum(0) - sizes).int(),
            predicates=predicates,
            events=torch.repeat_interleave(sizes.int()).index_select(0, order),
            event_offsets=(counts.cumsum(0) - counts).int(),
        )

    def probabilities(self, layer: MaxentLayer) -> Tensor:
        """[E, A]: the model's distribution over the legal actions of each event."""
        return layer(self.rows, self.row_offsets).masked_fill_(self.illegal, -torch.inf).softmax(1)

    def log_likelihood(self, probabilities: Tensor) -> Tensor:
        taken = probabilities.gather(1, self.action[:, None])[:, 0]
        return (taken.clamp_min(torch.finfo(taken.dtype).tiny).log() * self.weight).sum()

    def sum_by_predicate(self, values: Tensor) -> Tensor:
        """[U, A]: for each of `predicates`, the weighted sum of `values` [E, A] over the events where it is true."""
        return embedding_bag(self.events, values * self.weight[:, None], self.event_offsets, mode="sum")


# How many events are in memory together while they are merged, and while they are shuffled.
_MERGED, _SHUFFLED = 1 << 20, 1 << 17


class Sample:
    """This rank's part of a sample. Handing it over or cutting it into blocks uses it up, so nothing is held twice."""

    def __init__(self, actions: int, store: SpillStore, group: ProcessGroup = ALONE) -> None:
        self.actions, self.store, self.group = actions, store, group
        self.size = 0  # this rank's events
        self._parts: deque[Callable[[], Events]] = deque()

    @classmethod
    def of(cls, events: Events | Sample) -> Sample:
        """Plain events are a sample of one part."""
        if isinstance(events, Sample):
            return events
        sample = cls(events.legal.shape[1], SpillStore(events.action.device))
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
        parts = (moved(part, HOST, copy=True) for part in self._drain())  # a view is pickled with all its storage
        for part in self.group.funnel(parts, rank):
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
