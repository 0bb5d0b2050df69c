"""Training: cross-validated lists become a sample, an optimizer weighs its features, and the heaviest get names."""

import logging
from collections.abc import Collection, Mapping
from itertools import chain

import torch
from torch import Tensor

from mxtorch.core.parser import Parser
from mxtorch.core.system import TrainJob
from mxtorch.errors import MxtorchError, suggest
from mxtorch.evaluation.parseval import evaluate
from mxtorch.features.lexicon import Lexicon
from mxtorch.maxent.counting import KeyCounter
from mxtorch.maxent.index import PredicateIndex
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.reranker.adagrad import AdaGrad
from mxtorch.parsers.reranker.base import Base
from mxtorch.parsers.reranker.config import RerankerSettings, TrainingSettings
from mxtorch.parsers.reranker.costs import count_errors
from mxtorch.parsers.reranker.folds import Folds
from mxtorch.parsers.reranker.forest import Forest
from mxtorch.parsers.reranker.lists import Lists
from mxtorch.parsers.reranker.model import Reranker
from mxtorch.parsers.reranker.parts import extract
from mxtorch.parsers.reranker.sample import Block, Sample, Weights
from mxtorch.parsers.reranker.selection import Selection
from mxtorch.parsers.reranker.vocabulary import Vocabulary, number_symbols
from mxtorch.parsers.reranker.wording import spell_features
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import validate
from mxtorch.runtime.progress import progress
from mxtorch.runtime.spill import SpillStore
from mxtorch.trees.heads import choose_head_rules
from mxtorch.trees.tree import ROOT

log = logging.getLogger("mxtorch")


def check_config(config: Mapping[str, object], source: str) -> RerankerSettings:
    settings = validate(config, RerankerSettings, source)
    try:
        presets = Base.named(settings.base, settings.overrides).config.get("search")
        if isinstance(presets, dict):
            _check_searches(settings, presets)
    except MxtorchError as error:
        raise MxtorchError(f"{source}: the base: {error}") from None
    return settings


def train(job: TrainJob) -> Reranker:
    """The ranks of a group share the parsers and the lists. Each then does the rest, and all take rank 0's weights."""
    trainer = Trainer(job)
    sample = trainer.collect()
    features, base = _fit(sample, trainer.settings.training)
    features, base = job.group.broadcast((features.cpu(), base))
    reranker = trainer.reranker(sample, Weights(features.to(job.device), base))
    if job.dev:
        parses = Parser(reranker).parse_many(tree.tokens for tree in job.group.share(job.dev))
        trees = chain.from_iterable(job.group.gather([parse.tree for parse in parses]))
        log.info("Reranked dev F1 %.2f", evaluate(job.dev, trees).f1)
    return reranker


