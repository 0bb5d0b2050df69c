"""The parsing model (6.2.6): a decision's probability is that of choosing its node, times that of its value."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mxtorch.parsers.spatter.arena import Arena
from mxtorch.parsers.spatter.decision.model import Model
from mxtorch.parsers.spatter.decisions import legal_futures, signatures
from mxtorch.parsers.spatter.machine import Machine
from mxtorch.parsers.spatter.nodes import FEATURES
from mxtorch.parsers.spatter.stacks import STACK_STEP, Entries, near_best
from mxtorch.parsers.spatter.states import Moves, States
from mxtorch.runtime.jit import Array


@dataclass(frozen=True)
class Scorer:
    """The models, at work on one batch of sentences."""

    machine: Machine
    models: Mapping[str, Model]
    arena: Arena
    dictionary: Array  # [addresses, tags] those that each word may take

    def expand(
        self, states: States, entries: Entries, moves: Moves, best: Array, gap: float
    ) -> tuple[Moves, Array, Entries]:
        """Each legal decision's move and future, and the state that it would make.

        Those are left out that fall `gap` below the best of their sentence, or below its `best` [S] so far.
        """
        sentences, scores = entries.sentence[moves.state], entries.score[moves.state] + self._choose(states, moves)
        hopeful = near_best(sentences, scores, best, gap)
        options = [self._assign(name, states, moves, hopeful) for name in FEATURES]
        move, futures, log_probs = map(np.concatenate, zip(*options, strict=True))
        scores = scores[move] + log_probs
        hopeful = near_best(sentences[move], scores, best, gap)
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
