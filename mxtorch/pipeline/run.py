"""One run of `mxtorch parse` on this machine: joins the readers, the pipeline and an output format's writer."""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from multiprocessing import parent_process
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, cast

from mxtorch.io.writing import open_output
from mxtorch.pipeline.cells import Request, parse_cells
from mxtorch.pipeline.formats import FORMATS
from mxtorch.pipeline.streaming import ParseTask, Pipeline, TaskResult
from mxtorch.pipeline.workers import Process, Starter, Thread, usable_cores
from mxtorch.runtime.slices import LIBRARY
from mxtorch.trees.drawing.characters import visible

if TYPE_CHECKING:
    import torch

    from mxtorch.core.parser import Parser

_MAX_NAMED = 10  # skipped rows that standard error names; the rest are only counted
_MAX_THREADS = 2  # with more, tokenising and writing, which hold the GIL, would keep the searches waiting
_GPU_MEMORY = 0.9  # the part that the workers of one GPU divide among them; CUDA itself needs the rest
_CELL = re.compile(r"[^\t\r\n]+")
_STRAY_MARKUP = "HTML tags, entities or colour codes were read as markup; --markup none keeps them as text"

_log = logging.getLogger("mxtorch")


class Compute(NamedTuple):
    """Which model parses, and where. What is None is chosen from what the machine has."""

    model: str
    devices: Sequence[str | None] = (None,)
    cores: int | None = None


@contextmanager
def open_pipeline(
    compute: Compute, request: Request, format_name: str, output: Path | None, task_size: int
) -> Iterator[Pipeline]:
    """A consumer for `read_file` that parses each chunk and writes the results to `output`, or to standard output.

    The output is complete when the block ends. After an error, an existing output file is left as it was.
    """

    def deliver(result: TaskResult) -> None:
        for piece in result.pieces:
            write(piece)
        file.flush()
        report(result)

    on_terminal = output is None and sys.stdout.isatty()
    task = ParseTask(partial(_load, compute, request), request, format_name)
    with (
        reporting(output) as report,
        open_output(output) as file,
        FORMATS[format_name].writer(cast(BinaryIO, _Terminal(file)) if on_terminal else file) as write,
        closing(Pipeline(task, task_size, partial(_workers, compute, task), deliver)) as pipeline,
    ):
        yield pipeline
        pipeline.finish()


class _Terminal(NamedTuple):
    """Writes the control characters of users' text as escapes, so that they cannot act on the terminal."""

    file: BinaryIO

    def write(self, piece: bytes) -> None:
        self.file.write(_CELL.sub(lambda match: visible(match[0]), piece.decode()).encode())


def _load(compute: Compute, request: Request, workers_on_device: int = 1) -> Parser:
    import torch

    from mxtorch.api import load
    from mxtorch.runtime.devices import choose_device

    torch.set_num_threads(1)  # the tensors are small, so processes gain far more than threads; and it is safe to fork
    device, *_ = map(choose_device, compute.devices)  # refuses any that is absent, though a short input needs just one
    _share_memory(device, workers_on_device)
    parser = load(compute.model, device=compute.devices[0])
    if parent_process():
        _log.setLevel(logging.ERROR)  # the parent has given any warning about the model
    parser.parse(["."], functions=request.functions)  # compiles or loads the kernels, which workers then inherit
    parse_cells(parser, [], request)  # refuses, or warns of, what the model cannot do
    return parser


def _workers(compute: Compute, task: ParseTask) -> list[Starter]:
    """Who shares the tasks. `task` has the model open on the first device.

    A CUDA GPU gets two workers, so that one prepares or writes a batch while the other searches. They are in different
    processes, since a search needs the GIL for every operation that it launches.
    """
    from mxtorch.runtime.devices import choose_device

    LIBRARY.load()  # once, and not in every worker
    devices, cores = [choose_device(device) for device in compute.devices], compute.cores or usable_cores()
    if len(devices) == 1 and devices[0].type == "cpu":
        in_threads = cores <= _MAX_THREADS and getattr(task.parser._system, "releases_gil", False)
        return [partial(Thread if in_threads else Process, task)] * cores
    seats = [*devices, *(device for device in devices if device.type == "cuda")][: max(cores, len(devices))]
    _share_memory(seats[0], seats.count(seats[0]))
    starters: list[Starter] = [partial(Thread, task)]
    for device in seats[1:]:
        load = partial(_load, compute._replace(devices=[str(device)]), task.request, seats.count(device))
        starters.append(partial(Process, ParseTask(load, task.request, task.format_name), fresh=True))
    return starters


def _share_memory(device: torch.device, workers: int) -> None:
    """Torch keeps the memory that it has used, so one worker could starve another. Past its share, a batch is split."""
    import torch

    if device.type == "cuda" and workers > 1:
        torch.cuda.set_per_process_memory_fraction(_GPU_MEMORY / workers, device.index)


@contextmanager
def reporting(output: Path | None) -> Iterator[Callable[[TaskResult], None]]:
    """A function that reports each task's progress, skipped rows and fallbacks on standard error."""
    rows = skipped = fallbacks = 0
    told_of_markup = False

    def report(result: TaskResult) -> None:
        nonlocal rows, skipped, fallbacks, told_of_markup
        if result.stray_markup and not told_of_markup:
            told_of_markup = True
            _log.warning("%s: %s", result.stray_markup, _STRAY_MARKUP)
        for message in result.errors[: max(_MAX_NAMED - skipped, 0)]:
            _log.warning("skipped %s", message)
        rows, skipped, fallbacks = rows + result.rows, skipped + len(result.errors), fallbacks + result.fallbacks
        if bar is not None:
            bar.update(result.rows)

    with _progress(output) as bar:
        yield report
    if skipped:
        _log.warning("skipped %d of %d rows", skipped, rows)
    if fallbacks:
        _log.warning("%d of %d rows have a flat tree, since the search found no parse", fallbacks, rows)


def _progress(output: Path | None) -> AbstractContextManager[Any]:
    if not (output and sys.stderr.isatty()):  # a bar would get in the way of trees on the terminal
        return nullcontext()
    from mxtorch.runtime.progress import progress

    return progress("parsing", None)
