"""The training sample: each candidate's cost against the gold tree, and its features.

A batch of lists is two sparse matrices: features by parts, and parts by candidates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

from mxtorch.evaluation.parseval import PUNCTUATION, SAME_LABEL
from mxtorch.maxent.index import NO_PREDICATE, PredicateIndex
from mxtorch.parsers.reranker.features import ExtractedParts
from mxtorch.parsers.reranker.forest import mix
from mxtorch.parsers.reranker.nodes import RerankerVocabulary
from mxtorch.parsers.reranker.search import NBestLists, maxima, sums
from mxtorch.runtime.ragged import Ragged
from mxtorch.trees.tree import ROOT


class SparseBlock(NamedTuple):
    """A minibatch of lists. What all candidates of a list have in common cancels out of the model, and is left out."""

    sizes: Tensor  # [S]
    log_prob: Tensor  # [C] log q, less the greatest of its list
    cost: Tensor  # [C] less the least of its list, so that the closest candidates have 0
    features: Tensor  # [F] their keys; once `indexed`, their rows
    feature_sizes: Tensor  # [F]
    parts: Tensor  # [E] those of feature 0, then those of feature 1, ...
    part_sizes: Tensor  # [U]
    candidates: Tensor  # [O] those of part 0, then those of part 1, ...

    @classmethod
    def of(cls, lists: NBestLists, cost: Tensor, extracted: ExtractedParts) -> tuple[SparseBlock, Tensor]:
        """The block; and the keys of its features, each once for every list within which it varies."""
        ragged = Ragged.of(lists.sizes)
        signature = sums(_marks(ragged).index_select(0, extracted.candidate), extracted.part, len(extracted.sizes))
        keys, part, varying = _varying_entries(extracted, signature)
        features, feature_sizes = keys.unique_consecutive(return_counts=True)
        merged, part_sizes, candidates = _merge_parts(extracted, signature)
        log_prob, cost = lists.log_prob - maxima(lists.log_prob, ragged), cost + maxima(-cost, ragged)
        sparse = (feature_sizes, merged.index_select(0, part), part_sizes, candidates)
        return cls(lists.sizes, log_prob, cost, features, *(each.int() for each in sparse)), varying

    def indexed(self, index: PredicateIndex) -> SparseBlock:
        """The block with only the features of `index`."""
        rows = index(self.features)
        return self._replace(features=rows.int()).only(index.knows(rows))

    def only(self, kept: Tensor) -> SparseBlock:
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


class RerankerSample(NamedTuple):
    """The whole training sample."""

    index: PredicateIndex  # of the features that passed the cutoff
    batches: Sequence[Tensor]  # the sentences of each block
    blocks: Sequence[Callable[[], SparseBlock]]  # each fetches one


class RerankerWeights(NamedTuple):
    """The result of an optimizer."""

    features: Tensor  # λ for each key of its index
    base: float  # the weight on log q, less 1


def _marks(lists: Ragged) -> Tensor:
    """[C]: random numbers that sum to 0 in each list.

    Call their sum over the places where something occurs its signature. That is 0 if all candidates have it equally
    often, and the same for two things that are in the same candidates.
    """
    marks = mix(torch.arange(len(lists.owner), device=lists.owner.device))
    return marks.index_add_(0, lists.starts, -sums(marks, lists.owner, len(lists.starts)))


def _varying_entries(extracted: ExtractedParts, signature: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The keys, sorted, and the parts of the entries whose feature varies in their list; and each such key once."""
    part = torch.repeat_interleave(extracted.sizes, output_size=len(extracted.keys))
    live = ((signature != 0).index_select(0, part) & (extracted.keys != NO_PREDICATE)).nonzero()[:, 0]
    keys, order = extracted.keys.index_select(0, live).sort(stable=True)  # so a key's sentences stay in order
    part = part.index_select(0, live.index_select(0, order))
    runs, run = (keys + extracted.sentence.index_select(0, part)).unique_consecutive(return_inverse=True)
    varies = sums(signature.index_select(0, part), run, len(runs)) != 0
    kept = varies.index_select(0, run).nonzero()[:, 0]
    return keys.index_select(0, kept), part.index_select(0, kept), runs.scatter_(0, run, keys)[varies]


def _merge_parts(extracted: ExtractedParts, signature: Tensor) -> tuple[Tensor, Tensor, Tensor]:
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
    """[count]: add each of `values` to its `members`, of which it has `sizes`."""
    return sums(values.repeat_interleave(sizes, output_size=len(members)), members, count)


def _collect(values: Tensor, sizes: Tensor, members: Tensor) -> Tensor:
    """The transpose of `_spread`: the sum of `values` over each run of `members`."""
    return embedding_bag(members, values[:, None], _starts(sizes), mode="sum")[:, 0]


def count_errors(lists: NBestLists, gold: NBestLists, vocabulary: RerankerVocabulary) -> tuple[Tensor, Tensor]:
    """For each candidate [C], its wrong and missing brackets as PARSEVAL counts them, and its wrong tags."""
    sentence = torch.repeat_interleave(lists.sizes)
    gold_copies = gold.take(sentence)  # a copy for each candidate
    words = Ragged.of(gold_copies.words)
    scored = gold_copies.tags.new_tensor([name not in PUNCTUATION for name in vocabulary.names])[
        gold_copies.tags.long()
    ]
    position = pad(scored.cumsum(0), (1, 0))
    found, expected = (_scored_brackets(each, words, position, vocabulary) for each in (lists, gold_copies))
    (keys, owner), signs = map(torch.cat, zip(found, expected, strict=True)), torch.ones_like(found[0])
    distinct, bracket = keys.unique(return_inverse=True)
    difference = sums(pad(signs, (0, len(expected[0])), value=-1), bracket, len(distinct))
    brackets = sums(difference.abs(), torch.empty_like(distinct).scatter_(0, bracket, owner), len(sentence))
    return brackets, sums((lists.tags != gold_copies.tags).long(), words.owner, len(sentence))


def _scored_brackets(
    lists: NBestLists, words: Ragged, position: Tensor, vocabulary: RerankerVocabulary
) -> tuple[Tensor, Tensor]:
    """A key for each bracket that counts, and its candidate. `position` [W + 1] counts the scored words before each."""
    owner = torch.repeat_interleave(lists.phrases)
    label, start, end = lists.brackets.long().unbind(1)
    start, end = position[start + words.starts[owner]], position[end + words.starts[owner]]
    numbers = vocabulary.numbers
    same = label.new_tensor([numbers.get(SAME_LABEL.get(name, name), n) for n, name in enumerate(vocabulary.names)])
    counts = (label != numbers[ROOT]) & (start < end)
    return ((start << 32) + ((end - start) << 16) + same[label])[counts], owner[counts]
