"""The top-K breadth-first search of the paper's Table 4, for all sentences of a batch at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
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
    state: Tensor  # [parts, H]
    step: Tensor  # [H] the place in the trail of its last action

    def take(self, places: Tensor) -> Beam:
        return Beam(*(column.index_select(-1, places) for column in self))


class Derivations(NamedTuple):
    """The complete derivations of one pass, ordered like a beam."""

    sentence: Tensor  # [D]
    score: Tensor  # [D]
    steps: Ragged  # the steps of each
    focus: Tensor  # for each step, the record that it decided about
    action: Tensor  # and what it decided


Select = Callable[[Beam, Tensor, Tensor, SearchSettings], tuple[Tensor, Tensor, Tensor]]
"""`select`, or its compiled twin."""


def search(
    procedures: Sequence[Procedure], beam: Beam, scorer: Scorer, select: Select, settings: SearchSettings, wanted: int
) -> Derivations:
    """Apply `procedures` by turns until each sentence has its `wanted` best complete derivations, or runs out."""
    trail, complete = Backpointers(), Complete(beam, wanted)
    for length, procedure in enumerate(cycle(procedures), 1):
        parent, action, score = select(beam, scorer(procedure, beam.state), complete.bar, settings)
        state = beam.state.index_select(1, parent)
        step = trail.extend(beam.step.index_select(0, parent), state[0], action)
        beam = Beam(beam.sentence.index_select(0, parent), score, procedure.apply(state, action), step)
        focus = beam.state[0]
        if not focus.all():
            complete.insert(beam.take((focus == 0).nonzero()[:, 0]), length)
            beam = beam.take(focus.nonzero()[:, 0])
        if not len(beam.sentence):
            break
    return complete.derivations(trail)


def select(beam: Beam, log_probs: Tensor, bar: Tensor, settings: SearchSettings) -> tuple[Tensor, Tensor, Tensor]:
    """The K best ways to advance each sentence, as the parent hypothesis, the action and the score of each.

    Nothing that scores under a sentence's `bar` [S] is worth advancing. Ties go to the earlier parent and action.
    """
    scores = log_probs + beam.score[:, None]  # [H, A]
    gap = 0.0 if settings.beam == 1 else settings.gap
    if gap is not None:
        bar = bar.scatter_reduce(0, beam.sentence, scores.amax(1) - gap, "amax")
    bar = bar.index_select(0, beam.sentence)
    if settings.mass < 1:
        # An action that Q keeps has at least an even share of the mass that Q leaves over.
        bar = bar.maximum(beam.score + (math.log((1 - settings.mass) / scores.shape[1]) - 1))
    parent, action = (scores >= bar[:, None]).nonzero().unbind(1)  # [C]
    if settings.mass < 1:
        kept = (_mass_before(log_probs.index_select(0, parent).exp(), action) < settings.mass).nonzero()[:, 0]
        parent, action = parent.index_select(0, kept), action.index_select(0, kept)
    score = scores.take(action.add(parent, alpha=scores.shape[1]))
    best = _top(beam.sentence.index_select(0, parent), score, settings.beam)
    return parent.index_select(0, best), action.index_select(0, best).int(), score.index_select(0, best)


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


class Complete:
    """The heap C of Table 4: each sentence's best complete derivations so far."""

    def __init__(self, beam: Beam, wanted: int) -> None:
        self.wanted = wanted
        # A derivation only loses probability as it grows, so one below a sentence's `wanted`th best is hopeless.
        self.bar = beam.score.new_full((int(beam.sentence[-1]) + 1,), _LOWEST)  # [S]
        self._scores = beam.score.new_full((len(self.bar), wanted), _LOWEST)  # [S, wanted] best first
        self._found: list[tuple[Tensor, ...]] = []

    def insert(self, beam: Beam, length: int) -> None:
        self._found.append((beam.sentence, beam.score, beam.step, torch.full_like(beam.step, length)))
        if self.wanted == 1:
            self.bar.scatter_reduce_(0, beam.sentence, beam.score, "amax")
            return
        sentences, counts = beam.sentence.unique_consecutive(return_counts=True)
        new = Ragged.of(counts)
        arrivals = beam.score.new_full((len(sentences), self.wanted + 1), _LOWEST)
        arrivals[new.owner, new.position.clamp_max(self.wanted)] = beam.score  # the last column takes the surplus
        best = torch.cat([self._scores[sentences], arrivals[:, :-1]], 1).topk(self.wanted).values
        self._scores[sentences], self.bar[sentences] = best, best[:, -1]

    def derivations(self, trail: Backpointers) -> Derivations:
        sentence, score, last, length = map(torch.cat, zip(*self._found, strict=True))
        order = sentence.argsort(stable=True)
        best = order[_top(sentence[order], score[order], self.wanted)]
        steps = Ragged.of(length[best])
        return Derivations(sentence[best], score[best], steps, *trail.follow(last[best], steps))
