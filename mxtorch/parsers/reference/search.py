"""The top-K breadth-first search of the paper's Table 4, for one sentence.

It departs from the printed table as the tensor path does:

- Q keeps the fewest actions whose mass reaches it. As printed, it keeps none when one action alone has that much.
- It never goes back to an earlier heap.
- It stops when no live derivation can beat the M-th complete one, and not as soon as there are M.
- The K best are chosen before complete derivations are set aside, so these take up places too, and K = 1 is greedy.
- With a `gap`, a derivation that falls so far below the best of its length is dropped.

Every sort is stable, so of two that tie, the one from the better parent wins, and then the earlier action.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.oracle import Derivation
from mxtorch.parsers.reference.states import State, TagState

LogProbsFn = Callable[[State], dict[str, float]]
"""Gives the log-probability of each legal action, as `ReferenceModel.log_probs` does."""


class Hypothesis(NamedTuple):
    score: float  # the log-probability of the actions so far
    actions: tuple[str, ...]
    state: State


class Candidate(NamedTuple):
    """A hypothesis with one more action, which is carried out only if the candidate is kept."""

    score: float
    parent: Hypothesis
    action: str


class Result(NamedTuple):
    score: float
    derivation: Derivation


def search(first: TagState, scorer: LogProbsFn, settings: SearchSettings, nbest: int = 1) -> list[Result]:
    """Up to `nbest` (the paper's M) complete derivations, best first.

    All derivations of one length are in the same pass, so one loop carries the K best through all three.
    """
    complete: list[Result] = []  # C
    heap = [Hypothesis(0.0, (), first)]  # h_i, best first
    # A derivation only loses probability as it grows.
    while heap and (len(complete) < nbest or heap[0].score > complete[-1].score):
        candidates = [candidate for hypothesis in heap for candidate in advance(hypothesis, scorer, settings.mass)]
        heap = []
        for score, parent, action in best(candidates, settings.beam, settings.gap):
            actions, state = (*parent.actions, action), parent.state.after(action)
            if state is None:
                complete.append(Result(score, _by_pass(actions, len(first.tokens))))
            else:
                heap.append(Hypothesis(score, actions, state))
        complete = sorted(complete, key=lambda result: -result.score)[:nbest]
    return complete


def advance(hypothesis: Hypothesis, scorer: LogProbsFn, mass: float) -> list[Candidate]:
    """The likeliest actions, as many as it takes for their probability to reach `mass` (Q)."""
    candidates, held = [], 0.0
    for action, log_prob in sorted(scorer(hypothesis.state).items(), key=lambda item: -item[1]):
        candidates.append(Candidate(hypothesis.score + log_prob, hypothesis, action))
        held += math.exp(log_prob)
        if mass < 1 and held >= mass:  # rounding can bring the sum to 1 before the last action
            break
    return candidates


def best(candidates: list[Candidate], beam: int, gap: float | None) -> list[Candidate]:
    """The `beam` (K) highest scores, less those more than `gap` below the highest."""
    kept = sorted(candidates, key=lambda candidate: -candidate.score)[:beam]
    return [candidate for candidate in kept if gap is None or candidate.score >= kept[0].score - gap]


def _by_pass(actions: tuple[str, ...], words: int) -> Derivation:
    return Derivation(list(actions[:words]), list(actions[words : 2 * words]), list(actions[2 * words :]))
