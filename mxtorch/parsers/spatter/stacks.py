"""The stacks of the decoder (5.4.2): merging the derivations of one state, pruning, and reviving."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.spatter.config import SearchSettings
from mxtorch.parsers.spatter.nodes import COMPLETE, CONJUNCTION, EXTENSION, LABEL, TAG
from mxtorch.runtime.jit import Array

# A stack's index is its sentence and its numbers of tags and labels. At one step these fix the number of extensions.
_BITS = 20
STACK_STEP = np.zeros(5, np.int64)
STACK_STEP[[COMPLETE, TAG, LABEL, CONJUNCTION, EXTENSION]] = 0, 1 << _BITS, 1, 0, 0


class Entries(NamedTuple):
    """What the stacks know of each state."""

    stack: Array  # [H]
    score: Array  # [H] the log of the summed probabilities of its derivations
    signature: Array  # [H]

    @classmethod
    def initial(cls, sentences: int) -> Entries:
        return cls(np.arange(sentences) << 2 * _BITS, np.zeros(sentences), np.zeros(sentences, np.uint64))

    @property
    def sentence(self) -> Array:
        return self.stack >> 2 * _BITS

    def take(self, places: Array) -> Entries:
        return Entries(*(column.take(places) for column in self))


class Step(NamedTuple):
    """The states of one step, and the decisions that led on from them."""

    entries: Entries
    parents: Array  # [M] the place of the state in which each was made
    children: Array  # [M] the signature of the state that it led to


def near_best(groups: Array, scores: Array, best: Array, gap: float) -> Array:
    """The places of the scores within `gap` of their group's highest, or of its `best` so far if that is higher."""
    best = best.copy()
    np.maximum.at(best, groups, scores)
    return np.flatnonzero(scores >= (best - gap)[groups])


def merge(entries: Entries) -> tuple[Array, Array]:
    """The place of each distinct state's first entry, in order, and the sum of its entries' probabilities."""
    order = entries.signature.argsort(kind="stable")
    signature = entries.signature[order]
    firsts = np.flatnonzero(np.r_[True, signature[1:] != signature[:-1]][: len(order)])
    sums = np.full(len(order), np.nan)
    sums[order[firsts]] = np.logaddexp.reduceat(entries.score[order], firsts)
    places = np.flatnonzero(~np.isnan(sums))
    return places, sums[places]


def prune(entries: Entries, settings: SearchSettings, alive: Entries) -> Array:
    """The places of the states to advance, by sentence and best first. A tie goes to the earlier.

    A stack's threshold hangs from the best of its states that are known to be `alive`, or if it has none from its best.
    """
    places = np.arange(len(entries.score))
    if settings.threshold:
        names, stacks = np.unique(np.r_[entries.stack, alive.stack], return_inverse=True)
        own, of_alive = np.split(stacks, [len(places)])
        best = np.full(len(names), -np.inf)
        np.maximum.at(best, own, entries.score)
        best[of_alive] = -np.inf
        np.maximum.at(best, of_alive, alive.score)
        places = np.flatnonzero(entries.score >= best[own] + math.log(settings.threshold))
    places = places[np.lexsort([-entries.score[places], entries.sentence[places]])]
    sentence = entries.sentence[places]
    sizes = np.bincount(sentence)
    return places[np.arange(len(places)) - (sizes.cumsum() - sizes)[sentence] < settings.beam]


def living(steps: Sequence[Step], goals: Array) -> list[Entries]:
    """For each step, the states from which any of the signatures `goals` descends. The others' progeny died out."""
    alive, wanted = [], goals
    for entries, parents, children in reversed(steps):
        alive.append(entries.take(np.unique(parents[np.isin(children, wanted)])))
        wanted = np.r_[goals, alive[-1].signature]
    return alive[::-1]
