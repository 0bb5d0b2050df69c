"""The nodes of all candidates of a batch, and the links between them, found from brackets without walking a tree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import msgspec
import torch
from torch import Tensor
from torch.nn.functional import pad

from mxtorch.features.lexicon import Lexicon
from mxtorch.parsers.reranker.config import TreeFeatureSettings
from mxtorch.parsers.reranker.search import NBestLists, maxima, sums
from mxtorch.runtime.ragged import Ragged
from mxtorch.trees.heads import HeadRules


def number_symbols(symbols: Sequence[str]) -> dict[str, int]:
    """The number of each symbol, from 1. An unknown one is 0."""
    return {symbol: number for number, symbol in enumerate(symbols, 1)}


class RerankerVocabulary:
    """The lexicon, and tables of head ranks and kinds, indexed by the numbers of `symbols`: the tags and the labels."""

    def __init__(
        self,
        settings: TreeFeatureSettings,
        symbols: Sequence[str],
        heads: Mapping[str, str],
        lexicon: Lexicon,
        device: torch.device,
    ) -> None:
        self.symbols, self.heads, self.lexicon, self.device = symbols, heads, lexicon, device
        self.numbers = number_symbols(symbols)
        self.names = ["", *symbols]
        self.head_ranks = self._ranks(HeadRules(heads))
        self.content_ranks = self._ranks(HeadRules({**heads, **settings.content_heads}))
        self.kinds = {
            kind: torch.tensor([name in members for name in self.names], device=device)
            for kind, members in msgspec.structs.asdict(settings.kinds).items()
        }

    def _ranks(self, rules: HeadRules) -> Tensor:
        """[parents, children]: twice the child's rank as a head, and one more if the last of its equals wins."""
        ranks = [[rules.rank(parent, child) for child in self.names] for parent in self.names]
        return torch.tensor([[2 * rank + last for rank, last in row] for row in ranks], device=self.device)


