"""N-best lists as flat arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mxtorch.core.parse import Analysis
from mxtorch.runtime.ragged import Ragged
from mxtorch.trees.tree import ROOT, Tree


class Lists(NamedTuple):
    """The candidates of S sentences, end to end. Tags and labels are numbers from 1, and 0 is an unknown one."""

    words: Tensor  # [S] the length of each sentence
    sizes: Tensor  # [S] its number of candidates
    log_prob: Tensor  # [C] log q
    phrases: Tensor  # [C] the number of brackets
    tags: Tensor  # [W] those of candidate 0, then those of candidate 1, ...
    brackets: Tensor  # [B, 3] label, start and end: for each candidate the root, and then parents first

    @classmethod
    def of(cls, found: Sequence[Sequence[Analysis]], numbers: Mapping[str, int]) -> Lists:
        """Each sentence's parses, on the CPU. Without log-probabilities, they are all as probable."""
        candidates = list(chain.from_iterable(found))
        brackets = list(chain.from_iterable([(ROOT, 0, len(each.tags)), *each.brackets] for each in candidates))
        labels, starts, ends = (map(itemgetter(column), brackets) for column in range(3))
        return cls(
            words=_tensor(len(analyses[0].tags) for analyses in found).long(),
            sizes=_tensor(map(len, found)).long(),
            log_prob=_tensor((each.log_prob or 0.0 for each in candidates), np.float32),
            phrases=_tensor(1 + len(each.brackets) for each in candidates).long(),
            tags=_tensor(map(numbers.get, chain.from_iterable(each.tags for each in candidates), repeat(0))),
            brackets=torch.stack([_tensor(map(numbers.get, labels, repeat(0))), _tensor(starts), _tensor(ends)], 1),
        )

    @classmethod
    def of_trees(cls, trees: Iterable[Tree], numbers: Mapping[str, int]) -> Lists:
        """Lists of one candidate each."""
        return cls.of(
            [[Analysis(tree.tags, tree.brackets()[tree.label == ROOT :], None)] for tree in trees],
            numbers,
        )

    @classmethod
    def concatenate(cls, parts: Iterable[Lists]) -> Lists:
        return cls(*map(torch.cat, zip(*parts, strict=True)))

    def to(self, device: torch.device) -> Lists:
        return Lists(*(column.to(device) for column in self))

    def take(self, sentences: Tensor) -> Lists:
        """The lists of these sentences, in this order."""
        candidates = places(self.sizes, sentences)
        return Lists(
            words=self.words[sentences],
            sizes=self.sizes[sentences],
            log_prob=self.log_prob[candidates],
            phrases=self.phrases[candidates],
            tags=self.tags[places(self.words * self.sizes, sentences)],
            brackets=self.brackets[places(self.phrases, candidates)],
        )


def places(lengths: Tensor, chosen: Tensor) -> Tensor:
    """Where the items of the `chosen` sequences are, if sequences of these `lengths` lie end to end.

    >>> places(torch.tensor([2, 1, 3]), torch.tensor([2, 0])).tolist()
    [3, 4, 5, 0, 1]
    """
    taken = Ragged.of(lengths[chosen])
    return (lengths.cumsum(0) - lengths)[chosen][taken.owner] + taken.position


def log_softmax(scores: Tensor, lists: Ragged) -> Tensor:
    """[C]: `scores` as log-probabilities within each list."""
    shifted = scores - maxima(scores, lists)
    return shifted - sums(shifted.exp(), lists.owner, len(lists.lengths)).log()[lists.owner]


def maxima(values: Tensor, lists: Ragged) -> Tensor:
    """[C]: for each item, the greatest of `values` in its list."""
    most = values.new_zeros(len(lists.lengths)).scatter_reduce_(0, lists.owner, values, "amax", include_self=False)
    return most.index_select(0, lists.owner)


def sums(values: Tensor, groups: Tensor, count: int) -> Tensor:
    """[count]: the sum of the `values` in each of their `groups`."""
    return values.new_zeros(count).index_add_(0, groups, values)


def _tensor(values: Iterable[float], kind: type[np.generic] = np.int16) -> Tensor:
    """16 bits are enough for a position, since a sentence has at most 10,000 tokens."""
    return torch.from_numpy(np.fromiter(values, kind))
