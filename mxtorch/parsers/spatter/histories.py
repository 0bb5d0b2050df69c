"""What the models may ask about (6.2): the nodes around an active node, and the fields of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mxtorch.parsers.spatter.nodes import (
    FIELDS,
    MAX_COUNT,
    NULL,
    PLACES,
    SENTENCE,
    SIBLINGS,
    UP,
    NodeArena,
    summarise_children,
)
from mxtorch.parsers.spatter.states import Moves, SpatterStates, node_at
from mxtorch.runtime.jit import Array, kernel

_MAX_SIBLINGS = 30  # the most that a history looks back over
_PLACES = len(PLACES)


class Questions:
    """The n-ary questions of one model. `leaves` numbers the values of each vocabulary as its hierarchy does."""

    def __init__(self, atoms: Sequence[tuple[str, str]], leaves: Mapping[str, Array], kinds: Array) -> None:
        ends = dict(zip(leaves, np.cumsum([len(each) for each in leaves.values()]).tolist(), strict=True))
        rows = [
            (PLACES.index(place), list(FIELDS).index(name), end - len(leaves[FIELDS[name]]), end - 1)
            for place, name in atoms
            for end in [ends[FIELDS[name]]]
        ]
        self._atoms = np.array(rows, np.uint32)  # a place, a field, and its vocabulary's first and last in `_leaves`
        self._leaves, self._kinds = np.concatenate(list(leaves.values())).astype(np.int16), kinds

    def __len__(self) -> int:
        return len(self._atoms)

    def histories(self, arena: NodeArena, states: SpatterStates, moves: Moves) -> Array:
        """[M, atoms]: the answers at each move's node."""
        fields = arena.nodes.view(np.uint16).reshape(len(arena.nodes), -1)  # the same memory, by column
        rows = states.cells, states.bounds, moves.state, moves.position
        return _histories(arena.nodes, fields, arena.children, rows, self._atoms, self._leaves, self._kinds)


@kernel
def _histories(
    nodes: Array, fields: Array, children: Array, rows: Any, atoms: Array, leaves: Array, kinds: Array
) -> Array:
    cells, bounds, states, positions = rows
    histories, places = np.empty((len(states), len(atoms)), np.int16), np.empty(_PLACES, np.uint32)
    for move in range(len(states)):
        row = cells[bounds[states[move]] : bounds[states[move] + 1]]
        _find_places(places, nodes, children, row, positions[move], kinds)
        for atom in range(len(atoms)):
            value = fields[places[atoms[atom, 0]], atoms[atom, 1]]
            histories[move, atom] = leaves[min(atoms[atom, 2] + value, atoms[atom, 3])]
    return histories


@kernel
def _find_places(places: Array, nodes: Array, children: Array, row: Array, position: int, kinds: Array) -> None:
    """The address of each of `PLACES`, in that order."""
    for place, offset in enumerate((0, -1, -2, 1, 2)):
        places[place] = node_at(nodes, row, position + offset)
    node = nodes[places[0]]
    start, end = node.child_start, node.child_end
    for place, child in enumerate((start + 0, start + 1, end - 2, end - 1)):
        places[5 + place] = children[child] if start <= child < end else NULL
    start, end = node.start, node.end
    for place, word in enumerate((start + 0, end - 1, start - 1, start - 2, end + 0, end + 1, end + 2)):
        places[9 + place] = word

    opener = position - 1
    while opener > position - _MAX_SIBLINGS and nodes[node_at(nodes, row, opener)].extension == UP:
        opener -= 1
    places[16], places[17] = node_at(nodes, row, opener), node_at(nodes, row, opener - 1)
    places[18], places[19] = SIBLINGS, SENTENCE
    nodes[SIBLINGS] = nodes[NULL]
    if 0 <= opener < len(row):
        summarise_children(nodes[SIBLINGS], nodes, row[opener:position], kinds)
    nodes[SENTENCE].children = min(len(row) + nodes[nodes[row[-1]].end - 1].remaining, MAX_COUNT)
