"""Fitting a calibration: dev sentences are parsed, and each bracket that F1 scores is an example, right or wrong."""

import logging
from collections.abc import Iterator, Sequence
from itertools import chain, compress
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mxtorch.core.confidence import (
    Calibration,
    EvalBracket,
    Features,
    NBestStats,
    eval_brackets,
    parse_with_stats,
    positions,
    widest_search,
)
from mxtorch.core.parse import Parse
from mxtorch.core.parser import Parser
from mxtorch.core.system import Options, System
from mxtorch.runtime.batching import fill
from mxtorch.runtime.collector import paused_collector
from mxtorch.text.sentence import Sentence
from mxtorch.trees.tree import ROOT, Tree

MAX_WORDS = 25_000
"""The size of the sample of dev trees that training calibrates on, which bounds its time."""

_FEW_SENTENCES = 200
_TEMPERATURES = (1.0, 0.5, 0.7, 1.5, 2.5)
_SHARE = Features._fields.index("share")
# A Gaussian prior. It is centred on some trust in the share, so that a handful of trees still ranks brackets sensibly.
_PRECISION, _PRIOR_SHARE = 2.0, 0.5
_MAX_STEPS = 50
_DIGITS = 4

_log = logging.getLogger("mxtorch")

Floats = NDArray[np.float64]


class _ParseExamples(NamedTuple):
    """The scored brackets of one parse."""

    stats: NBestStats
    brackets: list[EvalBracket]
    right: list[bool]
    gold: int  # the scored brackets of the gold tree

    def features(self, temperature: float) -> list[Features]:
        posterior = self.stats.posterior(temperature)
        return [self.stats.features(bracket, posterior) for bracket in self.brackets]


def calibrate(system: System, dev: Sequence[Tree], max_words: float = MAX_WORDS) -> Calibration | None:
    """Fit on a fixed sample of the `dev` trees. None if the system gives no lists, or there is no bracket to score."""
    wide = widest_search(system)
    if wide is None:
        return None
    with paused_collector():
        sentences = list(_parse(system, _sample(dev, max_words), wide))
        if not any(each.brackets for each in sentences):
            return None
        calibration = _fit(sentences, wide)
    _log.info("Calibrated confidence on %d dev sentences", len(sentences))
    if len(sentences) < _FEW_SENTENCES:
        _log.info("That is few, so confidences will be rough; %d or more are better", _FEW_SENTENCES)
    return calibration


def outcomes(gold: Tree, parse: Parse) -> list[bool | None]:
    """Whether each of `parse.spans` is right, as `evaluate` counts it; None if it is not scored."""
    expected = set(_gold_brackets(gold))
    predicted = eval_brackets(parse._analyses[0].brackets, positions(gold.tags))
    return [bracket in expected if bracket.is_scored else None for bracket in predicted]


def _gold_brackets(gold: Tree) -> list[EvalBracket]:
    brackets = eval_brackets(gold.brackets(), positions(gold.tags))
    return [bracket for bracket in brackets if bracket.is_scored and bracket.label != ROOT]


def _sample(dev: Sequence[Tree], max_words: float) -> list[Tree]:
    shuffled = (dev[place] for place in Random(0).sample(range(len(dev)), len(dev)))
    return next(fill((tree for tree in shuffled if tree.tokens), max_words, lambda tree: len(tree.tokens)), [])


def _parse(system: System, trees: Sequence[Tree], wide: Options) -> Iterator[_ParseExamples]:
    """The presets take the sentences by turns, since one calibration must hold for the trees of them all."""
    search, presets = Parser(system)._parse_all, sorted(system.searches)
    for turn, preset in enumerate(presets):
        own = trees[turn :: len(presets)]
        found = parse_with_stats(search, (Sentence(tree.tokens) for tree in own), Options(preset), wide)
        for gold, (parse, stats) in zip(own, found, strict=True):
            right = outcomes(gold, parse)
            scored = [outcome is not None for outcome in right]
            brackets = list(compress(eval_brackets(parse._analyses[0].brackets, stats.position), scored))
            yield _ParseExamples(stats, brackets, list(map(bool, compress(right, scored))), len(_gold_brackets(gold)))


def _fit(sentences: Sequence[_ParseExamples], wide: Options) -> Calibration:
    labels, numbers = np.unique([bracket.label for each in sentences for bracket in each.brackets], return_inverse=True)
    right = np.array([outcome for each in sentences for outcome in each.right], np.float64)
    fits = {}
    for temperature in _TEMPERATURES:
        rows = (row for each in sentences for row in each.features(temperature))
        features = np.fromiter(chain.from_iterable(rows), np.float64).reshape(len(right), -1)
        fits[temperature] = _regress(np.hstack([features, np.eye(len(labels))[numbers]]), right)
    temperature = min(fits, key=lambda each: fits[each][0])
    weights = fits[temperature][1].round(_DIGITS).tolist()
    return Calibration(
        search=wide.search,
        nbest=wide.nbest,
        temperature=temperature,
        weights=dict(zip(Features._fields, weights, strict=False)),
        labels=dict(zip(labels.tolist(), weights[len(Features._fields) :], strict=True)),
        gold_ratio=round(sum(each.gold for each in sentences) / len(right), _DIGITS),
        sentences=len(sentences),
    )


def _regress(inputs: Floats, right: Floats) -> tuple[float, Floats]:
    """Logistic regression by Newton's method: the least loss, and the weights that reach it."""
    identity = np.eye(inputs.shape[1])
    prior = _PRIOR_SHARE * identity[_SHARE]

    def loss(weights: Floats) -> float:
        logits = inputs @ weights
        return np.logaddexp(0, logits).sum() - logits @ right + _PRECISION / 2 * np.square(weights - prior).sum()

    weights = prior
    for _ in range(_MAX_STEPS):
        probabilities = (1 + np.tanh(inputs @ weights / 2)) / 2
        gradient = inputs.T @ (probabilities - right) + _PRECISION * (weights - prior)
        hessian = (inputs.T * (probabilities * (1 - probabilities))) @ inputs + _PRECISION * identity
        step, before = np.linalg.solve(hessian, gradient), loss(weights)
        if step @ gradient < 1e-8:
            break
        while loss(weights - step) > before:  # a whole step can overshoot
            step = step / 2
        weights = weights - step
    return loss(weights), weights
