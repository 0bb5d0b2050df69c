"""The tensor search and the plain one, side by side on some sentences.

Rounding to float32 can put either of two nearly equal derivations first, and so change what a beam keeps. A list that
differs is excused only if the plain search gives that very list once its own scores are shaken by about as much.
"""

import math
import random
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import torch

from mxtorch.core.constraints import Constraint
from mxtorch.core.parser import Parser
from mxtorch.diagnostics.compare_gis import largest
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.oracle import rebuild
from mxtorch.parsers.reference.constraints import ConstraintMask
from mxtorch.parsers.reference.model import ReferenceModel
from mxtorch.parsers.reference.search import LogProbsFn, search
from mxtorch.text.sentence import Sentence

TOLERANCE = 1e-3
"""For the log-probability of a parse, which is a float32 sum of a hundred terms or so."""

_SHAKE, _SHAKES = 3e-5, 16  # of each action's log-probability; a shake turns a near-tie about half the time
_NOISE = 0.02

Ranking = list[tuple[str, float]]
"""Trees in brackets with their log-probabilities, best first."""


class Agreement(NamedTuple):
    parses: int  # how many agreed
    log_prob: float  # the largest difference among them
    near_ties: int  # sentences that agreed only after a shake
    mismatch: str | None  # the first disagreement, at which the comparison ends


def compare_search(parser: RatnaparkhiParser, sentences: Sequence[Sentence], preset: str, nbest: int) -> Agreement:
    """Parse `sentences` in one batch on the tensor path, and one by one in plain Python."""
    model, settings = ReferenceModel(parser, preset), parser.settings.search[preset]
    parses = near_ties = 0
    differences: list[float] = []
    for sentence, fast in zip(sentences, tensor_rankings(parser, sentences, preset, nbest), strict=True):
        slow = reference_ranking(model, sentence, settings, nbest)
        if difference(fast, slow) > TOLERANCE:
            shaken = (
                reference_ranking(model, sentence, settings, nbest, _shaken(model, seed)) for seed in range(_SHAKES)
            )
            alike = next((each for each in shaken if dict(each).keys() == dict(fast).keys()), None)
            if alike is None or difference(fast, alike) > TOLERANCE:
                return Agreement(parses, largest(differences), near_ties, _first_mismatch(fast, slow))
            slow, near_ties = alike, near_ties + 1
        parses += len(fast)
        differences.append(difference(fast, slow))
    return Agreement(parses, largest(differences), near_ties, None)


def tensor_rankings(parser: RatnaparkhiParser, sentences: Sequence[Sentence], preset: str, nbest: int) -> list[Ranking]:
    return [
        [(str(each.tree), math.nan if each.log_prob is None else each.log_prob) for each in parse.nbest]
        for parse in Parser(parser).parse_many(sentences, search=preset, nbest=nbest)
    ]


def reference_ranking(
    model: ReferenceModel,
    sentence: Sentence,
    settings: SearchSettings,
    nbest: int,
    scorer: LogProbsFn | None = None,
    constraints: Sequence[Constraint] = (),
) -> Ranking:
    """Another `scorer` may guide the search, but the scores that come back are the model's."""
    first = model.start(sentence.tokens, [[tag] for tag in sentence.tags] if sentence.tags else None)
    guide = scorer or model.log_probs
    if constraints:
        guide = ConstraintMask(constraints, model.grammar.phrase_rules).applied_to(guide)
    return [
        (str(rebuild(sentence.tokens, derivation)), model.score(first, derivation) if scorer else score)
        for score, derivation in search(first, guide, settings, nbest)
    ]


def difference(one: Ranking, other: Ranking) -> float:
    """The most by which the scores differ, tree by tree and rank by rank; infinite unless the trees are the same."""
    scores = dict(other)
    if len(one) != len(other) or dict(one).keys() != scores.keys():
        return math.inf
    by_rank = [mine - theirs for (_, mine), (_, theirs) in zip(one, other, strict=True)]
    return largest(by_rank + [score - scores[tree] for tree, score in one])


def untie(parser: RatnaparkhiParser) -> None:
    """Add a little noise to the weight of every predicate with every action.

    A small model scores all actions that have no feature alike. With those ties gone, near-ties are rare.
    """
    generator = torch.Generator().manual_seed(0)
    for name, layer in list(parser.layers.items()):
        weights = layer.weight.data[1:-1].flatten()
        features = torch.arange(len(weights), device=weights.device) + layer.actions
        noise = torch.randn(len(weights), generator=generator, device="cpu").to(weights.device)
        noisy = MaxentLayer(layer.index, layer.actions, features)
        noisy.set_feature_weights(weights + _NOISE * noise)
        parser.set_layer(name, noisy)


def _shaken(model: ReferenceModel, seed: int) -> LogProbsFn:
    noise = random.Random(seed)
    return lambda state: {action: each + noise.gauss(0, _SHAKE) for action, each in model.log_probs(state).items()}


def _first_mismatch(fast: Ranking, slow: Ranking) -> str:
    pairs = zip_longest(fast, slow, fillvalue=("no parse", -math.inf))
    rank, (mine, theirs) = max(enumerate(pairs, 1), key=lambda pair: difference([pair[1][0]], [pair[1][1]]))
    return f"parse {rank}\n  tensor    {mine[1]:.4f} {mine[0]}\n  reference {theirs[1]:.4f} {theirs[0]}"
