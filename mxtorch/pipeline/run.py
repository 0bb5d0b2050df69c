"""One run of `mxtorch parse` on this machine: joins the readers, the pipeline and an output format's writer."""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from multiprocessing import parent_process
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, cast

from mxtorch.io.writing import open_output
from mxtorch.pipeline.cells import Request
from mxtorch.pipeline.formats import FORMATS
from mxtorch.pipeline.streaming import ParseTask, Pipeline, TaskResult
from mxtorch.pipeline.workers import usable_cores
from mxtorch.trees.drawing.characters import visible

if TYPE_CHECKING:
    from mxtorch.core.parser import Parser

_MAX_NAMED = 10  # skipped rows that standard error names; the rest are only counted
_CELL = re.compile(r"[^\t\r\n]+")
_STRAY_MARKUP = "HTML tags, entities or colour codes were read as markup; --markup none keeps them as text"

_log = logging.getLogger("mxtorch")


class Compute(NamedTuple):
    """Which model parses, and where. What is None is chosen from what the machine has."""

    model: str
    device: str | None = None
    processes: int | None = None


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
    task = ParseTask(partial(_load, compute, request.confidence), request, format_name)
    with (
        reporting(output) as report,
        open_output(output) as file,
        FORMATS[format_name].writer(cast(BinaryIO, _Terminal(file)) if on_terminal else file) as write,
        closing(Pipeline(task, task_size, partial(_process_count, compute), deliver)) as pipeline,
    ):
        yield pipeline
        pipeline.finish()


class _Terminal(NamedTuple):
    """Writes the control characters of users' text as escapes, so that they cannot act on the terminal."""

    file: BinaryIO

    def write(self, piece: bytes) -> None:
        self.file.write(_CELL.sub(lambda match: visible(match[0]), piece.decode()).encode())


def _load(compute: Compute, confidence: bool) -> Parser:
    import torch

    from mxtorch.api import load

    torch.set_num_threads(1)  # the tensors are small, so processes gain far more than threads; and it is safe to fork
    parser = load(compute.model, device=compute.device)
    if parent_process():
        _log.setLevel(logging.ERROR)  # the parent has given any warning about the model
    parser.parse(["."])  # the first parse compiles or loads the kernels, which workers then inherit
    parser.parse_many([], confidence=confidence)  # refuses, or warns of, a model that cannot give confidences
    return parser


def _process_count(compute: Compute) -> int:
    from mxtorch.runtime.devices import choose_device

    return (compute.processes or usable_cores()) if choose_device(compute.device).type == "cpu" else 1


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
