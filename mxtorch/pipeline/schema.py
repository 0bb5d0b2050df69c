"""The schema of results, defined once for JSON and Arrow. Users rely on it: columns may be added, and never changed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from enum import Flag, auto
from typing import TYPE_CHECKING, Any, NamedTuple

from mxtorch.errors import MxtorchError, suggest
from mxtorch.pipeline.arrays import Column, Nullable, to_array, to_python
from mxtorch.pipeline.rows import Rows

if TYPE_CHECKING:
    import pyarrow as pa

    from mxtorch.pipeline.cells import Request

_AT_ONCE = 32  # rows that become Python objects together: few enough to stay in the processor's cache

_Type = str | list["_Type"] | dict[str, "_Type"]  # Arrow's name of a type, a list of one type, or a struct
_OPTION_FOR = {
    "nbest": "nbest",
    "expected_f1": "confidence",
    "calibrated": "confidence",
    "error": "--on-error skip (in Python, skip_errors)",
}


class Work(Flag):
    """What must be done for a column, beyond reading the cells."""

    NONE = 0
    SEARCH = auto()
    NBEST = auto()
    CONFIDENCE = auto()
    FUNCTIONS = auto()


class _Column(NamedTuple):
    kind: _Type
    values: Callable[[Rows], Column]
    work: Work = Work.SEARCH
    of_parse: bool = True  # so that a null cell or a skipped row gives a null


def _usual_columns(request: Request) -> dict[str, _Column]:
    positions = dict.fromkeys(["start", "end", "start_char", "end_char"], "int64")
    span: dict[str, _Type] = {"label": "string", **positions, "text": "string"}
    labelled, rated = Work.SEARCH | Work.FUNCTIONS, Work.SEARCH | Work.CONFIDENCE
    columns = {
        "tokens": _Column(["string"], Rows.tokens, Work.NONE),
        "offsets": _Column([["int64"]], Rows.offsets, Work.NONE),
        "tags": _Column(["string"], Rows.tags),
        "tree": _Column("string", Rows.trees, labelled),
        "spans": _Column([span], Rows.spans, labelled),
        "log_prob": _Column("float64", Rows.log_probs),
        "fallback": _Column("bool", Rows.fallbacks),
    }
    if request.confidence:
        columns["spans"] = _Column([{**span, "confidence": "float64"}], Rows.rated_spans, labelled | rated)
        columns["expected_f1"] = _Column("float64", Rows.expected_f1, rated)
        columns["calibrated"] = _Column("bool", Rows.calibrated, rated)
    if request.nbest:
        columns["nbest"] = _Column([{"tree": "string", "log_prob": "float64"}], Rows.nbest, labelled | Work.NBEST)
    if request.skip_errors:
        columns["error"] = _Column("string", Rows.messages, Work.NONE, of_parse=False)
    return columns


def usual_names(request: Request) -> list[str]:
    """The result columns that come when `request.columns` is None."""
    return list(_usual_columns(request))


def _schema(request: Request) -> dict[str, _Column]:
    columns = _usual_columns(request)
    if request.columns is not None:
        columns["text"] = _Column("string", Rows.texts, Work.NONE)
        columns["source_file"] = _Column("string", Rows.files, Work.NONE, of_parse=False)
        columns = {name: columns[name] for name in _chosen(request, columns)}
    return {request.prefix + name: column for name, column in columns.items()}


def _chosen(request: Request, known: Collection[str]) -> list[str]:
    """`request.columns`, checked. A skipped row is never without its reason, so `error` cannot be left out."""
    given = request.columns
    if not isinstance(given, list | tuple) or not given or not all(isinstance(name, str) for name in given):
        raise MxtorchError(f"columns is {given!r:.60}; give a list of names, such as ['tree']")
    names = [name if name in known else name.removeprefix(request.prefix) for name in given]
    for name in names:
        if name not in known:
            cure = f"it needs the option {_OPTION_FOR[name]}" if name in _OPTION_FOR else suggest(name, known)
            raise MxtorchError(f"there is no result column {name!r}; {cure}")
    return names + ["error"] * request.skip_errors


def result_names(request: Request) -> list[str]:
    return list(_schema(request))


def work_for(request: Request) -> Work:
    """All that the chosen columns need."""
    work = Work.NONE
    for column in _schema(request).values():
        work |= column.work
    return work


def _columns(rows: Rows, request: Request) -> dict[str, Column]:
    return {
        name: Nullable(column.values(rows), rows.present) if column.of_parse else column.values(rows)
        for name, column in _schema(request).items()
    }


def to_records(rows: Rows, request: Request) -> Iterator[dict[str, Any]]:
    """Each row's results, fit for `encode_lines`. Only the columns that `request` asks for are computed."""
    columns = _columns(rows, request)
    for start in range(0, len(rows), _AT_ONCE):
        values = [to_python(column, start, min(start + _AT_ONCE, len(rows))) for column in columns.values()]
        yield from (dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True))


def check_names(
    names: Iterable[str], request: Request, where: str, option: str = "--prefix parse_", more: Iterable[str] = ()
) -> None:
    """Refuse input columns that results, or `more` columns, would overwrite. `option` is how the user sets a prefix."""
    results = {*_schema(request), *more}
    if clash := next((name for name in names if name in results), None):
        raise MxtorchError(
            f"{where}: the column {clash!r} has the name of a result; rename the results, as by {option}"
        )


def arrow_schema(request: Request) -> pa.Schema:
    """That of the result columns."""
    import pyarrow as pa

    def convert(kind: _Type) -> pa.DataType:
        if isinstance(kind, dict):
            return pa.struct({name: convert(inner) for name, inner in kind.items()})
        return pa.list_(convert(kind[0])) if isinstance(kind, list) else pa.type_for_alias(kind)

    return pa.schema({name: convert(column.kind) for name, column in _schema(request).items()})


def to_arrow(rows: Rows, request: Request, table: pa.Table | None = None) -> pa.Table:
    """The results as a table, after the columns of `table`."""
    import pyarrow as pa

    schema = arrow_schema(request)
    results = pa.Table.from_arrays([*map(to_array, _columns(rows, request).values(), schema.types)], schema=schema)
    if table is None or not table.num_columns:
        return results
    for field, column in zip(results.schema, results.columns, strict=True):
        table = table.append_column(field, column)
    return table
