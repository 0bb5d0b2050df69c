"""The middle of `mxtorch parse`: chunks of input → (tokenise, parse, render) → pieces of output, in order.

The work is cut into the same tasks however many workers share it, so the output does not depend on their number.
"""

from __future__ import annotations

import gc
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from mxtorch.io.chunks import Chunk
from mxtorch.io.passages import split_passages
from mxtorch.pipeline.cells import Request, parse_cells
from mxtorch.pipeline.formats import FORMATS
from mxtorch.pipeline.schema import check_names
from mxtorch.pipeline.workers import Starter, Workers
from mxtorch.runtime.collector import paused_collector

if TYPE_CHECKING:
    from mxtorch.core.parser import Parser

_WORD = 5  # characters


class TaskResult(NamedTuple):
    """A task's rendered output, and the counts that are reported on standard error."""

    pieces: list[Any]  # for the format's writer
    rows: int
    fallbacks: int
    errors: list[str]
    stray_markup: str | None = None  # the first file in which plain text held HTML tags or entities


def batch_size(parser: Parser, request: Request) -> int:
    """The characters in one of the parser's batches. Refuses options that the model does not take."""
    return _WORD * parser._system.batch_words(parser._options(request.search, request.beam, request.nbest or 1))


class ParseTask:
    """The work on one task, a list of chunks. `load` gives the parser, in each process that has not inherited it."""

    def __init__(self, load: Callable[[], Parser], request: Request, format_name: str) -> None:
        self._load, self.request, self.format_name = load, request, format_name

    def __reduce__(self) -> tuple[Any, ...]:
        return ParseTask, (self._load, self.request, self.format_name)

    @cached_property
    def parser(self) -> Parser:
        with paused_collector():
            parser = self._load()
            gc.freeze()  # torch and the model are here for good, so the collector need not look at them again
        return parser

    def batch_size(self) -> int:
        return batch_size(self.parser, self.request)

    def cancel(self) -> None:
        """Make the threads that are at work give up soon."""
        self.parser._batches.cancelled.set()

    def __call__(self, chunks: list[Chunk]) -> TaskResult:
        with paused_collector():
            return self._run(list(map(split_passages, chunks)))

    def _run(self, chunks: list[Chunk]) -> TaskResult:
        starts = [0, *accumulate(len(chunk.cells) for chunk in chunks)]

        def where(index: int) -> str:
            place = bisect_right(starts, index) - 1
            return f"{chunks[place].place} {chunks[place].numbers[index - starts[place]]}"

        cells = [cell for chunk in chunks for cell in chunk.cells]
        constraints = [cell for chunk in chunks for cell in chunk.constraints]
        rows = parse_cells(self.parser, cells, self.request, where, constraints)
        render = FORMATS[self.format_name].render
        parts = [(chunk, rows.part(*own, chunk.file)) for chunk, own in zip(chunks, pairwise(starts), strict=True)]
        guessed = (chunk.name for chunk, own in parts if not chunk.is_markup and own.has_markup)
        return TaskResult(
            [render(chunk, own, self.request) for chunk, own in parts],
            len(rows),
            int(rows.fallbacks().sum()),
            list(filter(None, rows.errors)),
            next(guessed, None) if self.request.markup == "auto" else None,
        )


class Pipeline:
    """Takes chunks, runs `work` on tasks of at least `size` characters, and has `deliver` write what it gives.

    `workers` says who may share the work. It is asked, and they are started, once a whole task has arrived.
    """

    def __init__(
        self, work: ParseTask, size: int, workers: Callable[[], list[Starter]], deliver: Callable[[TaskResult], None]
    ) -> None:
        self._work, self._size, self._starters, self._deliver = work, size, workers, deliver
        self._workers: Workers[list[Chunk], TaskResult] | None = None
        self._held: list[Chunk] = []
        self._held_size = 0

    @cached_property
    def _task_size(self) -> int:
        return max(self._size, self._work.batch_size())

    def take(self, chunk: Chunk) -> None:
        if FORMATS[self._work.format_name].is_table:
            check_names(chunk.names(), self._work.request, chunk.name)
        else:
            chunk.records, chunk.table = [], None
        self._held.append(chunk)
        self._held_size += chunk.size
        if self._held_size >= self._task_size:
            if not self._workers and len(starters := self._starters()) > 1:
                self._workers = Workers(starters, self._deliver)
            self._run_held()

    def pause(self) -> None:
        """Answer what has come. The first pause also loads the model, while a person is still typing."""
        _ = self._task_size
        self._run_held()
        if self._workers:
            self._workers.collect(wait=False)

    def finish(self) -> None:
        self._run_held()
        if self._workers:
            self._workers.collect(wait=True)

    def close(self) -> None:
        if self._workers:
            self._work.cancel()
            self._workers.stop()
        gc.unfreeze()

    def _run_held(self) -> None:
        task, self._held, self._held_size = self._held, [], 0
        if task and self._workers:
            self._workers.submit(task)
        elif task:
            self._deliver(self._work(task))
