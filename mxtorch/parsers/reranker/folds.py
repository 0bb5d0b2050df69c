"""Training the base parser, and making n-best lists with parsers that did not see those sentences."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import torch

from mxtorch.core.checkpoint import Checkpoint, name_run
from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options, System, TrainJob
from mxtorch.parsers.reranker.base import Base
from mxtorch.parsers.reranker.lists import Lists
from mxtorch.runtime.batching import fill
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.distributed import ALONE, ProcessGroup
from mxtorch.runtime.storage import ModelState, check_writable, read_folder, write_folder
from mxtorch.trees.packed import PackedTrees
from mxtorch.trees.tree import Tree

log = logging.getLogger("mxtorch")


class Folds:
    """The slow pieces of training. Each is kept when it is done, under a name that says what it was made from.

    They are kept in `cache`, or else in the job's checkpoint. Only rank 0 touches that folder.
    """

    def __init__(self, base: Base, job: TrainJob, trees: Sequence[Tree], cache: str | None) -> None:
        self.base, self.job, self.trees = base, job, trees
        if job.checkpoint and not job.checkpoint.resumed:
            job.checkpoint.remove()
            job.checkpoint.save(ModelState({}, {}))
        self.folder = Path(cache).expanduser() if cache else job.checkpoint.folder if job.checkpoint else None
        self.run = name_run(base.config, [PackedTrees(trees)])[:16]
        if self.folder and job.group.rank == 0:
            check_writable(self.folder)

    def whole_base(self) -> System:
        """The base parser of all the trees."""
        name = f"{self.run}-base"
        if stored := self._read(name):
            return self.base.kind.open(stored, self.job.device)
        log.info("Training the base parser")
        checkpoint = self._checkpoint(name)
        system = self.base.kind.train(self.job._replace(config=self.base.config, checkpoint=checkpoint))
        self._keep(name, system.store(), checkpoint)
        return system

    def lists(self, count: int, options: Options, numbers: Mapping[str, int]) -> Lists:
        """The list of every tree's sentence. A fold is a stretch of the treebank, so that documents stay together."""
        search = name_run(options._asdict(), [])[:8]
        names = [f"{self.run}-{search}-fold-{fold + 1}-of-{count}" for fold in range(count)]
        done = {fold: Lists(**kept.tensors["lists"]) for fold, name in enumerate(names) if (kept := self._read(name))}
        group = self.job.group
        while waiting := [fold for fold in range(count) if fold not in done]:
            # While there are folds enough, each rank makes one alone. They make the rest together.
            checkpoint = None
            if len(waiting) >= group.size > 1:
                made = group.gather(self._make(waiting[group.rank], count, options, numbers, ALONE, None))
            else:
                checkpoint = self._checkpoint(names[waiting[0]])
                made = [self._make(waiting[0], count, options, numbers, group, checkpoint)]
            for fold, lists in zip(waiting, made, strict=False):
                done[fold] = lists
                self._keep(names[fold], ModelState({}, {"lists": lists._asdict()}), checkpoint)
        return Lists.concatenate(done[fold] for fold in range(count))

    def _make(
        self,
        fold: int,
        count: int,
        options: Options,
        numbers: Mapping[str, int],
        group: ProcessGroup,
        checkpoint: Checkpoint | None,
    ) -> Lists:
        start, end = (len(self.trees) * edge // count for edge in (fold, fold + 1))
        log.info("Fold %d of %d: training a parser without trees %d to %d", fold + 1, count, start + 1, end)
        others = [*self.trees[:start], *self.trees[end:]]
        job = self.job._replace(config=self.base.config, trees=others, checkpoint=checkpoint, group=group)
        system = self.base.kind.train(job)
        sentences = [tree.tokens for tree in group.share(self.trees[start:end])]
        return Lists.concatenate(group.gather(parse_lists(system, sentences, options, numbers)))

    def _checkpoint(self, name: str) -> Checkpoint | None:
        """For the training of one parser, so that even an unfinished piece is not lost."""
        if self.folder is None:
            return None
        begun = (self.folder / f"{name}.checkpoint").exists()
        return Checkpoint(self.folder / name, name, resume=begun, group=self.job.group)

    def _read(self, name: str) -> ModelState | None:
        group, stored = self.job.group, None
        if self.folder and group.rank == 0 and (self.folder / name).exists():
            log.info("Reusing %s", self.folder / name)
            stored = read_folder(self.folder / name)
        return group.broadcast(stored)

    def _keep(self, name: str, stored: ModelState, checkpoint: Checkpoint | None) -> None:
        if self.folder and self.job.group.rank == 0:
            write_folder(self.folder / name, stored)
        if checkpoint:
            checkpoint.remove()


def parse_lists(
    system: System, sentences: Sequence[Sequence[str]], options: Options, numbers: Mapping[str, int]
) -> Lists:
    """The n-best lists of `sentences`, which are parsed in batches of like length."""
    order = sorted(range(len(sentences)), key=lambda place: -len(sentences[place]))
    batches = parse_batches(system, [sentences[place] for place in order], options)
    with paused_collector():
        lists = Lists.concatenate([Lists.of([], numbers), *(Lists.of(found, numbers) for found in batches)])
    return lists.take(torch.tensor(order, dtype=torch.long, device="cpu").argsort())


def parse_batches(
    system: System, sentences: Sequence[Sequence[str]], options: Options
) -> Iterator[list[list[Analysis]]]:
    for batch in fill(sentences, system.batch_words(options), len):
        yield system.parse(batch, [None] * len(batch), options)
