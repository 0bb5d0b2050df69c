"""Training: cross-validated n-best lists become a sample, and an optimizer fits the weights of its features."""

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor

from mxtorch.core.checkpoint import Checkpoint, name_run
from mxtorch.core.system import Options, System, TrainJob
from mxtorch.core.training import dev_f1
from mxtorch.errors import MxtorchError, suggest
from mxtorch.features.lexicon import Lexicon
from mxtorch.maxent.counting import KeyCounter
from mxtorch.maxent.index import PredicateIndex
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.reranker.config import RerankerSettings, RerankerTrainingSettings
from mxtorch.parsers.reranker.features import extract, format_features
from mxtorch.parsers.reranker.forest import CandidateForest
from mxtorch.parsers.reranker.model import Reranker
from mxtorch.parsers.reranker.nodes import RerankerVocabulary, number_symbols
from mxtorch.parsers.reranker.optimizers import FeatureSelection, RerankerAdaGrad
from mxtorch.parsers.reranker.sample import RerankerSample, RerankerWeights, SparseBlock, count_errors
from mxtorch.parsers.reranker.search import BaseConfig, NBestLists, parse_lists
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import validate
from mxtorch.runtime.distributed import ALONE, ProcessGroup
from mxtorch.runtime.progress import progress
from mxtorch.runtime.spill import SpillStore
from mxtorch.runtime.storage import ModelState, check_writable, read_folder, write_folder
from mxtorch.trees.heads import choose_head_rules
from mxtorch.trees.packed import PackedTrees
from mxtorch.trees.tree import ROOT, Tree

log = logging.getLogger("mxtorch")


def check_config(config: Mapping[str, object], source: str) -> RerankerSettings:
    """`config` as settings, or an error that names `source`. The base parser's config is checked too."""
    settings = validate(config, RerankerSettings, source)
    try:
        presets = BaseConfig.named(settings.base, settings.overrides).config.get("search")
        if isinstance(presets, dict):
            _check_searches(settings, presets)
    except MxtorchError as error:
        raise MxtorchError(f"{source}: the base: {error}") from None
    return settings


def train(job: TrainJob) -> Reranker:
    """The ranks of a group share the parsers and the lists. Each then does the rest, and all take rank 0's weights."""
    trainer = RerankerTrainer(job)
    sample = trainer.collect()
    features, base = _fit(sample, trainer.settings.training)
    features, base = job.group.broadcast((features.cpu(), base))
    reranker = trainer.reranker(sample, RerankerWeights(features.to(job.device), base))
    if job.dev:
        log.info("Reranked dev F1 %.2f", dev_f1(reranker, job))
    return reranker


class RerankerTrainer:
    """Makes the base parser and the training lists; then the sample; and, given weights, the model."""

    def __init__(self, job: TrainJob) -> None:
        self.settings = settings = check_config(job.config, "config")
        self.families = settings.families()
        with paused_collector():
            trees = list(job.trees)
        if len(trees) < settings.lists.folds:
            raise MxtorchError(f"{len(trees)} trees are too few for {settings.lists.folds} folds; give more trees")
        folds = CrossValidation(BaseConfig.named(settings.base, settings.overrides), job, trees, settings.lists.cache)
        self.base = folds.train_base()
        _check_searches(settings, self.base.searches)

        symbols = sorted({ROOT, *(node.label for tree in trees for node in tree.subtrees())})
        numbers = number_symbols(symbols)
        self.lists = folds.lists(settings.lists.folds, settings.search[settings.lists.search].options(), numbers)
        self.sentences, self.gold = [tree.tokens for tree in trees], NBestLists.of_trees(trees, numbers)
        lexicon = Lexicon.of(settings.words.lexicon(), self.sentences, self.gold.tags.int().numpy(), 1 + len(symbols))
        heads = choose_head_rules(settings.heads, trees).rules
        self.vocabulary = RerankerVocabulary(settings, symbols, heads, job.group.broadcast(lexicon), job.device)

    def collect(self) -> RerankerSample:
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
                block, varying = SparseBlock.of(forest.lists, brackets + settings.lists.tag_cost * tags, extracted)
                counter.add(varying)
                blocks.append(store.put(block))
                bar.update()
        index = PredicateIndex(counter.frequent(settings.features.cutoff))
        del counter
        for place, fetch in enumerate(blocks):
            blocks[place] = store.put(fetch().indexed(index))
        log.info("Reranking %d candidates by a pool of %d features", len(self.lists.log_prob), len(index.keys))
        return RerankerSample(index, batches, blocks)

    def forest(self, sentences: Tensor) -> CandidateForest:
        """The candidates of these training sentences."""
        lists = self.lists.take(sentences).to(self.vocabulary.device)
        return CandidateForest(lists, [self.sentences[place] for place in sentences.tolist()], self.vocabulary)

    def reranker(self, sample: RerankerSample, weights: RerankerWeights) -> Reranker:
        """The model with these weights, pruned and rounded as they will be stored."""
        rounded, rows = (
            weights.features.half().float(),
            torch.arange(1, 1 + len(sample.index.keys), device=weights.features.device),
        )
        layer = MaxentLayer(sample.index, 1, rows).pruned(rounded, max(self.settings.features.prune, 1e-9))
        data = {"trees": len(self.sentences), "words": len(self.gold.tags), "credits": self.settings.credits}
        return Reranker(
            self.settings, self.base, self.vocabulary, layer, weights.base, self._describe_features(sample, layer), data
        )

    def _describe_features(self, sample: RerankerSample, layer: MaxentLayer) -> list[str]:
        """The heaviest features with their weights, as text."""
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
            names.update(format_features(self.forest(batch), self.families, wanted))
        return [f"{weight:+.3f} {names[place]}" for place, weight in enumerate(weights[heaviest].tolist())]


