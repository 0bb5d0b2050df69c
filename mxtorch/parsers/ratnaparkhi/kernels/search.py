"""Table 4 for one sentence: `ratnaparkhi/search.py`, with loops in place of tensors."""

# The rules and records are annotated with tensors, and here they are given integers and structs.
# mypy: disable-error-code="arg-type, assignment, return-value"

import math
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.ratnaparkhi import constraints, transitions
from mxtorch.parsers.ratnaparkhi.constraints import Bound, Progress
from mxtorch.parsers.ratnaparkhi.kernels.records import read, write
from mxtorch.parsers.ratnaparkhi.kernels.scoring import highest_of, score
from mxtorch.parsers.ratnaparkhi.kernels.structs import (
    BUILD,
    CHECK,
    CHUNK,
    LANES,
    STATE_SIZE,
    TAG,
    Arena,
    Batch,
    Heap,
    Procedure,
)
from mxtorch.parsers.ratnaparkhi.state import BuildState, CheckState, ChunkState, Node, TagState
from mxtorch.runtime.jit import compilable
from mxtorch.runtime.lowering import lowest_bit
from mxtorch.runtime.native import Floats, Int32s
from mxtorch.runtime.simd import load, matches


class Step(NamedTuple):
    """A backpointer. Here they are records of the arena."""

    previous: int
    focus: int
    action: int


_LOWEST = np.finfo(np.float32).min
_CELLS_A_STEP = len(Step._fields) + len(Node._fields) + len(Bound._fields)
_PROGRESS = STATE_SIZE - len(Progress._fields)  # its place in a state


@compilable
def search(batch: Batch, first: Procedure, second: Procedure, nbest: int) -> bool:
    """Apply two procedures by turns to `batch.beam`, and fill `batch.completed`. False if the arena is too small."""
    candidates, completed, arena = batch.candidates, batch.completed, batch.arena
    completed.size, completed.capacity, completed.threshold = 0, nbest, _LOWEST
    while batch.beam.size:
        beam = batch.beam
        candidates.size, candidates.threshold = 0, completed.threshold
        for parent in range(beam.size):
            if not _admits(candidates, beam.scores[parent]):  # an action can only lower it, and the rest are worse
                break
            state = beam.states + parent * STATE_SIZE
            score(first, arena.cells, state, _situation(first, arena, state), batch.scratch)
            _select(batch, first, parent)
        if arena.size + candidates.size * _CELLS_A_STEP > arena.capacity:
            return False
        _advance_and_retire(batch, first)
        first, second = second, first
    return True


@compilable
def _select(batch: Batch, procedure: Procedure, parent: int) -> None:
    """Offer a hypothesis's actions as candidates, likeliest first, until their mass reaches Q."""
    candidates, log_probs, before = batch.candidates, batch.scratch.log_probs, batch.beam.scores[parent]
    held = np.float32(0)
    while held < batch.mass:
        log_prob = highest_of(log_probs, procedure.width)
        if not _admits(candidates, before + log_prob):
            break
        action = _first_equal(log_probs, log_prob)
        log_probs[action] = -np.inf
        if batch.is_constrained and not _allows(batch, procedure, batch.beam.states + parent * STATE_SIZE, action):
            continue
        _insert(candidates, before + log_prob, parent, action)
        candidates.threshold = max(candidates.threshold, before + log_prob - batch.gap)
        if batch.mass < 1:
            held += math.exp(log_prob)