class CandidateNodes:
    """The nodes of a batch's candidates.

    Each field is a tensor [1 + N], computed on first use. A link holds the numbers of other nodes.

    Node 0 is no node, and all its fields are 0, so a path that runs off the tree needs no test. Then come the roots,
    then all their children, and so on level by level, which makes siblings adjacent.
    """

    def __init__(self, lists: NBestLists, vocabulary: RerankerVocabulary) -> None:
        self.lists, self.vocabulary = lists, vocabulary
        self.candidates = Ragged.of(lists.sizes)
        self.words = Ragged.of(lists.words[self.candidates.owner])  # of all candidates, end to end
        owner = torch.repeat_interleave(lists.phrases)
        label, start, end = lists.brackets.long().unbind(1)
        start, end = start + self.words.starts[owner], end + self.words.starts[owner]
        order, is_first_child, self.height = _level_order(start, end, len(self.words.owner))

        def field(of_phrases: Tensor, of_words: Tensor) -> Tensor:
            return pad(torch.cat([of_phrases, of_words]).index_select(0, order), (1, 0))

        place = torch.arange(len(self.words.owner), device=label.device)
        self.number = torch.arange(1 + len(order), device=label.device)
        self.label, self.candidate = field(label, lists.tags.long()), field(owner, self.words.owner)
        self.start, self.stop = field(start, place), field(end, place + 1)  # among `words`
        self.leaves = torch.empty_like(order).scatter_(0, order, self.number[1:])[len(label) :]  # [W] each word's node
        self.phrases = 1 + (order < len(label)).nonzero()[:, 0]
        self.bracket = pad(order, (1, 0))  # a phrase's place among those of `lists`
        self.below = slice(1 + len(lists.phrases), None)  # all but the roots
        self.siblings = Ragged.split(
            is_first_child[len(lists.phrases) :]
        )  # the nth family is the children of the nth phrase

    def of_phrases(self, values: Tensor) -> Tensor:
        """The field that has these `values` for the phrases, and 0 for words."""
        return torch.zeros_like(self.number).index_copy_(0, self.phrases, values.long())

    def of_children(self, values: Tensor) -> Tensor:
        """The field that has these `values` below the roots."""
        return pad(values.long(), (self.below.start, 0))

    def over_children(self, field: Tensor) -> Tensor:
        """The sum of `field` over each node's children."""
        return self.of_phrases(sums(field[self.below].long(), self.siblings.owner, len(self.phrases)))

    def has_kind(self, kind: str) -> Tensor:
        return self.vocabulary.kinds[kind].index_select(0, self.label)

    @cached_property
    def sentence(self) -> Tensor:
        return self.candidates.owner.index_select(0, self.candidate)

    @cached_property
    def parent(self) -> Tensor:
        return self.of_children(self.phrases.index_select(0, self.siblings.owner))

    @cached_property
    def left(self) -> Tensor:
        return (self.number - 1) * self.of_children(self.siblings.position > 0)

    @cached_property
    def right(self) -> Tensor:
        return (self.number + 1) * self.of_children(self.siblings.following > 0)

    @cached_property
    def begin(self) -> Tensor:
        """The first child."""
        return self.of_phrases(self.below.start + self.siblings.starts)

    @cached_property
    def end(self) -> Tensor:
        """The last child."""
        return self.of_phrases(self.below.start + self.siblings.starts + self.siblings.lengths - 1)

    @cached_property
    def main(self) -> Tensor:
        """The head child."""
        return self._head_child(self.vocabulary.head_ranks)

    @cached_property
    def head(self) -> Tensor:
        """The head word. A word is its own."""
        return self._follow_to_the_end(self.main)

    @cached_property
    def content(self) -> Tensor:
        """The head word by `content_heads`, such as the noun of a prepositional phrase."""
        return self._follow_to_the_end(self._head_child(self.vocabulary.content_ranks))

    @cached_property
    def top(self) -> Tensor:
        """The highest node with the same head word."""
        return self._follow_to_the_end(self.parent * (self.main.index_select(0, self.parent) == self.number))

    @cached_property
    def first(self) -> Tensor:
        """The first word."""
        return pad(self.leaves.index_select(0, self.start[1:]), (1, 0))

    @cached_property
    def last(self) -> Tensor:
        return pad(self.leaves.index_select(0, self.stop[1:] - 1), (1, 0))

    @cached_property
    def prev(self) -> Tensor:
        """The word before it."""
        return pad((self.leaves.roll(1) * (self.words.position > 0)).index_select(0, self.start[1:]), (1, 0))

    @cached_property
    def next(self) -> Tensor:
        return pad((self.leaves.roll(-1) * (self.words.following > 0)).index_select(0, self.stop[1:] - 1), (1, 0))

    @cached_property
    def coordinated(self) -> Tensor:
        """1 if a child between the first and the last is a conjunction."""
        return self.over_children(self.has_kind("conjunction") & (self.left > 0) & (self.right > 0)).clamp_max(1)

    @cached_property
    def partner(self) -> Tensor:
        """In a coordination, the conjunct before this one."""
        separates = self.has_kind("conjunction") | self.has_kind("comma")
        second = self.left.index_select(0, self.left)
        before = torch.where(separates.index_select(0, second), self.left.index_select(0, second), second)
        follows = separates.index_select(0, self.left) & ~separates
        return before * follows * self.coordinated.index_select(0, self.parent)

    def _head_child(self, ranks: Tensor) -> Tensor:
        """Each phrase's child of the best rank, by a table of `RerankerVocabulary`."""
        pairs = self.label.index_select(0, self.parent) * len(ranks) + self.label
        rank = ranks.view(-1).index_select(0, pairs[self.below])
        priority = (2 * (rank & 1) - 1) * self.siblings.position - (rank << 32)
        return self.over_children(self.number * self.of_children(priority == maxima(priority, self.siblings)))

    def _follow_to_the_end(self, link: Tensor) -> Tensor:
        """Each round doubles the steps taken, so even a very deep tree takes few."""
        reached = torch.where(link > 0, link, self.number)
        for _ in range(self.height.bit_length()):
            reached = reached.index_select(0, reached)
        return reached


def _level_order(start: Tensor, end: Tensor, words: int) -> tuple[Tensor, Tensor, int]:
    """The order that puts B brackets and then W words level by level; which are then first children; the last level."""
    opening = start.bincount(minlength=words)
    opened, closed = opening.cumsum(0), end.bincount(minlength=words + 1).cumsum(0)[:words]  # up to each word
    bracket, word = torch.arange(len(start), device=start.device), torch.arange(words, device=start.device)
    preorder = torch.cat([bracket + start, word + opened])
    depth = torch.cat([bracket - closed[start], opened - closed])
    is_first_child = torch.cat([start == start.roll(1), opening > 0])
    order = preorder.add(depth, alpha=len(depth)).argsort()
    return order, is_first_child.index_select(0, order), int(depth.max())
