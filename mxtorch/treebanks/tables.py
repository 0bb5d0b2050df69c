"""Treebanks as tables, with bracketed text in one column: Parquet, JSON Lines, CSV, or a Hugging Face dataset."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import Chunk
from mxtorch.io.decoding import read_lines
from mxtorch.io.detection import extension
from mxtorch.io.inputs import TABLES, ReadOptions, read_file
from mxtorch.io.tables.columns import find_column
from mxtorch.treebanks.reader import TreeReader
from mxtorch.trees.brackets import MalformedTreeError, parse_raw, split_lines
from mxtorch.trees.tree import Tree

TRAIN, DEV = ("train",), ("validation", "dev")
"""What a dataset may call these splits."""

_SAMPLE = 100  # rows that tell the column
_DIALECT_SAMPLE = 5000
_BRACKETED = re.compile(r"\s*\(\s*[^\s()]*\s*\(.*\)\s*\)\s*", re.DOTALL)

Cell = tuple[str, Any]  # where it is, and what it holds


def is_dataset(given: object) -> bool:
    """Whether it is any of the classes of `datasets`, which is slow to import."""
    return hasattr(given, "select_columns")


def dataset_cells(dataset: Any, name: str, column: str | None, splits: Sequence[str], cure: str) -> Iterator[Cell]:
    """Of a dictionary of datasets, those of the first of `splits` that it has. `cure` says how to name a column."""
    if isinstance(dataset, Mapping):
        split = next((split for split in splits if split in dataset), None)
        if split is None:
            raise MxtorchError(f"{name}: no split {splits[0]!r}; name one of {', '.join(dataset)}")
        dataset, name = dataset[split], f"{name}, split {split}"
    tables = (table.to_pylist() for table in dataset.with_format("arrow").iter(1000))
    rows = chain.from_iterable(tables)
    if first := list(islice(rows, _SAMPLE)):
        column = tree_column(first, name, cure) if column is None else find_column(column, first[0], name)
        yield from ((f"{name}, row {number}", row.get(column)) for number, row in enumerate(chain(first, rows), 1))


def chunk_cells(chunk: Chunk) -> list[Cell]:
    return [(f"{chunk.place} {number}", cell) for number, cell in zip(chunk.numbers, chunk.cells, strict=True)]


class _Cells(list[Cell]):
    def take(self, chunk: Chunk) -> None:
        self.extend(chunk_cells(chunk))

    def pause(self) -> None:
        """Nothing is due before the end."""


def file_cells(path: str, column: str | None, encoding: str | None) -> list[Cell]:
    if column is None and (first := first_rows(path, encoding)):
        column = tree_column(first, path, "name it with --column")
    cells = _Cells()
    read_file(path, ReadOptions(False, column, encoding, whole_rows=False), cells)
    return cells


def first_rows(path: str, encoding: str | None) -> list[dict[str, Any]]:
    """None of CSV, whose header is found by the column's name, or of a damaged file, which its reader will explain."""
    kind = TABLES[extension(path)]
    rows: list[Any] = []
    with suppress(ValueError, OSError, RecursionError):
        if kind == "parquet":
            import pyarrow.parquet as pq

            rows += [
                row for batch in islice(pq.ParquetFile(path).iter_batches(_SAMPLE), 1) for row in batch.to_pylist()
            ]
        elif kind == "jsonl":
            rows.extend(map(json.loads, islice(filter(str.strip, read_lines(path, encoding)), _SAMPLE)))
    return [row for row in rows if isinstance(row, dict)]


def tree_column(rows: Sequence[Mapping[str, Any]], name: str, cure: str) -> str:
    """The one column in which most of the text is bracketed."""
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    found = []
    for column in names:
        texts = [cell for row in rows if isinstance(cell := row.get(column), str) and cell]
        if 2 * sum(bool(_BRACKETED.fullmatch(text)) for text in texts) > len(texts):
            found.append(column)
    if len(found) != 1:
        listed = ", ".join(repr(column[:30]) for column in (found or names)[:20])
        raise MxtorchError(f"{name}: cannot tell which column holds the trees, of {listed}; {cure}")
    return found[0]


def trees_of_cells(
    cells: Iterable[Cell], dialect: str | None = None, skip_malformed: bool = False, functions: bool = False
) -> Iterator[Tree]:
    """As `read_trees` gives a file's. A null or an empty cell holds no tree.

    >>> [str(tree) for tree in trees_of_cells([("row 1", "( (NP-SBJ (NN dog)))"), ("row 2", None)])]
    ['(TOP (NP (NN dog)))']
    """
    cells = iter(cells)
    head = list(islice(cells, _DIALECT_SAMPLE))
    reader = TreeReader(dialect=dialect, skip_malformed=skip_malformed, functions=functions)
    read_cell = cell_reader(reader, head)
    for where, cell in chain(head, cells):
        yield from read_cell(where, cell)
    reader.finish()


def cell_reader(reader: TreeReader, sample: Sequence[Cell]) -> Callable[[str, object], Iterator[Tree]]:
    """What reads the trees of each cell in a table whose first cells, `sample`, tell its dialect."""
    name = sample[0][0].rpartition(", ")[0] if sample else ""
    normalise = reader.normaliser(name or "the table", "\n".join(cell for _, cell in sample if isinstance(cell, str)))

    def read_cell(where: str, cell: object) -> Iterator[Tree]:
        if isinstance(cell, str):
            yield from normalise(parse_raw(split_lines(cell), where, reader.on_malformed))
        elif cell is not None:
            cause = f"the cell holds {cell!r:.40}; give a tree as bracketed text"
            reader.on_malformed(MalformedTreeError(f"{where}: {cause}"))

    return read_cell
