"""What `mxtorch parse` does with its arguments: it joins the readers, the pipeline and a format's writer."""

from __future__ import annotations

import argparse
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from multiprocessing import parent_process
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import CHUNK_SIZE
from mxtorch.io.inputs import TABLES, Reading, extension, read_file, read_string
from mxtorch.io.writing import open_output, refuse_own_input
from mxtorch.pipeline.cells import Request
from mxtorch.pipeline.formats import FORMATS
from mxtorch.pipeline.streaming import Done, ParseTask, Pipeline
from mxtorch.pipeline.workers import usable_cores

if TYPE_CHECKING:
    from mxtorch.core.parser import Parser

_EXTENSIONS = TABLES | {".svg": "svg", ".html": "html", ".htm": "html"}
_NOT_WRITTEN = {".xlsx", ".xls", ".png", ".jpg", ".jpeg", ".pdf", ".arrow", ".feather", ".zip", ".bz2", ".xz", ".zst"}
_MAX_NAMED = 10  # skipped rows

_log = logging.getLogger("mxtorch")


def parse_inputs(args: argparse.Namespace) -> None:
    output = None if str(args.output) == "-" else args.output
    files = (args.files or ["-"]) if args.text is None else []
    sharded = bool(args.actors or args.ray_address) or any(file != "-" and Path(file).is_dir() for file in files)
    name = _format_of_shards(args, files, output) if sharded else args.format or _format_of(output)
    _check(args, name, files, output)
    skip = args.on_error == "skip"
    size = CHUNK_SIZE // (1 + min(args.nbest or 1, 1000) // 10)  # a task holds all of its parses at once
    reading = Reading(args.input == "text", args.column, args.encoding, skip, FORMATS[name].is_table, size)
    request = Request(args.input, args.search, args.beam, args.nbest, skip, args.prefix, args.confidence)
    if sharded:
        _parse_shards(args, reading, request)
        return
    job = ParseTask(partial(_load, args.model, args.device, args.confidence), request, name)
    with (
        _tidy_on_termination(),
        _delivery(name, output) as deliver,
        closing(Pipeline(job, size, partial(_processes, args.device, args.threads), deliver)) as pipeline,
    ):
        if args.text is not None:
            read_string(args.text, reading, pipeline)
        for file in files:
            read_file(file, reading, pipeline)
        pipeline.finish()


def _parse_shards(args: argparse.Namespace, reading: Reading, request: Request) -> None:
    from mxtorch.integrations.ray.job import Pool, parse_shards

    pool = Pool(args.ray_address, args.actors or args.threads, args.device)
    with (
        _tidy_on_termination(),
        _reporting(args.output) as report,
        closing(parse_shards(args.files, args.output, args.model, reading, request, pool)) as shards,
    ):
        for done in shards:
            report(done)


def _format_of_shards(args: argparse.Namespace, files: list[str], output: Path | None) -> str:
    if not files or "-" in files:
        raise MxtorchError("--actors and --ray-address are for files; name them, or the folder that holds them")
    named = _EXTENSIONS.get(extension(output or ""), "parquet")
    if not output or output.is_file() or (args.format or named) != "parquet":
        raise MxtorchError(f"{files[0]}: shards are parsed into a folder of Parquet files; name a folder with -o")
    return "parquet"


def _format_of(output: Path | None) -> str:
    if output and extension(output) in _NOT_WRITTEN:
        raise MxtorchError(f"{output}: mxtorch writes no such files; end the name in .ptb, {', '.join(_EXTENSIONS)}")
    return _EXTENSIONS.get(extension(output or ""), "ptb")


def _check(args: argparse.Namespace, format_name: str, files: list[str], output: Path | None) -> None:
    """Refuse now what would otherwise fail after long work, or do harm."""
    if args.text is not None and (args.files or args.column is not None):
        raise MxtorchError("--text takes the place of files and of --column; give one or the other")
    if args.nbest and not FORMATS[format_name].is_table:
        raise MxtorchError("--nbest needs --format jsonl, parquet, csv or tsv")
    if args.confidence and not FORMATS[format_name].shows_confidence:
        raise MxtorchError("--confidence needs --format jsonl, parquet, csv, tsv, draw, svg or html")
    if format_name == "parquet" and not output and sys.stdout.isatty():
        raise MxtorchError("Parquet is not for a terminal; name a file with -o")
    for file in files:
        if file != "-" and not Path(file).exists():
            raise MxtorchError(f"{file:.200}: no such file; check the path, or give a sentence with --text")
    refuse_own_input(output, files)


def _load(model: str, device: str | None, confidence: bool) -> Parser:
    import torch

    from mxtorch.api import load

    torch.set_num_threads(1)  # the tensors are small, so processes gain far more than threads; and it is safe to fork
    parser = load(model, device=device)
    parser.parse(["."])  # the first parse readies the kernels, which workers then inherit
    if parent_process():
        _log.setLevel(logging.ERROR)  # the parent has given the warning
    parser._evidence(confidence)
    return parser


def _processes(device: str | None, threads: int | None) -> int:
    from mxtorch.runtime.devices import choose_device

    return (threads or usable_cores()) if choose_device(device).type == "cpu" else 1


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """A scheduler's SIGTERM unwinds as Ctrl-C does, so that no draft and no worker is left behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _progress(output: Path | None) -> AbstractContextManager[Any]:
    if not (output and sys.stderr.isatty()):  # a bar would get in the way of trees on the terminal
        return nullcontext()
    from mxtorch.runtime.progress import progress

    return progress("parsing", None)


@contextmanager
def _delivery(format_name: str, output: Path | None) -> Iterator[Callable[[Done], None]]:
    """Writes each task's results, and reports on them."""

    def deliver(done: Done) -> None:
        for piece in done.pieces:
            write(piece)
        file.flush()
        report(done)

    with _reporting(output) as report, open_output(output) as file, FORMATS[format_name].writer(file) as write:
        yield deliver


@contextmanager
def _reporting(output: Path | None) -> Iterator[Callable[[Done], None]]:
    """Tells standard error of progress, skipped rows and fallbacks."""
    rows = skipped = fallbacks = 0

    def report(done: Done) -> None:
        nonlocal rows, skipped, fallbacks
        for message in done.errors[: max(_MAX_NAMED - skipped, 0)]:
            _log.warning("skipped %s", message)
        rows, skipped, fallbacks = rows + done.rows, skipped + len(done.errors), fallbacks + done.fallbacks
        if bar is not None:
            bar.update(done.rows)

    with _progress(output) as bar:
        yield report
    if skipped:
        _log.warning("skipped %d of %d rows", skipped, rows)
    if fallbacks:
        _log.warning("%d of %d rows have a flat tree, since the search found no parse", fallbacks, rows)
