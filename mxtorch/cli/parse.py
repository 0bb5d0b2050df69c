"""Parse running text, lines of tokens, or a column of a table (CSV, TSV, JSON Lines or Parquet)."""

from __future__ import annotations

import argparse
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mxtorch.cli.options import add_compute_options, positive
from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import CHUNK_SIZE
from mxtorch.io.inputs import TABLES, ReadOptions, extension, read_file, read_string
from mxtorch.io.writing import refuse_own_input

if TYPE_CHECKING:
    from mxtorch.pipeline.cells import Request

# Named here, since importing the code behind them would slow `--help`.
INPUTS = ["text", "lines", "tokens", "tagged"]
FORMATS = ["ptb", "indented", "jsonl", "parquet", "csv", "tsv", "draw", "svg", "html"]

_EXTENSIONS = TABLES | {".svg": "svg", ".html": "html", ".htm": "html"}
_NOT_WRITTEN = {".xlsx", ".xls", ".png", ".jpg", ".jpeg", ".pdf", ".arrow", ".feather", ".zip", ".bz2", ".xz", ".zst"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add("files", nargs="*", metavar="FILE", help="plain or gzipped, or a folder of shards (default: standard input)")
    add("--text", metavar="STRING", help="parse this, and no file")
    add(
        "--input",
        choices=INPUTS,
        default="text",
        help="running text (the default); or a sentence a line: as typed, split at spaces, or as word/TAG pairs",
    )
    add("--column", metavar="NAME", help="the column of a table to parse: strings, or lists of tokens")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis (default: told from each file)")
    add("--on-error", choices=["stop", "skip"], default="stop", help="skip: give a bad row its error, and go on")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="default: standard output")
    add("--format", choices=FORMATS, help="default: told from the extension of -o, or else ptb")
    add("--prefix", default="", metavar="TEXT", help="put this before the name of each result column")
    add("--nbest", type=positive, metavar="N", help="give up to N parses, in a table format such as jsonl")
    add("--confidence", action="store_true", help="how far to trust each phrase, in a table format or a drawing")

    add = parser.add_argument
    add("--model", default="english", metavar="NAME_OR_DIR", help="a bundled model or a model folder")
    add("--search", default="default", metavar="PRESET", help="fast, default or paper")
    add("--beam", type=positive, metavar="K", help="hypotheses to keep, in place of the preset's")
    add_compute_options(parser)

    add = parser.add_argument_group("on Ray, into a folder (chosen by either option, or a folder as FILE)").add_argument
    add("--actors", type=positive, metavar="N", help="models at work at once (default: one for each GPU, or core)")
    add("--ray-address", metavar="ADDRESS", help="a cluster, as HOST:PORT or auto (default: this machine alone)")


def run(args: argparse.Namespace) -> int:
    from mxtorch.pipeline import formats
    from mxtorch.pipeline.cells import Request
    from mxtorch.pipeline.run import Compute, open_pipeline

    output = None if str(args.output) == "-" else args.output
    files = (args.files or ["-"]) if args.text is None else []
    on_ray = bool(args.actors or args.ray_address) or any(file != "-" and Path(file).is_dir() for file in files)
    format_name = _format_of_shards(args, files, output) if on_ray else args.format or _format_of(output)
    _check(args, format_name, files, output)
    skip = args.on_error == "skip"
    size = CHUNK_SIZE // (1 + min(args.nbest or 1, 1000) // 10)  # a task holds all of its parses at once
    options = ReadOptions(
        args.input == "text", args.column, args.encoding, skip, formats.FORMATS[format_name].is_table, size
    )
    request = Request(args.input, args.search, args.beam, args.nbest, skip, args.prefix, args.confidence)
    with _exit_on_sigterm():
        if on_ray:
            _parse_on_ray(args, options, request)
            return 0
        compute = Compute(args.model, args.device, args.threads)
        with open_pipeline(compute, request, format_name, output, size) as pipeline:
            if args.text is not None:
                read_string(args.text, options, pipeline)
            for file in files:
                read_file(file, options, pipeline)
    return 0


def _parse_on_ray(args: argparse.Namespace, options: ReadOptions, request: Request) -> None:
    from mxtorch.integrations.ray.job import Pool, parse_shards
    from mxtorch.pipeline.run import reporting

    pool = Pool(args.ray_address, args.actors or args.threads, args.device)
    with (
        reporting(args.output) as report,
        closing(parse_shards(args.files, args.output, args.model, options, request, pool)) as results,
    ):
        for result in results:
            report(result)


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
    from mxtorch.pipeline import formats

    if args.text is not None and (args.files or args.column is not None):
        raise MxtorchError("--text takes the place of files and of --column; give one or the other")
    if args.nbest and not formats.FORMATS[format_name].is_table:
        raise MxtorchError("--nbest needs --format jsonl, parquet, csv or tsv")
    if args.confidence and not formats.FORMATS[format_name].shows_confidence:
        raise MxtorchError("--confidence needs --format jsonl, parquet, csv, tsv, draw, svg or html")
    if format_name == "parquet" and not output and sys.stdout.isatty():
        raise MxtorchError("Parquet is not for a terminal; name a file with -o")
    for file in files:
        if file != "-" and not Path(file).exists():
            raise MxtorchError(f"{file:.200}: no such file; check the path, or give a sentence with --text")
    refuse_own_input(output, files)


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """A scheduler's SIGTERM unwinds the stack as Ctrl-C does, so that no temporary file or worker is left behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
