"""The training sample: a batch of lists as two sparse matrices, features by parts and parts by candidates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from mxtorch.maxent.index import NO_PREDICATE, PredicateIndex
from mxtorch.parsers.reranker.forest import mix
from mxtorch.parsers.reranker.lists import Lists, maxima, sums
from mxtorch.parsers.reranker.parts import Extracted
from mxtorch.runtime.ragged import Ragged


class Block(NamedTuple):
    """What all the candidates of a list have alike cancels out of the model, and is left out."""

    sizes: Tensor  # [S]
    log_prob: Tensor  # [C] log q, less the greatest of its list
    cost: Tensor  # [C] less the least of its list, so that the closest candidates have 0
    features: Tensor  # [F] their keys; once `indexed`, their rows
    feature_sizes: Tensor  # [F]
    parts: Tensor  # [E] those of feature 0, then those of feature 1, ...
    part_sizes: Tensor  # [U]
    candidates: Tensor  # [O] those of part 0, then those of part 1, ...

    @classmethod
    def of(cls, lists: Lists, cost: Tensor, extracted: Extracted) -> tuple[Block, Tensor]:
        """The block; and the keys of its features, each once for every list within which it varies."""
        ragged = Ragged.of(lists.sizes)
        signature = sums(_marks(ragged).index_select(0, extracted.candidate), extracted.part, len(extracted.sizes))
        keys, part, varying = _varying_entries(extracted, signature)
        features, feature_sizes = keys.unique_consecutive(return_counts=True)
        merged, part_sizes, candidates = _merge_parts(extracted, signature)
        log_prob, cost = lists.log_prob - maxima(lists.log_prob, ragged), cost + maxima(-cost, ragged)
        sparse = (feature_sizes, merged.index_select(0, part), part_sizes, candidates)
        return cls(lists.sizes, log_prob, cost, features, *(each.int() for each in sparse)), varying

    def indexed(self, index: PredicateIndex) -> Block:
        """The block with only the features of `index`."""
        rows = index(self.features)
        return self._replace(features=rows.int()).only(index.knows(rows))

    def only(self, kept: Tensor) -> Block:
        """The block with only the features that `kept` [F] marks."""
        parts = self.parts[kept.repeat_interleave(self.feature_sizes, output_size=len(self.parts))]
        return self._replace(features=self.features[kept], feature_sizes=self.feature_sizes[kept], parts=parts)

    def scores(self, weights: Tensor) -> Tensor:
        """[C]: Σ λ f for each candidate, given the `weights` [F] of `features`."""
        of_parts = _spread(weights, self.feature_sizes, self.parts, len(self.part_sizes))
        return _spread(of_parts, self.part_sizes, self.candidates, len(self.cost))

    def sum_by_part(self, values: Tensor) -> Tensor:
        """[U]: the sum of `values` [C] over the candidates that have each part."""
        return _collect(values, self.part_sizes, self.candidates)

    def sum_by_feature(self, values: Tensor) -> Tensor:
        """[F]: Σ value · f over the candidates. It is the transpose of `scores`."""
        return _collect(self.sum_by_part(values), self.feature_sizes, self.parts)

    def examples(self) -> Tensor:
        """[F]: for each feature, a sentence that has it."""
        candidate = self.candidates[_starts(self.part_sizes)[self.parts[_starts(self.feature_sizes)]]]
        return torch.repeat_interleave(self.sizes)[candidate]


class Sample(NamedTuple):
    index: PredicateIndex  # of the features that passed the cutoff
    batches: Sequence[Tensor]  # the sentences of each block
    blocks: Sequence[Callable[[], Block]]  # each fetches one


class Weights(NamedTuple):
    """What an optimizer makes of a sample."""

    features: Tensor  # λ for each key of its index
    base: float  # the weight on log q, less 1


def _marks(lists: Ragged) -> Tensor:
    """[C]: random numbers that sum to 0 in each list.

    Call their sum over the places where something occurs its signature. That is 0 if all candidates have it equally
    often, and the same for two things that are in the same candidates.
    """
    marks = mix(torch.arange(len(lists.owner), device=lists.owner.device))
    return marks.index_add_(0, lists.starts, -sums(marks, lists.owner, len(lists.starts)))


def _varying_entries(extracted: Extracted, signature: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The keys, sorted, and the parts of the entries whose feature varies in their list; and each such key once."""
    part = torch.repeat_interleave(extracted.sizes, output_size=len(extracted.keys))
    live = ((signature != 0).index_select(0, part) & (extracted.keys != NO_PREDICATE)).nonzero()[:, 0]
    keys, order = extracted.keys.index_select(0, live).sort(stable=True)  # so a key's sentences stay in order
    part = part.index_select(0, live.index_select(0, order))
    runs, run = (keys + extracted.sentence.index_select(0, part)).unique_consecutive(return_inverse=True)
    varies = sums(signature.index_select(0, part), run, len(runs)) != 0
    kept = varies.index_select(0, run).nonzero()[:, 0]
    return keys.index_select(0, kept), part.index_select(0, kept), runs.scatter_(0, run, keys)[varies]


def _merge_parts(extracted: Extracted, signature: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Parts that are in the same candidates become one: each part's new number, and the new parts' candidates."""
    distinct, merged = signature.unique(return_inverse=True)
    number = torch.arange(len(merged), device=merged.device)
    first = torch.empty_like(distinct).scatter_reduce_(0, merged, number, "amin", include_self=False)
    kept = ((first[merged] == number) & (signature != 0)).index_select(0, extracted.part).nonzero()[:, 0]
    part, order = merged.index_select(0, extracted.part.index_select(0, kept)).sort(stable=True)
    return merged, part.bincount(minlength=len(distinct)), extracted.candidate.index_select(0, kept[order])


def _starts(sizes: Tensor) -> Tensor:
    return sizes.cumsum(0, dtype=sizes.dtype) - sizes


def _spread(values: Tensor, sizes: Tensor, members: Tensor, count: int) -> Tensor:
    return sums(values.repeat_interleave(sizes, output_size=len(members)), members, count)


def _collect(values: Tensor, sizes: Tensor, members: Tensor) -> Tensor:
    return embedding_bag(members, values[:, None], _starts(sizes), mode="sum")[:, 0]
