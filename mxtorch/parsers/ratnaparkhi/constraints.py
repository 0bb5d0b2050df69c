"""Constraints as masks: an action is allowed if, after it, some tree can still obey them all.

So the search has no dead ends, and with no pruning it finds just the trees that obey. The masks come after the softmax,
and a parse keeps the probability that the model gives it. Each test takes constant time, from three things:

    Goals      tables of a batch's constraints, made once on the host
    a goal     the innermost required span that is still to be made, with the labels that it lacks
    a bound    for each open constituent, the last position at which it may close

Positions are the `place` of the word that follows. Like those of `transitions.py`, the functions below have no branch,
and serve both torch and the kernels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mxtorch.core.constraints import Constraint, SentenceConstraints, without
from mxtorch.features.lexicon import Token
from mxtorch.parsers.ratnaparkhi.grammar import Grammar, Tables
from mxtorch.parsers.ratnaparkhi.state import Arena, BuildState, CheckState, ChunkState, Leaf, Node
from mxtorch.parsers.ratnaparkhi.transitions import RULES, Procedure
from mxtorch.runtime.jit import compilable


class Goals(NamedTuple):
    """Goal 0 is what is left when no span is: it never ends, and asks for nothing."""

    # By position
    inner_start: Tensor  # of the innermost span that has words on both sides of it, or 0
    inner_end: Tensor  # or past every word
    join_end: Tensor  # how far a chunk must then go on if it takes in the word there; too far, if it may not
    goal: Tensor  # of the innermost required span that holds the word there

    # By goal
    start: Tensor
    end: Tensor
    early_end: Tensor  # the furthest that a smaller phrase from `start` can reach
    flat: Tensor  # whether it can only be one chunk

    # By goal × symbols + label, for a phrase with this label over the goal's span
    after: Tensor  # the next goal
    lacking: Tensor  # the phrases that must still go on top of it; too many, if BUILD cannot make them

    @classmethod
    def of(cls, constraints: SentenceConstraints, lengths: Sequence[int], grammar: Grammar) -> Goals:
        """On the CPU."""
        spans = [
            each._replace(start=first + each.start, end=first + each.end)
            for own, first in zip(constraints, accumulate(lengths, initial=1), strict=False)
            for each in own or ()
        ]
        far = sum(lengths) + 2
        goal, by_goal = _goals(spans, far, grammar)
        return cls(*(torch.from_numpy(each.ravel()) for each in (*_boundaries(spans, far), goal, *by_goal)))

    def to(self, device: torch.device) -> Goals:
        return Goals(*(column.to(device) for column in self))


def _boundaries(spans: Sequence[Constraint], far: int) -> list[Any]:
    inner_start, inner_end = np.zeros(far, np.int32), np.full(far, far, np.int32)
    join_end, starts, ends = np.arange(1, far + 1, dtype=np.int32), np.zeros(far + 1, bool), np.zeros(far, bool)
    for start, end, _, required in spans:
        inner_start[start + 1 : end], inner_end[start + 1 : end] = start, end
        join_end[start] = max(join_end[start], end)
        if required:
            starts[start + 1] = ends[end] = True
    # A chunk has no phrase inside it.
    starts_before = starts.cumsum()
    join_end[ends | (starts_before[join_end] > starts_before[:-1])] = far + 1
    return [inner_start, inner_end, join_end]


def _goals(spans: Sequence[Constraint], far: int, grammar: Grammar) -> tuple[Any, list[Any]]:
    """A required span has a goal for each part of its labels that may come to be lacking."""
    rules, symbols = grammar.phrase_rules, grammar.label_symbols
    early_ends, widest = {}, dict[int, int]()  # for each end, the first start so far
    for start, end, _, _ in reversed(spans):
        early_ends[start, end], widest[end] = widest.get(end, end - 1), start

    def count(labels: Sequence[str]) -> int:
        return len(labels) if rules.can_stack(labels) else rules.unary_limit + 1

    goal = np.zeros(far, np.int32)
    rows, exceptions = [(0, far, far, 0, 0, 0)], []  # `after` and `lacking` are alike for all labels but a few
    for start, end, labels, _ in (span for span in spans if span.required):
        parent, first, parts = int(goal[start]), len(rows), [labels]
        goal[start:end], flat = first, not rules.can_be_nested(labels, end - start)
        for own, part in enumerate(parts, first):  # which grows on the way
            rows.append((start, end, early_ends[start, end], flat, own if part else parent, count(part)))
            for label in part:
                rest = without(part, label)
                if rest and rest not in parts:
                    parts.append(rest)
                exceptions.append((own, symbols[label], first + parts.index(rest) if rest else parent, count(rest)))
    columns = np.array(rows, np.int32).T
    by_label = np.repeat(columns[-2:, :, None], len(grammar.symbols), 2)
    changes = np.array(exceptions, np.int32).reshape(-1, 4).T
    by_label[:, changes[0], changes[1]] = changes[2:]
    return goal, [*columns[:-2], *by_label]


class Progress(NamedTuple):
    """What a hypothesis holds beside its state, under constraints. A pass starts with zeros."""

    chunked: Tensor  # CHUNK: the position at which the last chunk so far ends
    goal: Tensor  # BUILD and CHECK: the goal, unless the current tree is one that the second pass made
    bound: Tensor  # and the address of the innermost open constituent's `Bound`


class Bound(NamedTuple):
    """A record of the arena."""

    end: Tensor
    outer: Tensor  # the bound of the enclosing open constituent


@compilable
def may_chunk(
    arena: Arena, tables: Tables, goals: Goals, state: ChunkState, progress: Progress, action: Tensor
) -> Tensor:
    """No chunk crosses a span, and each required span is a chunk that its labels can stand on, or holds a chunk."""
    here, opened = _position(arena, state.leaf), _position(arena, state.opener)
    goal, label, joins = goals.goal[here], tables.chunk_label[action], tables.chunk_joins[action]
    start, end, divisible = goals.start[goal], goals.end[goal], goals.flat[goal] == 0
    fits = goals.lacking[goal * tables.symbols + label] <= tables.unary_limit
    reach = goals.join_end[here]
    may_join = (reach <= goals.inner_end[opened]) & (fits | (opened != start) | (reach != end))
    may_break = (goals.inner_start[here] <= opened) & (divisible | (here == start))
    may_start = (label != 0) & (divisible | fits)
    may_pass = (label == 0) & divisible & ((here + 1 < end) | (progress.chunked > start))
    return ((joins != 0) & may_join) | ((joins == 0) & may_break & (may_start | may_pass))


@compilable
def chunk_progress(
    arena: Arena, tables: Tables, goals: Goals, state: ChunkState, progress: Progress, action: Tensor
) -> Progress:
    chunked = torch.where(tables.chunk_label[action] != 0, _position(arena, state.leaf) + 1, progress.chunked)
    return Progress(chunked, progress.goal, progress.bound)


@compilable
def may_build(
    arena: Arena, tables: Tables, goals: Goals, state: BuildState, progress: Progress, action: Tensor
) -> Tensor:
    """A tree with which the goal begins must start a constituent, and any that starts must be able to close in time."""
    tree, label = arena.read(Node, state.tree), tables.build_label[action]
    start = _position(arena, tree.first)
    goal, end = _goal(tables, goals, tree, start, progress), start + tree.words
    bound = _new_bound(arena, tables, goals, tree, start, goal, progress, label)
    may_grow = (tree.next != 0) & (end + arena.field(Node, "words", tree.next) <= bound)
    may_close = (tree.unary < tables.unary_limit) & (end <= bound)
    # A constituent that starts on a word must take in a phrase.
    may_start = ((tree.phrase != 0) & (may_grow | may_close)) | ((tree.phrase == 0) & (end + tree.ahead <= bound))
    starts = (tables.build_joins[action] == 0) & (label != tables.root)
    return (starts & may_start) | (~starts & (goals.start[goal] != start))


@compilable
def build_progress(
    arena: Arena, tables: Tables, goals: Goals, state: BuildState, progress: Progress, action: Tensor
) -> Progress:
    tree = arena.read(Node, state.tree)
    start = _position(arena, tree.first)
    goal = _goal(tables, goals, tree, start, progress)
    end = _new_bound(arena, tables, goals, tree, start, goal, progress, tables.build_label[action])
    bound = arena.append(Bound(end, progress.bound))
    return Progress(progress.chunked, goal, torch.where(tables.build_joins[action] != 0, progress.bound, bound))


@compilable
def may_check(
    arena: Arena, tables: Tables, goals: Goals, state: CheckState, progress: Progress, action: Tensor
) -> Tensor:
    """Yes may not cut a span that began inside the constituent, and No needs room for the next tree."""
    proposed = arena.read(Node, state.proposed)
    start = _position(arena, proposed.first)
    end = start + proposed.words
    has_room = end + arena.field(Node, "words", proposed.next) <= arena.field(Bound, "end", progress.bound)
    return ((action != 0) & (goals.inner_start[end] <= start)) | ((action == 0) & has_room)


@compilable
def check_progress(
    arena: Arena, tables: Tables, goals: Goals, state: CheckState, progress: Progress, action: Tensor
) -> Progress:
    proposed = arena.read(Node, state.proposed)
    goal = _after(tables, goals, proposed, _position(arena, proposed.first), progress.goal)
    bound = torch.where(action != 0, arena.field(Bound, "outer", progress.bound), progress.bound)
    return Progress(progress.chunked, goal, bound)


@compilable
def _position(arena: Arena, leaf: Tensor) -> Tensor:
    return arena.field(Token, "place", arena.field(Leaf, "token", leaf))


@compilable
def _after(tables: Tables, goals: Goals, tree: Node, start: Tensor, goal: Tensor) -> Tensor:
    """What is left of `goal` once `tree` is complete."""
    is_met = (start == goals.start[goal]) & (start + tree.words == goals.end[goal])
    return torch.where(is_met, goals.after[goal * tables.symbols + tree.label], goal)


@compilable
def _goal(tables: Tables, goals: Goals, tree: Node, start: Tensor, progress: Progress) -> Tensor:
    """The goal while `tree` is the current tree."""
    return torch.where(tree.action != 0, progress.goal, _after(tables, goals, tree, start, goals.goal[start]))


@compilable
def _new_bound(
    arena: Arena,
    tables: Tables,
    goals: Goals,
    tree: Node,
    start: Tensor,
    goal: Tensor,
    progress: Progress,
    label: Tensor,
) -> Tensor:
    """Where a constituent that starts on `tree` must close: early, if the goal's labels would not fit on it."""
    height = (tree.unary + 1) * (start + tree.words == goals.end[goal]).int()
    too_high = height + goals.lacking[goal * tables.symbols + label] > tables.unary_limit
    own = torch.where(too_high & (start == goals.start[goal]), goals.early_end[goal], goals.end[goal])
    inner = goals.inner_end[start]
    outer = torch.where(progress.bound != 0, arena.field(Bound, "end", progress.bound), inner)
    return torch.minimum(own, torch.minimum(inner, outer))


