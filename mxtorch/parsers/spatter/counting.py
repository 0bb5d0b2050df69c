"""Forward-backward counts, as events to grow trees from and as the counts at their leaves (6.3.3)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.spatter.config import DerivationSettings
from mxtorch.parsers.spatter.corpus import Example
from mxtorch.parsers.spatter.decision.growing import Events
from mxtorch.parsers.spatter.decision.model import Model
from mxtorch.parsers.spatter.lattice import Lattice, Paths
from mxtorch.parsers.spatter.machine import Machine
from mxtorch.parsers.spatter.nodes import TAG
from mxtorch.parsers.spatter.states import Moves
from mxtorch.runtime.batching import fill
from mxtorch.runtime.jit import Array

Models = Mapping[str, Model]

_BLOCK = 10_000  # words whose lattices are built together
_UNIT = 3  # trees grow on counts that are rounded to thirds


def lattices(machine: Machine, examples: Sequence[Example]) -> Iterator[Lattice]:
    for block in fill(sorted(examples, key=lambda each: len(each.words)), _BLOCK, lambda each: len(each.words)):
        yield Lattice(machine, block)


class Placed(NamedTuple):
    """A lattice whose histories have gone down the trees. That is all that re-estimation needs, and far smaller."""

    paths: Paths
    moves: dict[str, Array]  # for each model, those in which it has a say
    cells: dict[str, Array]  # and their (leaf, future), as places in a flat [D, Y] table

    @classmethod
    def of(cls, lattice: Lattice, models: Models) -> Placed:
        placed = cls(lattice.paths, {}, {})
        for name, model in models.items():
            moves, futures = lattice.events(name)
            cells = model.tree.leaves(lattice.histories(name, moves)) * model.counts.shape[1] + futures
            placed.moves[name], placed.cells[name] = moves.astype(np.int32), cells.astype(np.int32)
        return placed

    def forward_backward(self, models: Models) -> tuple[Array, float]:
        log_probs = np.zeros(len(self.paths.sources))
        for name, model in models.items():
            log_probs[self.moves[name]] += model.log_probs.take(self.cells[name])
        return self.paths.forward_backward(log_probs)


def leaf_counts(placed: Iterable[Placed], models: Models) -> tuple[dict[str, Array], float]:
    """The expected counts [D, Y] at each model's leaves, and the log-probability of the trees."""
    totals, log_prob = {name: np.zeros(model.counts.shape) for name, model in models.items()}, 0.0
    for each in placed:
        counts, of_block = each.forward_backward(models)
        log_prob += of_block
        for name, total in totals.items():
            np.add.at(total.reshape(-1), each.cells[name], counts[each.moves[name]])
    return totals, log_prob


def starting_log_probs(moves: Moves, derivation: DerivationSettings) -> Array:
    """[M]: of choosing each active node. The other models start uniform, and so favour no derivation of a tree."""
    log_probs, seconds = np.zeros(len(moves.state)), np.flatnonzero(moves.choice == 1)
    early = np.where(moves.feature[seconds] == TAG, derivation.early_tag, derivation.early_extension)
    log_probs[seconds - 1], log_probs[seconds] = np.log1p(-early), np.log(early)
    return log_probs


def collect_events(
    machine: Machine, examples: Sequence[Example], models: Models, random: np.random.Generator
) -> dict[str, Events]:
    """Each model's events, weighed by their counts under `models`; or, if there are none, as training starts.

    A count is rounded up or down at random, so that it is right on average. Most of a lattice then weighs nothing, and
    is left out.
    """
    unit = _UNIT if "derivation" in machine.questions else 1
    parts = {
        name: [(np.zeros((0, len(questions)), np.int16), np.zeros(0, np.int32), np.zeros(0, np.int32))]
        for name, questions in machine.questions.items()
    }
    for lattice in lattices(machine, examples):
        if models:
            counts, _ = Placed.of(lattice, models).forward_backward(models)
        else:
            counts, _ = lattice.paths.forward_backward(starting_log_probs(lattice.moves, machine.settings.derivation))
        weights = (unit * counts + random.random(len(counts))).astype(np.int32)
        for name, found in parts.items():
            moves, futures = lattice.events(name)
            kept = np.flatnonzero(weights[moves])
            found.append((lattice.histories(name, moves[kept]), futures[kept].astype(np.int32), weights[moves[kept]]))
    joined = {name: list(map(np.concatenate, zip(*parts.pop(name), strict=True))) for name in list(parts)}
    return {name: Events(histories, futures, weights, unit) for name, (histories, futures, weights) in joined.items()}
