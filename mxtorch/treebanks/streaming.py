"""The trees of any file that holds some, as they arrive: a treebank, or a table such as `mxtorch parse` writes.

Trees are handed over and not yielded, as a table's rows are.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.blocks import peek, read_blocks
from mxtorch.io.chunks import Chunk, ChunkBuilder
from mxtorch.io.decoding import display_name
from mxtorch.io.detection import extension
from mxtorch.io.inputs import TABLES, ReadOptions, read_file
from mxtorch.io.tables.json_lines import read_json_lines
from mxtorch.io.tables.parquet import PARQUET_MARK
from mxtorch.treebanks.files import expand_path, is_folder, treebank_files
from mxtorch.treebanks.reader import TreeReader, decode_treebank
from mxtorch.treebanks.tables import cell_reader, chunk_cells, first_rows, tree_column
from mxtorch.trees.tree import Tree

_COLUMN = "tree"  # as `mxtorch parse` names it
_JSON_OBJECT = re.compile(rb"[\xef\xbb\xbf\xff\xfe\0\s]*\{")  # in any Unicode encoding


class Location(NamedTuple):
    file: str
    sentence: int  # from 1: the tree's number in its file, or the row's in its table


Take = Callable[[Tree, Location], None]


def stream_trees(given: str, reader: TreeReader, column: str | None, take: Take) -> None:
    """Hand `take` each tree of a file, a folder or `-`. A folder's tables are read if it has no bracketed files."""
    for path in expand_path(given):
        if not is_folder(path):
            _stream_file(path, reader, column, take)
        elif not treebank_files(Path(path)) and (tables := _tables_in(Path(path))):
            for table in tables:
                _stream_file(str(table), reader, column, take)
        else:
            for name, trees in reader.read_by_file(path):
                _hand_over(trees, name, take)


def _tables_in(folder: Path) -> list[Path]:
    """Without the hidden files and `_metadata` that writers of partitioned tables leave."""
    files = (file for file in folder.rglob("*") if extension(file) in TABLES and file.is_file())
    return sorted(file for file in files if not any(part[0] in "._" for part in file.relative_to(folder).parts))


def _hand_over(trees: Iterable[Tree], name: str, take: Take) -> None:
    for number, tree in enumerate(trees, 1):
        take(tree, Location(name, number))


def _stream_file(path: str, reader: TreeReader, column: str | None, take: Take) -> None:
    name = display_name(path).encode(errors="backslashreplace").decode()  # it is printed, and may not be UTF-8
    rows = _RowConsumer(name, reader, take)
    if extension(path) in TABLES:
        _read_table(path, reader, column, rows)
        return
    head, blocks = peek(read_blocks(path, name))
    if PARQUET_MARK.match(head):  # it is read from its end, which a pipe does not allow
        with TemporaryDirectory() as folder:
            copy = Path(folder, "input.parquet")
            with copy.open("wb") as file:
                file.writelines(blocks)
            _read_table(str(copy), reader, column, rows)
        return
    lines = decode_treebank(blocks, name, reader.encoding)
    if _JSON_OBJECT.match(head):
        _read_json_stream(lines, column, rows)
    else:
        _hand_over(reader.read_lines(lines, name), name, take)


class _RowConsumer:
    def __init__(self, name: str, reader: TreeReader, take: Take) -> None:
        self.name, self._reader, self._take = name, reader, take
        self._rows = 0
        self._read_cell: Callable[[str, object], Iterator[Tree]] | None = None

    def take(self, chunk: Chunk) -> None:
        cells = chunk_cells(chunk)
        self._read_cell = self._read_cell or cell_reader(self._reader, cells)
        for where, cell in cells:
            self._rows += 1
            for tree in self._read_cell(where, cell):
                self._take(tree, Location(self.name, self._rows))

    def pause(self) -> None:
        """Every row so far has been handed over."""


def _read_table(path: str, reader: TreeReader, column: str | None, rows: _RowConsumer) -> None:
    column = column or _choose_column(first_rows(path, reader.encoding), rows.name)
    read_file(path, ReadOptions(False, column, reader.encoding, whole_rows=False), rows)


def _read_json_stream(lines: Iterator[str], column: str | None, rows: _RowConsumer) -> None:
    """A pipe cannot be read twice, so its first line alone tells the column."""
    first = next(lines, "")
    with suppress(ValueError, RecursionError):  # the reader of JSON will explain
        column = column or _choose_column([json.loads(first)], rows.name)
    builder = ChunkBuilder(rows.name, rows.take, 1, False)
    read_json_lines(chain([first], lines), column or _COLUMN, builder)
    builder.flush()


def _choose_column(sample: list[dict[str, object]], name: str) -> str:
    """The only column of bracketed text; failing that, the parser's, also under a `--prefix`."""
    try:
        return tree_column(sample, name, "name it with --column") if sample else _COLUMN
    except MxtorchError:
        names = [_COLUMN] if _COLUMN in sample[0] else [each for each in sample[0] if each.endswith(_COLUMN)]
        if len(names) != 1:
            raise
        return names[0]
