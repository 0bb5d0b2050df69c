"""What an actor does. Only shards' names and reports pass through Ray: it reads and writes the files itself."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from sys import maxsize
from typing import Any, NamedTuple

import pyarrow as pa
import torch

from mxtorch.api import load
from mxtorch.errors import MxtorchError
from mxtorch.integrations.batches import BatchParser
from mxtorch.integrations.ray.shards import Output, Shard
from mxtorch.io.chunks import Chunk
from mxtorch.io.inputs import ReadOptions, read_file
from mxtorch.io.passages import split_passages
from mxtorch.io.tables.parquet import as_table
from mxtorch.pipeline.cells import Request, parse_cells
from mxtorch.pipeline.rows import Rows
from mxtorch.pipeline.schema import check_names, to_arrow
from mxtorch.runtime.collector import paused_collector


class _Consumer(NamedTuple):
    take: Callable[[Chunk], None]

    def pause(self) -> None:
        """Nobody is waiting for part of a shard."""


class ShardParser(BatchParser):
    """Takes a table of `Shard`s, puts each one's results in `output`, and gives a report on each."""

    def __init__(self, device: str | None, read_options: ReadOptions, request: Request, output: Output) -> None:
        torch.set_num_threads(1)
        if not output.model.is_dir():
            raise MxtorchError(f"{output.folder}: an actor cannot see this folder; use one that all machines mount")
        parser = load(output.model, device=device)
        super().__init__(model=parser, **request._asdict())
        self._read_options, self._output = read_options._replace(size=self._task_size()), output
        parser.parse(
            ["."], functions=request.functions
        )  # so that Ray gives no shard to an actor that is still starting

    def __call__(self, batch: pa.Table) -> pa.Table:
        return pa.Table.from_pylist([self._report(Shard(**row)) for row in batch.to_pylist()], _REPORT)

    def _report(self, shard: Shard) -> dict[str, Any]:
        """A user's mistake is reported and not raised, since Ray would wrap it in pages of traceback."""
        report: dict[str, Any] = {"rows": 0, "fallbacks": 0, "errors": []}

        def take(chunk: Chunk) -> None:
            chunk = split_passages(chunk)
            with paused_collector():
                table, rows = self._parse_chunk(chunk, shard.name)
            write(table)
            report["rows"] += len(rows)
            report["fallbacks"] += int(rows.fallbacks().sum())
            report["errors"] += filter(None, rows.errors)
            if self._request.markup == "auto" and not chunk.is_markup and rows.has_markup:
                report["stray_markup"] = shard.path

        with _warnings() as report["warnings"]:
            try:
                with self._output.writer(shard) as write:
                    read_file(shard.path, self._read_options, _Consumer(take))
            except MxtorchError as error:
                report["failure"] = str(error)
            except OSError as error:
                report["failure"] = f"{error.filename or shard.path}: {error.strerror or error}"
        return report

    def _parse_chunk(self, chunk: Chunk, name: str) -> tuple[pa.Table, Rows]:
        """The chunk's rows, with their results and where they came from, and the same rows as they were parsed."""
        own, request = as_table(chunk), self._request
        sources = {
            f"{request.prefix}source_file": pa.repeat(name, len(chunk.cells)),
            f"{request.prefix}source_row": pa.array(chunk.numbers, "int64"),
        }
        check_names(own.column_names, request, chunk.name, more=sources)
        rows = parse_cells(
            self._parser, chunk.cells, request, lambda row: f"{chunk.place} {chunk.numbers[row]}", chunk.constraints
        )
        table = to_arrow(rows.part(0, len(rows), name), request, own)
        for column, values in sources.items():
            if column not in table.column_names:  # `columns` may have named it
                table = table.append_column(column, values)
        return table, rows


_STRINGS = pa.list_(pa.string())
_REPORT = pa.schema(
    {
        "rows": "int64",
        "fallbacks": "int64",
        "errors": _STRINGS,
        "warnings": _STRINGS,
        "stray_markup": "string",
        "failure": "string",
    }
)


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """Once the block has ended, holds what it logged, which would otherwise stay on the actor's machine."""
    log, handler = logging.getLogger("mxtorch"), BufferingHandler(maxsize)
    messages: list[str] = []
    log.addHandler(handler)
    try:
        yield messages
    finally:
        log.removeHandler(handler)
    messages += [record.getMessage() for record in handler.buffer]
