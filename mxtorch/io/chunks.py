"""Input travels in chunks: runs of rows as they were read, cheap to gather and to send to another process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mxtorch.errors import MxtorchError
from mxtorch.io.decoding import BadRow

if TYPE_CHECKING:
    import pyarrow as pa

CHUNK_SIZE = 500_000
"""Characters, or about 100,000 words: enough for the parser to fill its batches with sentences of like length."""

ROW_SIZE = 8
"""What a row counts for beyond its characters, so that a chunk of empty rows has an end too."""


@dataclass
class Chunk:
    """Consecutive rows of one file."""

    place: str  # with a row's number, says where it is: "reviews.csv, line"
    numbers: list[int] = field(default_factory=list)
    cells: list[Any] = field(default_factory=list)  # what to parse in each row
    records: list[dict[str, Any]] = field(default_factory=list)  # the whole rows of CSV or JSON Lines
    header: Sequence[str] = ()  # the columns of CSV, which are there even if no row is
    table: pa.Table | None = None  # the whole rows of Parquet
    constraints: list[Any] = field(default_factory=list)  # each row's, if a column of them was named
    size: int = 0
    file: str | None = None  # its path, unless the rows come from standard input or an argument
    is_markup: bool = False  # whether the rows are the sentences of an HTML or Markdown document

    @property
    def name(self) -> str:
        """What messages call the file."""
        return self.place.rpartition(", ")[0]

    def names(self) -> list[str]:
        """The input's columns."""
        if self.table is not None:
            return self.table.column_names
        return list(self.header or dict.fromkeys(name for record in self.records for name in record))


class ChunkBuilder:
    """Gathers a file's rows into chunks of `size` for `take`. Unless `skip`, a `BadRow` is an error."""

    def __init__(
        self, name: str, take: Callable[[Chunk], None], size: int, skip: bool, file: str | None = None
    ) -> None:
        self.name, self.take, self.size, self.skip = name, take, size, skip
        self.chunk = Chunk(f"{name}, line", file=file)

    def add(self, number: int, cell: object, size: int, record: dict[str, Any] | None = None) -> None:
        """Add row `number`: the cell to parse, which counts for `size` characters, and any whole row of a table."""
        if isinstance(cell, BadRow) and not self.skip:
            raise MxtorchError(cell.message)
        chunk = self.chunk
        chunk.numbers.append(number)
        chunk.cells.append(cell)
        if record is not None:
            chunk.records.append(record)
        chunk.size += size + ROW_SIZE
        if chunk.size >= self.size:
            self.flush()

    def bad_row(self, number: int, cause: str) -> BadRow:
        """The row `number`, which cannot be read for this `cause`."""
        return BadRow(f"{self.chunk.place} {number}: {cause}")

    def flush(self) -> None:
        """Hand over the rows so far."""
        if self.chunk.cells:
            chunk, self.chunk = self.chunk, replace(self.chunk, numbers=[], cells=[], records=[], size=0)
            self.take(chunk)
