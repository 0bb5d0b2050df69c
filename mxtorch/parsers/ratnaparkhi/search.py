"""The top-K breadth-first search of the paper's Table 4, for all sentences of a batch at once.

    Table 4                              here
    h_i, the derivations of length i     Beam
    advance, with its threshold Q        the scorer, `select` and `advance`
    extract, K times                     `select`
    completed, and insert into C         `Completed.retire`
    K, Q, M                              `settings.beam`, `settings.mass`, `nbest`

`parsers/reference/search.py` is the same search for one sentence, and lists where both depart from the printed table.

A GPU runs ahead of the host until the host needs a value from it, such as how many candidates there are. `select`
waits for two such counts, or for one if it is greedy, and the rest of the loop for none.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate, cycle
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.transitions import Procedure
from mxtorch.runtime.ragged import Ragged

_LOWEST = torch.finfo(torch.float32).min

LogProbsFn = Callable[[Procedure, Tensor], Tensor]
"""Gives the log-probabilities [H, A] of a procedure's actions in a state [parts, H], as `features.Scorer` does."""


class Beam(NamedTuple):
    """The hypotheses of all sentences: in sentence order, and best first within a sentence."""

    sentence: Tensor  # [H]
    score: Tensor  # [H] the log-probability of the derivation so far, or minus infinity once it has retired
    state: Tensor  # [parts, H] the fields of the procedure's state
    step: Tensor  # [H] the place of its last action among the backpointers

    @property
    def focus(self) -> Tensor:
        """[H]: the record that the next action is about, or 0 once the pass is complete. Every state begins with it."""
        return self.state[0]


class Candidates(NamedTuple):
    """Hypotheses with one more action each, ordered like a beam."""

    parent: Tensor  # [C] a place in the beam
    action: Tensor  # [C]
    score: Tensor  # [C] the parent's, plus the log-probability of the action


class Derivations(NamedTuple):
    """The complete derivations of one pass, ordered like a beam."""

    sentence: Tensor  # [D]
    score: Tensor  # [D]
    steps: Ragged  # the steps of each
    focus: Tensor  # for each step, the record that it decided about
    action: Tensor  # and what it decided


def search(
    procedures: Sequence[Procedure], beam: Beam, scorer: LogProbsFn, settings: SearchSettings, nbest: int
) -> Derivations:
    """Apply `procedures` by turns until each sentence has its `nbest` best complete derivations, or runs out."""
    # With one procedure, a sentence's derivations all end in the same step.
    backpointers, completed = Backpointers(), Completed(beam, nbest, settings.beam if len(procedures) > 1 else 1)
    for procedure in cycle(procedures):
        log_probs = scorer(procedure, beam.state)
        candidates = select(beam, log_probs, completed.threshold, settings)
        if not len(candidates.parent):
            break
        beam = advance(beam, candidates, procedure, backpointers)
        beam = completed.retire(beam)
    return completed.derivations(backpointers)


def select(beam: Beam, log_probs: Tensor, threshold: Tensor, settings: SearchSettings) -> Candidates:
    """The K best ways to advance each sentence, given the `log_probs` [H, A] of each hypothesis's actions.

    Nothing that scores under a sentence's `threshold` [S] is kept. Ties go to the earlier parent and action.
    """
    if settings.beam == 1:
        return _select_greedily(beam, log_probs)
    actions = None
    if settings.mass < 1:
        log_probs, actions = _within_mass(log_probs, settings.mass)
    scores = log_probs + beam.score[:, None]  # [H, A]
    if settings.gap is not None:
        # A retired hypothesis may have no legal action, and so NaN for its scores.
        floor = (scores.amax(1) - settings.gap).nan_to_num(_LOWEST)
        threshold = threshold.scatter_reduce(0, beam.sentence, floor, "amax")
    parent, column = torch.where(scores >= threshold[beam.sentence, None])  # [C]
    score = scores[parent, column]
    best = _top(beam.sentence[parent], score, settings.beam)
    action = column if actions is None else actions[parent, column]
    return Candidates(parent[best], action[best].int(), score[best])


def advance(beam: Beam, candidates: Candidates, procedure: Procedure, backpointers: Backpointers) -> Beam:
    """The next beam: each candidate's parent, once it has taken the candidate's action."""
    parent, action, score = candidates
    state = beam.state.index_select(1, parent)
    return Beam(
        sentence=beam.sentence[parent],
        score=score,
        state=procedure.apply(state, action),
        step=backpointers.extend(beam.step[parent], state[0], action),
    )


def _select_greedily(beam: Beam, log_probs: Tensor) -> Candidates:
    """`select` for K = 1, when a sentence has one hypothesis."""
    log_prob, action = log_probs.max(1)
    score = beam.score + log_prob
    (parent,) = torch.where(score >= _LOWEST)
    return Candidates(parent, action[parent].int(), score[parent])


