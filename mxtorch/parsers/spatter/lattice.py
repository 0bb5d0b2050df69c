"""All derivations of the treebank's trees, and the forward-backward algorithm over them (6.3.2).

Its expected counts are the events that decision trees grow from, and the counts at their leaves (6.3.3).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.spatter.config import DerivationSettings
from mxtorch.parsers.spatter.corpus import SpatterExample
from mxtorch.parsers.spatter.decision_tree import DecisionTreeModel
from mxtorch.parsers.spatter.growing import WeightedEvents
from mxtorch.parsers.spatter.nodes import CONJUNCTION, EXTENSION, FEATURES, TAG, NodeArena
from mxtorch.parsers.spatter.states import FORCED, Moves, SpatterStates, signatures
from mxtorch.parsers.spatter.transitions import TransitionSystem
from mxtorch.runtime.batching import fill
from mxtorch.runtime.jit import Array, kernel


class DerivationLattice:
    """The states that lead to the trees of some `examples`, numbered step by step, and the moves between them."""

    def __init__(self, transitions: TransitionSystem, examples: Sequence[SpatterExample]) -> None:
        words = [example.words for example in examples]
        self.transitions, self.arena = transitions, NodeArena(np.concatenate(words), np.array(list(map(len, words))))
        oracle, states = _Oracle(self.arena, examples), SpatterStates.initial(self.arena)
        signature, steps, count = np.zeros(len(examples), np.uint64), [], 0
        while len(states.first):
            moves = transitions.moves(self.arena, states)
            futures = oracle.futures(moves)
            signature = signature[moves.state] + signatures(self.arena.nodes, moves.node, futures)
            signature, representatives, targets = np.unique(signature, return_index=True, return_inverse=True)
            after = count + len(states.first)
            steps.append((states, moves._replace(state=count + moves.state), futures, after + targets))
            states, count = (
                transitions.advance(self.arena, states, moves.take(representatives), futures[representatives]),
                after,
            )
        all_states, all_moves, all_futures, all_targets = zip(*steps, strict=True)
        self.states, self.moves = (
            _concatenate_states(all_states),
            Moves(*map(np.concatenate, zip(*all_moves, strict=True))),
        )
        self.futures = np.concatenate(all_futures)  # [M]
        self.edges = LatticeEdges(self.moves.state.astype(np.int32), np.concatenate(all_targets).astype(np.int32))

    def events(self, model: str) -> tuple[Array, Array]:
        """The moves that `model` scores, and its future in each."""
        if model == "derivation":
            places = np.flatnonzero(self.moves.choice != FORCED)
            return places, self.moves.choice[places]
        places = np.flatnonzero(self.moves.feature == FEATURES[model])
        return places, self.futures[places]

    def histories(self, model: str, places: Array) -> Array:
        """[M, atoms]: the answers to the questions of `model`, for the moves at `places`."""
        if model == "derivation":  # its history is that of the first active node
            places = places - self.moves.choice[places]
        return self.transitions.questions[model].histories(self.arena, self.states, self.moves.take(places))


class LatticeEdges(NamedTuple):
    """The edges of a lattice, one for each move. A move comes after all those that lead to its source."""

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

    def __init__(self, arena: NodeArena, examples: Sequence[SpatterExample]) -> None:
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


def _concatenate_states(steps: Sequence[SpatterStates]) -> SpatterStates:
    cells, bounds, first = zip(*steps, strict=True)
    sizes = np.concatenate([[0], *map(np.diff, bounds)])
    return SpatterStates(np.concatenate(cells), sizes.cumsum(), np.concatenate(first))


Models = Mapping[str, DecisionTreeModel]

_BATCH_WORDS = 10_000  # words whose lattices are built together
_UNIT = 3  # trees grow on counts that are rounded to thirds


def lattices(transitions: TransitionSystem, examples: Sequence[SpatterExample]) -> Iterator[DerivationLattice]:
    """The lattices of `examples`, in batches of similar length."""
    for batch in fill(sorted(examples, key=lambda each: len(each.words)), _BATCH_WORDS, lambda each: len(each.words)):
        yield DerivationLattice(transitions, batch)


class RoutedLattice(NamedTuple):
    """A lattice with each history replaced by its leaf. Re-estimation needs no more, and this is far smaller."""

    edges: LatticeEdges
    moves: dict[str, Array]  # for each model, the moves that it scores
    cells: dict[str, Array]  # and their (leaf, future), as places in a flat [D, Y] table

    @classmethod
    def of(cls, lattice: DerivationLattice, models: Models) -> RoutedLattice:
        routed = cls(lattice.edges, {}, {})
        for name, model in models.items():
            moves, futures = lattice.events(name)
            cells = model.tree.leaves(lattice.histories(name, moves)) * model.counts.shape[1] + futures
            routed.moves[name], routed.cells[name] = moves.astype(np.int32), cells.astype(np.int32)
        return routed

    def forward_backward(self, models: Models) -> tuple[Array, float]:
        """The expected count [M] of each move under `models`, and the log-probability of the trees."""
        log_probs = np.zeros(len(self.edges.sources))
        for name, model in models.items():
            log_probs[self.moves[name]] += model.log_probs.take(self.cells[name])
        return self.edges.forward_backward(log_probs)


def leaf_counts(routed: Iterable[RoutedLattice], models: Models) -> tuple[dict[str, Array], float]:
    """The expected counts [D, Y] at each model's leaves, and the log-probability of the trees."""
    totals, log_prob = {name: np.zeros(model.counts.shape) for name, model in models.items()}, 0.0
    for each in routed:
        counts, of_batch = each.forward_backward(models)
        log_prob += of_batch
        for name, total in totals.items():
            np.add.at(total.reshape(-1), each.cells[name], counts[each.moves[name]])
    return totals, log_prob