def _fit(sample: RerankerSample, settings: RerankerTrainingSettings) -> RerankerWeights:
    """Run the optimizer that `settings` name."""
    optimizer = FeatureSelection(sample, settings) if settings.optimizer == "gis" else RerankerAdaGrad(sample, settings)
    with progress(settings.optimizer, settings.iterations) as bar:
        for iteration in range(1, settings.iterations + 1):
            log.info("Reranker iteration %d: objective %.0f", iteration, optimizer.step())
            bar.update()
    if isinstance(optimizer, FeatureSelection) and settings.uniform_steps:
        optimizer.reestimate_uniformly(settings.uniform_steps)
    return optimizer.weights()


def _check_searches(settings: RerankerSettings, presets: Collection[str]) -> None:
    """Check that each of the reranker's presets names one of the base parser's `presets`."""
    for name, search in settings.search.items():
        if search.base not in presets:
            raise MxtorchError(f"search.{name}.base: it has no search {search.base!r}; {suggest(search.base, presets)}")


class CrossValidation:
    """Trains the base parser, and makes the n-best list of each sentence with a parser that did not see it.

    These steps are slow, so each result is saved under a hash of its inputs: in `cache`, or else in the job's
    checkpoint. Only rank 0 touches that folder.
    """

    def __init__(self, base: BaseConfig, job: TrainJob, trees: Sequence[Tree], cache: str | None) -> None:
        self.base, self.job, self.trees = base, job, trees
        if job.checkpoint and not job.checkpoint.resumed:
            job.checkpoint.remove()
            job.checkpoint.save(ModelState({}, {}))
        self.folder = Path(cache).expanduser() if cache else job.checkpoint.folder if job.checkpoint else None
        self.run = name_run(base.config, [PackedTrees(trees)])[:16]
        if self.folder and job.group.rank == 0:
            check_writable(self.folder)

    def train_base(self) -> System:
        """The base parser of all the trees."""
        name = f"{self.run}-base"
        if stored := self._read(name):
            return self.base.system_type.open(stored, self.job.device)
        log.info("Training the base parser")
        checkpoint = self._checkpoint(name)
        system = self.base.system_type.train(self.job._replace(config=self.base.config, checkpoint=checkpoint))
        self._write(name, system.store(), checkpoint)
        return system

    def lists(self, count: int, options: Options, numbers: Mapping[str, int]) -> NBestLists:
        """The list of every tree's sentence. A fold is contiguous, so that documents stay together."""
        search = name_run(options._asdict(), [])[:8]
        names = [f"{self.run}-{search}-fold-{fold + 1}-of-{count}" for fold in range(count)]
        done = {
            fold: NBestLists(**kept.tensors["lists"]) for fold, name in enumerate(names) if (kept := self._read(name))
        }
        group = self.job.group
        while pending := [fold for fold in range(count) if fold not in done]:
            # While there is a fold for every rank, each makes one alone. They make the rest together.
            checkpoint = None
            if len(pending) >= group.size > 1:
                made = group.gather(self._parse_fold(pending[group.rank], count, options, numbers, ALONE, None))
            else:
                checkpoint = self._checkpoint(names[pending[0]])
                made = [self._parse_fold(pending[0], count, options, numbers, group, checkpoint)]
            for fold, lists in zip(pending, made, strict=False):
                done[fold] = lists
                self._write(names[fold], ModelState({}, {"lists": lists._asdict()}), checkpoint)
        return NBestLists.concatenate(done[fold] for fold in range(count))

    def _parse_fold(
        self,
        fold: int,
        count: int,
        options: Options,
        numbers: Mapping[str, int],
        group: ProcessGroup,
        checkpoint: Checkpoint | None,
    ) -> NBestLists:
        """Train a parser on the other folds, and parse this one."""
        start, end = (len(self.trees) * edge // count for edge in (fold, fold + 1))
        log.info("Fold %d of %d: training a parser without trees %d to %d", fold + 1, count, start + 1, end)
        others = [*self.trees[:start], *self.trees[end:]]
        job = self.job._replace(config=self.base.config, trees=others, checkpoint=checkpoint, group=group)
        system = self.base.system_type.train(job)
        sentences = [tree.tokens for tree in group.share(self.trees[start:end])]
        return NBestLists.concatenate(group.gather(parse_lists(system, sentences, options, numbers)))

    def _checkpoint(self, name: str) -> Checkpoint | None:
        """The checkpoint of one parser's training, so that an unfinished one can resume too."""
        if self.folder is None:
            return None
        started = (self.folder / f"{name}.checkpoint").exists()
        return Checkpoint(self.folder / name, name, resume=started, group=self.job.group)

    def _read(self, name: str) -> ModelState | None:
        """The result that was saved under `name`, if any, on every rank."""
        group, stored = self.job.group, None
        if self.folder and group.rank == 0 and (self.folder / name).exists():
            log.info("Reusing %s", self.folder / name)
            stored = read_folder(self.folder / name)
        return group.broadcast(stored)

    def _write(self, name: str, stored: ModelState, checkpoint: Checkpoint | None) -> None:
        if self.folder and self.job.group.rank == 0:
            write_folder(self.folder / name, stored)
        if checkpoint:
            checkpoint.remove()
