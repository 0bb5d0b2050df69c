"""The parsing algorithm of Figure 5.5: which nodes of a state are active, and what assigning a feature does."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mxtorch.parsers.spatter.arena import NULL, Arena
from mxtorch.parsers.spatter.config import DerivationSettings
from mxtorch.parsers.spatter.constituents import cover, find_constituent, take_head
from mxtorch.parsers.spatter.nodes import COMPLETE, CONJUNCTION, EXTENSION, LABEL, ROOT, TAG
from mxtorch.runtime.jit import Array, kernel

FORCED = -1
"""In place of a choice, where a state has one active node."""


class States(NamedTuple):
    """A state is a row of nodes that spans its sentence. The words that no decision has reached are left off it."""

    cells: Array  # the addresses of all rows, end to end
    bounds: Array  # [H + 1] where each row begins
    first: Array  # [H] the position in its row of the first node that is not complete

    @classmethod
    def initial(cls, arena: Arena) -> States:
        count = len(arena.starts)
        return cls(arena.starts.astype(np.int32), np.arange(count + 1), np.zeros(count, np.int64))


class Moves(NamedTuple):
    """Active nodes, each about to get its next feature. Those of one state are side by side."""

    state: Array  # [M]
    position: Array  # [M] in the state's row
    node: Array  # [M] the address
    feature: Array  # [M]
    choice: Array  # [M] the derivation model's future: 0 for the first active node, 1 for the second, or FORCED

    def take(self, places: Array) -> Moves:
        return Moves(*(column.take(places) for column in self))


def active_nodes(arena: Arena, states: States, derivation: DerivationSettings) -> Moves:
    """The moves that the derivational window constraint allows (5.3). A finished parse has none."""
    reach = derivation.reach if derivation.window > 1 else 0
    return Moves(*np.ascontiguousarray(_active_nodes(arena.nodes, *states, reach).T))


def advance(arena: Arena, states: States, moves: Moves, futures: Array, heads: Array, kinds: Array) -> States:
    """A new state for each move, in which its node's feature has the value for its future."""
    room = int((states.bounds[moves.state + 1] - states.bounds[moves.state] + 2).sum())
    arena.reserve(2 * len(futures), room)
    made = States(np.empty(room, np.int32), np.zeros(len(futures) + 1, np.int64), np.empty(len(futures), np.int64))
    decisions = moves.state, moves.position, futures + 1
    _advance(arena.nodes, arena.children, arena.used, tuple(states), decisions, tuple(made), heads, kinds)
    return made._replace(cells=made.cells[: made.bounds[-1]])


@kernel
def node_at(nodes: Array, row: Array, position: int) -> int:
    if position < 0:
        return NULL
    return row[position] if position < len(row) else nodes[row[-1]].end + position - len(row)


@kernel
def _active_nodes(nodes: Array, cells: Array, bounds: Array, firsts: Array, reach: int) -> Array:
    moves, count = np.empty((2 * len(firsts), 5), np.int64), 0
    for state in range(len(firsts)):
        row, first = cells[bounds[state] : bounds[state + 1]], firsts[state]
        second = first + 1
        while second < len(row) and nodes[row[second]].due == COMPLETE:
            second += 1
        one, two = nodes[node_at(nodes, row, first)], nodes[node_at(nodes, row, second)]
        # A new phrase gets its label and its conjunction bit before anything else happens.
        use_one = one.due != COMPLETE and not LABEL <= two.due <= CONJUNCTION
        use_two = two.due != COMPLETE and not LABEL <= one.due <= CONJUNCTION and two.start - one.end < reach
        for choice, (position, active) in enumerate(((first, use_one), (second, use_two))):
            if active:
                address = node_at(nodes, row, position)
                moves[count, 0], moves[count, 1], moves[count, 2] = state, position, address
                moves[count, 3], moves[count, 4] = nodes[address].due, choice if use_one and use_two else FORCED
                count += 1
    return moves[:count]


@kernel
def _advance(
    nodes: Array, children: Array, used: Array, states: Any, decisions: Any, made: Any, heads: Array, kinds: Array
) -> None:
    (cells, bounds, firsts), (new_cells, new_bounds, new_firsts) = states, made
    for move in range(len(new_firsts)):
        state, position, value = decisions[0][move], decisions[1][move], decisions[2][move]
        old = cells[bounds[state] : bounds[state + 1]]
        size = max(len(old), position + 1)
        row = new_cells[new_bounds[move] : new_bounds[move] + size]
        for place in range(size):
            row[place] = node_at(nodes, old, place)

        nodes[used[0]] = nodes[row[position]]
        row[position], node = used[0], nodes[used[0]]
        used[0] += 1
        _assign(node, value, nodes, children, heads, kinds)
        first = firsts[state]
        if node.due == COMPLETE and value != ROOT:
            start, end = find_constituent(nodes, row, position)
            if start < end:
                _replace_by_parent(row, start, end, nodes, children, used, kinds)
                size, first = size - (end - start - 1), min(first, start)
        while first < size and nodes[row[first]].due == COMPLETE:
            first += 1
        new_bounds[move + 1], new_firsts[move] = new_bounds[move] + size, first


@kernel
def _assign(node: Any, value: int, nodes: Array, children: Array, heads: Array, kinds: Array) -> None:
    if node.due == TAG:
        node.tag = node.first_tag = node.last_tag = value
        node.label, node.due = len(heads) - 1 + value, EXTENSION  # the tags come after the labels
        kind = kinds[node.label]
        node.verbs, node.unclosed, node.unopened = kind.verb, kind.opening, kind.closing
    elif node.due == LABEL:
        node.label, node.due = value, CONJUNCTION
        take_head(node, nodes, children[node.child_start : node.child_end], heads[value])
    elif node.due == CONJUNCTION:
        node.conjunction, node.due = value, EXTENSION
    else:
        node.extension, node.due = value, COMPLETE


@kernel
def _replace_by_parent(
    row: Array, start: int, end: int, nodes: Array, children: Array, used: Array, kinds: Array
) -> None:
    nodes[used[0]] = nodes[NULL]
    parent = nodes[used[0]]
    cover(parent, nodes, row[start:end], kinds)
    parent.child_start, parent.child_end = used[1], used[1] + end - start
    for place in range(start, end):
        children[used[1] + place - start] = row[place]
    row[start] = used[0]
    for place in range(end, len(row)):
        row[place - (end - start - 1)] = row[place]
    used[0], used[1] = used[0] + 1, parent.child_end
