"""The four procedures of section 2. A state knows its legal actions, and the state that each leads to.

The parts at which a template's paths begin (`ratnaparkhi.templates.STATES`) are attributes, with `_` for `-`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from mxtorch.parsers.ratnaparkhi.oracle import NO, OTHER, YES, join, label_of, start
from mxtorch.parsers.reference.nodes import Node, Syntax, detect_chunks
from mxtorch.parsers.reference.values import ChunkTag, Tag
from mxtorch.parsers.reference.words import Leaf, Token, at, attach_tags
from mxtorch.trees.tree import ROOT


@dataclass(frozen=True)
class TagState:
    """The first pass: the next word is to get its tag."""

    procedure: ClassVar[str] = "tag"
    syntax: Syntax
    tokens: Sequence[Token]
    tags: tuple[Tag, ...] = ()

    @property
    def w0(self) -> Token:
        return self.tokens[len(self.tags)]

    @property
    def tag_1(self) -> Tag | None:
        return at(self.tags, len(self.tags) - 1)

    @property
    def tag_2(self) -> Tag | None:
        return at(self.tags, len(self.tags) - 2)

    def allows(self, action: str) -> bool:
        return action in self.w0.choices

    def after(self, action: str) -> TagState | ChunkState:
        tags = (*self.tags, Tag(action))
        if len(tags) < len(self.tokens):
            return TagState(self.syntax, self.tokens, tags)
        return ChunkState(self.syntax, attach_tags(self.tokens, tags, self.syntax.kinds, self.syntax.run))


@dataclass(frozen=True)
class ChunkState:
    """The second pass: the next leaf starts a flat phrase, joins the one before it, or is in none."""

    procedure: ClassVar[str] = "chunk"
    syntax: Syntax
    leaves: Sequence[Leaf]
    chunk_tags: tuple[ChunkTag, ...] = ()

    @property
    def w0(self) -> Leaf:
        return self.leaves[len(self.chunk_tags)]

    @property
    def chunk_1(self) -> ChunkTag | None:
        return at(self.chunk_tags, len(self.chunk_tags) - 1)

    @property
    def chunk_2(self) -> ChunkTag | None:
        return at(self.chunk_tags, len(self.chunk_tags) - 2)

    @property
    def opener(self) -> Leaf | None:
        """The last leaf that joined nothing: the first of the chunk so far, or a word on its own."""
        for position, chunk_tag in reversed(list(enumerate(self.chunk_tags))):
            if chunk_tag != join(label_of(chunk_tag)):
                return self.leaves[position]
        return None

    @property
    def sofar(self) -> tuple[Tag, ...]:
        """The tags from `opener` up to the current leaf."""
        return tuple(leaf.tag for leaf in self.leaves[self.opener.position : self.w0.position]) if self.opener else ()

    def allows(self, action: str) -> bool:
        label = label_of(action)
        return action in (OTHER, start(label)) or self.chunk_1 in (start(label), join(label))

    def after(self, action: str) -> ChunkState | BuildState:
        chunk_tags = (*self.chunk_tags, ChunkTag(action))
        if len(chunk_tags) < len(self.leaves):
            return ChunkState(self.syntax, self.leaves, chunk_tags)
        return BuildState(detect_chunks(self.leaves, chunk_tags, self.syntax)[0], None)


@dataclass(frozen=True)
class BuildState:
    """The third pass: the current tree starts a constituent, or joins the open one to its left."""

    procedure: ClassVar[str] = "build"
    t0: Node
    open: Node | None

    def allows(self, action: str) -> bool:
        label = label_of(action)
        if action == join(label):
            return self.open is not None and self.open.label == label
        if label == ROOT:
            return self.open is None
        # A constituent may start only if CHECK could come to say Yes to it.
        if self.t0.is_word:
            return not all(tree.is_word for tree in self.t0.following)
        return self.t0.next is not None or self.t0.unary < self.t0.syntax.grammar.unary_limit

    def after(self, action: str) -> CheckState | None:
        """None once the root spans the sentence: the parse is complete."""
        label = label_of(action)
        if self.open and action == join(label):
            proposed = self.t0.with_children(label, (*self.open.trees, self.t0), self.open.outer)
        else:
            proposed = self.t0.with_children(label, (self.t0,), self.open)
        return None if label == ROOT and proposed.next is None else CheckState(proposed)


@dataclass(frozen=True)
class CheckState:
    """The third pass: the proposed constituent is complete, or it stays open."""

    procedure: ClassVar[str] = "check"
    proposed: Node

    def allows(self, action: str) -> bool:
        proposed = self.proposed
        if action == NO:
            return proposed.next is not None
        # Flat phrases are CHUNK's to make, and the root closes with its last child.
        return not proposed.is_flat and proposed.label != ROOT and proposed.unary <= proposed.syntax.grammar.unary_limit

    def after(self, action: str) -> BuildState:
        if action == YES:
            return BuildState(self.proposed, self.proposed.outer)
        return BuildState(self.proposed.following[0], self.proposed)


State = TagState | ChunkState | BuildState | CheckState
