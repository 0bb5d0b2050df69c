"""Training: trees become samples, and the four models are fitted side by side."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import chain

import torch
from torch import Tensor

from mxtorch.core.system import TrainJob
from mxtorch.core.training import dev_f1
from mxtorch.features.lexicon import Lexicon
from mxtorch.parsers.ratnaparkhi.config import RatnaparkhiSettings
from mxtorch.parsers.ratnaparkhi.context.network import Context
from mxtorch.parsers.ratnaparkhi.context.train import (
    add_context,
    common_keys,
    fetch_pretrained,
    fetch_vectors,
    new_context,
)
from mxtorch.parsers.ratnaparkhi.grammar import Grammar
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.optimizers import Optimizers, Tensors
from mxtorch.parsers.ratnaparkhi.oracle import Derivation, derive
from mxtorch.parsers.ratnaparkhi.sample import NO_SILVER, DerivedSentence, Silver, collect_events, tag_numbers
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import validate
from mxtorch.runtime.devices import require_float64
from mxtorch.runtime.distributed import ALONE, ProcessGroup
from mxtorch.runtime.progress import progress
from mxtorch.runtime.storage import ModelState
from mxtorch.trees.heads import choose_head_rules
from mxtorch.trees.tree import Tree

log = logging.getLogger("mxtorch")

NAME_FIELDS = ("tags", "labels", "chunk_labels", "build_labels")
"""The fields of a `Grammar` that list names."""


def check_config(config: Mapping[str, object], source: str) -> RatnaparkhiSettings:
    return validate(config, RatnaparkhiSettings, source)


def train(job: TrainJob) -> RatnaparkhiParser:
    settings = check_config(job.config, "config")
    if settings.training.optimizer == "gis":
        require_float64(job.device, "training by GIS")
    pretrained = fetch_pretrained(settings.context) if settings.context else None  # first, since it may be refused
    fetch_vectors(settings.context)
    silver = derive_silver(settings, job)
    parser, sentences = prepare(settings, job.trees, job.device, job.group, silver)
    parser = train_predicates(parser, sentences, silver, job)
    if context := settings.context:

        def build(seen: Sequence[Tensor]) -> Context:
            return new_context(context, parser.grammar, pretrained, common_keys(context, seen))

        add_context(parser, build, sentences, silver, job)
    return parser


def train_predicates(
    parser: RatnaparkhiParser, sentences: Sequence[DerivedSentence], silver: Silver, job: TrainJob
) -> RatnaparkhiParser:
    """The first stage: `parser` with the weights of its four models."""
    resumed = job.checkpoint.resumed if job.checkpoint else None
    if resumed and "grammar" in resumed.description:  # a checkpoint of the second stage holds the first one's result
        return RatnaparkhiParser.open_predicates(resumed).to(job.device)
    words = sum(len(each.tokens) for each in sentences) + sum(silver.words)
    log.info("Replaying the derivations of %d trees, %d words", len(sentences) + silver.trees, words)
    _fit(parser, Optimizers(parser.settings, collect_events(parser, sentences, silver, job.group), job.group), job)
    return parser


def prepare(
    settings: RatnaparkhiSettings,
    trees: Sequence[Tree],
    device: torch.device,
    group: ProcessGroup = ALONE,
    silver: Silver = NO_SILVER,
) -> tuple[RatnaparkhiParser, list[DerivedSentence]]:
    """A parser with the grammar and the lexicon of `trees`, and no weights yet; and the trees' derivations."""
    sentences = derive_all(trees, group)
    grammar = grammar_of(sentences, silver, choose_head_rules(settings.heads, trees).rules)
    counted = sentences + silver.sample()
    tags = tag_numbers(grammar, counted)
    lexicon = Lexicon.of(settings.lexicon, [sentence.tokens for sentence in counted], tags, len(grammar.tags))
    lexicon = group.broadcast(lexicon)  # unlike machines could round their way to other word classes
    data = {**sizes_of(sentences, silver), "credits": settings.credits}
    return RatnaparkhiParser(settings, grammar, lexicon, data).to(device), sentences


def grammar_of(sentences: Sequence[DerivedSentence], silver: Silver, head_rules: dict[str, str]) -> Grammar:
    parts = [Grammar.of([each.derivation for each in part], head_rules) for part in chain([sentences], silver.batches)]
    names = {field: sorted({name for part in parts for name in getattr(part, field)}) for field in NAME_FIELDS}
    return Grammar(**names, unary_limit=max(part.unary_limit for part in parts), head_rules=head_rules)


def sizes_of(sentences: Sequence[DerivedSentence], silver: Silver) -> dict[str, int]:
    """What a model says of its training data."""
    sizes = {"trees": len(sentences), "words": sum(len(each.tokens) for each in sentences)}
    return sizes | ({"silver_trees": silver.trees, "silver_words": sum(silver.words)} if silver.trees else {})


def derive_silver(settings: RatnaparkhiSettings, job: TrainJob) -> Silver:
    return Silver((list(map(derive_sentence, batch)) for batch in job.silver), settings.training.silver_sample)


def derive_all(trees: Sequence[Tree], group: ProcessGroup) -> list[DerivedSentence]:
    with paused_collector():
        return list(chain.from_iterable(group.gather([derive_sentence(tree) for tree in group.share(trees)])))


def derive_sentence(tree: Tree) -> DerivedSentence:
    """Equal actions are one string, so that a large treebank's derivations take little room."""
    return DerivedSentence(tree.tokens, Derivation(*(list(map(sys.intern, actions)) for actions in derive(tree))))


@dataclass
class _Run:
    """How far training has come."""

    iteration: int = 0
    best_f1: float = -1.0
    misses: int = 0  # dev scores since the best


def _fit(parser: RatnaparkhiParser, optimizers: Optimizers, job: TrainJob) -> None:
    config, started = parser.settings.training, time.monotonic()
    run, kept = _resume(optimizers, job)
    with progress(config.optimizer, config.iterations, run.iteration) as bar:
        while run.iteration < config.iterations and not 0 < config.patience <= run.misses:
            log_likelihood = optimizers.step()
            run.iteration += 1
            bar.update()
            if run.iteration % config.check_every and run.iteration < config.iterations:
                continue
            weights = optimizers.weights()
            report = f"Iteration {run.iteration}: log-likelihood {log_likelihood:.0f}"
            if job.dev:
                optimizers.install(parser, weights)
                f1 = dev_f1(parser, job)
                run.best_f1, run.misses = max(f1, run.best_f1), 0 if f1 > run.best_f1 else run.misses + 1
                report += f", dev F1 {f1:.2f}"
            if not (config.patience and run.misses):
                kept = weights
            if job.checkpoint and run.iteration < config.iterations:
                job.checkpoint.save(ModelState({"run": asdict(run)}, optimizers.state(kept)))
            log.info("%s (%.0f s)", report, time.monotonic() - started)
    if config.patience and run.misses:
        log.info("Keeping the weights with the best dev F1, %.2f", run.best_f1)
    optimizers.finish()
    optimizers.install(parser, kept)


def _resume(optimizers: Optimizers, job: TrainJob) -> tuple[_Run, Tensors]:
    stored = job.checkpoint.resumed if job.checkpoint else None
    if stored is None:
        return _Run(), {}
    run = _Run(**stored.description["run"])
    log.info("Resuming after iteration %d", run.iteration)
    return run, optimizers.load(stored.tensors)
