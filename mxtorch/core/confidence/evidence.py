"""What a sentence's n-best list says about a bracket."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from mxtorch.core.parse import Analysis
from mxtorch.evaluation.parseval import PUNCTUATION, SAME_LABEL
from mxtorch.trees.tree import Bracket

_SMOOTHING = 0.01  # keeps the log-odds of a share of 0 or 1 finite


class Form(NamedTuple):
    """A bracket as F1 sees it: its positions leave out punctuation."""

    label: str
    start: int
    end: int
    copy: int  # 0, unless a unary chain holds the same bracket more than once

    @property
    def is_scored(self) -> bool:
        return self.start < self.end


class Features(NamedTuple):
    """A stored calibration has a weight for each of these names, so their meanings may never change."""

    bias: float
    share: float  # as log-odds
    unanimous: float  # every parse in the list has it
    absent: float  # none has, as can happen to the bracket of another search
    length: float  # the logarithm of its words
    one_word: float
    at_start: float
    at_end: float
    whole: float
    sentence_length: float  # the logarithm of its tokens
    surprise: float  # the root of the best parse's negative log-probability per token
    # Products. The parses of a long or hard sentence differ in a few places only, so there a share says less.
    share_by_length: float
    share_by_sentence_length: float
    share_by_surprise: float


def positions(tags: Iterable[str]) -> list[int]:
    """For each boundary between tokens, the words before it that are not punctuation."""
    return list(accumulate((tag not in PUNCTUATION for tag in tags), initial=0))


def forms(brackets: Iterable[Bracket], position: Sequence[int]) -> list[Form]:
    """The form of each bracket.

    >>> forms([("NP", 0, 2), ("NP", 0, 1)], positions(["NN", "."]))
    [Form(label='NP', start=0, end=1, copy=0), Form(label='NP', start=0, end=1, copy=1)]
    """
    copies: dict[Bracket, int] = {}
    found = []
    for label, start, end in brackets:
        bracket = (SAME_LABEL.get(label, label), position[start], position[end])
        copy = copies[bracket] = copies.get(bracket, -1) + 1
        found.append(tuple.__new__(Form, (*bracket, copy)))  # twice as quick as calling `Form`
    return found


def _log_odds(share: float) -> float:
    return math.log((share + _SMOOTHING) / (1 - share + _SMOOTHING))


class Evidence:
    """One sentence's list, best first. A fallback is a stand-in for a parse, and so is evidence of nothing."""

    def __init__(self, analyses: Sequence[Analysis]) -> None:
        self.position = positions(analyses[0].tags)
        parses = [analysis for analysis in analyses if not analysis.fallback]
        self._log_probs = [analysis.log_prob or 0.0 for analysis in parses]
        tokens = max(len(analyses[0].tags), 1)
        self._length, self._surprise = math.log(tokens), math.sqrt(abs(max(self._log_probs, default=0.0)) / tokens)
        self._holders: dict[Form | None, list[int]] = defaultdict(list)  # None stands for no scored bracket at all
        for rank, analysis in enumerate(parses):
            own = forms(analysis.brackets, self.position)
            for form in own:
                self._holders[form].append(rank)
            if not any(form.is_scored for form in own):
                self._holders[None].append(rank)

    def posterior(self, temperature: float) -> list[float]:
        """Each parse's probability within the list. The higher the temperature, the more even they are."""
        best = max(self._log_probs, default=0.0)
        masses = [math.exp((log_prob - best) / temperature) for log_prob in self._log_probs]
        total = sum(masses)
        return [mass / total for mass in masses]

    def share(self, form: Form | None, posterior: Sequence[float]) -> float:
        """The probability of the parses that have this bracket or, for None, that have none to score."""
        return sum(map(posterior.__getitem__, self._holders.get(form, ())), 0.0)

    def features(self, form: Form, posterior: Sequence[float]) -> Features:
        holders, share = len(self._holders.get(form, ())), _log_odds(self.share(form, posterior))
        length = math.log(max(form.end - form.start, 1))
        at_start, at_end = form.start == 0, form.end == self.position[-1]
        return Features(
            bias=1,
            share=share,
            unanimous=0 < holders == len(posterior),
            absent=not holders,
            length=length,
            one_word=form.end - form.start == 1,
            at_start=at_start,
            at_end=at_end,
            whole=at_start and at_end,
            sentence_length=self._length,
            surprise=self._surprise,
            share_by_length=share * length,
            share_by_sentence_length=share * self._length,
            share_by_surprise=share * self._surprise,
        )
