"""The top-K breadth-first search of the paper's Table 4, for all sentences of a batch at once.

    Table 4                              here
    h_i, the derivations of length i     Beam
    advance, with its threshold Q        the scorer, `select` and `advance`
    extract, K times                     `select`
    completed, and insert into C         `Completed.retire`
    K, Q, M                              `settings.beam`, `settings.mass`, `nbest`

`parsers/reference/search.py` is the same search for one sentence, and lists where both depart from the printed table.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import torch
from torch import Tensor

from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.features import Scorer
from mxtorch.parsers.ratnaparkhi.transitions import Procedure
from mxtorch.runtime.ragged import Ragged

_LOWEST = torch.finfo(torch.float32).min


class Beam(NamedTuple):
    """The live hypotheses of all sentences: in sentence order, and best first within a sentence."""

    sentence: Tensor  # [H]
    score: Tensor  # [H] the log-probability of the derivation so far
    state: Tensor  # [parts, H] the fields of the procedure's state
    step: Tensor  # [H] the place of its last action among the backpointers

    @property
    def focus(self) -> Tensor:
        """[H]: the record that the next action is about, or 0 once the pass is complete. Every state begins with it."""
        return self.state[0]

    def take(self, places: Tensor) -> Beam:
        return Beam(*(column.index_select(-1, places) for column in self))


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
    procedures: Sequence[Procedure], beam: Beam, scorer: Scorer, settings: SearchSettings, nbest: int
) -> Derivations:
    """Apply `procedures` by turns until each sentence has its `nbest` best complete derivations, or runs out."""
    backpointers, completed = Backpointers(), Completed(beam, nbest)
    for length, procedure in enumerate(cycle(procedures), 1):
        log_probs = scorer(procedure, beam.state)
        candidates = select(beam, log_probs, completed.threshold, settings, procedure.is_constrained)
        beam = advance(beam, candidates, procedure, backpointers)
        beam = completed.retire(beam, length)
        if not len(beam.sentence):
            break
    return completed.derivations(backpointers)


def select(
    beam: Beam, log_probs: Tensor, threshold: Tensor, settings: SearchSettings, is_constrained: bool
) -> Candidates:
    """The K best ways to advance each sentence, given the `log_probs` [H, A] of each hypothesis's actions.

    Nothing that scores under a sentence's `threshold` [S] is kept. Ties go to the earlier parent and action.
    """
    scores = log_probs + beam.score[:, None]  # [H, A]
    actions = scores.shape[1]
    gap = 0.0 if settings.beam == 1 else settings.gap
    if gap is not None:
        threshold = threshold.scatter_reduce(0, beam.sentence, scores.amax(1) - gap, "amax")
    threshold = threshold.index_select(0, beam.sentence)
    if settings.mass < 1 and not is_constrained:
        # An action that Q keeps has at least an even share of the mass that Q leaves over, if none has been taken away.
        threshold = threshold.maximum(beam.score + (math.log((1 - settings.mass) / actions) - 1))
    parent, action = torch.where(scores >= threshold[:, None])  # [C]
    if settings.mass < 1:
        kept = _places(_mass_before(log_probs.index_select(0, parent).exp(), action) < settings.mass)
        parent, action = parent.index_select(0, kept), action.index_select(0, kept)
    score = scores.take(action.add(parent, alpha=actions))
    best = _top(beam.sentence.index_select(0, parent), score, settings.beam)
    return Candidates(parent.index_select(0, best), action.index_select(0, best).int(), score.index_select(0, best))


def advance(beam: Beam, candidates: Candidates, procedure: Procedure, backpointers: Backpointers) -> Beam:
    """The next beam: each candidate's parent, once it has taken the candidate's action."""
    parents = beam.take(candidates.parent)
    return Beam(
        sentence=parents.sentence,
        score=candidates.score,
        state=procedure.apply(parents.state, candidates.action),
        step=backpointers.extend(parents.step, parents.focus, candidates.action),
    )


def _places(flags: Tensor) -> Tensor:
    """Where `flags` [N] is not zero."""
    return flags.nonzero().squeeze(1)


def _mass_before(probabilities: Tensor, action: Tensor) -> Tensor:
    """[C]: the probability of the actions that rank before `action` [C] in its row of `probabilities` [C, A]."""
    own = probabilities.gather(1, action[:, None])
    earlier = torch.arange(probabilities.shape[1], device=action.device) < action[:, None]
    return (probabilities * ((probabilities > own) | ((probabilities == own) & earlier))).sum(1)


def _top(sentence: Tensor, score: Tensor, count: int) -> Tensor:
    """The places of each sentence's `count` highest scores, in the order of a beam. `sentence` ascends."""
    # The bits of a positive float sort as the float does, so one integer sort orders by sentence and then by score.
    order = score.abs().view(torch.int32).add(sentence, alpha=1 << 32).argsort(stable=True)
    # An entry is among the first `count` of its sentence if the one `count` places before it belongs to another.
    kept = torch.ones_like(sentence, dtype=torch.bool)
    kept[count:] = sentence[count:] != sentence[:-count]
    return order.masked_select(kept)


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
    """The heap C of Table 4: each sentence's best complete derivations so far."""

    def __init__(self, beam: Beam, nbest: int) -> None:
        self.nbest = nbest
        # A derivation only loses probability as it grows, so one below a sentence's `nbest`th best is hopeless.
        self.threshold = beam.score.new_full((int(beam.sentence[-1]) + 1,), _LOWEST)  # [S]
        self._scores = beam.score.new_full((len(self.threshold), nbest), _LOWEST)  # [S, nbest] best first
        self._found: list[tuple[Tensor, ...]] = []

    def retire(self, beam: Beam, length: int) -> Beam:
        """Take in the complete derivations of `beam`, which have `length` actions, and give back the others."""
        if beam.focus.all():
            return beam
        self._insert(beam.take(_places(beam.focus == 0)), length)
        return beam.take(_places(beam.focus))

    def derivations(self, backpointers: Backpointers) -> Derivations:
        sentence, score, last, length = map(torch.cat, zip(*self._found, strict=True))
        order = sentence.argsort(stable=True)
        best = order[_top(sentence[order], score[order], self.nbest)]
        steps = Ragged.of(length[best])
        return Derivations(sentence[best], score[best], steps, *backpointers.follow(last[best], steps))

    def _insert(self, beam: Beam, length: int) -> None:
        self._found.append((beam.sentence, beam.score, beam.step, torch.full_like(beam.step, length)))
        if self.nbest == 1:
            self.threshold.scatter_reduce_(0, beam.sentence, beam.score, "amax")
            return
        sentences, counts = beam.sentence.unique_consecutive(return_counts=True)
        new = Ragged.of(counts)
        arrivals = beam.score.new_full((len(sentences), self.nbest + 1), _LOWEST)
        arrivals[new.owner, new.position.clamp_max(self.nbest)] = beam.score  # the last column takes the surplus
        best = torch.cat([self._scores[sentences], arrivals[:, :-1]], 1).topk(self.nbest).values
        self._scores[sentences], self.threshold[sentences] = best, best[:, -1]
