"""The checks of `mxtorch verify`: train a small model, then hold its GIS and its search to the reference."""

import random
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import msgspec
import torch

from mxtorch.core.system import TrainJob
from mxtorch.diagnostics.compare_gis import TensorSample, compare_gis
from mxtorch.diagnostics.compare_search import compare_search, untie
from mxtorch.parsers.ratnaparkhi.config import RatnaparkhiSettings
from mxtorch.parsers.ratnaparkhi.fused import search as fused
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.oracle import derive
from mxtorch.parsers.ratnaparkhi.train import train
from mxtorch.parsers.reference.gis import Event
from mxtorch.parsers.reference.model import ReferenceModel, decisions
from mxtorch.runtime.devices import has_float64
from mxtorch.text.sentence import Sentence
from mxtorch.trees.tree import Tree

GIS_TOLERANCE = 1e-4
"""For a weight, and for the log-likelihood of an event, in float32."""

# Plain Python sets these limits.
_EVENTS, _UPDATES = 300, 4
_PARSED, _WORDS = 8, 20

_TRAINING_ITERATIONS = 30
_NBEST = 20


class Check(NamedTuple):
    name: str
    passed: bool
    report: str


def verify(settings: RatnaparkhiSettings, trees: Sequence[Tree], size: int, device: torch.device) -> Iterator[Check]:
    """Each check as it ends, on a sample of `size` of the `trees`."""
    sample = random.Random(0).sample(trees, min(size, len(trees)))
    # Half of the sentences to parse are new to the model, so that it meets unknown words and predicates.
    training, parsed = sample[_PARSED // 2 :] or sample, sample[:_PARSED]
    parser = _small_model(settings, training, device if has_float64(device) else torch.device("cpu"))
    if has_float64(device):  # without it there is no GIS, and only the search is checked
        yield from _check_gis(parser, training)
    untie(parser)
    if parser.context:  # in 16 bits, a word's vector would depend on its batch by more than the tolerance
        parser.context.precision = "float32"
    yield from _check_search(parser.to(device), parsed)
    if fused.guard.failure:
        yield Check("kernels", False, f"{fused.guard.failure}, so torch stood in for them")


def training_events(model: ReferenceModel, trees: Sequence[Tree]) -> Iterator[tuple[str, Event]]:
    """Each decision in `trees` that had a choice, with its procedure. TAG learns against all tags."""
    for tree in trees:
        first = model.start(tree.tokens, [model.grammar.tags] * len(tree.tokens))
        for state, action in decisions(first, derive(tree)):
            if len(legal := model.legal(state)) > 1:
                yield state.procedure, Event(action, [key for _, key in model.predicates(state)], legal)


def _small_model(settings: RatnaparkhiSettings, trees: Sequence[Tree], device: torch.device) -> RatnaparkhiParser:
    config = msgspec.to_builtins(settings)
    iterations = min(settings.training.iterations, _TRAINING_ITERATIONS)
    config["training"] |= {"iterations": iterations, "check_every": iterations}
    return train(TrainJob(config, trees, [], device, None))


def _check_gis(parser: RatnaparkhiParser, trees: Sequence[Tree]) -> Iterator[Check]:
    samples: dict[str, list[Event]] = {name: [] for name in PROCEDURES}
    for procedure, event in training_events(ReferenceModel(parser), trees):
        samples[procedure].append(event)
        if min(map(len, samples.values())) >= _EVENTS:
            break
    for procedure, found in samples.items():
        if not (events := found[:_EVENTS]):
            continue
        sample = TensorSample(events, parser.grammar.actions[procedure], parser.device)
        runs = [
            compare_gis(events, sample, _UPDATES),
            compare_gis(events, sample, _UPDATES, cutoff=2, correction=True),
            compare_gis(events, sample, _UPDATES, cutoff=2, counted="predicate", variance=2.0),
        ]
        features, weight, log_likelihood = map(max, zip(*runs, strict=True))
        report = f"{features} weights differ by at most {weight:.1e}, and log-likelihoods by {log_likelihood:.1e}"
        yield Check(f"GIS, {procedure.upper()}", max(weight, log_likelihood) <= GIS_TOLERANCE, report)


def _check_search(parser: RatnaparkhiParser, trees: Sequence[Tree]) -> Iterator[Check]:
    untagged = [Sentence(tree.tokens[:_WORDS]) for tree in trees]
    tagged = [Sentence(tree.tokens[:_WORDS], tree.tags[:_WORDS]) for tree in trees if set(tree.tags) <= {*parser.tags}]
    runs = [(preset, preset, untagged) for preset in parser.searches] + [("given tags", "default", tagged)]
    has_kernels = parser.device.type == "cpu" or fused.has_kernels(parser.device)
    paths = [False, True] if parser.compiled and has_kernels else [False]
    for compiled, (name, preset, sentences) in product(paths, runs):
        parser.compiled = compiled
        parses, log_prob, near_ties, mismatch = compare_search(parser, sentences, preset, _NBEST)
        report = f"{parses} parses agree, and their log-probabilities differ by at most {log_prob:.1e}"
        title = f"{'kernels' if compiled else 'search'}, {name}"
        if near_ties:
            report += f"; rounding decided a near-tie in {near_ties} of {len(sentences)} sentences"
        yield Check(title, not mismatch, f"the lists differ at {mismatch}" if mismatch else report)
