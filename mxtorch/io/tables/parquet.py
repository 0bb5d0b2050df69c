"""Parquet, a few rows at a time."""

from __future__ import annotations

import re
import shutil
import tempfile
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import accumulate
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, BinaryIO

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import ROW_SIZE, Chunk, ChunkBuilder
from mxtorch.io.tables.columns import alike, find_column, nested_value

if TYPE_CHECKING:
    import pyarrow as pa

PARQUET_MARK = re.compile(rb"PAR1[\x00-\x08\x15]")

_BATCH_ROWS = 128
_GROUP_BYTES = 8 << 20


def read_parquet(file: IO[bytes], column: str | None, whole_rows: bool, rows: ChunkBuilder) -> None:
    """Hand over the file's chunks. `column` may be a field of a struct, as `review.text`."""
    for chunk in _chunks(file, column, whole_rows, rows):
        rows.take(chunk)


def _find_field(column: str | None, schema: pa.Schema, where: str) -> list[str]:
    """A column's name, and the fields and list indices below it."""
    import pyarrow as pa

    if column is None or "." not in column or alike(column, schema.names):
        return [find_column(column, schema.names, where)]
    path: list[str] = []
    kind = pa.struct(schema)
    for key in column.split("."):
        if key.isdecimal() and (pa.types.is_list(kind) or pa.types.is_large_list(kind)):
            kind = kind.value_type
        else:
            names = [field.name for field in kind] if pa.types.is_struct(kind) else []
            key = find_column(key, names, f"{where}, in {'.'.join(path)!r}" if path else where)
            kind = kind.field(key).type
        path.append(key)
    return path


def column_values(table: pa.Table, column: str, where: str) -> list[Any]:
    """The values of a column, or of a field of one."""
    name, *keys = _find_field(column, table.schema, where)
    return [nested_value(cell, keys) for cell in table[name].to_pylist()]


def _chunks(file: IO[bytes], column: str | None, whole_rows: bool, rows: ChunkBuilder) -> Iterator[Chunk]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _failing(f"{rows.name}: this cannot be read as Parquet", "fetch or write the file again"):
        source = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        schema = source.schema_arrow
        name, *keys = _find_field(column, schema, rows.name)
        chunk, done = Chunk(f"{rows.name}, row", file=rows.chunk.file), 0
        batches: list[pa.RecordBatch] = []

        def finished() -> Chunk:
            chunk.numbers = list(range(done - len(chunk.cells) + 1, done + 1))
            chunk.table = pa.Table.from_batches(batches, schema) if whole_rows else None
            return chunk

        for group in range(source.num_row_groups):  # one at a time, or the reader keeps what it has read
            for batch in source.iter_batches(_BATCH_ROWS, [group], None if whole_rows else [name], use_threads=False):
                cells = batch.column(name).to_pylist()
                cells = [nested_value(cell, keys) for cell in cells] if keys else cells
                chunk.cells += cells
                chunk.size += sum(map(_size, cells)) + (batch.nbytes // 8 if whole_rows else 0)
                batches.append(batch)
                done += len(cells)
                if chunk.size >= rows.size:
                    yield finished()
                    chunk, batches = Chunk(chunk.place, file=chunk.file), []
        yield finished()


def _size(cell: object) -> int:
    return ROW_SIZE + (len(cell) if isinstance(cell, str) else 5 * len(cell) if isinstance(cell, list) else 0)


@contextmanager
def _failing(cause: str, cure: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):  # the machine's trouble, not the data's
            raise
        raise MxtorchError(f"{cause} ({' '.join(str(error).split())[:200]}); {cure}") from None


def as_table(chunk: Chunk) -> pa.Table:
    """The chunk's own columns. Those of CSV are strings, and those of JSON Lines have the type of their values."""
    import pyarrow as pa

    if chunk.table is not None:
        return chunk.table
    columns = {}
    for name in chunk.names():
        cause = f"{chunk.place} {chunk.numbers[0] if chunk.numbers else 1} or after: {name!r} has no one Parquet type"
        with _failing(cause, "make its values alike, or write jsonl"):
            values = [record.get(name) for record in chunk.records]
            columns[name] = _strings(values) if chunk.header else pa.array(values)
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _strings(values: list[Any]) -> pa.Array:
    """`pa.array` would import pandas, if it is installed, which takes 45 MB."""
    import pyarrow as pa

    if not all(isinstance(value, str) for value in values):
        return pa.array(values, pa.string())
    encoded = list(map(str.encode, values))
    offsets = array("i", accumulate(map(len, encoded), initial=0))
    return pa.StringArray.from_buffers(len(values), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


def as_records(chunk: Chunk) -> list[dict[str, Any]]:
    """The chunk's own rows, which are empty if it is not of a table."""
    if chunk.table is None:
        return chunk.records or [{}] * len(chunk.cells)
    table = chunk.table
    for position, column in enumerate(table.schema):
        if getattr(column.type, "unit", None) == "ns":  # finer than Python's times
            table = table.set_column(position, column.name, table[position].cast("string"))
    with _failing(f"{chunk.place} 1 or after: a column has no form in text", "write parquet"):
        return table.to_pylist()


class _Draft:
    """Parquet in a temporary file, which is written anew when later rows bring a new column or a wider type."""

    def __init__(self, files: ExitStack, folder: Path | None) -> None:
        self._files, self._folder = files, folder
        self._writer: Any = None

    def write(self, tables: list[pa.Table]) -> None:
        import pyarrow as pa

        if self._writer:
            tables = [pa.Table.from_batches([], self._writer.schema), *tables]
        table = pa.concat_tables(tables, promote_options="permissive")
        if not self._writer:
            self._begin(table.schema, ())
        elif table.schema != self._writer.schema:
            import pyarrow.parquet as pq

            with self.finish() as old:
                source = pq.ParquetFile(old)
                self._begin(table.schema, map(source.read_row_group, range(source.num_row_groups)))
        if len(table):
            self._writer.write_table(table)

    def _begin(self, schema: pa.Schema, earlier: Iterable[pa.Table]) -> None:
        import pyarrow.parquet as pq

        self._file = self._files.enter_context(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
        self._writer = self._files.enter_context(pq.ParquetWriter(self._file, schema))
        for table in earlier:
            self.write([table])

    def finish(self) -> IO[bytes]:
        self._writer.close()
        self._file.seek(0)
        return self._file


@contextmanager
def parquet_writer(file: BinaryIO) -> Iterator[Callable[[pa.Table], None]]:
    """Writes tables, at least one, as one file whose schema holds them all."""
    held: list[pa.Table] = []
    name = getattr(file, "name", None)
    beside = Path(name).parent if isinstance(name, str) and name.endswith(".part") else None  # where there is room

    def flush() -> None:
        with _failing("the input's columns do not fit one Parquet schema", "make their values alike, or write jsonl"):
            draft.write(held)
        held.clear()

    def write(table: pa.Table) -> None:
        held.append(table)
        if len(held) >= 256 or sum(each.get_total_buffer_size() for each in held) >= _GROUP_BYTES:
            flush()

    with ExitStack() as files:
        draft = _Draft(files, beside)
        yield write
        flush()
        shutil.copyfileobj(draft.finish(), file)