def _within_mass(log_probs: Tensor, mass: float) -> tuple[Tensor, Tensor]:
    """Each row of `log_probs` [H, A] from the highest down, cut off once it has reached `mass`; and their actions."""
    ranked, actions = log_probs.sort(dim=1, descending=True, stable=True)
    ranked[:, 1:].masked_fill_(ranked[:, :-1].exp().cumsum(1) >= mass, -torch.inf)
    return ranked, actions


def _top(sentence: Tensor, score: Tensor, count: int) -> Tensor:
    """The places of each sentence's `count` highest scores, in the order of a beam. `sentence` ascends."""
    # The bits of a positive float sort as the float does, so one integer sort orders by sentence and then by score.
    order = score.abs().view(torch.int32).add(sentence, alpha=1 << 32).argsort(stable=True)
    # An entry is among the first `count` of its sentence if the one `count` places before it belongs to another.
    before = pad(sentence, (min(count, len(sentence)), 0), value=-1)[: len(sentence)]
    return order.masked_select(sentence != before)


class Backpointers:
    """Every step that the search has taken, each with the place of the step before it."""

    def __init__(self) -> None:
        self._steps: list[tuple[Tensor, Tensor, Tensor]] = []
        self._size = 0

    def extend(self, previous: Tensor, focus: Tensor, action: Tensor) -> Tensor:
        """Record steps, and give their places."""
        self._steps.append((previous, focus, action))
        self._size += len(action)
        return torch.arange(self._size - len(action), self._size, device=action.device)

    def follow(self, last: Tensor, steps: Ragged) -> tuple[Tensor, Tensor]:
        """The focus and the action of each step of the derivations that end at `last` [D]."""
        previous, focus, action = map(torch.cat, zip(*self._steps, strict=True))
        # With the longest first, those that reach back n steps or more are the first `reaching[n]`.
        order = steps.lengths.argsort(descending=True, stable=True)
        reaching = steps.lengths.bincount().flip(0).cumsum(0).flip(0)[1:]
        layers = [last[order]]
        for count in reaching[1:].tolist():
            layers.append(previous.index_select(0, layers[-1][:count]))
        places = torch.cat(layers)[(reaching.cumsum(0) - reaching)[steps.following] + order.argsort()[steps.owner]]
        return focus[places], action[places]


class Completed:
    """The heap C of Table 4: each sentence's best complete derivations so far.

    To pick them out of a beam would mean waiting for their number. So this keeps a score for every step, in the order
    of the backpointers, which is minus infinity unless the step completed a derivation.
    """

    def __init__(self, beam: Beam, nbest: int, width: int) -> None:
        """`width` is K, or 1 if no hypothesis can outlive a complete one of its sentence."""
        self.nbest, self._width = nbest, width
        self._steps: list[tuple[Tensor, Tensor]] = []
        self._none = beam.score.new_full((), -torch.inf)
        # Each sentence's `nbest` highest scores, ascending, after room for those that one step may bring.
        room = width if min(width, nbest) > 1 else 0
        self._scores = beam.score.new_full((int(beam.sentence[-1]) + 1, room + nbest if room else 1), _LOWEST)
        # A derivation only loses probability as it grows, so one below a sentence's `nbest`th best is hopeless.
        self.threshold = self._scores[:, room]  # [S], a view

    def retire(self, beam: Beam) -> Beam:
        """Take in the complete derivations of `beam`. They keep their places in it, but no action will follow them."""
        is_complete = beam.focus == 0
        final = torch.where(is_complete, beam.score, self._none)
        self._steps.append((beam.sentence, final))
        if self._width > 1:
            self._raise_threshold(beam, final)
        return beam._replace(score=torch.where(is_complete, self._none, beam.score))

    def derivations(self, backpointers: Backpointers) -> Derivations:
        sentence, score = map(torch.cat, zip(*self._steps, strict=True))
        (last,) = torch.where(score >= _LOWEST)
        last = last[sentence[last].argsort(stable=True)]
        last = last[_top(sentence[last], score[last], self.nbest)]
        ends = last.new_tensor([0, *accumulate(len(final) for _, final in self._steps)])
        steps = Ragged.of(torch.bucketize(last, ends, right=True))
        return Derivations(sentence[last], score[last], steps, *backpointers.follow(last, steps))

    def _raise_threshold(self, beam: Beam, final: Tensor) -> None:
        if self.nbest == 1:
            self.threshold.scatter_reduce_(0, beam.sentence, final, "amax")
            return
        self._scores[beam.sentence, beam.step % self._width] = final  # a sentence's steps are consecutive
        rows = beam.sentence if len(final) < len(self._scores) else slice(None)
        self._scores[rows] = self._scores[rows].sort(1).values
