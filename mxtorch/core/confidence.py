"""How far to trust each bracket of a parse.

The search that was asked for gives the tree, and the widest search gives an n-best list. A bracket's share of that
list's probability, with a few other features, goes through a logistic model (`Calibration`), which is fitted in
calibration.py and stored in model.json.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, tee
from operator import mul
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

from mxtorch.core.parse import CONFIDENCE_DIGITS, Analysis, Confidence, Parse
from mxtorch.core.system import Options, System
from mxtorch.errors import MxtorchError
from mxtorch.evaluation.parseval import PUNCTUATION, SAME_LABEL
from mxtorch.runtime.config import Section, validate
from mxtorch.runtime.storage import ModelState
from mxtorch.text.sentence import Sentence
from mxtorch.trees.tree import Bracket

_SMOOTHING = 0.01  # keeps the log-odds of a share of 0 or 1 finite
_FACTORS = ("length", "sentence_length", "surprise")  # of the products among the `Features`
_NBEST = 20
_KEY = "calibration"  # of model.json

Search = Callable[[Iterable[Sentence], Options], Iterator[Parse]]


class EvalBracket(NamedTuple):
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


def eval_brackets(brackets: Iterable[Bracket], position: Sequence[int]) -> list[EvalBracket]:
    """Each bracket as F1 sees it.

    >>> eval_brackets([("NP", 0, 2), ("NP", 0, 1)], positions(["NN", "."]))
    [EvalBracket(label='NP', start=0, end=1, copy=0), EvalBracket(label='NP', start=0, end=1, copy=1)]
    """
    copies: dict[Bracket, int] = {}
    found = []
    for label, start, end in brackets:
        bracket = (SAME_LABEL.get(label, label), position[start], position[end])
        copy = copies[bracket] = copies.get(bracket, -1) + 1
        found.append(tuple.__new__(EvalBracket, (*bracket, copy)))  # twice as quick as calling `EvalBracket`
    return found


def _log_odds(share: float) -> float:
    return math.log((share + _SMOOTHING) / (1 - share + _SMOOTHING))


class NBestStats:
    """One sentence's list, best first. A fallback is a stand-in for a parse, and so does not count."""

    def __init__(self, analyses: Sequence[Analysis]) -> None:
        self.position = positions(analyses[0].tags)
        parses = [analysis for analysis in analyses if not analysis.fallback]
        self._log_probs = [analysis.log_prob or 0.0 for analysis in parses]
        tokens = max(len(analyses[0].tags), 1)
        self._length, self._surprise = math.log(tokens), math.sqrt(abs(max(self._log_probs, default=0.0)) / tokens)
        # The ranks of the parses that have each bracket. None stands for having no scored bracket at all.
        self._holders: dict[EvalBracket | None, list[int]] = defaultdict(list)
        for rank, analysis in enumerate(parses):
            own = eval_brackets(analysis.brackets, self.position)
            for bracket in own:
                self._holders[bracket].append(rank)
            if not any(bracket.is_scored for bracket in own):
                self._holders[None].append(rank)

    def posterior(self, temperature: float) -> list[float]:
        """Each parse's probability within the list. The higher the temperature, the more even they are."""
        best = max(self._log_probs, default=0.0)
        masses = [math.exp((log_prob - best) / temperature) for log_prob in self._log_probs]
        total = sum(masses)
        return [mass / total for mass in masses]

    def share(self, bracket: EvalBracket | None, posterior: Sequence[float]) -> float:
        """The probability of the parses that have this bracket or, for None, that have none to score."""
        return sum(map(posterior.__getitem__, self._holders.get(bracket, ())), 0.0)

    def features(self, bracket: EvalBracket, posterior: Sequence[float]) -> Features:
        holders, share = len(self._holders.get(bracket, ())), _log_odds(self.share(bracket, posterior))
        length = math.log(max(bracket.end - bracket.start, 1))
        at_start, at_end = bracket.start == 0, bracket.end == self.position[-1]
        return Features(
            bias=1,
            share=share,
            unanimous=0 < holders == len(posterior),
            absent=not holders,
            length=length,
            one_word=bracket.end - bracket.start == 1,
            at_start=at_start,
            at_end=at_end,
            whole=at_start and at_end,
            sentence_length=self._length,
            surprise=self._surprise,
            share_by_length=share * length,
            share_by_sentence_length=share * self._length,
            share_by_surprise=share * self._surprise,
        )


_Weight = Annotated[float, Meta(ge=-1e6, le=1e6)]


