"""Parse running text, HTML, Markdown, tokens, CoNLL-U, or a column of a table (CSV, TSV, JSON, Parquet or Excel)."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from mxtorch.cli.options import add_compute_options, positive
from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import CHUNK_SIZE
from mxtorch.io.compression import COMPRESSIONS
from mxtorch.io.detection import extension
from mxtorch.io.inputs import TABLES, ReadOptions, files_in, read_file, read_string
from mxtorch.io.tables.quoting import QUOTINGS
from mxtorch.io.writing import refuse_own_input
from mxtorch.text.markup import MARKUPS

if TYPE_CHECKING:
    from mxtorch.pipeline.cells import Request

# Named here, since importing the code behind them would slow `--help`.
INPUTS = ["text", "lines", "tokens", "tagged", "conllu"]
FORMATS = ["ptb", "indented", "jsonl", "parquet", "csv", "tsv", "draw", "svg", "html"]

_EXTENSIONS = {suffix: kind for suffix, kind in TABLES.items() if kind in FORMATS}
_EXTENSIONS |= {".svg": "svg", ".html": "html", ".htm": "html"}
_TREE_FILES = {".ptb", ".mrg", ".tree", ".trees", ".txt"}
_NOT_WRITTEN = {".xlsx", ".xlsm", ".xls", ".png", ".jpg", ".jpeg", ".pdf", ".arrow", ".feather", ".zip", ".zst"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add("files", nargs="*", metavar="FILE", help="files, which may be compressed, or folders (default: standard input)")
    add("--text", metavar="STRING", help="parse this, and no file")
    add(
        "--input",
        choices=INPUTS,
        default="text",
        help="running text (the default); a sentence a line: as typed, split at spaces, or as word/TAG pairs; CoNLL-U",
    )
    add(
        "--markup",
        choices=MARKUPS,
        default="auto",
        help="of the files or cells (default: told from each file, and stray HTML is read); none: plain text, as it is",
    )
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis (default: told from each file)")
    add("--on-error", choices=["stop", "skip"], default="stop", help="skip: give a bad row its error, and go on")

    add = parser.add_argument_group("tables").add_argument
    add("--column", metavar="NAME", help="the column to parse: strings, or lists of tokens; a.b is a nested key")
    add("--constraints", metavar="COLUMN", help='spans of tokens that must be phrases, as [[0, 2], ["VP", 2, 5]]')
    add("--no-header", action="store_true", help="the first row is data, and the columns are called 1, 2, ...")
    add("--quoting", choices=QUOTINGS, default="auto", help="csv: quotes enclose cells; none: they are text")
    add("--sheet", metavar="NAME", help="of an Excel workbook (default: the first that has the column)")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="default: standard output")
    add("--format", choices=FORMATS, help="default: told from the extension of -o, or else ptb")
    add("--columns", type=_names, metavar="A,B", help="the result columns to compute and write, such as tokens,tree")
    add("--prefix", default="", metavar="TEXT", help="put this before the name of each result column")
    add("--nbest", type=positive, metavar="N", help="give up to N parses, in a table format such as jsonl")
    add("--confidence", action="store_true", help="how far to trust each phrase, in a table format or a drawing")
    add("--functions", action="store_true", help="give labels their function tags, as in NP-SBJ and PP-TMP")

    add = parser.add_argument
    add("--model", default="english", metavar="NAME_OR_DIR", help="a bundled model or a model folder")
    add("--search", default="default", metavar="PRESET", help="fast, default or paper")
    add("--beam", type=positive, metavar="K", help="hypotheses to keep, in place of the preset's")
    add_compute_options(parser, several_devices=True)

    add = parser.add_argument_group(
        "on Ray, into a folder (chosen by either option, or by folders as FILE and -o)"
    ).add_argument
    add("--actors", type=positive, metavar="N", help="models at work at once (default: one for each GPU, or core)")
    add("--ray-address", metavar="ADDRESS", help="a cluster, as HOST:PORT or auto (default: this machine alone)")


def _names(text: str) -> tuple[str, ...]:
    if not (names := tuple(name.strip() for name in text.split(",") if name.strip())):
        raise argparse.ArgumentTypeError("name at least one column, such as tree")
    return names


def run(args: argparse.Namespace) -> int:
    from mxtorch.pipeline.run import Compute, open_pipeline

    output = None if str(args.output) == "-" else args.output
    paths = (args.files or ["-"]) if args.text is None else []
    has_folder = any(map(_is_folder, paths))
    on_ray = bool(args.actors or args.ray_address) or (has_folder and _is_folder_of_shards(args, output))
    format_name = _format_of_shards(args, paths, output) if on_ray else args.format or _format_of(output)
    files = paths if on_ray else [file for path in paths for file in _files(path)]
    _check(args, format_name, files, output)
    options, request = _read_options(args, format_name), _request(args, has_folder, on_ray)
    with _exit_on_sigterm():
        if on_ray:
            _parse_on_ray(args, options, request)
            return 0
        compute = Compute(args.model, _devices(args.device), args.threads)
        with open_pipeline(compute, request, format_name, output, options.size) as pipeline:
            if args.text is not None:
                read_string(args.text, options, pipeline)
            for file in files:
                read_file(file, options, pipeline)
    return 0


def _devices(names: str | None) -> list[str | None]:
    if names is not None and not all(name.strip() for name in names.split(",")):
        raise MxtorchError(f"--device {names!r} lacks a name; give one or several, such as cuda:0,cuda:1")
    return [None] if names is None else [name.strip() for name in names.split(",")]


def _is_folder(path: str) -> bool:
    return path not in ("-", "") and os.path.isdir(path)  # noqa: PTH112, as `Path.is_dir` raises for a long name


def _files(path: str) -> list[str]:
    files = list(map(str, files_in(Path(path)))) if _is_folder(path) else [path]
    if not files:
        raise MxtorchError(f"{path}: no files in this folder; name the one that holds them")
    return files


def _read_options(args: argparse.Namespace, format_name: str) -> ReadOptions:
    from mxtorch.pipeline import formats

    return ReadOptions(
        running_text=args.input == "text",
        column=args.column,
        encoding=args.encoding,
        skip=args.on_error == "skip",
        whole_rows=formats.FORMATS[format_name].is_table,
        size=CHUNK_SIZE // (1 + min(args.nbest or 1, 1000) // 10),  # a task holds all of its parses at once
        markup=args.markup,
        conllu=args.input == "conllu",
        tagged=args.input == "tagged",
        header=not args.no_header,
        quoting=args.quoting,
        sheet=args.sheet,
        constraints=args.constraints,
    )


def _request(args: argparse.Namespace, has_folder: bool, on_ray: bool) -> Request:
    """A sentence that is no row of its file brings its text and its file. Any row from a folder brings its file."""
    from mxtorch.pipeline.cells import Request
    from mxtorch.pipeline.schema import check_names, usual_names

    request = Request(
        input=args.input,
        search=args.search,
        beam=args.beam,
        nbest=args.nbest,
        skip_errors=args.on_error == "skip",
        prefix=args.prefix,
        confidence=args.confidence,
        markup=args.markup,
        columns=args.columns,
        functions=args.functions,
        constraints=args.constraints,
    )
    check_names([], request, "")  # refuses unknown columns
    if on_ray:  # its actors add the file themselves
        own = tuple(name for name in args.columns or () if name.removeprefix(args.prefix) != "source_file")
        return request._replace(columns=own or None)
    is_running = args.column is None and not args.no_header and args.input in ("text", "conllu")
    more = ["text", "source_file"] if is_running else ["source_file"] if has_folder else []
    return request._replace(columns=(*usual_names(request), *more)) if more and not args.columns else request


def _is_folder_of_shards(args: argparse.Namespace, output: Path | None) -> bool:
    """Whether `-o` names a folder for Ray to fill, and not one file for all the results."""
    if output is None or output.is_file() or args.format not in (None, "parquet"):
        return False
    if output.is_dir():
        return True
    if _EXTENSIONS.get(extension(output)) == "parquet" or args.format:
        return find_spec("ray") is not None  # such a name suits a file or a folder, and readers of Parquet take either
    if extension(output) in {*_EXTENSIONS, *_NOT_WRITTEN, *_TREE_FILES} or output.suffix.lower() in COMPRESSIONS:
        return False
    if find_spec("ray") is None:
        raise MxtorchError(
            f'{output}: writing a folder needs Ray (in a clone of mxtorch, run: pip install ".[ray]"); '
            "or name one file for all the results, such as out.jsonl"
        )
    return True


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
    if args.constraints is not None and args.column is None:
        raise MxtorchError("--constraints names a column of a table; name the column to parse too, with --column")
    if args.nbest and not formats.FORMATS[format_name].is_table:
        raise MxtorchError("--nbest needs --format jsonl, parquet, csv or tsv")
    if args.columns and not formats.FORMATS[format_name].is_table:
        raise MxtorchError(
            "--columns picks the results of --format jsonl, parquet, csv or tsv; --column picks the input"
        )
    if args.markup in ("html", "markdown") and args.input not in ("text", "lines"):
        raise MxtorchError(f"--markup {args.markup} is for --input text or lines")
    if args.confidence and not formats.FORMATS[format_name].shows_confidence:
        raise MxtorchError("--confidence needs --format jsonl, parquet, csv, tsv, draw, svg or html")
    if format_name == "parquet" and not output and sys.stdout.isatty():
        raise MxtorchError("Parquet is not for a terminal; name a file with -o")
    for file in files:
        if file != "-" and not os.path.exists(file):  # noqa: PTH110, as above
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
