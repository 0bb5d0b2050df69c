"""The stack decoder (5.4.2), for a batch of sentences.

A step advances all stacks whose states have made the same number of decisions. All derivations of a state have that
many, so they meet at one step, and are summed before the state is judged.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mxtorch.baselines.spatter.arena import Arena
from mxtorch.baselines.spatter.decision.model import Model
from mxtorch.baselines.spatter.decisions import legal_futures, signatures
from mxtorch.baselines.spatter.machine import Machine
from mxtorch.baselines.spatter.nodes import EXTENSION, FEATURES, ROOT
from mxtorch.baselines.spatter.settings import SearchSettings
from mxtorch.baselines.spatter.stacks import STACK_STEP, Entries, merge, near_best, prune
from mxtorch.baselines.spatter.states import Moves, States
from mxtorch.ratnaparkhi.kernels.compiling import Array


class Found(NamedTuple):
    goals: list[list[tuple[float, int]]]  # for each sentence, the score and the root of each parse, best first
    unfinished: dict[int, Array]  # for each sentence with no parse, the row of its last best state


class Decoder:
    def __init__(
        self, machine: Machine, models: Mapping[str, Model], arena: Arena, dictionary: Array, settings: SearchSettings
    ) -> None:
        self.machine, self.models, self.arena, self.settings = machine, models, arena, settings
        self.dictionary = dictionary  # [addresses, tags] those that each word may take
        self.gap = settings.gap or math.inf
        self.best_goal = np.full(len(arena.starts), -np.inf)  # [S]

    def search(self) -> Found:
        count = len(self.arena.starts)
        states, entries, spent = States.initial(self.arena), Entries.initial(count), np.zeros(count, np.int64)
        found = Found([[] for _ in range(count)], {})
        while len(entries.score):
            spent += np.bincount(entries.sentence, minlength=count)
            moves = self.machine.moves(self.arena, states)
            moves = moves.take(np.flatnonzero(spent[entries.sentence[moves.state]] <= self.settings.budget))
            moves, futures, successors = self._expand(states, entries, moves)
            places, scores = merge(successors)
            successors = successors.take(places)._replace(score=scores)
            kept = prune(successors, self.settings)
            moves, futures, successors = moves.take(places[kept]), futures[places[kept]], successors.take(kept)

            self._note_failures(found, states, entries, successors)
            states, entries = self.machine.advance(self.arena, states, moves, futures), successors
            self._note_goals(found, states, entries, (moves.feature == EXTENSION) & (futures == ROOT - 1))
        for goals in found.goals:
            goals.sort(key=lambda goal: -goal[0])
        return found

    def _expand(self, states: States, entries: Entries, moves: Moves) -> tuple[Moves, Array, Entries]:
        """Each legal decision that is not hopeless: its move, its future, and the state that it would make."""
        sentences, scores = entries.sentence[moves.state], entries.score[moves.state] + self._choose(states, moves)
        hopeful = near_best(sentences, scores, self.best_goal, self.gap)
        options = [self._assign(name, states, moves, hopeful) for name in FEATURES]
        move, futures, log_probs = map(np.concatenate, zip(*options, strict=True))
        scores = scores[move] + log_probs
        hopeful = near_best(sentences[move], scores, self.best_goal, self.gap)
        moves, futures = moves.take(move[hopeful]), futures[hopeful]
        stack = entries.stack[moves.state] + STACK_STEP[moves.feature]
        signature = entries.signature[moves.state] + signatures(self.arena.nodes, moves.node, futures)
        return moves, futures, Entries(stack, scores[hopeful], signature)

    def _choose(self, states: States, moves: Moves) -> Array:
        """[M]: log P(active | context), by the derivation model."""
        log_probs, firsts = np.zeros(len(moves.state)), np.flatnonzero(moves.choice == 0)
        if len(firsts):
            log_probs[firsts], log_probs[firsts + 1] = self._ask("derivation", states, moves.take(firsts)).T
        return log_probs

    def _assign(self, name: str, states: States, moves: Moves, among: Array) -> tuple[Array, Array, Array]:
        """The move, the future and log P(future | context) of each legal value of one feature."""
        due = among[moves.feature[among] == FEATURES[name]]
        if not len(due):
            return due, due, np.zeros(0, np.float32)
        legal = legal_futures(FEATURES[name], self.arena.nodes, moves.node[due], self.machine.grammar, self.dictionary)
        cells = np.flatnonzero(legal)
        rows = cells // legal.shape[1]
        return due[rows], cells - rows * legal.shape[1], self._ask(name, states, moves.take(due)).take(cells)

    def _ask(self, name: str, states: States, moves: Moves) -> Array:
        return self.models[name](self.machine.questions[name].histories(self.arena, states, moves))

    def _note_goals(self, found: Found, states: States, entries: Entries, is_goal: Array) -> None:
        goals = np.flatnonzero(is_goal)
        sentences, scores, roots = entries.sentence[goals], entries.score[goals], states.cells[states.bounds[goals]]
        np.maximum.at(self.best_goal, sentences, scores)
        for sentence, score, root in zip(sentences.tolist(), scores.tolist(), roots.tolist(), strict=True):
            found.goals[sentence].append((score, root))

    def _note_failures(self, found: Found, states: States, entries: Entries, successors: Entries) -> None:
        """Keep the best state of each sentence whose search ends here without a parse."""
        sentences, count = entries.sentence, len(self.best_goal)
        had, has = (np.bincount(each, minlength=count) > 0 for each in (sentences, successors.sentence))
        for sentence in np.flatnonzero(had & ~has & (self.best_goal == -np.inf)).tolist():
            best = sentences.searchsorted(sentence)
            found.unfinished[sentence] = states.cells[states.bounds[best] : states.bounds[best + 1]]
