"""The values that a template can read at a node."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from mxtorch.parsers.reranker.nodes import CandidateNodes, RerankerVocabulary
from mxtorch.parsers.reranker.search import NBestLists

_BUCKETS = (0, 1, 2, 3, 4, 6, 9, 14, 22, 35)  # a count is rounded down to one of these

SIDES = ("none", "before", "head", "after")
LIKENESSES = ("unlike", "label", "head-tag", "production", "subtree", "tags")
ECHOES = ("nothing", "group", "cluster", "suffix", "prefix", "word")


class CandidateForest(CandidateNodes):
    """The candidates of a batch, with their words. A phrase's tag and word are those of its head."""

    def __init__(self, lists: NBestLists, sentences: Sequence[Sequence[str]], vocabulary: RerankerVocabulary) -> None:
        super().__init__(lists, vocabulary)
        self.sentences = sentences
        self.tokens = vocabulary.lexicon.encode(sentences, None, vocabulary.device).tokens

    @cached_property
    def tag(self) -> Tensor:
        return self.label.index_select(0, self.head)

    @cached_property
    def token(self) -> Tensor:
        """The place of the head word among `tokens`, from 1."""
        starts = self.lists.words.cumsum(0) - self.lists.words
        of_words = 1 + starts[self.candidates.owner][self.words.owner] + self.words.position
        return pad(of_words.index_select(0, self.start.index_select(0, self.head[1:])), (1, 0))

    @cached_property
    def word(self) -> Tensor:
        """In lower case; or, if the lexicon does not know it, its shape."""
        return self._of_head(self.tokens.known)

    @cached_property
    def lower(self) -> Tensor:
        return self._of_head(self.tokens.lower)

    @cached_property
    def shape(self) -> Tensor:
        return self._of_head(self.tokens.shape)

    @cached_property
    def stem(self) -> Tensor:
        """Its first four letters, which most forms of a verb share; or all of a shorter word."""
        return self._of_head(torch.where(self.tokens.prefix4 != 0, self.tokens.prefix4, self.tokens.word))

    @cached_property
    def suffix(self) -> Tensor:
        return self._of_head(self.tokens.suffix3)

    @cached_property
    def cluster(self) -> Tensor:
        return self._of_head(self.tokens.cluster)

    @cached_property
    def group(self) -> Tensor:
        return self._of_head(self.tokens.group)

    @cached_property
    def production(self) -> Tensor:
        """The labels of the children: the paper's level 1."""
        return self._sequence(self.label)

    @cached_property
    def skeleton(self) -> Tensor:
        """The production, with each run of one label cut to one."""
        before = self.label.index_select(0, self.left)
        return self.over_children(mix(self.label + (before << 16)) * (self.label != before))

    @cached_property
    def subtree(self) -> Tensor:
        """The children with their own productions: the paper's level 2."""
        return self._sequence(self.label + self.production)

    @cached_property
    def outline(self) -> Tensor:
        """The children, each with its first child and a wildcard."""
        return self._sequence(self.label + (self.label.index_select(0, self.begin) << 16))

    @cached_property
    def tags(self) -> Tensor:
        """The tags of all its words, hashed as the first of them and each pair of neighbours."""
        tags = self.lists.tags.long()
        pairs = mix(tags + (tags.roll(1) << 16))
        return self._within(pairs) + pad((tags - pairs).index_select(0, self.start[1:]), (1, 0))

    @cached_property
    def length(self) -> Tensor:
        return _bucket(self.stop - self.start)

    @cached_property
    def children(self) -> Tensor:
        return _bucket(self.of_phrases(self.siblings.lengths))

    @cached_property
    def remaining(self) -> Tensor:
        """The words after it."""
        return _bucket(self._after)

    @cached_property
    def rightmost(self) -> Tensor:
        """1 if at most one word, mostly the full stop, comes after it. A right-branching tree has many such nodes."""
        return pad((self._after[1:] <= 1).long(), (1, 0))

    @cached_property
    def side(self) -> Tensor:
        """Its side of its parent's head child, as an index into `SIDES`."""
        return (2 + (self.number - self.main.index_select(0, self.parent)).sign()) * (self.parent > 0)

    @cached_property
    def dependent(self) -> Tensor:
        """1 for any child but the head child."""
        return self.side & 1

    @cached_property
    def distance(self) -> Tensor:
        """The words between it and its parent's head word."""
        head = self.start.index_select(0, self.head).index_select(0, self.parent)
        return _bucket(torch.maximum(self.start - head - 1, head - self.stop).clamp_min(0) * (self.parent > 0))

    @cached_property
    def commas(self) -> Tensor:
        return self._count("comma").clamp_max(2)

    @cached_property
    def verbs(self) -> Tensor:
        return self._count("verb").clamp_max(2)

    @cached_property
    def conjunctions(self) -> Tensor:
        return self._count("conjunction").clamp_max(2)

    @cached_property
    def unclosed(self) -> Tensor:
        """1 if it opens more parentheses than it closes, and -1 if fewer."""
        return (self._count("opening") - self._count("closing")).sign()

    @cached_property
    def likeness(self) -> Tensor:
        """How far it is parallel to its partner, as an index into `LIKENESSES`."""
        alike, likeness = self.partner > 0, torch.zeros_like(self.number)
        for field in (self.label, self.tag, self.production, self.subtree, self.tags):
            alike = alike & (field == field.index_select(0, self.partner))
            likeness += alike
        return likeness

    @cached_property
    def echo(self) -> Tensor:
        """What its head word shares with its partner's, as an index into `ECHOES`: the last that holds."""
        echo = torch.zeros_like(self.number)
        fields = (self.group, self.cluster, self.suffix, self._of_head(self.tokens.prefix3), self.lower)
        for place, field in enumerate(fields, 1):
            echo.masked_fill_((field == field.index_select(0, self.partner)) & (field != 0), place)
        return echo

    @cached_property
    def imbalance(self) -> Tensor:
        """How many more words it has than its partner."""
        length = self.stop - self.start
        excess = (length - length.index_select(0, self.partner)) * (self.partner > 0)
        return excess.sign() * _bucket(excess.abs())

    @cached_property
    def _after(self) -> Tensor:
        return pad(self.words.following.index_select(0, self.stop[1:] - 1), (1, 0))

    def _of_head(self, of_tokens: Tensor) -> Tensor:
        return pad(of_tokens.long(), (1, 0)).index_select(0, self.token)

    def _sequence(self, field: Tensor) -> Tensor:
        """A hash of `field` over each node's children, in order."""
        return self.over_children(mix(field + (self.of_children(self.siblings.position) << 32)))

    def _count(self, kind: str) -> Tensor:
        return self._within(self.vocabulary.kinds[kind].index_select(0, self.lists.tags.long()))

    def _within(self, of_words: Tensor) -> Tensor:
        """The sum of `of_words` [W] over each node's words."""
        running = pad(of_words.cumsum(0), (1, 0))
        return running.index_select(0, self.stop) - running.index_select(0, self.start)


def mix(values: Tensor) -> Tensor:
    """64-bit hashes, mixed well enough that a sum of them identifies its terms."""
    for multiplier in (0x2545F4914F6CDD1D, 0x5851F42D4C957F2D):
        values = (values + 1) * multiplier
        values ^= values >> 29
    return values


def _bucket(counts: Tensor) -> Tensor:
    table = [max(step for step in _BUCKETS if step <= count) for count in range(_BUCKETS[-1] + 1)]
    return counts.new_tensor(table).index_select(0, counts.clamp_max(_BUCKETS[-1]))