def initial_log_probs(moves: Moves, derivation: DerivationSettings) -> Array:
    """[M]: the initial log-probability of each active node. The other models start uniform, and so do not matter."""
    log_probs, seconds = np.zeros(len(moves.state)), np.flatnonzero(moves.choice == 1)
    early = np.where(moves.feature[seconds] == TAG, derivation.early_tag, derivation.early_extension)
    log_probs[seconds - 1], log_probs[seconds] = np.log1p(-early), np.log(early)
    return log_probs


def collect_events(
    transitions: TransitionSystem, examples: Sequence[SpatterExample], models: Models, random: np.random.Generator
) -> dict[str, WeightedEvents]:
    """Each model's events, weighted by their counts under `models` or, if there are none, the initial probabilities.

    A count is rounded up or down at random, so that it is unbiased. Most of a lattice then has weight 0, and is left
    out.
    """
    unit = _UNIT if "derivation" in transitions.questions else 1
    parts = {
        name: [(np.zeros((0, len(questions)), np.int16), np.zeros(0, np.int32), np.zeros(0, np.int32))]
        for name, questions in transitions.questions.items()
    }
    for lattice in lattices(transitions, examples):
        if models:
            counts, _ = RoutedLattice.of(lattice, models).forward_backward(models)
        else:
            counts, _ = lattice.edges.forward_backward(
                initial_log_probs(lattice.moves, transitions.settings.derivation)
            )
        weights = (unit * counts + random.random(len(counts))).astype(np.int32)
        for name, batches in parts.items():
            moves, futures = lattice.events(name)
            kept = np.flatnonzero(weights[moves])
            batches.append((lattice.histories(name, moves[kept]), futures[kept].astype(np.int32), weights[moves[kept]]))
    joined = {name: list(map(np.concatenate, zip(*parts.pop(name), strict=True))) for name in list(parts)}
    return {
        name: WeightedEvents(histories, futures, weights, unit)
        for name, (histories, futures, weights) in joined.items()
    }
