"""All derivations of the treebank's trees, and the forward-backward algorithm over them (6.3.2)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.spatter.arena import Arena
from mxtorch.parsers.spatter.corpus import Example
from mxtorch.parsers.spatter.decisions import signatures
from mxtorch.parsers.spatter.machine import Machine
from mxtorch.parsers.spatter.nodes import CONJUNCTION, EXTENSION, FEATURES
from mxtorch.parsers.spatter.states import FORCED, Moves, States
from mxtorch.runtime.jit import Array, kernel


class Lattice:
    """The states that lead to the trees of some `examples`, numbered step by step, and the moves between them."""

    def __init__(self, machine: Machine, examples: Sequence[Example]) -> None:
        words = [example.words for example in examples]
        self.machine, self.arena = machine, Arena(np.concatenate(words), np.array(list(map(len, words))))
        oracle, states = _Oracle(self.arena, examples), States.initial(self.arena)
        signature, steps, count = np.zeros(len(examples), np.uint64), [], 0
        while len(states.first):
            moves = machine.moves(self.arena, states)
            futures = oracle.futures(moves)
            signature = signature[moves.state] + signatures(self.arena.nodes, moves.node, futures)
            signature, one_way, targets = np.unique(signature, return_index=True, return_inverse=True)
            after = count + len(states.first)
            steps.append((states, moves._replace(state=count + moves.state), futures, after + targets))
            states, count = machine.advance(self.arena, states, moves.take(one_way), futures[one_way]), after
        all_states, all_moves, all_futures, all_targets = zip(*steps, strict=True)
        self.states, self.moves = _joined(all_states), Moves(*map(np.concatenate, zip(*all_moves, strict=True)))
        self.futures = np.concatenate(all_futures)  # [M]
        self.paths = Paths(self.moves.state.astype(np.int32), np.concatenate(all_targets).astype(np.int32))

    def events(self, model: str) -> tuple[Array, Array]:
        """The moves in which `model` has a say, and its future in each."""
        if model == "derivation":
            places = np.flatnonzero(self.moves.choice != FORCED)
            return places, self.moves.choice[places]
        places = np.flatnonzero(self.moves.feature == FEATURES[model])
        return places, self.futures[places]

    def histories(self, model: str, places: Array) -> Array:
        if model == "derivation":  # it chooses from where the first active node stands
            places = places - self.moves.choice[places]
        return self.machine.questions[model].histories(self.arena, self.states, self.moves.take(places))


class Paths(NamedTuple):
    """A lattice's shape. A move comes after all those that lead to its source."""

    sources: Array  # [M]
    targets: Array  # [M]

    def forward_backward(self, log_probs: Array) -> tuple[Array, float]:
        """The count [M] of each move (equation 6.10), and the log-probability of the trees (6.6)."""
        states = int(self.targets.max()) + 1
        initial, goal = (np.bincount(ends, minlength=states) == 0 for ends in (self.targets, self.sources))
        alpha = _accumulate(np.where(initial, 0.0, -np.inf), self.sources, self.targets, log_probs)
        # Starting from 1 / α(goal) does the equation's division.
        backwards = (column[::-1].copy() for column in (self.targets, self.sources, log_probs))
        beta = _accumulate(np.where(goal, -alpha, -np.inf), *backwards)
        return np.exp(alpha[self.sources] + log_probs + beta[self.targets]), float(alpha[goal].sum())


@kernel
def _accumulate(totals: Array, sources: Array, targets: Array, log_probs: Array) -> Array:
    """Equation 6.8, in logarithms."""
    for move in range(len(sources)):
        old, new = totals[targets[move]], totals[sources[move]] + log_probs[move]
        totals[targets[move]] = new if old == -np.inf else max(old, new) + math.log1p(math.exp(-abs(old - new)))
    return totals


class _Oracle:
    """The treebank's value for any feature of a node that is on the way to its tree."""

    def __init__(self, arena: Arena, examples: Sequence[Example]) -> None:
        start, end, chain, label, extension = np.concatenate([example.gold for example in examples]).T
        offsets = arena.starts.repeat([len(example.gold) for example in examples])
        self._arena, self._shape = arena, (len(arena.nodes), len(arena.nodes), int(chain.max()) + 1)
        keys = np.ravel_multi_index((start + offsets, end + offsets, chain), self._shape)
        order = keys.argsort()
        self._keys, self._labels, self._extensions = keys[order], label[order], extension[order]

    def futures(self, moves: Moves) -> Array:
        node = self._arena.nodes.take(moves.node)
        gold = self._keys.searchsorted(np.ravel_multi_index((node["start"], node["end"], node["chain"]), self._shape))
        futures = np.where(moves.feature == EXTENSION, self._extensions[gold], self._labels[gold])
        return np.where(moves.feature == CONJUNCTION, node["conjunctions"] > 0, futures).astype(np.int64)


def _joined(steps: Sequence[States]) -> States:
    cells, bounds, first = zip(*steps, strict=True)
    sizes = np.concatenate([[0], *map(np.diff, bounds)])
    return States(np.concatenate(cells), sizes.cumsum(), np.concatenate(first))
