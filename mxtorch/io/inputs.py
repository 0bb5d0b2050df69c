"""Any input file → chunks. Chunks are handed over and not yielded, since one is also due when a read has to wait."""

import re
import sys
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, Protocol

from mxtorch.errors import MxtorchError
from mxtorch.io.blocks import peek, random_access, read_blocks
from mxtorch.io.chunks import CHUNK_SIZE, Chunk, ChunkBuilder
from mxtorch.io.decoding import BadRow, decode_lines, decode_text, display_name
from mxtorch.io.detection import extension as extension
from mxtorch.io.detection import text_format
from mxtorch.io.passages import Passage, PassageBuilder, read_document
from mxtorch.io.tables.columns import find_column
from mxtorch.io.tables.delimited import read_delimited
from mxtorch.io.tables.excel import read_excel
from mxtorch.io.tables.json_lines import MAX_WITHOUT, read_json_document, read_json_lines, values_named
from mxtorch.io.tables.parquet import PARQUET_MARK, column_values, read_parquet
from mxtorch.text.conllu import read_sentences

TABLES = {".csv": "csv", ".tsv": "tsv", ".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx", ".xlsm": "xlsx"}
TABLES |= dict.fromkeys([".jsonl", ".ndjson", ".json"], "jsonl")
"""The kind of table that a file's extension names."""

_JSON_DOCUMENT = re.compile(rb'\[\s*(?:[{"\]]|\Z)|\{[ \t]*[\r\n]')  # an array, or an indented object
_ONE_LINE_OBJECT = re.compile(rb"[^\r\n]*\}[ \t]*[\r\n]|[^\r\n]{0,60000}\Z")  # a longer line is likelier a document
_MAX_BLANK_LINES = 100  # that are passed over to tell a file's format
_ENCODING_CURE = ", or name its encoding with --encoding"


class ReadOptions(NamedTuple):
    """How to read an input file."""

    running_text: bool = True  # or else a line is a row
    column: str | None = None  # if the files are tables
    encoding: str | None = None
    skip: bool = False  # whether a row that cannot be read comes as a `BadRow`, and not as an error
    whole_rows: bool = True  # whether a table's other columns are wanted
    size: int = CHUNK_SIZE
    markup: str = "auto"  # one of MARKUPS; `auto` also tells the format of a file that is not a table
    conllu: bool = False  # whether a file that is not a table is CoNLL-U, whatever it looks like
    tagged: bool = False  # whether the XPOS tags of CoNLL-U are kept
    header: bool = True  # whether CSV, TSV or a sheet has one
    quoting: str = "auto"  # one of QUOTINGS
    sheet: str | None = None  # of a workbook
    constraints: str | None = None  # the column that fills `Chunk.constraints`


class Consumer(Protocol):
    """What a reader hands its chunks to."""

    def take(self, chunk: Chunk) -> None:
        """Receive the next rows."""

    def pause(self) -> None:
        """The input is keeping us waiting, and all that can be answered has been handed over."""


