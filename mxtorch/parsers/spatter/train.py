"""The training algorithm of 6.3.4: shallow trees weigh the derivations, and full trees grow on those weights."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Mapping, Sequence

import numpy as np
import torch

from mxtorch.core.parser import Parser
from mxtorch.core.system import TrainJob
from mxtorch.evaluation.parseval import evaluate
from mxtorch.parsers.spatter.config import SpatterSettings
from mxtorch.parsers.spatter.corpus import Corpus, Example, prepare
from mxtorch.parsers.spatter.counting import Models, Placed, collect_events, lattices, leaf_counts
from mxtorch.parsers.spatter.decision.clustering import cross_counts
from mxtorch.parsers.spatter.decision.growing import Events, grow
from mxtorch.parsers.spatter.decision.model import Model
from mxtorch.parsers.spatter.decision.smoothing import smooth
from mxtorch.parsers.spatter.decision.tree import DecisionTree
from mxtorch.parsers.spatter.model import SpatterParser
from mxtorch.parsers.spatter.nodes import FIELDS
from mxtorch.runtime.config import validate
from mxtorch.runtime.jit import Array
from mxtorch.runtime.progress import progress
from mxtorch.runtime.storage import ModelState

log = logging.getLogger("mxtorch")

_SHALLOW = 10  # the depth of the trees that only weigh derivations
_DERIVATION_DEPTH = 20  # 8.3: this model is self-organised, and soon overtrained
_STRETCHES = 200  # the treebank is cut into so many, and whole ones are held out


def check_config(config: Mapping[str, object], source: str) -> SpatterSettings:
    return validate(config, SpatterSettings, source)


def train(job: TrainJob) -> SpatterParser:
    """Every rank of a group does all the work, and takes rank 0's result."""
    settings = check_config(job.config, "config")
    started, corpus = time.monotonic(), prepare(settings, job.trees)
    trainer, hidden = Trainer(corpus, job.device), settings.derivation.window > 1
    words = sum(len(example.words) for example in corpus.examples)
    data = {"trees": len(corpus.examples), "words": words, "credits": settings.credits}
    log.info("Growing decision trees from %(trees)d trees, %(words)d words", data)

    rounds, (done, models) = 1 + (settings.training.rounds if hidden else 0), _resume(job)
    with progress("growing", rounds, done) as bar:
        for number in range(done + 1, rounds + 1):
            models = trainer.grow(models, number, shallow=number < rounds)
            if job.checkpoint:
                description, tensors = SpatterParser(corpus.machine, models, data).store()
                job.checkpoint.save(ModelState({**description, "round": number}, tensors))
            sizes = ", ".join(f"{name} {len(model.tree):,}" for name, model in models.items())
            log.info("Round %d of %d: nodes for %s (%.0f s)", number, rounds, sizes, time.monotonic() - started)
            bar.update()
    if hidden and settings.training.reestimations:
        models = trainer.reestimate(models)

    parser = SpatterParser.open(job.group.broadcast(SpatterParser(corpus.machine, models, data).store()), job.device)
    if job.dev:
        parses = Parser(parser).parse_many(tree.tokens for tree in job.group.share(job.dev))
        found = [tree for trees in job.group.gather([parse.tree for parse in parses]) for tree in trees]
        log.info("Finished with dev F1 %.2f", evaluate(job.dev, found).f1)
    return parser


class Trainer:
    def __init__(self, corpus: Corpus, device: torch.device) -> None:
        self.machine, self.hierarchies, self.device = corpus.machine, corpus.hierarchies, device
        self.how = corpus.machine.settings.training
        self.growing, self.held_out = hold_out(corpus.examples, self.how.held_out)

    def grow(self, models: Models, number: int, *, shallow: bool) -> Models:
        """New trees, from the forward-backward counts of `models`."""
        random = np.random.default_rng([self.how.seed, number])
        growing, held_out = self.growing, self.held_out
        if shallow:
            stride = max(1, sum(len(example.words) for example in growing) // self.how.sample)
            growing, held_out = growing[number % stride :: stride] or growing, held_out[::stride]
        events, held = (collect_events(self.machine, part, models, random) for part in (growing, held_out))
        return {name: self._grow_one(name, events.pop(name), held[name], shallow) for name in held}

    def reestimate(self, models: Models) -> Models:
        """The same trees, after forward-backward re-estimation of their leaves. Each iteration smooths them anew."""
        growing, held_out = (
            [Placed.of(lattice, models) for lattice in lattices(self.machine, part)]
            for part in (self.growing, self.held_out)
        )
        for iteration in range(1, self.how.reestimations + 1):
            (counts, log_prob), (held, held_log_prob) = leaf_counts(growing, models), leaf_counts(held_out, models)
            log.info("Re-estimation %d: log-likelihood %.0f, held out %.0f", iteration, log_prob, held_log_prob)
            models = {name: self._smoothed(model.tree, counts[name], held[name]) for name, model in models.items()}
        return models

    def _grow_one(self, name: str, events: Events, held_out: Events, shallow: bool) -> Model:
        hierarchies = [self.hierarchies[FIELDS[field]] for _, field in self.machine.settings.atoms(name)]
        depth = _SHALLOW if shallow else _DERIVATION_DEPTH if name == "derivation" else sys.maxsize
        tree = DecisionTree(grow(events, hierarchies, depth, self.how.significance, self.how.caution), self.device)
        shape = len(tree), self.machine.grammar.futures[name]
        counts, held = (
            cross_counts(tree.leaves(each.histories), each.futures, shape, each.weights / each.unit)
            for each in (events, held_out)
        )
        return self._smoothed(tree, counts, held)

    def _smoothed(self, tree: DecisionTree, counts: Array, held_out: Array) -> Model:
        return Model(tree, counts, smooth(tree, counts, held_out, self.how.bucket, self.how.smoothing))


def hold_out(examples: Sequence[Example], share: float) -> tuple[list[Example], list[Example]]:
    """The examples to grow on, and those to smooth on: stretches from all over the treebank.

    >>> hold_out(range(8), 0.25)
    ([0, 1, 2, 4, 5, 6], [3, 7])
    """
    parts: tuple[list[Example], list[Example]] = [], []
    for place, example in enumerate(examples):
        stretch = place // (len(examples) // _STRETCHES + 1)
        parts[int((stretch + 1) * share) > int(stretch * share)].append(example)
    return parts


def _resume(job: TrainJob) -> tuple[int, Models]:
    stored = job.checkpoint.resumed if job.checkpoint else None
    if stored is None:
        return 0, {}
    log.info("Resuming after round %d", stored.description["round"])
    return stored.description["round"], SpatterParser.open(stored, job.device).models
