"""TAG, CHUNK, BUILD and CHECK: what each may do in a state, and what its actions lead to.

A state is a tensor [parts, H] whose rows are the fields of `TagState`, `ChunkState`, `BuildState` or `CheckState`.
A pass is complete when the first of them, the focus, has run off the end and is 0.

The masks leave no dead end: whatever legal actions are taken, a tree comes out.
"""

from typing import Protocol

import torch
from torch import Tensor

from mxtorch.features.lexicon import Token
from mxtorch.parsers.ratnaparkhi.grammar import Tables
from mxtorch.parsers.ratnaparkhi.state import (
    MAX_CHILDREN,
    PRODUCTION_BASE,
    Arena,
    BuildState,
    CheckState,
    ChunkState,
    Leaf,
    Node,
    TagState,
)


class Procedure(Protocol):
    name: str
    arena: Arena

    def mask(self, state: Tensor) -> Tensor:
        """[H, A]: 0 for a legal action, and minus infinity for any other."""

    def apply(self, state: Tensor, action: Tensor) -> Tensor:
        """The state after each hypothesis has taken its `action` [H]."""


class Tag:
    """Gives the next word a tag, from those that its row of `choices` allows."""

    name = "tag"

    def __init__(self, arena: Arena, choices: Tensor) -> None:
        self.arena, self.choices = arena, choices

    def mask(self, state: Tensor) -> Tensor:
        return self.choices.index_select(0, self.arena.field(Token, "choices", TagState(*state).token))

    def apply(self, state: Tensor, action: Tensor) -> Tensor:
        token, previous, _ = TagState(*state)
        return torch.stack(TagState(self.arena.field(Token, "next", token), action + 1, previous))


class _WithTables:
    def __init__(self, arena: Arena, tables: Tables) -> None:
        self.arena, self.tables = arena, tables


class Chunk(_WithTables):
    """Puts the next leaf at the start of a flat phrase, in the one before it, or in none."""

    name = "chunk"

    def mask(self, state: Tensor) -> Tensor:
        return self.tables.chunk_mask.index_select(0, ChunkState(*state).previous)

    def apply(self, state: Tensor, action: Tensor) -> Tensor:
        leaf, previous, _, opener, sofar = ChunkState(*state)
        joins = self.tables.chunk_joins.index_select(0, action)
        opener = torch.where(joins.bool(), opener, leaf)
        sofar = self.arena.field(Leaf, "tag", leaf).add_(sofar * joins, alpha=PRODUCTION_BASE)
        return torch.stack(ChunkState(self.arena.field(Leaf, "next", leaf), action + 1, previous, opener, sofar))


class Build(_WithTables):
    """Makes the current tree the first child of a new constituent, or the next child of the open one."""

    name = "build"

    def mask(self, state: Tensor) -> Tensor:
        tree, open_ = BuildState(*state)
        situation = self.arena.field(Node, "startable", tree).add_(self.arena.field(Node, "label", open_), alpha=2)
        return self.tables.build_mask.index_select(0, situation)

    def apply(self, state: Tensor, action: Tensor) -> Tensor:
        proposed = self._propose(state, action)
        # The root that has taken in the last tree needs no CHECK.
        finished = (proposed.label == self.tables.root) & (proposed.next == 0)
        return self.arena.append(proposed).masked_fill_(finished, 0)[None]

    def _propose(self, state: Tensor, action: Tensor) -> Node:
        tables = self.tables
        child, left = BuildState(*state)
        label, joins = tables.build_label.index_select(0, action), tables.build_joins.index_select(0, action)
        joining, rest = joins.bool(), left * joins
        # Start X joins the record of zeros, which is a constituent with no children.
        tree, old = self.arena.read(Node, child), self.arena.read(Node, rest)
        priority = tables.head_priority(label, tree.label)
        words, phrase = old.words + tree.words, old.phrase | tree.phrase
        unary = (tree.unary + 1).masked_fill_(joining, 0)
        more = tree.next != 0
        # Flat phrases are CHUNK's to make, and the root is open until the end.
        may_close = phrase.bool() & (unary <= tables.unary_limit) & (label != tables.root)
        return Node(
            label=label,
            head=torch.where(priority + (priority & 1) > old.priority, tree.head, old.head),
            first=torch.where(joining, old.first, tree.first),
            last=tree.last,
            production=tree.label.add(old.production, alpha=PRODUCTION_BASE),
            children=(old.children + 1).clamp_max_(MAX_CHILDREN),
            words=words,
            length=tables.bucket(words),
            kind=tables.kind.index_select(0, label),
            holds=old.holds | tree.kind,
            next=tree.next,
            startable=(more | (unary < tables.unary_limit)).int(),
            phrase=phrase,
            action=action + 1,
            child=child,
            begin=torch.where(joining, old.begin, child),
            rest=rest,
            left=left,
            outer=torch.where(joining, old.outer, left),
            priority=torch.maximum(priority, old.priority),
            unary=unary,
            verdicts=more.int().add_(may_close, alpha=2),
        )


class Check(_WithTables):
    """Yes makes the proposed constituent the current tree. No leaves it open, and moves on to the next tree."""

    name = "check"

    def mask(self, state: Tensor) -> Tensor:
        return self.tables.check_mask.index_select(0, self.arena.field(Node, "verdicts", CheckState(*state).proposed))

    def apply(self, state: Tensor, action: Tensor) -> Tensor:
        proposed, yes = CheckState(*state).proposed, action.bool()
        tree = torch.where(yes, proposed, self.arena.field(Node, "next", proposed))
        return torch.stack(BuildState(tree, torch.where(yes, self.arena.field(Node, "outer", proposed), proposed)))