class Calibration(Section, frozen=True):
    search: str  # the preset whose n-best lists give the confidences
    nbest: Annotated[int, Meta(ge=1, le=10_000)]
    temperature: Annotated[float, Meta(gt=0, le=1e6)]
    weights: dict[str, _Weight]  # of the `Features`
    labels: dict[str, _Weight]  # one that dev lacked has weight 0
    gold_ratio: Annotated[float, Meta(ge=0, le=1e6)]  # gold brackets for each predicted one
    sentences: int  # that it was fitted on

    def __post_init__(self) -> None:
        if self.weights.keys() != set(Features._fields):
            raise MxtorchError(f"the weights must be those of {', '.join(Features._fields)}")

    def probability(self, label: str, features: Features) -> float:
        weights = self.weights
        logit = self.labels.get(label, 0.0) + sum(map(mul, map(weights.get, Features._fields), features))
        # On text far harder than dev, the products would have agreement count against a bracket. It counts for nothing.
        slope = weights["share"] + sum(weights[f"share_by_{name}"] * getattr(features, name) for name in _FACTORS)
        logit -= min(slope, 0) * features.share
        return (1 + math.tanh(logit / 2)) / 2  # the logistic function, in a form that cannot overflow

    def added_to(self, stored: ModelState) -> ModelState:
        return stored._replace(description={**stored.description, _KEY: msgspec.to_builtins(self)})


class Calibrated:
    """A system together with its calibration, which so goes wherever the system is stored. Implements `System`."""

    def __init__(self, system: System, calibration: Calibration) -> None:
        self.system, self.calibration = system, calibration

    @property
    def searches(self) -> Collection[str]:
        return self.system.searches

    @property
    def tags(self) -> Collection[str]:
        return self.system.tags

    def batch_words(self, options: Options) -> int:
        return self.system.batch_words(options)

    def parse(
        self, sentences: Sequence[Sequence[str]], tags: Sequence[Sequence[str] | None], options: Options
    ) -> list[list[Analysis]]:
        return self.system.parse(sentences, tags, options)

    def store(self) -> ModelState:
        return self.calibration.added_to(self.system.store())


def with_stored_calibration(system: System, description: Mapping[str, Any]) -> System:
    """`system`, with the calibration that its stored `description` holds, if any."""
    if description.get(_KEY) is None:
        return system
    calibration = validate(description[_KEY], Calibration, _KEY)
    if calibration.search not in system.searches:
        raise MxtorchError(f"{_KEY}: the model has no search {calibration.search!r}")
    return Calibrated(system, calibration)


def nbest_search(system: System, calibration: Calibration | None) -> Options:
    """The search whose lists give the confidences: the one that was calibrated, or else the widest."""
    wide = Options(calibration.search, nbest=calibration.nbest) if calibration else widest_search(system)
    if wide is None:
        raise MxtorchError("confidence comes from n-best lists, and this model gives none; leave it out")
    return wide


def widest_search(system: System) -> Options | None:
    """The options for the lists of the system's widest preset; None if it refuses to give lists.

    The widest takes the most memory for a word, and so has the smallest batches. Of equals, `default` is chosen.
    """
    name = min(system.searches, key=lambda name: (system.batch_words(Options(name)), name != "default"))
    options = Options(name, nbest=_NBEST)
    try:
        system.batch_words(options)
    except MxtorchError:
        return None
    return options


def parse_with_stats(
    search: Search, sentences: Iterable[Sentence], options: Options, wide: Options
) -> Iterator[tuple[Parse, NBestStats]]:
    """Each sentence's parse by `options`, and its list by `wide`. If these are one search, it runs once."""
    if options._replace(nbest=wide.nbest) == wide:
        for parse in search(sentences, wide._replace(nbest=max(options.nbest, wide.nbest))):
            yield Parse(parse._sentence, parse._analyses[: options.nbest]), NBestStats(parse._analyses[: wide.nbest])
    else:
        first, second = tee(sentences)
        for parse, listed in zip(search(first, options), search(second, wide), strict=True):
            yield parse, NBestStats(listed._analyses)


def with_confidence(parse: Parse, stats: NBestStats, calibration: Calibration | None) -> Parse:
    """`parse` with a `Confidence` for each analysis. With no calibration, these are raw shares of the list."""
    if not parse.tokens:
        return parse
    analyses = [each._replace(confidence=_confidence(each, stats, calibration)) for each in parse._analyses]
    return Parse(parse._sentence, analyses)


def _confidence(analysis: Analysis, stats: NBestStats, calibration: Calibration | None) -> Confidence:
    own = eval_brackets(analysis.brackets, stats.position)
    posterior = stats.posterior(calibration.temperature if calibration else 1)
    confidences = [
        calibration.probability(bracket.label, stats.features(bracket, posterior))
        if calibration
        else stats.share(bracket, posterior)
        for bracket in own
    ]
    scored = [confidence for confidence, bracket in zip(confidences, own, strict=True) if bracket.is_scored]
    matched = sum(scored)
    both = len(scored) + max(matched, len(scored) * (calibration.gold_ratio if calibration else 1))
    # A parse with nothing to score is right if the gold tree has nothing either.
    f1 = 2 * matched / both if scored else stats.share(None, posterior)
    rounded = [round(confidence, CONFIDENCE_DIGITS) for confidence in confidences]
    return Confidence(rounded, round(f1, CONFIDENCE_DIGITS), both, calibration is not None)