def files_in(path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """A file itself, or those in and under a folder, sorted. Like Arrow, it passes over `.crc`, `_SUCCESS` and such."""
    if not path.is_dir():
        yield path
    elif path.resolve() not in above:  # a link may lead back up
        for child in sorted(path.iterdir()):
            if not child.name.startswith((".", "_")):
                yield from files_in(child, (*above, path.resolve()))


def read_string(text: str, options: ReadOptions, consumer: Consumer) -> None:
    """Hand `consumer` the chunks of `--text`. Even an empty string is a row."""
    try:  # in an ASCII locale, Python leaves an argument's other bytes undecoded
        text = text.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise MxtorchError("--text holds bytes that are not text; give it in UTF-8") from None
    rows = ChunkBuilder("--text", consumer.take, options.size, options.skip)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n")
    if options.conllu:
        _read_conllu(iter(lines), options, rows)
    elif options.running_text:
        rows.chunk.is_markup = options.markup != "auto"
        rows.add(1, Passage(text, 0, options.markup) if text.strip() else "", len(text))
    else:
        for number, line in enumerate(lines, 1):
            rows.add(number, line, len(line))
    consumer.take(rows.chunk)


def read_file(path: str, options: ReadOptions, consumer: Consumer) -> None:
    """Hand `consumer` the chunks of a file: at least one, which may be empty. The path `-` is standard input."""
    if options.constraints is None:
        _read_file(path, options, consumer)
        return
    constrained = _WithConstraints(consumer, options.constraints)
    _read_file(path, options._replace(whole_rows=True), constrained)
    constrained.check(display_name(path))


class _WithConstraints:
    """Passes chunks on with their `constraints`. A row of JSON may lack the key, but some of the first must have it."""

    def __init__(self, consumer: Consumer, column: str) -> None:
        self._consumer, self._column = consumer, column
        self._rows, self._found = 0, False

    def take(self, chunk: Chunk) -> None:
        if chunk.table is not None:
            chunk.constraints = column_values(chunk.table, self._column, chunk.name)
        elif chunk.header:
            name = find_column(self._column, chunk.header, chunk.name)
            chunk.constraints = [record.get(name) for record in chunk.records]
        else:
            values = [values_named(record, self._column) for record in chunk.records]
            chunk.constraints = [each[0] if each else None for each in values]
            self._rows, self._found = self._rows + len(chunk.cells), self._found or any(values)
            if self._rows >= MAX_WITHOUT:
                self.check(chunk.name)
        self._consumer.take(chunk)

    def pause(self) -> None:
        self._consumer.pause()

    def check(self, name: str) -> None:
        if self._rows and not self._found:
            raise MxtorchError(
                f"{name}: none of the first {self._rows:,} rows has the key {self._column!r}; give --constraints "
                "a key that they have, or write it as null in the first row"
            )


def _read_file(path: str, options: ReadOptions, consumer: Consumer) -> None:
    printable = None if path == "-" else path.encode(errors="backslashreplace").decode()  # a name may not be UTF-8
    rows = ChunkBuilder(display_name(path), consumer.take, options.size, options.skip, printable)
    passages = PassageBuilder(rows, path == "-" and sys.stdin is not None and sys.stdin.isatty(), options.markup)

    def pause() -> None:
        passages.pause()
        rows.flush()
        consumer.pause()

    head, blocks = peek(read_blocks(path, rows.name, pause))
    kind = _table_kind(path, head, options)
    if kind == "parquet":
        with random_access(path, blocks) as file:
            read_parquet(file, options.column, options.whole_rows, rows)
        return
    if kind == "xlsx":
        with random_access(path, blocks) as file:
            read_excel(file, options.column, rows, options.sheet, options.header)
    elif kind == "json":
        read_json_document(decode_text(blocks, rows.name, options.encoding, _ENCODING_CURE), options.column, rows)
    else:
        lines = decode_lines(blocks, rows.name, options.encoding, skip=options.skip, other_cure=_ENCODING_CURE)
        if kind == "jsonl":
            read_json_lines(lines, options.column, rows)
        elif kind:
            read_delimited(
                lines, options.column, rows, has_header=options.header, quoting=options.quoting, is_tsv=kind == "tsv"
            )
        else:
            _read_text(path, lines, options, rows, passages)
    consumer.take(rows.chunk)


def _table_kind(path: str, head: bytes, options: ReadOptions) -> str | None:
    """A value of `TABLES`, "json" for a JSON document, or None for text: by the extension or else the first bytes."""
    kind = TABLES.get(extension(path))
    if PARQUET_MARK.match(head) or (head and kind == "parquet"):
        return "parquet"
    is_table = options.column is not None or not options.header or (kind is not None and not options.conllu)
    if is_table and head.startswith(b"PK\x03\x04") and (kind == "xlsx" or b"xl/" in head):
        return "xlsx"
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # in any Unicode encoding
    if is_table and kind in (None, "jsonl") and start.startswith((b"{", b"[")):
        is_document = extension(path) == ".json" and (start[0] == ord("[") or not _ONE_LINE_OBJECT.match(start))
        return "json" if is_document or _JSON_DOCUMENT.match(start) else "jsonl"
    return None if not is_table else kind if kind in ("jsonl", "tsv") else "csv"


def _read_text(
    path: str, lines: Iterator[str | BadRow], options: ReadOptions, rows: ChunkBuilder, passages: PassageBuilder
) -> None:
    kind = "conllu" if options.conllu else options.markup
    if kind == "auto":
        head: list[str | BadRow] = []
        for line in islice(lines, _MAX_BLANK_LINES):
            head.append(line)
            if isinstance(line, BadRow) or line.strip():
                break
        kind = text_format(path, rows.name, len(head), head[-1] if head and isinstance(head[-1], str) else "")
        lines = chain(head, lines)
    if kind == "json":
        raise MxtorchError(f"{rows.name}: this is JSON; name the key to parse with --column, or pass --markup none")
    if kind == "conllu":
        _read_conllu(lines, options, rows)
    elif not options.running_text:
        for number, line in enumerate(lines, 1):
            rows.add(number, line, len(line))
    elif kind in ("html", "markdown"):
        read_document(lines, kind, rows)
    else:
        for line in lines:
            passages.add(line)
        passages.finish()


def _read_conllu(lines: Iterator[str | BadRow], options: ReadOptions, rows: ChunkBuilder) -> None:
    unreadable: dict[int, BadRow] = {}

    def texts() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if isinstance(line, BadRow):
                unreadable[number], line = line, "?"  # which makes its whole sentence a bad row
            yield line

    rows.chunk.header = ["sent_id"]
    for number, sentence, sent_id, fault in read_sentences(texts()):
        cell: object = sentence if options.tagged else sentence._replace(tags=None)
        if fault:
            cell = unreadable.pop(number, None) or rows.bad_row(number, fault)
        rows.add(number, cell, len(sentence.text or ""), {"sent_id": sent_id})