class Trainer:
    """A base parser, and the list of each training sentence."""

    def __init__(self, job: TrainJob) -> None:
        self.settings = settings = check_config(job.config, "config")
        self.families = settings.families()
        with paused_collector():
            trees = list(job.trees)
        if len(trees) < settings.lists.folds:
            raise MxtorchError(f"{len(trees)} trees are too few for {settings.lists.folds} folds; give more trees")
        folds = Folds(Base.named(settings.base, settings.overrides), job, trees, settings.lists.cache)
        self.base = folds.whole_base()
        _check_searches(settings, self.base.searches)

        symbols = sorted({ROOT, *(node.label for tree in trees for node in tree.subtrees())})
        numbers = number_symbols(symbols)
        self.lists = folds.lists(settings.lists.folds, settings.search[settings.lists.search].options(), numbers)
        self.sentences, self.gold = [tree.tokens for tree in trees], Lists.of_trees(trees, numbers)
        lexicon = Lexicon.of(settings.words.lexicon(), self.sentences, self.gold.tags.int().numpy(), 1 + len(symbols))
        heads = choose_head_rules(settings.heads, trees).rules
        self.vocabulary = Vocabulary(settings, symbols, heads, job.group.broadcast(lexicon), job.device)

    def collect(self) -> Sample:
        """The features of all the lists, less those that vary within too few."""
        settings, device = self.settings, self.vocabulary.device
        store = SpillStore(device, settings.training.memory * 1e9)
        counter, blocks = KeyCounter(store), []
        generator = torch.Generator().manual_seed(settings.training.seed)
        batches = torch.randperm(len(self.sentences), generator=generator, device="cpu").split(
            settings.training.batch_size
        )
        with progress("features", len(batches)) as bar:
            for batch in batches:
                forest = self.forest(batch)
                brackets, tags = count_errors(forest.lists, self.gold.take(batch).to(device), self.vocabulary)
                extracted = extract(forest, self.families, settings.features.binary)
                block, varying = Block.of(forest.lists, brackets + settings.lists.tag_cost * tags, extracted)
                counter.add(varying)
                blocks.append(store.put(block))
                bar.update()
        index = PredicateIndex(counter.frequent(settings.features.cutoff))
        del counter
        for place, fetch in enumerate(blocks):
            blocks[place] = store.put(fetch().indexed(index))
        log.info("Reranking %d candidates by a pool of %d features", len(self.lists.log_prob), len(index.keys))
        return Sample(index, batches, blocks)

    def forest(self, sentences: Tensor) -> Forest:
        lists = self.lists.take(sentences).to(self.vocabulary.device)
        return Forest(lists, [self.sentences[place] for place in sentences.tolist()], self.vocabulary)

    def reranker(self, sample: Sample, weights: Weights) -> Reranker:
        """The model with these weights, pruned and rounded as they will be stored."""
        rounded, rows = (
            weights.features.half().float(),
            torch.arange(1, 1 + len(sample.index.keys), device=weights.features.device),
        )
        layer = MaxentLayer(sample.index, 1, rows).pruned(rounded, max(self.settings.features.prune, 1e-9))
        data = {"trees": len(self.sentences), "words": len(self.gold.tags), "credits": self.settings.credits}
        return Reranker(self.settings, self.base, self.vocabulary, layer, weights.base, self._name(sample, layer), data)

    def _name(self, sample: Sample, layer: MaxentLayer) -> list[str]:
        """The heaviest features with their weights, spelt from one list of each."""
        weights = layer.feature_weights()
        heaviest = weights.abs().argsort(descending=True, stable=True)[: self.settings.features.named]
        wanted = PredicateIndex(layer.index.keys[heaviest])
        rows = sample.index(wanted.keys)
        examples = torch.zeros(sample.index.rows, dtype=torch.long, device=rows.device)
        for batch, fetch in zip(sample.batches, sample.blocks, strict=True):
            block = fetch()
            examples[block.features] = batch.to(rows.device)[block.examples()]
        names: dict[int, str] = {}
        for batch in examples[rows].unique().cpu().split(self.settings.training.batch_size) if len(rows) else ():
            names.update(spell_features(self.forest(batch), self.families, wanted))
        return [f"{weight:+.3f} {names[place]}" for place, weight in enumerate(weights[heaviest].tolist())]


def _fit(sample: Sample, how: TrainingSettings) -> Weights:
    optimizer = Selection(sample, how) if how.optimizer == "gis" else AdaGrad(sample, how)
    with progress(how.optimizer, how.iterations) as bar:
        for iteration in range(1, how.iterations + 1):
            log.info("Reranker iteration %d: objective %.0f", iteration, optimizer.step())
            bar.update()
    if isinstance(optimizer, Selection) and how.uniform_steps:
        optimizer.reweigh_uniformly(how.uniform_steps)
    return optimizer.weights()


def _check_searches(settings: RerankerSettings, presets: Collection[str]) -> None:
    for name, search in settings.search.items():
        if search.base not in presets:
            raise MxtorchError(f"search.{name}.base: it has no search {search.base!r}; {suggest(search.base, presets)}")
