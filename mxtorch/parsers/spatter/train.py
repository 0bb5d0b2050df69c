"""The training algorithm of 6.3.4: shallow trees weight the derivations, and full trees grow on those weights."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Mapping, Sequence

import numpy as np
import torch

from mxtorch.core.system import TrainJob
from mxtorch.core.training import dev_f1
from mxtorch.parsers.spatter.config import SpatterSettings
from mxtorch.parsers.spatter.corpus import SpatterCorpus, SpatterExample, prepare
from mxtorch.parsers.spatter.decision_tree import DecisionTree, DecisionTreeModel, smooth
from mxtorch.parsers.spatter.growing import WeightedEvents, grow
from mxtorch.parsers.spatter.hierarchy import cross_counts
from mxtorch.parsers.spatter.lattice import Models, RoutedLattice, collect_events, lattices, leaf_counts
from mxtorch.parsers.spatter.model import SpatterParser
from mxtorch.parsers.spatter.nodes import FIELDS
from mxtorch.runtime.config import validate
from mxtorch.runtime.jit import Array
from mxtorch.runtime.progress import progress
from mxtorch.runtime.storage import ModelState

log = logging.getLogger("mxtorch")

_SHALLOW_DEPTH = 10  # the depth of the trees that only weight derivations
_DERIVATION_DEPTH = 20  # 8.3: this model is self-organised, and soon overtrained
_BLOCKS = 200  # the treebank is cut into this many blocks, and whole ones are held out


def check_config(config: Mapping[str, object], source: str) -> SpatterSettings:
    """`config` as settings, or an error that names `source`."""
    return validate(config, SpatterSettings, source)


def train(job: TrainJob) -> SpatterParser:
    """Every rank of a group does all the work, and takes rank 0's result."""
    settings = check_config(job.config, "config")
    started, corpus = time.monotonic(), prepare(settings, job.trees)
    trainer, hidden = SpatterTrainer(corpus, job.device), settings.derivation.window > 1
    words = sum(len(example.words) for example in corpus.examples)
    data = {"trees": len(corpus.examples), "words": words, "credits": settings.credits}
    log.info("Growing decision trees from %(trees)d trees, %(words)d words", data)

    rounds, (done, models) = 1 + (settings.training.rounds if hidden else 0), _resume(job)
    with progress("growing", rounds, done) as bar:
        for number in range(done + 1, rounds + 1):
            models = trainer.grow(models, number, shallow=number < rounds)
            if job.checkpoint:
                description, tensors = SpatterParser(corpus.transitions, models, data).store()
                job.checkpoint.save(ModelState({**description, "round": number}, tensors))
            sizes = ", ".join(f"{name} {len(model.tree):,}" for name, model in models.items())
            log.info("Round %d of %d: nodes for %s (%.0f s)", number, rounds, sizes, time.monotonic() - started)
            bar.update()
    if hidden and settings.training.reestimations:
        models = trainer.reestimate(models)

    parser = SpatterParser.open(
        job.group.broadcast(SpatterParser(corpus.transitions, models, data).store()), job.device
    )
    if job.dev:
        log.info("Finished with dev F1 %.2f", dev_f1(parser, job))
    return parser


class SpatterTrainer:
    """Grows the five models on most of the corpus, and smooths them on the rest."""

    def __init__(self, corpus: SpatterCorpus, device: torch.device) -> None:
        self.transitions, self.hierarchies, self.device = corpus.transitions, corpus.hierarchies, device
        self.settings = corpus.transitions.settings.training
        self.growing, self.held_out = hold_out(corpus.examples, self.settings.held_out)

    def grow(self, models: Models, number: int, *, shallow: bool) -> Models:
        """New trees, from the forward-backward counts of `models`."""
        random = np.random.default_rng([self.settings.seed, number])
        growing, held_out = self.growing, self.held_out
        if shallow:
            stride = max(1, sum(len(example.words) for example in growing) // self.settings.sample)
            growing, held_out = growing[number % stride :: stride] or growing, held_out[::stride]
        events, held = (collect_events(self.transitions, part, models, random) for part in (growing, held_out))
        return {name: self._grow_one(name, events.pop(name), held[name], shallow) for name in held}

    def reestimate(self, models: Models) -> Models:
        """The same trees, after forward-backward re-estimation of their leaves. Each iteration smooths them anew."""
        growing, held_out = (
            [RoutedLattice.of(lattice, models) for lattice in lattices(self.transitions, part)]
            for part in (self.growing, self.held_out)
        )
        for iteration in range(1, self.settings.reestimations + 1):
            (counts, log_prob), (held, held_log_prob) = leaf_counts(growing, models), leaf_counts(held_out, models)
            log.info("Re-estimation %d: log-likelihood %.0f, held out %.0f", iteration, log_prob, held_log_prob)
            models = {name: self._smoothed(model.tree, counts[name], held[name]) for name, model in models.items()}
        return models

    def _grow_one(
        self, name: str, events: WeightedEvents, held_out: WeightedEvents, shallow: bool
    ) -> DecisionTreeModel:
        hierarchies = [self.hierarchies[FIELDS[field]] for _, field in self.transitions.settings.atoms(name)]
        depth = _SHALLOW_DEPTH if shallow else _DERIVATION_DEPTH if name == "derivation" else sys.maxsize
        tree = DecisionTree(
            grow(events, hierarchies, depth, self.settings.significance, self.settings.caution), self.device
        )
        shape = len(tree), self.transitions.grammar.futures[name]
        counts, held = (
            cross_counts(tree.leaves(each.histories), each.futures, shape, each.weights / each.unit)
            for each in (events, held_out)
        )
        return self._smoothed(tree, counts, held)

    def _smoothed(self, tree: DecisionTree, counts: Array, held_out: Array) -> DecisionTreeModel:
        return DecisionTreeModel(
            tree, counts, smooth(tree, counts, held_out, self.settings.bucket, self.settings.smoothing)
        )


def hold_out(examples: Sequence[SpatterExample], share: float) -> tuple[list[SpatterExample], list[SpatterExample]]:
    """The examples to grow on, and those to smooth on: blocks from all over the treebank.

    >>> hold_out(range(8), 0.25)
    ([0, 1, 2, 4, 5, 6], [3, 7])
    """
    parts: tuple[list[SpatterExample], list[SpatterExample]] = [], []
    for place, example in enumerate(examples):
        block = place // (len(examples) // _BLOCKS + 1)
        parts[int((block + 1) * share) > int(block * share)].append(example)
    return parts


def _resume(job: TrainJob) -> tuple[int, Models]:
    """The number of rounds that a checkpoint has finished, and their models."""
    stored = job.checkpoint.resumed if job.checkpoint else None
    if stored is None:
        return 0, {}
    log.info("Resuming after round %d", stored.description["round"])
    return stored.description["round"], SpatterParser.open(stored, job.device).models
