"""An Arrow table in, the same rows with their parses out: the callable that `datasets` and Ray Data both run."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

import pyarrow as pa

from mxtorch.api import load
from mxtorch.core.parser import Parser
from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.chunks import CHUNK_SIZE
from mxtorch.pipeline.cells import Request, parse_cells, row_number
from mxtorch.pipeline.schema import arrow_schema, check_names, to_arrow
from mxtorch.pipeline.streaming import batch_size
from mxtorch.runtime.collector import paused_collector

Model = str | Path | Parser


class ParseOptions(TypedDict, total=False):
    """The fields of `Request`, as keyword arguments."""

    input: str
    search: str
    beam: int | None
    nbest: int | None
    skip_errors: bool
    prefix: str
    confidence: bool
    markup: str
    columns: Sequence[str] | None
    functions: bool
    constraints: str | None


class BatchParser:
    """Adds the result columns of `mxtorch parse` to an Arrow table. It is a class for Ray Data's `map_batches`.

    Args:
        column: The column to parse. A cell is a string, a list of tokens or of (word, tag) pairs, or a null.
        model: A bundled model's name, a model folder or a `Parser`.
        **options: Those of the command: `input`, `markup`, `search`, `beam`, `nbest`, `confidence`, `functions` and
            `prefix`; `columns=["tree", "tags"]` to compute only those results; `constraints`, the name of a column of
            spans that must be phrases; and `skip_errors=True` for `--on-error skip`.

    Raises:
        MxtorchError: The model cannot be loaded, or does not take an option.

    Example:
        >>> import pyarrow as pa
        >>> BatchParser("text")(pa.table({"text": ["It rained.", None]}))["tokens"].to_pylist()
        [['It', 'rained', '.'], None]
    """

    def __init__(self, column: str = "text", *, model: Model = "english", **options: Unpack[ParseOptions]) -> None:
        self._column, self._request = column, _request(options)
        self._parser = model if isinstance(model, Parser) else load(model)
        parse_cells(self._parser, [], self._request)  # refuses options that the model does not take

    def __call__(self, batch: pa.Table) -> pa.Table:
        """Parse one batch.

        Args:
            batch: A table that has the column.

        Returns:
            The same rows, in order, with the result columns after their own.

        Raises:
            MxtorchError: `batch` is not an Arrow table, lacks the column, or has one with the name of a result; or a
                cell cannot be parsed, and `skip_errors` is off.

        Example:
            >>> import pyarrow as pa
            >>> BatchParser("words", prefix="p_")(pa.table({"words": [["It", "rained"]]})).column_names[:3]
            ['words', 'p_tokens', 'p_offsets']
        """
        if not isinstance(batch, pa.Table):
            raise MxtorchError(f'the batch is a {type(batch).__name__}; give map_batches batch_format="pyarrow"')
        return self._parse_table(batch, lambda index: f"{row_number(index)} of a batch")

    def _input_columns(self) -> list[str]:
        return [self._column] if self._request.constraints is None else [self._column, self._request.constraints]

    def _check_columns(self, names: Sequence[str]) -> None:
        for name in self._input_columns():
            if name not in names:
                raise MxtorchError(f"the dataset has no column {name!r}; {suggest(str(name), names)}")
        check_names(names, self._request, "the dataset", 'prefix="parse_"')

    def _task_size(self) -> int:
        """The characters that are best parsed at once."""
        return max(CHUNK_SIZE // (self._request.nbest or 1), batch_size(self._parser, self._request))

    def _parse_table(self, table: pa.Table, where: Callable[[int], str]) -> pa.Table:
        """Long rows go a few at a time, since their tokens take far more room as objects than as Arrow."""
        self._check_columns(table.column_names)
        parts = max(table[self._column].nbytes // self._task_size(), 1)
        rows = max(-(-len(table) // parts), 1)

        def part(start: int) -> pa.Table:
            own = table.slice(start, rows)
            given = {name: own[name].to_pylist() for name in self._input_columns()}
            return self._add_results(own, given, lambda index: where(start + index))

        return pa.concat_tables(map(part, range(0, max(len(table), 1), rows)))

    def _add_results(self, table: pa.Table, given: Mapping[str, list[Any]], where: Callable[[int], str]) -> pa.Table:
        request = self._request
        constraints = () if request.constraints is None else given[request.constraints]
        with paused_collector():
            return to_arrow(parse_cells(self._parser, given[self._column], request, where, constraints), request, table)


def _request(options: Mapping[str, Any]) -> Request:
    for name in options:
        if name not in Request._fields:
            raise MxtorchError(f"there is no option {name!r}; {suggest(name, Request._fields)}")
    request = Request(**options)
    if not isinstance(request.prefix, str):
        raise MxtorchError(f"prefix is {request.prefix!r:.40}; give a string")
    arrow_schema(request)  # refuses `columns` that are not results
    return request
