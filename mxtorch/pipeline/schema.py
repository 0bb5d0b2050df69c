"""The schema of results, defined once for JSON and Arrow. Users rely on it: columns may be added, and never changed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from mxtorch.core.parse import Parse, Span
from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.decoding import BadRow
from mxtorch.pipeline.cells import Outcome, Request, parse_cells, row_number

if TYPE_CHECKING:
    import pyarrow as pa

    from mxtorch.core.parser import Parser

Columns = dict[str, list[Any]]

_Type = str | list["_Type"] | dict[str, "_Type"]  # Arrow's name of a type, a list of one type, or a struct
_OPTION_FOR = {
    "nbest": "nbest",
    "expected_f1": "confidence",
    "calibrated": "confidence",
    "error": "--on-error skip (in Python, skip_errors)",
}


class _Column(NamedTuple):
    kind: _Type
    value: Callable[[Any], object]
    source: type = Parse  # any other outcome gives a null


def _offsets(parse: Parse) -> list[tuple[int, int]]:
    return parse._sentence.source_offsets or parse.offsets


def _spans_in_source(parse: Parse) -> list[Span]:
    """Where there was markup, a span's characters are counted in the source, and its text is the visible text."""
    if not (offsets := parse._sentence.source_offsets):
        return parse.spans
    return [span._replace(start_char=offsets[span.start][0], end_char=offsets[span.end - 1][1]) for span in parse.spans]


def _spans(parse: Parse) -> list[dict[str, object]]:
    return [
        {
            "label": span.label,
            "start": span.start,
            "end": span.end,
            "start_char": span.start_char,
            "end_char": span.end_char,
            "text": span.text,
        }
        for span in _spans_in_source(parse)
    ]


def _rated_spans(parse: Parse) -> list[dict[str, object]]:
    return [span._asdict() for span in _spans_in_source(parse)]


def _calibrated(parse: Parse) -> bool | None:
    return parse._confidence.calibrated if parse._confidence else None


def _nbest(parse: Parse) -> list[dict[str, object]]:
    return [{"tree": str(each), "log_prob": each.log_prob} for each in parse.nbest]


def _usual_columns(request: Request) -> dict[str, _Column]:
    positions = dict.fromkeys(["start", "end", "start_char", "end_char"], "int64")
    span: dict[str, _Type] = {"label": "string", **positions, "text": "string"}
    columns = {
        "tokens": _Column(["string"], attrgetter("tokens")),
        "offsets": _Column([["int64"]], _offsets),
        "tags": _Column(["string"], attrgetter("tags")),
        "tree": _Column("string", str),
        "spans": _Column([span], _spans),
        "log_prob": _Column("float64", attrgetter("log_prob")),
        "fallback": _Column("bool", attrgetter("fallback")),
    }
    if request.confidence:
        columns["spans"] = _Column([{**span, "confidence": "float64"}], _rated_spans)
        columns["expected_f1"] = _Column("float64", attrgetter("expected_f1"))
        columns["calibrated"] = _Column("bool", _calibrated)
    if request.nbest:
        columns["nbest"] = _Column([{"tree": "string", "log_prob": "float64"}], _nbest)
    if request.skip_errors:
        columns["error"] = _Column("string", attrgetter("message"), BadRow)
    return columns


def usual_names(request: Request) -> list[str]:
    """The result columns that come when `request.columns` is None."""
    return list(_usual_columns(request))


def _schema(request: Request, file: str | None = None) -> dict[str, _Column]:
    columns = _usual_columns(request)
    if request.columns is not None:
        columns["text"] = _Column("string", attrgetter("text"))
        columns["source_file"] = _Column("string", lambda _: file, object)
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


def result_columns(
    parser: Parser, cells: Iterable[Any], request: Request, where: Callable[[int], str] = row_number
) -> Columns:
    """Parse strings, lists of tokens and nulls. A column has a value for each cell, fit for JSON and Arrow."""
    return to_columns(parse_cells(parser, cells, request, where), request)


def to_columns(outcomes: Sequence[Outcome], request: Request, file: str | None = None) -> Columns:
    """The results of rows that came from `file`. Only the columns that `request` asks for are computed."""
    return {
        name: [value(outcome) if isinstance(outcome, source) else None for outcome in outcomes]
        for name, (_, value, source) in _schema(request, file).items()
    }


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


def to_arrow(columns: Columns, request: Request, table: pa.Table | None = None) -> pa.Table:
    """The results as a table, after the columns of `table`."""
    import pyarrow as pa

    results = pa.table(columns, schema=arrow_schema(request))
    if table is None or not table.num_columns:
        return results
    for field, column in zip(results.schema, results.columns, strict=True):
        table = table.append_column(field, column)
    return table
