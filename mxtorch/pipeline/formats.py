"""Output formats. In each, `render` does the work, in any process, and `writer` puts its pieces in a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from operator import or_
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import Chunk
from mxtorch.io.tables.json_lines import encode_lines
from mxtorch.io.tables.parquet import as_records, as_table, parquet_writer
from mxtorch.io.tables.spreadsheet import Sheet, sheet_writer, to_sheet
from mxtorch.pipeline.cells import Request
from mxtorch.pipeline.rows import Rows
from mxtorch.pipeline.schema import result_names, to_arrow, to_records
from mxtorch.trees import drawing
from mxtorch.trees.drawing import MAX_IN_SVG, Marks
from mxtorch.trees.tree import Tree

if TYPE_CHECKING:
    import pyarrow as pa

Write = Callable[[Any], object]
_Marked = tuple[Tree, Marks]
_Draw = Callable[[Tree, Marks], str]


class Format(NamedTuple):
    render: Callable[[Chunk, Rows, Request], Any]
    writer: Callable[[BinaryIO], AbstractContextManager[Write]]
    is_table: bool = False
    shows_confidence: bool = True


def _brackets(_: Chunk, rows: Rows, __: Request) -> bytes:
    return rows.trees(end="\n").data.tobytes()


def _trees(_: Chunk, rows: Rows, __: Request) -> list[_Marked]:
    return [(parse.tree, parse._marks) for parse in rows if parse.tokens]


def _drawn(draw: _Draw, end: str, chunk: Chunk, rows: Rows, request: Request) -> bytes:
    return "".join(draw(*marked).rstrip("\n") + end for marked in _trees(chunk, rows, request)).encode()


def _records(chunk: Chunk, rows: Rows, request: Request) -> Iterator[dict[str, Any]]:
    return map(or_, as_records(chunk), to_records(rows, request))


def _json(chunk: Chunk, rows: Rows, request: Request) -> bytes:
    return encode_lines(_records(chunk, rows, request))


def _sheet(delimiter: str, chunk: Chunk, rows: Rows, request: Request) -> Sheet:
    return to_sheet([*chunk.names(), *result_names(request)], _records(chunk, rows, request), delimiter)


def _arrow(chunk: Chunk, rows: Rows, request: Request) -> pa.Table:
    return to_arrow(rows, request, as_table(chunk))


@contextmanager
def _stream(file: BinaryIO, head: str = "", foot: str = "") -> Iterator[Write]:
    def write(piece: bytes) -> None:
        nonlocal head
        file.write(head.encode() + piece)  # the head waits, so that a refusal writes nothing
        head = ""

    yield write
    write(foot.encode())


@contextmanager
def _picture(file: BinaryIO) -> Iterator[Write]:
    held: list[_Marked] = []

    def write(trees: list[_Marked]) -> None:
        held.extend(trees)
        if len(held) > MAX_IN_SVG:
            raise MxtorchError(f"one SVG holds at most {MAX_IN_SVG:,} trees; use --format html")

    yield write
    trees, marks = [tree for tree, _ in held], [marks for _, marks in held]
    picture = drawing.svg(*held[0]) if len(held) == 1 else drawing.svg_sheet(trees, marks)
    file.write(picture.rstrip("\n").encode() + b"\n")


FORMATS = {
    "ptb": Format(_brackets, _stream, shows_confidence=False),
    "indented": Format(
        partial(_drawn, lambda tree, _: drawing.indented(tree), "\n\n"), _stream, shows_confidence=False
    ),
    "jsonl": Format(_json, _stream, is_table=True),
    "parquet": Format(_arrow, parquet_writer, is_table=True),
    "csv": Format(partial(_sheet, ","), partial(sheet_writer, delimiter=","), is_table=True),
    "tsv": Format(partial(_sheet, "\t"), partial(sheet_writer, delimiter="\t"), is_table=True),
    "draw": Format(partial(_drawn, lambda tree, marks: drawing.terminal(tree, marks=marks), "\n\n"), _stream),
    "svg": Format(_trees, _picture),
    "html": Format(
        partial(_drawn, drawing.html_figure, "\n"), partial(_stream, head=drawing.HTML_HEAD, foot=drawing.HTML_FOOT)
    ),
}
