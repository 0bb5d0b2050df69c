"""Training: trees become samples, and the four models are fitted side by side."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import torch
from torch import Tensor

from mxtorch.core.config import validate
from mxtorch.core.folder import Stored
from mxtorch.core.parser import Parser
from mxtorch.core.progress import progress
from mxtorch.core.system import Job
from mxtorch.evaluation.parseval import evaluate
from mxtorch.maxent.adagrad import AdaGrad
from mxtorch.maxent.events import Events, new_layer
from mxtorch.maxent.gis import GIS
from mxtorch.maxent.index import PredicateIndex
from mxtorch.ratnaparkhi.derivation import derive
from mxtorch.ratnaparkhi.grammar import Grammar
from mxtorch.ratnaparkhi.lexicon import Lexicon
from mxtorch.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.ratnaparkhi.sample import Example, collect_events, tag_numbers
from mxtorch.ratnaparkhi.settings import Settings
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.tree import Tree

log = logging.getLogger("mxtorch")

Optimizers = Mapping[str, GIS | AdaGrad]


def check_config(config: Mapping[str, object], source: str) -> Settings:
    return validate(config, Settings, source)


def train(job: Job) -> RatnaparkhiParser:
    parser, examples = prepare(check_config(job.config, "config"), job.trees, job.device)
    log.info("Replaying the derivations of %(trees)d trees, %(words)d words", parser.data)
    samples = collect_events(parser, examples)
    optimizers = {name: _optimizer(name, parser.settings, *samples.pop(name)) for name in list(samples)}
    _fit(parser, optimizers, job)
    return parser


def prepare(settings: Settings, trees: Sequence[Tree], device: torch.device) -> tuple[RatnaparkhiParser, list[Example]]:
    """A parser with the grammar and the lexicon of `trees`, and no weights yet; and the trees' derivations."""
    examples = [Example(tree.tokens, derive(tree)) for tree in trees]
    grammar = Grammar.of([example.derivation for example in examples], _head_rules(settings.heads, trees).rules)
    tags = tag_numbers(grammar, examples)
    lexicon = Lexicon.of(settings.lexicon, [example.tokens for example in examples], tags, len(grammar.tags))
    data = {"trees": len(trees), "words": len(tags), "credits": settings.credits}
    return RatnaparkhiParser(settings, grammar, lexicon, data).to(device), examples


def _head_rules(heads: str | dict[str, str], trees: Sequence[Tree]) -> HeadRules:
    if isinstance(heads, dict):
        return HeadRules(heads)
    if heads == "auto":
        english = HeadRules.named("english")
        covered = english.rules.keys()
        sample = trees[:: len(trees) // 1000 + 1]
        labels = [node.label for tree in sample for node in tree.subtrees() if not node.is_leaf and node is not tree]
        heads = "english" if sum(label in covered for label in labels) >= 0.95 * len(labels) else "infer"
        log.info("Head rules: %s", "english, since the labels are Penn's" if heads == "english" else "inferred")
    return HeadRules.infer(trees) if heads == "infer" else HeadRules.named(heads)


def _optimizer(name: str, settings: Settings, index: PredicateIndex, events: Events) -> GIS | AdaGrad:
    layer = new_layer(index, events, settings.features.cutoff, settings.features.counted)
    log.info("%-5s %9d events %9d features", name.upper(), len(events.action), len(layer.features))
    how = settings.training
    if how.optimizer == "gis":
        return GIS(layer, events, correction=how.correction, variance=how.variance)
    return AdaGrad(
        layer, events, rate=how.rate, batch=how.batch, variance=how.variance, average=how.average, seed=how.seed
    )


@dataclass
class _Run:
    """How far training has come."""

    iteration: int = 0
    best_f1: float = -1.0
    misses: int = 0  # dev scores since the best


def _fit(parser: RatnaparkhiParser, optimizers: Optimizers, job: Job) -> None:
    how, started = parser.settings.training, time.monotonic()
    run, kept = _resume(optimizers, job)
    with progress(how.optimizer, how.iterations, run.iteration) as bar:
        while run.iteration < how.iterations and not 0 < how.patience <= run.misses:
            log_likelihood = sum(optimizer.step() for optimizer in optimizers.values())
            run.iteration += 1
            bar.update()
            if run.iteration % how.check_every and run.iteration < how.iterations:
                continue
            weights = {name: optimizer.feature_weights() for name, optimizer in optimizers.items()}
            report = f"Iteration {run.iteration}: log-likelihood {log_likelihood:.0f}"
            if job.dev:
                _install(parser, optimizers, weights)
                f1 = evaluate(job.dev, Parser(parser).parse_many(tree.tokens for tree in job.dev)).f1
                run.best_f1, run.misses = max(f1, run.best_f1), 0 if f1 > run.best_f1 else run.misses + 1
                report += f", dev F1 {f1:.2f}"
            if not (how.patience and run.misses):
                kept = weights
            if job.checkpoint and run.iteration < how.iterations:
                states = {name: optimizer.state_dict() for name, optimizer in optimizers.items()}
                job.checkpoint.save(Stored({"run": asdict(run)}, {"kept": kept, **states}))
            log.info("%s (%.0f s)", report, time.monotonic() - started)
    if how.patience and run.misses:
        log.info("Keeping the weights with the best dev F1, %.2f", run.best_f1)
    _install(parser, optimizers, kept)


def _resume(optimizers: Optimizers, job: Job) -> tuple[_Run, dict[str, Tensor]]:
    stored = job.checkpoint.resumed if job.checkpoint else None
    if stored is None:
        return _Run(), {}
    for name, optimizer in optimizers.items():
        optimizer.load_state_dict(stored.tensors[name])
    run = _Run(**stored.description["run"])
    log.info("Resuming after iteration %d", run.iteration)
    return run, {name: weights.to(job.device) for name, weights in stored.tensors["kept"].items()}


def _install(parser: RatnaparkhiParser, optimizers: Optimizers, weights: Mapping[str, Tensor]) -> None:
    """Give `parser` these weights, pruned, tempered and rounded as they will be stored."""
    features = parser.settings.features
    for name, optimizer in optimizers.items():
        temperature = dict[str, float](features.temperature.items()).get(name, 1)
        tempered = weights[name] / temperature
        rounded = tempered.half() if features.half else tempered
        parser.set_layer(name, optimizer.layer.pruned(rounded, features.prune / temperature))
