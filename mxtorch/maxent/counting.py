"""Which predicates are frequent enough to keep. Most are not, so there are far more to count than a model has."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from mxtorch.maxent.index import NO_PREDICATE
from mxtorch.runtime.distributed import ALONE, ProcessGroup
from mxtorch.runtime.spill import SpillStore

_PILES = 16
_BOUNDS = [(1 << 64) * pile // _PILES - (1 << 63) for pile in range(1, _PILES)]


class _Tally(NamedTuple):
    keys: Tensor  # distinct and ascending
    counts: Tensor


class KeyCounter:
    """Counts keys that arrive in parts, on every rank of `group`.

    Keys are hashes, so equal ranges of them make equal piles, and only one pile need be in memory at a time.
    """

    def __init__(self, store: SpillStore, group: ProcessGroup = ALONE) -> None:
        self.store, self.group = store, group
        self._piles: list[list[Callable[[], _Tally]]] = [[] for _ in range(_PILES)]
        self.add(torch.tensor([NO_PREDICATE], device=store.device))  # a rank may get nothing else

    def add(self, keys: Tensor) -> None:
        keys, counts = keys.unique(return_counts=True)
        cuts = torch.searchsorted(keys, keys.new_tensor(_BOUNDS)).tolist()
        for pile, *tally in zip(self._piles, keys.tensor_split(cuts), counts.int().tensor_split(cuts), strict=True):
            pile.append(self.store.put(_Tally(*tally)))

    def frequent(self, cutoff: int) -> Tensor:
        """The keys seen `cutoff` times or more, the commonest first so that the rows in most use lie together."""
        for pile in self._piles:
            pile[:] = [self.store.put(_merged([fetch() for fetch in pile]))]
        # A key can reach the cutoff only if some rank has seen its share of that. The rest need not be exchanged.
        named = self.group.gather([_seen(fetch(), cutoff / self.group.size).cpu() for [fetch] in self._piles])
        candidates = [torch.cat(pile).to(self.store.device).unique() for pile in zip(*named, strict=True)]
        own = [_counts_of(keys, fetch()) for keys, [fetch] in zip(candidates, self._piles, strict=True)]
        keys, counts = torch.cat(candidates), self.group.sum_(torch.cat(own).long())
        kept = (counts >= cutoff) & (keys != NO_PREDICATE)
        return keys[kept][counts[kept].argsort(descending=True, stable=True)]


def _merged(tallies: list[_Tally]) -> _Tally:
    all_keys, all_counts = map(torch.cat, zip(*tallies, strict=True))
    keys, places = all_keys.unique(return_inverse=True)
    return _Tally(keys, all_counts.new_zeros(len(keys)).index_add_(0, places, all_counts))


def _seen(tally: _Tally, times: float) -> Tensor:
    return tally.keys[tally.counts >= times]


def _counts_of(keys: Tensor, tally: _Tally) -> Tensor:
    if not len(tally.keys):
        return tally.counts.new_zeros(len(keys))
    places = torch.searchsorted(tally.keys, keys).clamp_max_(len(tally.keys) - 1)
    return tally.counts[places] * (tally.keys[places] == keys)