_RULES: dict[str, tuple[Callable[..., Tensor], Callable[..., Progress]]] = {
    "chunk": (may_chunk, chunk_progress),
    "build": (may_build, build_progress),
    "check": (may_check, check_progress),
}
_PROGRESS = len(Progress._fields)


class ConstrainedProcedure(Procedure):
    """Its states have the fields of `Progress` after their own."""

    def __init__(self, name: str, arena: Arena, tables: Tables, masks: Tensor, goals: Goals) -> None:
        super().__init__(name, arena, tables, masks)
        self.goals, self.parts = goals, self.parts + _PROGRESS
        self._may, self._progress = _RULES[name]
        self._actions = torch.arange(masks.shape[1], dtype=torch.int32, device=masks.device)[:, None]

    def constrain(self, state: Tensor, log_probs: Tensor) -> Tensor:
        allowed = self._may(*self._arguments(state), self._actions)  # [A, H]
        return log_probs.masked_fill_(~allowed.T, -torch.inf)

    def apply(self, state: Tensor, action: Tensor) -> Tensor:
        progress = torch.stack(self._progress(*self._arguments(state), action))
        return torch.cat([super().apply(state[:-_PROGRESS], action), progress])

    def _arguments(self, state: Tensor) -> tuple[Any, ...]:
        own = RULES[self.name].state(*state[:-_PROGRESS])
        return self.arena, self.tables, self.goals, own, Progress(*state[-_PROGRESS:])
