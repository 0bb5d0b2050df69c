"""Any input file → chunks. Chunks are handed over and not yielded, since one is also due when a read has to wait."""

import sys
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import NamedTuple, Protocol

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import CHUNK_SIZE, Chunk, ChunkBuilder
from mxtorch.io.decoding import BadRow, decode_lines, display_name, peek, read_blocks
from mxtorch.io.passages import Passage, PassageBuilder
from mxtorch.io.tables.delimited import read_delimited
from mxtorch.io.tables.json_lines import read_json_lines
from mxtorch.io.tables.parquet import PARQUET_MARK, read_parquet

TABLES = {".csv": "csv", ".tsv": "tsv", ".parquet": "parquet", ".pq": "parquet"}
TABLES |= dict.fromkeys([".jsonl", ".ndjson", ".json"], "jsonl")
"""The kind of table that a file's extension names."""


class ReadOptions(NamedTuple):
    """How to read an input file."""

    running_text: bool = True  # or else a line is a row
    column: str | None = None  # if the files are tables
    encoding: str | None = None
    skip: bool = False  # whether a row that cannot be read comes as a `BadRow`, and not as an error
    whole_rows: bool = True  # whether a table's other columns are wanted
    size: int = CHUNK_SIZE


Reading = ReadOptions


class Consumer(Protocol):
    """What a reader hands its chunks to."""

    def take(self, chunk: Chunk) -> None:
        """Receive the next rows."""

    def pause(self) -> None:
        """The input is keeping us waiting, and all that can be answered has been handed over."""


def extension(path: str | PurePath) -> str:
    """The extension that tells a file's format: in lower case, and without that of its compression.

    >>> extension("Reviews.CSV.gz")
    '.csv'
    """
    return PurePath(str(path).lower().removesuffix(".gz")).suffix


def read_string(text: str, options: ReadOptions, consumer: Consumer) -> None:
    """Hand `consumer` the chunks of `--text`. Even an empty string is a row."""
    try:  # in an ASCII locale, Python leaves an argument's other bytes undecoded
        text = text.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise MxtorchError("--text holds bytes that are not text; give it in UTF-8") from None
    rows = ChunkBuilder("--text", consumer.take, options.size, options.skip)
    if options.running_text:
        rows.add(1, Passage(text, 0) if text.strip() else "", len(text))
    else:
        for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n"), 1):
            rows.add(number, line, len(line))
    rows.flush()


def read_file(path: str, options: ReadOptions, consumer: Consumer) -> None:
    """Hand `consumer` the chunks of a file: at least one, which may be empty. The path `-` is standard input."""
    rows = ChunkBuilder(display_name(path), consumer.take, options.size, options.skip)
    passages = PassageBuilder(rows, typed=path == "-" and sys.stdin is not None and sys.stdin.isatty())

    def pause() -> None:
        passages.pause()
        rows.flush()
        consumer.pause()

    def decode(blocks: Iterator[bytes]) -> Iterator[str | BadRow]:
        cure = ", or name its encoding with --encoding"
        return decode_lines(blocks, rows.name, options.encoding, skip=options.skip, other_cure=cure)

    head, blocks = peek(read_blocks(path, rows.name, pause))
    if PARQUET_MARK.match(head) or (head and TABLES.get(extension(path)) == "parquet"):
        read_parquet(path, blocks, options.column, options.whole_rows, rows)
        return
    if options.column is not None or extension(path) in TABLES:
        _reader(path, head)(decode(blocks), options.column, rows)
    elif options.running_text:
        for line in decode(blocks):
            passages.add(line)
        passages.finish()
    else:
        for number, line in enumerate(decode(blocks), 1):
            rows.add(number, line, len(line))
    consumer.take(rows.chunk)


def _reader(path: str, head: bytes) -> Callable[[Iterator[str | BadRow], str | None, ChunkBuilder], None]:
    """By the file's extension or, if that names no table, by its first character in any Unicode encoding."""
    is_json = head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"["))
    kind = TABLES.get(extension(path), "jsonl" if is_json else "csv")
    return read_json_lines if kind == "jsonl" else read_delimited
