"""The stack decoder (5.4.2), for a batch of sentences: expand, merge the derivations of each state, prune, advance.

A step advances all stacks whose states have made the same number of decisions. All derivations of a state have that
many, so they meet at one step, and are summed before the state is pruned.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.spatter.config import SpatterSearchSettings
from mxtorch.parsers.spatter.decision_tree import DecisionTreeModel
from mxtorch.parsers.spatter.nodes import COMPLETE, CONJUNCTION, EXTENSION, FEATURES, LABEL, ROOT, TAG, NodeArena
from mxtorch.parsers.spatter.states import Moves, SpatterStates, legal_futures, signatures
from mxtorch.parsers.spatter.transitions import TransitionSystem
from mxtorch.runtime.jit import Array

# A stack's index is its sentence and its numbers of tags and labels. At one step these fix the number of extensions.
_BITS = 20
STACK_STEP = np.zeros(5, np.int64)
STACK_STEP[[COMPLETE, TAG, LABEL, CONJUNCTION, EXTENSION]] = 0, 1 << _BITS, 1, 0, 0


class StackEntries(NamedTuple):
    """The stack, the score and the signature of each state."""

    stack: Array  # [H]
    score: Array  # [H] the log of the summed probabilities of its derivations
    signature: Array  # [H]

    @classmethod
    def initial(cls, sentences: int) -> StackEntries:
        return cls(np.arange(sentences) << 2 * _BITS, np.zeros(sentences), np.zeros(sentences, np.uint64))

    @property
    def sentence(self) -> Array:
        return self.stack >> 2 * _BITS

    def take(self, places: Array) -> StackEntries:
        return StackEntries(*(column.take(places) for column in self))


class DecoderStep(NamedTuple):
    """The states of one step, and the decisions that led on from them."""

    entries: StackEntries
    parents: Array  # [M] the place of the state in which each was made
    children: Array  # [M] the signature of the state that it led to


def near_best(groups: Array, scores: Array, best: Array, gap: float) -> Array:
    """The places of the scores within `gap` of their group's highest, or of its `best` so far if that is higher."""
    best = best.copy()
    np.maximum.at(best, groups, scores)
    return np.flatnonzero(scores >= (best - gap)[groups])


def merge_derivations(entries: StackEntries) -> tuple[Array, Array]:
    """The place of each distinct state's first entry, in order, and the sum of its entries' probabilities."""
    order = entries.signature.argsort(kind="stable")
    signature = entries.signature[order]
    firsts = np.flatnonzero(np.r_[True, signature[1:] != signature[:-1]][: len(order)])
    sums = np.full(len(order), np.nan)
    sums[order[firsts]] = np.logaddexp.reduceat(entries.score[order], firsts)
    places = np.flatnonzero(~np.isnan(sums))
    return places, sums[places]


def prune(entries: StackEntries, settings: SpatterSearchSettings, alive: StackEntries) -> Array:
    """The places of the states to advance, by sentence and best first. A tie goes to the earlier.

    A stack's threshold is relative to the best of its states that are known to be `alive`, or else to its best state.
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


def live_states(steps: Sequence[DecoderStep], goals: Array) -> list[StackEntries]:
    """For each step, the states from which any of the signatures `goals` descends. These are the live states."""
    alive, wanted = [], goals
    for entries, parents, children in reversed(steps):
        alive.append(entries.take(np.unique(parents[np.isin(children, wanted)])))
        wanted = np.r_[goals, alive[-1].signature]
    return alive[::-1]


@dataclass(frozen=True)
class DecisionScorer:
    """The parsing model (6.2.6) on one batch: a decision's probability is that of its node times that of its value."""

    transitions: TransitionSystem
    models: Mapping[str, DecisionTreeModel]
    arena: NodeArena
    dictionary: Array  # [addresses, tags] those that each word may take

    def expand(
        self, states: SpatterStates, entries: StackEntries, moves: Moves, best: Array, gap: float
    ) -> tuple[Moves, Array, StackEntries]:
        """Each legal decision's move and future, and the state that it would make.

        Those are left out that fall `gap` below the best of their sentence, or below its `best` [S] so far.
        """
        sentences, scores = entries.sentence[moves.state], entries.score[moves.state] + self._choose(states, moves)
        within_gap = near_best(sentences, scores, best, gap)
        options = [self._assign(name, states, moves, within_gap) for name in FEATURES]
        move, futures, log_probs = map(np.concatenate, zip(*options, strict=True))
        scores = scores[move] + log_probs
        within_gap = near_best(sentences[move], scores, best, gap)
        moves, futures = moves.take(move[within_gap]), futures[within_gap]
        stack = entries.stack[moves.state] + STACK_STEP[moves.feature]
        signature = entries.signature[moves.state] + signatures(self.arena.nodes, moves.node, futures)
        return moves, futures, StackEntries(stack, scores[within_gap], signature)

    def _choose(self, states: SpatterStates, moves: Moves) -> Array:
        """[M]: log P(active | context), by the derivation model."""
        log_probs, firsts = np.zeros(len(moves.state)), np.flatnonzero(moves.choice == 0)
        if len(firsts):
            log_probs[firsts], log_probs[firsts + 1] = self._log_probs("derivation", states, moves.take(firsts)).T
        return log_probs

    def _assign(self, name: str, states: SpatterStates, moves: Moves, among: Array) -> tuple[Array, Array, Array]:
        """The move, the future and log P(future | context) of each legal value of one feature."""
        due = among[moves.feature[among] == FEATURES[name]]
        if not len(due):
            return due, due, np.zeros(0, np.float32)
        legal = legal_futures(
            FEATURES[name], self.arena.nodes, moves.node[due], self.transitions.grammar, self.dictionary
        )
        cells = np.flatnonzero(legal)
        rows = cells // legal.shape[1]
        return due[rows], cells - rows * legal.shape[1], self._log_probs(name, states, moves.take(due)).take(cells)

    def _log_probs(self, name: str, states: SpatterStates, moves: Moves) -> Array:
        return self.models[name](self.transitions.questions[name].histories(self.arena, states, moves))


