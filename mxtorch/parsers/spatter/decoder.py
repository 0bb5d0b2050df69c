"""The stack decoder (5.4.2), for a batch of sentences.

A step advances all stacks whose states have made the same number of decisions. All derivations of a state have that
many, so they meet at one step, and are summed before the state is judged.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.spatter.config import SearchSettings
from mxtorch.parsers.spatter.nodes import EXTENSION, ROOT
from mxtorch.parsers.spatter.scoring import Scorer
from mxtorch.parsers.spatter.stacks import Entries, Step, living, merge, prune
from mxtorch.parsers.spatter.states import States
from mxtorch.runtime.jit import Array


class Goal(NamedTuple):
    score: float
    root: int  # the address
    signature: int


class Found:
    """What a sweep through the stacks has come to."""

    def __init__(self, sentences: int) -> None:
        self.goals: list[list[Goal]] = [[] for _ in range(sentences)]  # in the end, best first
        self.best = np.full(sentences, -np.inf)  # the score of each sentence's best goal
        self.unfinished: dict[int, Array] = {}  # for a sentence with no goal, the row of its last best state
        self.steps: list[Step] = []

    def note_goals(self, states: States, entries: Entries, places: Array) -> None:
        goals, roots = entries.take(places), states.cells[states.bounds[places]]
        np.maximum.at(self.best, goals.sentence, goals.score)
        made = map(Goal, goals.score.tolist(), roots.tolist(), goals.signature.tolist())
        for sentence, goal in zip(goals.sentence.tolist(), made, strict=True):
            self.goals[sentence].append(goal)

    def note_failures(self, states: States, entries: Entries, successors: Entries) -> None:
        had, has = (np.bincount(each.sentence, minlength=len(self.best)) > 0 for each in (entries, successors))
        for sentence in np.flatnonzero(had & ~has & (self.best == -np.inf)).tolist():
            best = entries.sentence.searchsorted(sentence)
            self.unfinished[sentence] = states.cells[states.bounds[best] : states.bounds[best + 1]]


def search(scorer: Scorer, settings: SearchSettings) -> Found:
    """Sweep; and for each revival sweep again, with thresholds that the states whose progeny died no longer hold up."""
    spent = np.zeros(len(scorer.arena.starts), np.int64)  # of each sentence's budget
    found = sweep(scorer, settings, spent, [])
    for _ in range(settings.revivals):
        winners = np.array([goals[0].signature for goals in found.goals if goals], np.uint64)
        again = sweep(scorer, settings, spent, living(found.steps, winners))
        for sentence in np.flatnonzero((again.best >= found.best) & (again.best > -np.inf)):
            found.goals[sentence], found.best[sentence] = again.goals[sentence], again.best[sentence]
        found.steps = again.steps
    return found


def sweep(scorer: Scorer, settings: SearchSettings, spent: Array, alive: Sequence[Entries]) -> Found:
    """From the words to the goals. `alive` has, for each step, what an earlier sweep found to be so."""
    machine, arena, found = scorer.machine, scorer.arena, Found(len(spent))
    states, entries, later = States.initial(arena), Entries.initial(len(spent)), iter(alive[1:])
    while len(entries.score):
        spent += np.bincount(entries.sentence, minlength=len(spent))
        moves = machine.moves(arena, states)
        moves = moves.take(np.flatnonzero(spent[entries.sentence[moves.state]] <= settings.budget))
        moves, futures, successors = scorer.expand(states, entries, moves, found.best, settings.gap or math.inf)
        if settings.revivals:
            found.steps.append(Step(entries, moves.state, successors.signature))

        places, scores = merge(successors)
        successors = successors.take(places)._replace(score=scores)
        kept = prune(successors, settings, next(later, Entries.initial(0)))
        moves, futures, successors = moves.take(places[kept]), futures[places[kept]], successors.take(kept)

        found.note_failures(states, entries, successors)
        states, entries = machine.advance(arena, states, moves, futures), successors
        found.note_goals(states, entries, np.flatnonzero((moves.feature == EXTENSION) & (futures == ROOT - 1)))
    for goals in found.goals:
        goals.sort(key=lambda goal: -goal.score)
    return found
