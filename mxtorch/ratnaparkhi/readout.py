"""From complete derivations to tags and brackets on the host."""

from itertools import pairwise

import torch
from torch import Tensor

from mxtorch.core.parse import Analysis
from mxtorch.core.ragged import Ragged
from mxtorch.ratnaparkhi.arena import Arena
from mxtorch.ratnaparkhi.beam import Derivations
from mxtorch.ratnaparkhi.grammar import Grammar
from mxtorch.ratnaparkhi.records import Leaf, Node


def read_analyses(arena: Arena, grammar: Grammar, built: Derivations) -> list[list[Analysis]]:
    """Each sentence's parses, best first. Every tree below the root was the current tree of exactly one BUILD step."""
    is_build = (built.steps.position & 1) == 0
    # Backwards, a parent comes before its children; a stable sort by start then puts parents first, left to right.
    trees, owner = built.focus[is_build].flip(0), built.steps.owner[is_build].flip(0)
    is_phrase = arena.field(Node, "phrase", trees) != 0
    trees, owner = trees[is_phrase], owner[is_phrase]
    start = arena.field(Leaf, "position", arena.field(Node, "first", trees))
    order = start.add(owner, alpha=1 << 32).argsort(stable=True)
    trees, start = trees[order], start[order]
    end = start + arena.field(Node, "words", trees)
    labels = _names(grammar, arena.field(Node, "label", trees))
    brackets = list(zip(labels, start.tolist(), end.tolist(), strict=True))

    leaves, addresses = _leaves(arena, built)
    tags = _names(grammar, arena.field(Leaf, "tag", addresses))

    analyses: list[list[Analysis]] = [[] for _ in range(int(built.sentence[-1]) + 1)]
    for sentence, score, words, phrases in zip(
        built.sentence.tolist(),
        built.score.tolist(),
        _slices(leaves.lengths),
        _slices(owner.bincount(minlength=len(built.sentence))),
        strict=True,
    ):
        analyses[sentence].append(Analysis(tags[words], brackets[phrases], score))
    return analyses


def _leaves(arena: Arena, built: Derivations) -> tuple[Ragged, Tensor]:
    """The leaves of each derivation, which lie side by side in the arena."""
    first = arena.field(Node, "first", built.focus[built.steps.starts])
    last = arena.field(Node, "last", built.focus[built.steps.starts + built.steps.lengths - 1])
    leaves = Ragged.of(arena.field(Leaf, "position", last) + 1)
    return leaves, first[leaves.owner] + leaves.position * len(Leaf._fields)


def _names(grammar: Grammar, symbols: Tensor) -> list[str]:
    return list(map(grammar.symbols.__getitem__, symbols.tolist()))


def _slices(lengths: Tensor) -> list[slice]:
    return [slice(start, end) for start, end in pairwise([0, *torch.cumsum(lengths, 0).tolist()])]
