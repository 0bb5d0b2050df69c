"""The parsing algorithm of Figure 5.5: states, their active nodes, legal decisions, and reading out a parse.

A decision gives one feature of one active node a value.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mxtorch.core.parse import Analysis
from mxtorch.parsers.spatter.config import DerivationSettings
from mxtorch.parsers.spatter.grammar import SpatterGrammar
from mxtorch.parsers.spatter.nodes import (
    COMPLETE,
    CONJUNCTION,
    EXTENSION,
    LABEL,
    NULL,
    ROOT,
    ROOT_LABEL,
    TAG,
    NodeArena,
    find_constituent,
    summarise_children,
    take_head,
)
from mxtorch.runtime.jit import Array, kernel

FORCED = -1
"""In place of a choice, where a state has one active node."""


class SpatterStates(NamedTuple):
    """A state is a row of nodes that spans its sentence. The words that no decision has reached are left off it."""

    cells: Array  # the addresses of all rows, end to end
    bounds: Array  # [H + 1] where each row begins
    first: Array  # [H] the position in its row of the first node that is not complete

    @classmethod
    def initial(cls, arena: NodeArena) -> SpatterStates:
        count = len(arena.starts)
        return cls(arena.starts.astype(np.int32), np.arange(count + 1), np.zeros(count, np.int64))


class Moves(NamedTuple):
    """Active nodes, each about to get its next feature. Those of one state are adjacent."""

    state: Array  # [M]
    position: Array  # [M] in the state's row
    node: Array  # [M] the address
    feature: Array  # [M]
    choice: Array  # [M] the derivation model's future: 0 for the first active node, 1 for the second, or FORCED

    def take(self, places: Array) -> Moves:
        return Moves(*(column.take(places) for column in self))


def active_nodes(arena: NodeArena, states: SpatterStates, derivation: DerivationSettings) -> Moves:
    """The moves that the derivational window constraint allows (5.3). A finished parse has none."""
    reach = derivation.reach if derivation.window > 1 else 0
    return Moves(*np.ascontiguousarray(_active_nodes(arena.nodes, *states, reach).T))


def advance(
    arena: NodeArena, states: SpatterStates, moves: Moves, futures: Array, heads: Array, kinds: Array
) -> SpatterStates:
    """A new state for each move, in which its node's feature has the value for its future."""
    capacity = int((states.bounds[moves.state + 1] - states.bounds[moves.state] + 2).sum())
    arena.reserve(2 * len(futures), capacity)
    made = SpatterStates(
        np.empty(capacity, np.int32), np.zeros(len(futures) + 1, np.int64), np.empty(len(futures), np.int64)
    )
    decisions = moves.state, moves.position, futures + 1
    _advance(arena.nodes, arena.children, arena.used, tuple(states), decisions, tuple(made), heads, kinds)
    return made._replace(cells=made.cells[: made.bounds[-1]])


@kernel
def node_at(nodes: Array, row: Array, position: int) -> int:
    """The address at `position` of `row`. Past its end come the words that no decision has reached."""
    if position < 0:
        return NULL
    return row[position] if position < len(row) else nodes[row[-1]].end + position - len(row)


@kernel
def _active_nodes(nodes: Array, cells: Array, bounds: Array, firsts: Array, reach: int) -> Array:
    """[M, 5]: the columns of `Moves`."""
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
    """Copy each move's row, assign the feature, and build the constituent that this completes, if any."""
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
    """Give the feature that is due this `value`, and update the fields that follow from it."""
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
    """Replace `row[start:end]` by a new node with those children."""
    nodes[used[0]] = nodes[NULL]
    parent = nodes[used[0]]
    summarise_children(parent, nodes, row[start:end], kinds)
    parent.child_start, parent.child_end = used[1], used[1] + end - start
    for place in range(start, end):
        children[used[1] + place - start] = row[place]
    row[start] = used[0]
    for place in range(end, len(row)):
        row[place - (end - start - 1)] = row[place]
    used[0], used[1] = used[0] + 1, parent.child_end


_MULTIPLIERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


def legal_futures(feature: int, nodes: Array, addresses: Array, grammar: SpatterGrammar, dictionary: Array) -> Array:
    """[M, Y]: the values after which a tree can still be finished. `dictionary` [addresses, tags] is for the words."""
    node = nodes.take(addresses)
    if feature == TAG:
        return dictionary.take(node["start"], axis=0)
    if feature == CONJUNCTION:  # Penn-style treebanks do not mark it, so the children decide
        return np.stack([node["conjunctions"] == 0, node["conjunctions"] > 0], 1)
    words_before, words_after = nodes["word"][node["start"] - 1] > 0, nodes["word"][node["end"]] > 0
    may_be_only_child = node["chain"] < grammar.unary_limit
    if feature == LABEL:
        is_part = words_before | words_after
        legal = (is_part | may_be_only_child)[:, None].repeat(len(grammar.labels), axis=1)
        legal[:, ROOT_LABEL - 1] = ~is_part
        return legal
    root = node["label"] == ROOT_LABEL
    right, up, left, unary = words_after, words_before & words_after, words_before, may_be_only_child & ~root
    return np.stack([right, up, left, unary, root], 1)


def signatures(nodes: Array, addresses: Array, futures: Array) -> Array:
    """[M]: 64 bits for each decision. A state's signature is the sum of its decisions', whatever their order."""
    node = nodes.take(addresses)
    span = node["start"].astype(np.int64) << 32 | node["end"]
    decision = node["chain"].astype(np.int64) << 32 | node["due"].astype(np.int64) << 24 | futures
    mixed = span.view(np.uint64) * _MULTIPLIERS[0] + decision.view(np.uint64) * _MULTIPLIERS[1]
    for multiplier in _MULTIPLIERS[1:]:
        mixed = (mixed ^ mixed >> np.uint64(29)) * multiplier
    return mixed ^ mixed >> np.uint64(32)


def read_state(
    arena: NodeArena,
    grammar: SpatterGrammar,
    sentence: int,
    row: Array,
    log_prob: float | None,
    guesses: Sequence[str] = (),
) -> Analysis:
    """The parse whose root is in `row`. Without a `log_prob` it is a fallback, whose untagged words take `guesses`."""
    first, length = arena.starts[sentence], arena.lengths[sentence]
    capacity = length * 2 * (grammar.unary_limit + 1)
    nodes = arena.nodes.take(_parents_first(arena.nodes, arena.children, row, capacity))
    is_word = nodes["children"] == 0
    tags = [grammar.tags[tag - 1] if tag else guesses[n] for n, tag in enumerate(nodes["tag"][is_word].tolist())]
    phrases = np.flatnonzero(~is_word & (nodes["label"] > ROOT_LABEL))
    labels = map(grammar.symbols.__getitem__, nodes["label"][phrases].tolist())
    starts, ends = ((nodes[edge][phrases] - first).tolist() for edge in ("start", "end"))
    brackets = list(zip(labels, starts, ends, strict=True))
    return Analysis([*tags, *guesses[len(tags) :]], brackets, log_prob, fallback=log_prob is None)


@kernel
def _parents_first(nodes: Array, children: Array, row: Array, capacity: int) -> Array:
    """The addresses of the nodes of `row` and of all below them, from left to right."""
    found, stack, count, height = np.empty(capacity, np.int64), np.empty(capacity, np.int64), 0, len(row)
    for place in range(height):
        stack[place] = row[height - 1 - place]
    while height:
        height -= 1
        found[count], node = stack[height], nodes[stack[height]]
        count += 1
        for place in range(node.child_end - 1, node.child_start - 1, -1):
            stack[height], height = children[place], height + 1
    return found[:count]
