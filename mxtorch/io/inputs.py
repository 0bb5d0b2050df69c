"""Any input file → chunks. Chunks are handed over and not yielded, since one is also due when a read has to wait."""

import sys
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import NamedTuple, Protocol

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import CHUNK_SIZE, Chunk, Gatherer
from mxtorch.io.decoding import Refused, decode_lines, display_name, peek, read_blocks
from mxtorch.io.passages import Cutter, Passage
from mxtorch.io.tables.delimited import read_delimited
from mxtorch.io.tables.json_lines import read_json_lines
from mxtorch.io.tables.parquet import PARQUET_MARK, read_parquet

TABLES = {".csv": "csv", ".tsv": "tsv", ".parquet": "parquet", ".pq": "parquet"}
TABLES |= dict.fromkeys([".jsonl", ".ndjson", ".json"], "jsonl")
"""The kind of table that a file's extension names."""


class Reading(NamedTuple):
    """How to read."""

    running_text: bool = True  # or else a line is a row
    column: str | None = None  # if the files are tables
    encoding: str | None = None
    skip: bool = False  # whether a row that cannot be read comes as a `Refused`, and not as an error
    whole_rows: bool = True  # whether a table's other columns are wanted
    size: int = CHUNK_SIZE


class Consumer(Protocol):
    def take(self, chunk: Chunk) -> None: ...

    def pause(self) -> None:
        """The input is keeping us waiting, and all that can be answered has been handed over."""


def extension(path: str | PurePath) -> str:
    """
    >>> extension("Reviews.CSV.gz")
    '.csv'
    """
    return PurePath(str(path).lower().removesuffix(".gz")).suffix


def read_string(text: str, reading: Reading, consumer: Consumer) -> None:
    """Hand `consumer` the chunks of `--text`. Even an empty string is a row."""
    try:  # in an ASCII locale, Python leaves an argument's other bytes undecoded
        text = text.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise MxtorchError("--text holds bytes that are not text; give it in UTF-8") from None
    rows = Gatherer("--text", consumer.take, reading.size, reading.skip)
    if reading.running_text:
        rows.add(1, Passage(text, 0) if text.strip() else "", len(text))
    else:
        for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n"), 1):
            rows.add(number, line, len(line))
    rows.flush()


def read_file(path: str, reading: Reading, consumer: Consumer) -> None:
    """Hand `consumer` the chunks of a file: at least one, which may be empty. The path `-` is standard input."""
    rows = Gatherer(display_name(path), consumer.take, reading.size, reading.skip)
    cutter = Cutter(rows, typed=path == "-" and sys.stdin is not None and sys.stdin.isatty())

    def pause() -> None:
        cutter.pause()
        rows.flush()
        consumer.pause()

    def decode(blocks: Iterator[bytes]) -> Iterator[str | Refused]:
        cure = ", or name its encoding with --encoding"
        return decode_lines(blocks, rows.name, reading.encoding, skip=reading.skip, other_cure=cure)

    head, blocks = peek(read_blocks(path, rows.name, pause))
    if PARQUET_MARK.match(head) or (head and TABLES.get(extension(path)) == "parquet"):
        read_parquet(path, blocks, reading.column, reading.whole_rows, rows)
        return
    if reading.column is not None or extension(path) in TABLES:
        _reader(path, head)(decode(blocks), reading.column, rows)
    elif reading.running_text:
        for line in decode(blocks):
            cutter.add(line)
        cutter.finish()
    else:
        for number, line in enumerate(decode(blocks), 1):
            rows.add(number, line, len(line))
    consumer.take(rows.chunk)


def _reader(path: str, head: bytes) -> Callable[[Iterator[str | Refused], str | None, Gatherer], None]:
    """By the file's extension or, if that names no table, by its first character in any Unicode encoding."""
    is_json = head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"["))
    kind = TABLES.get(extension(path), "jsonl" if is_json else "csv")
    return read_json_lines if kind == "jsonl" else read_delimited