@compilable
def _advance_and_retire(batch: Batch, procedure: Procedure) -> None:
    """Carry out the candidates' actions. Those that complete the pass go to `completed`, and the rest are the beam."""
    candidates, completed, arena = batch.candidates, batch.completed, batch.arena
    parents, beam = batch.beam, batch.parents
    batch.beam, batch.parents, beam.size = beam, parents, 0
    for place in range(candidates.size):
        total, parent, action = candidates.scores[place], candidates.sources[place], candidates.actions[place]
        if total < candidates.threshold:  # the gap has closed on it since it entered
            break
        before, after = parents.states + parent * STATE_SIZE, beam.states + beam.size * STATE_SIZE
        step = arena.append(Step(parents.steps[parent], before[0], action))
        _apply(batch, procedure, before, action, after)
        if batch.is_constrained:
            _make_progress(batch, procedure, before, action, after + _PROGRESS)
        if after[0]:
            beam.scores[beam.size], beam.steps[beam.size] = total, step
            beam.size += 1
        elif _admits(completed, total):
            _insert(completed, total, step, action)
    if completed.size == completed.capacity:
        completed.threshold = completed.scores[completed.size - 1]


@compilable
def _situation(procedure: Procedure, arena: Arena, state: Int32s) -> int:
    if procedure.number == TAG:
        return transitions.tag_situation(arena, read(TagState, state))
    if procedure.number == CHUNK:
        return transitions.chunk_situation(arena, read(ChunkState, state))
    if procedure.number == BUILD:
        return transitions.build_situation(arena, read(BuildState, state))
    return transitions.check_situation(arena, read(CheckState, state))


@compilable
def _apply(batch: Batch, procedure: Procedure, before: Int32s, action: int, after: Int32s) -> None:
    arena, tables = batch.arena, batch.tables
    if procedure.number == TAG:
        write(after, transitions.after_tag(arena, tables, read(TagState, before), action))
    elif procedure.number == CHUNK:
        write(after, transitions.after_chunk(arena, tables, read(ChunkState, before), action))
    elif procedure.number == BUILD:
        write(after, transitions.after_build(arena, tables, read(BuildState, before), action))
    else:
        write(after, transitions.after_check(arena, tables, read(CheckState, before), action))


@compilable
def _allows(batch: Batch, procedure: Procedure, state: Int32s, action: int) -> bool:
    arena, tables, goals, progress = batch.arena, batch.tables, batch.goals, read(Progress, state + _PROGRESS)
    if procedure.number == CHUNK:
        return constraints.may_chunk(arena, tables, goals, read(ChunkState, state), progress, action)
    if procedure.number == BUILD:
        return constraints.may_build(arena, tables, goals, read(BuildState, state), progress, action)
    if procedure.number == CHECK:
        return constraints.may_check(arena, tables, goals, read(CheckState, state), progress, action)
    return True


@compilable
def _make_progress(batch: Batch, procedure: Procedure, state: Int32s, action: int, after: Int32s) -> None:
    arena, tables, goals, progress = batch.arena, batch.tables, batch.goals, read(Progress, state + _PROGRESS)
    if procedure.number == CHUNK:
        write(after, constraints.chunk_progress(arena, tables, goals, read(ChunkState, state), progress, action))
    elif procedure.number == BUILD:
        write(after, constraints.build_progress(arena, tables, goals, read(BuildState, state), progress, action))
    elif procedure.number == CHECK:
        write(after, constraints.check_progress(arena, tables, goals, read(CheckState, state), progress, action))


@compilable
def _first_equal(row: Floats, value: float) -> int:
    column = 0
    while not matches(load(row + column, LANES), value):
        column += LANES
    return column + lowest_bit(matches(load(row + column, LANES), value))


@compilable
def _admits(heap: Heap, total: float) -> bool:
    """Whether an entry with this score would stay. Of two that tie, the earlier does. NaN never does."""
    return total >= heap.threshold and (heap.size < heap.capacity or total > heap.scores[heap.size - 1])


@compilable
def _insert(heap: Heap, total: float, source: int, action: int) -> None:
    scores, sources, actions = heap.scores, heap.sources, heap.actions
    heap.size = min(heap.size + 1, heap.capacity)
    place = heap.size - 1
    while place and scores[place - 1] < total:
        scores[place], sources[place], actions[place] = scores[place - 1], sources[place - 1], actions[place - 1]
        place -= 1
    scores[place], sources[place], actions[place] = total, source, action
