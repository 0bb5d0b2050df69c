"""TAG, CHUNK, BUILD and CHECK: what each may do in a state, and what its actions lead to.

A procedure is two functions. One gives the situation of a state: its row in the table of legal actions. The other gives
the state after an action. A pass is complete when the state's first field, the focus, has run off the end and is 0.
The masks leave no dead end: whatever legal actions are taken, a tree comes out.

These functions have no branch and no loop, so they serve twice. Torch runs them on all hypotheses of a batch, with a
tensor [H] for each integer, and the CPU's kernels compile them for one hypothesis. `kernels/records.py` lists the few
operations that they may use beside arithmetic and indexing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mxtorch.features.lexicon import Token
from mxtorch.parsers.ratnaparkhi.grammar import Tables
from mxtorch.parsers.ratnaparkhi.state import (
    LENGTH_BUCKETS,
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
from mxtorch.runtime.jit import compilable

_LONGEST = LENGTH_BUCKETS[-1]


@compilable
def tag_situation(arena: Arena, state: TagState) -> Tensor:
    """Each word has its own legal tags."""
    return arena.field(Token, "choices", state.token)


@compilable
def after_tag(arena: Arena, tables: Tables, state: TagState, action: Tensor) -> TagState:
    """TAG gives the next word a tag."""
    return TagState(arena.field(Token, "next", state.token), action + 1, state.previous)


@compilable
def chunk_situation(arena: Arena, state: ChunkState) -> Tensor:
    """Join X needs a Start X or a Join X before it."""
    return state.previous


@compilable
def after_chunk(arena: Arena, tables: Tables, state: ChunkState, action: Tensor) -> ChunkState:
    """CHUNK puts the next leaf at the start of a flat phrase, in the one before it, or in none."""
    joins = tables.chunk_joins[action]
    return ChunkState(
        leaf=arena.field(Leaf, "next", state.leaf),
        previous=action + 1,
        earlier=state.previous,
        opener=torch.where(joins != 0, state.opener, state.leaf),
        sofar=arena.field(Leaf, "tag", state.leaf) + state.sofar * joins * PRODUCTION_BASE,
    )


@compilable
def flat_tree(
    arena: Arena,
    tables: Tables,
    chunk: Tensor,
    head: Tensor,
    first: Tensor,
    last: Tensor,
    words: Tensor,
    production: Tensor,
    holds: Tensor,
    following: Tensor,
    ahead: Tensor,
) -> Node:
    """A tree of the forest that the second pass leaves: a phrase with the label `chunk`, or a word if that is 0."""
    is_phrase, zero = chunk != 0, chunk * 0
    label, phrase = torch.where(is_phrase, chunk, arena.field(Leaf, "tag", first)), is_phrase.int()
    # A constituent that starts on a word must take in a phrase before it can close.
    startable = (is_phrase & ((following != 0) | (tables.unary_limit > 0))) | (ahead != 0)
    return Node(
        label=label,
        head=head,
        first=first,
        last=last,
        production=production * phrase,
        children=torch.clamp_max(words, MAX_CHILDREN) * phrase,
        words=words,
        length=tables.length[torch.clamp_max(words, _LONGEST)],
        kind=tables.kind[label],
        holds=holds * phrase,
        next=following,
        startable=startable.int(),
        ahead=ahead,
        phrase=phrase,
        action=zero,
        child=zero,
        begin=zero,
        rest=zero,
        left=zero,
        outer=zero,
        priority=zero,
        unary=zero,
        verdicts=zero,
    )


@compilable
def build_situation(arena: Arena, state: BuildState) -> Tensor:
    """Join X needs an open X, and Start X a way to close."""
    return 2 * arena.field(Node, "label", state.open) + arena.field(Node, "startable", state.tree)


@compilable
def after_build(arena: Arena, tables: Tables, state: BuildState, action: Tensor) -> CheckState:
    """BUILD makes the current tree the first child of a new constituent, or the next child of the open one."""
    label, joins = tables.build_label[action], tables.build_joins[action]
    joining, rest = joins != 0, state.open * joins
    # Start X joins the record of zeros, which is a constituent with no children.
    tree, old = arena.read(Node, state.tree), arena.read(Node, rest)
    priority = head_priority(tables, label, tree.label)
    words, phrase = old.words + tree.words, old.phrase | tree.phrase
    unary = (tree.unary + 1) * (1 - joins)
    more, is_inner = tree.next != 0, label != tables.root
    # Flat phrases are CHUNK's to make, and the root is open until the end.
    may_close = (phrase != 0) & (unary <= tables.unary_limit) & is_inner
    proposed = Node(
        label=label,
        head=torch.where(priority + (priority & 1) > old.priority, tree.head, old.head),
        first=torch.where(joining, old.first, tree.first),
        last=tree.last,
        production=tree.label + old.production * PRODUCTION_BASE,
        children=torch.clamp_max(old.children + 1, MAX_CHILDREN),
        words=words,
        length=tables.length[torch.clamp_max(words, _LONGEST)],
        kind=tables.kind[label],
        holds=old.holds | tree.kind,
        next=tree.next,
        startable=(more | (unary < tables.unary_limit)).int(),
        ahead=tree.ahead,
        phrase=phrase,
        action=action + 1,
        child=state.tree,
        begin=torch.where(joining, old.begin, state.tree),
        rest=rest,
        left=state.open,
        outer=torch.where(joining, old.outer, state.open),
        priority=torch.maximum(priority, old.priority),
        unary=unary,
        verdicts=more.int() + 2 * may_close.int(),
    )
    # The root that has taken in the last tree needs no CHECK.
    return CheckState(arena.append(proposed) * (more | is_inner))


@compilable
def check_situation(arena: Arena, state: CheckState) -> Tensor:
    """BUILD has worked out what may be said."""
    return arena.field(Node, "verdicts", state.proposed)


@compilable
def after_check(arena: Arena, tables: Tables, state: CheckState, action: Tensor) -> BuildState:
    """Yes makes the proposed constituent the current tree. No leaves it open, and moves on to the next tree."""
    proposed, yes = state.proposed, action != 0
    return BuildState(
        tree=torch.where(yes, proposed, arena.field(Node, "next", proposed)),
        open=torch.where(yes, arena.field(Node, "outer", proposed), proposed),
    )


@compilable
def head_priority(tables: Tables, parent: Tensor, child: Tensor) -> Tensor:
    """Higher for a better head, and odd if a later child of the same priority takes the head from an earlier one."""
    return tables.priority[parent * tables.symbols + child]


class Rules(NamedTuple):
    state: Any  # the named tuple
    situation: Callable[[Arena, Any], Tensor]
    after: Callable[[Arena, Tables, Any, Tensor], tuple[Tensor, ...]]


RULES = {
    "tag": Rules(TagState, tag_situation, after_tag),
    "chunk": Rules(ChunkState, chunk_situation, after_chunk),
    "build": Rules(BuildState, build_situation, after_build),
    "check": Rules(CheckState, check_situation, after_check),
}


class Procedure:
    """One procedure, on states that are tensors [parts, H]."""

    def __init__(self, name: str, arena: Arena, tables: Tables, masks: Tensor) -> None:
        self.name, self.arena, self.tables, self.masks = name, arena, tables, masks
        self._rules = RULES[name]
        self.parts = len(self._rules.state._fields)

    def situation(self, state: Tensor) -> Tensor:
        """[H]: each hypothesis's row of `masks`."""
        return self._rules.situation(self.arena, self._rules.state(*state[: len(self._rules.state._fields)]))

    def mask(self, state: Tensor) -> Tensor:
        """[H, A]: 0 for a legal action, and minus infinity for any other."""
        return self.masks.index_select(0, self.situation(state))

    def constrain(self, state: Tensor, log_probs: Tensor) -> Tensor:
        """`log_probs` [H, A], with minus infinity for the actions that constraints forbid. Here there are none."""
        return log_probs

    def apply(self, state: Tensor, action: Tensor) -> Tensor:
        """The state after each hypothesis has taken its `action` [H]."""
        return torch.stack(self._rules.after(self.arena, self.tables, self._rules.state(*state), action))
