"""Output formats. In each, `render` does the work, in any process, and `writer` puts its pieces in a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from mxtorch.core.parse import Parse
from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import Chunk
from mxtorch.io.tables.json_lines import encode_lines
from mxtorch.io.tables.parquet import as_records, as_table, parquet_writer
from mxtorch.io.tables.spreadsheet import Sheet, sheet_writer, to_sheet
from mxtorch.pipeline.cells import Outcome, Request
from mxtorch.pipeline.schema import to_arrow, to_columns
from mxtorch.trees import drawing
from mxtorch.trees.drawing import MAX_IN_SVG, Marks
from mxtorch.trees.tree import Tree

if TYPE_CHECKING:
    import pyarrow as pa

_AT_ONCE = 32  # rows whose results are built together: few enough to stay in the processor's cache

Write = Callable[[Any], object]
_Marked = tuple[Tree, Marks]
_Draw = Callable[[Tree, Marks], str]


class Format(NamedTuple):
    render: Callable[[Chunk, Sequence[Outcome], Request], Any]
    writer: Callable[[BinaryIO], AbstractContextManager[Write]]
    is_table: bool = False
    shows_confidence: bool = True


def _brackets(_: Chunk, outcomes: Sequence[Outcome], __: Request) -> bytes:
    return "".join([f"{outcome}\n" if isinstance(outcome, Parse) else "\n" for outcome in outcomes]).encode()


def _trees(_: Chunk, outcomes: Sequence[Outcome], __: Request) -> list[_Marked]:
    return [(outcome.tree, outcome._marks) for outcome in outcomes if isinstance(outcome, Parse) and outcome.tokens]


def _drawn(draw: _Draw, end: str, chunk: Chunk, outcomes: Sequence[Outcome], request: Request) -> bytes:
    return "".join(draw(*marked).rstrip("\n") + end for marked in _trees(chunk, outcomes, request)).encode()


def _records(chunk: Chunk, outcomes: Sequence[Outcome], request: Request) -> Iterator[dict[str, Any]]:
    own = as_records(chunk)
    for start in range(0, len(outcomes), _AT_ONCE):
        columns = to_columns(outcomes[start : start + _AT_ONCE], request, chunk.file)
        for position, values in enumerate(zip(*columns.values(), strict=True), start):
            yield own[position] | dict(zip(columns, values, strict=True))


def _json(chunk: Chunk, outcomes: Sequence[Outcome], request: Request) -> bytes:
    return encode_lines(_records(chunk, outcomes, request))


def _sheet(delimiter: str, chunk: Chunk, outcomes: Sequence[Outcome], request: Request) -> Sheet:
    return to_sheet([*chunk.names(), *to_columns([], request)], _records(chunk, outcomes, request), delimiter)


def _arrow(chunk: Chunk, outcomes: Sequence[Outcome], request: Request) -> pa.Table:
    return to_arrow(to_columns(outcomes, request, chunk.file), request, as_table(chunk))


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
