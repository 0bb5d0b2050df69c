"""The layers over the encoder: each word's tag, whether each span is a phrase, and which unary chain it is if so.

All the brackets over one span make one class, its chain, so a span needs one decision.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from mxtorch.runtime.ragged import Ragged, integers
from mxtorch.trees.tree import Bracket

Chain = tuple[str, ...]
"""Labels, outermost first."""


def collapse(brackets: Iterable[Bracket]) -> dict[tuple[int, int], Chain]:
    """The chain over each span. Brackets come parents first.

    >>> collapse([("S", 0, 2), ("VP", 0, 2), ("NP", 1, 2)])
    {(0, 2): ('S', 'VP'), (1, 2): ('NP',)}
    """
    chains: dict[tuple[int, int], Chain] = {}
    for label, start, end in brackets:
        chains[start, end] = (*chains.get((start, end), ()), label)
    return chains


def membership(chains: Sequence[Chain]) -> Tensor:
    """[C, B]: which brackets each chain holds. A label's second copy in a chain is a bracket of its own, as in F1.

    >>> membership([("NP",), ("NP", "NP"), ("S", "NP")]).int().tolist()
    [[1, 0, 0], [1, 1, 0], [1, 0, 1]]
    """
    held = [{(label, chain[:place].count(label)) for place, label in enumerate(chain)} for chain in chains]
    kinds = sorted(set[tuple[str, int]]().union(*held))
    return torch.tensor([[float(kind in each) for kind in kinds] for each in held], device="cpu")


_MATCH = 64  # the width of the vectors by which a start and an end are matched
_WIDTHS = 24  # classes of span width: three for each doubling


class Spans(NamedTuple):
    """[P]: every span of some sentences, by sentence, then start, then width."""

    sentence: Tensor
    start: Tensor
    width: Tensor
    post: Tensor  # the fencepost at its start; that at its end is `width` further on

    @classmethod
    def of(cls, lengths: Sequence[int], device: torch.device) -> Spans:
        words = Ragged.of(integers(lengths, device))
        spans = Ragged.of(words.following + 1)
        sentence = words.owner[spans.owner]
        return cls(sentence, words.position[spans.owner], spans.position + 1, spans.owner + 2 * sentence)


def span_number(start: int, end: int, length: int) -> int:
    """A span's place among the `Spans` of its sentence.

    >>> [span_number(start, end, 2) for start, end in [(0, 1), (0, 2), (1, 2)]]
    [0, 1, 2]
    """
    return start * length - start * (start - 1) // 2 + end - start - 1


class Posts(NamedTuple):
    """[V - 1, W]: what each fencepost, between a vector and the next, gives to a span that starts or ends there."""

    as_start: Tensor
    as_end: Tensor
    query: Tensor
    key: Tensor


class SpanScorer(nn.Module):
    """All products with a matrix are per word or per phrase. Each of the many other spans costs a few sums."""

    def __init__(self, width: int, hidden: int, tags: int, chains: int) -> None:
        super().__init__()
        self._parts = [hidden, hidden, _MATCH, _MATCH]
        self.project = nn.Linear(2 * width, sum(self._parts))
        self.widths = nn.Parameter(torch.zeros(_WIDTHS, hidden))
        self.norm = nn.LayerNorm(hidden)
        self.phrase = nn.Linear(hidden, 1)
        self.chain = nn.Linear(hidden, chains)
        self.tag = nn.Linear(width, tags)
        nn.init.constant_(self.phrase.bias, -3.0)  # about one span in twenty is a phrase

    def tag_logits(self, vectors: Tensor, lengths: Sequence[int]) -> Tensor:
        """[N, tags], from the encoder's [V, W]."""
        owner = Ragged.of(integers(lengths, vectors.device)).owner
        return self.tag(vectors.index_select(0, torch.arange(len(owner), device=owner.device) + 2 * owner + 1))

    def posts(self, vectors: Tensor) -> Posts:
        projected = self.project(torch.cat([vectors[:-1], vectors[1:]], 1))
        return Posts(*(part.contiguous() for part in projected.split(self._parts, 1)))

    def phrase_logits(self, posts: Posts, post: Tensor, width: Tensor) -> Tensor:
        """[P]: the log-odds that each span is a phrase."""
        match = (posts.query.index_select(0, post) * posts.key.index_select(0, post + width)).sum(1)
        return self.phrase(self._hidden(posts, post, width)).squeeze(1) + match / _MATCH**0.5

    def chain_logits(self, posts: Posts, post: Tensor, width: Tensor) -> Tensor:
        """[P, C]: each span's chain, given that it is a phrase."""
        return self.chain(self._hidden(posts, post, width))

    def _hidden(self, posts: Posts, post: Tensor, width: Tensor) -> Tensor:
        kind = ((width + 0.1).log2() * 3).long().clamp(max=_WIDTHS - 1)  # 0.1 keeps a power of 2 off the edge
        summed = posts.as_start.index_select(0, post)
        summed += posts.as_end.index_select(0, post + width)
        summed += self.widths.index_select(0, kind)
        return self.norm(summed).relu_()