class Goal(NamedTuple):
    """A complete parse."""

    score: float
    root: int  # the address
    signature: int


class DecoderResult:
    """The result of a pass through the stacks."""

    def __init__(self, sentences: int) -> None:
        self.goals: list[list[Goal]] = [[] for _ in range(sentences)]  # in the end, best first
        self.best = np.full(sentences, -np.inf)  # the score of each sentence's best goal
        self.unfinished: dict[int, Array] = {}  # for a sentence with no goal, the row of its last best state
        self.steps: list[DecoderStep] = []

    def record_goals(self, states: SpatterStates, entries: StackEntries, places: Array) -> None:
        """Keep the states at `places`, which are complete parses."""
        goals, roots = entries.take(places), states.cells[states.bounds[places]]
        np.maximum.at(self.best, goals.sentence, goals.score)
        made = map(Goal, goals.score.tolist(), roots.tolist(), goals.signature.tolist())
        for sentence, goal in zip(goals.sentence.tolist(), made, strict=True):
            self.goals[sentence].append(goal)

    def record_failures(self, states: SpatterStates, entries: StackEntries, successors: StackEntries) -> None:
        """Keep the best state of each sentence that has no goal and no successors, as its fallback."""
        had, has = (np.bincount(each.sentence, minlength=len(self.best)) > 0 for each in (entries, successors))
        for sentence in np.flatnonzero(had & ~has & (self.best == -np.inf)).tolist():
            best = entries.sentence.searchsorted(sentence)
            self.unfinished[sentence] = states.cells[states.bounds[best] : states.bounds[best + 1]]


def search(scorer: DecisionScorer, settings: SpatterSearchSettings) -> DecoderResult:
    """One pass, and another for each revival, in which states without surviving descendants set no threshold."""
    spent = np.zeros(len(scorer.arena.starts), np.int64)  # of each sentence's budget
    found = search_pass(scorer, settings, spent, [])
    for _ in range(settings.revivals):
        winners = np.array([goals[0].signature for goals in found.goals if goals], np.uint64)
        again = search_pass(scorer, settings, spent, live_states(found.steps, winners))
        for sentence in np.flatnonzero((again.best >= found.best) & (again.best > -np.inf)):
            found.goals[sentence], found.best[sentence] = again.goals[sentence], again.best[sentence]
        found.steps = again.steps
    return found


def search_pass(
    scorer: DecisionScorer, settings: SpatterSearchSettings, spent: Array, alive: Sequence[StackEntries]
) -> DecoderResult:
    """From the words to the goals. `alive` has, for each step, the live states of an earlier pass."""
    transitions, arena, found = scorer.transitions, scorer.arena, DecoderResult(len(spent))
    states, entries, later = SpatterStates.initial(arena), StackEntries.initial(len(spent)), iter(alive[1:])
    while len(entries.score):
        spent += np.bincount(entries.sentence, minlength=len(spent))
        moves = transitions.moves(arena, states)
        moves = moves.take(np.flatnonzero(spent[entries.sentence[moves.state]] <= settings.budget))
        moves, futures, successors = scorer.expand(states, entries, moves, found.best, settings.gap or math.inf)
        if settings.revivals:
            found.steps.append(DecoderStep(entries, moves.state, successors.signature))

        places, scores = merge_derivations(successors)
        successors = successors.take(places)._replace(score=scores)
        kept = prune(successors, settings, next(later, StackEntries.initial(0)))
        moves, futures, successors = moves.take(places[kept]), futures[places[kept]], successors.take(kept)

        found.record_failures(states, entries, successors)
        states, entries = transitions.advance(arena, states, moves, futures), successors
        found.record_goals(states, entries, np.flatnonzero((moves.feature == EXTENSION) & (futures == ROOT - 1)))
    for goals in found.goals:
        goals.sort(key=lambda goal: -goal.score)
    return found
