"""JSON Lines: one object a line."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import ChunkBuilder
from mxtorch.io.decoding import BadRow
from mxtorch.io.tables.columns import alike, no_column

_MAX_WITHOUT = 1000  # rows at the start that may lack the column
_MAX_DEPTH = 50  # lists and objects, one inside another

_decode = msgspec.json.Decoder(dict[str, Any]).decode
_encoder = msgspec.json.Encoder(enc_hook=str)


def encode_lines(records: Iterable[dict[str, Any]]) -> bytes:
    return _encoder.encode_lines(records)


def encode_value(value: object) -> str:
    return _encoder.encode(value).decode()


def read_json_lines(lines: Iterator[str | BadRow], column: str | None, rows: ChunkBuilder) -> None:
    """Give `rows` each object. One that lacks the column has a null there, and a blank line is no row."""
    others: dict[str, None] = {}  # the names seen while looking for the column
    found, without = False, 0
    for number, line in enumerate(lines, 1):
        if isinstance(line, BadRow):
            rows.add(number, line, 0, {})
        elif line and not line.isspace():
            try:
                record = _record(line)
            except MxtorchError as error:
                rows.add(number, rows.bad_row(number, str(error)), 0, {})
                continue
            names = [column] if column is not None and column in record else alike(column, record)
            found = found or bool(names)
            if not found:
                others, without = others | dict.fromkeys(record), without + 1
                if column is None or without == _MAX_WITHOUT:
                    break
            cell = record[names[0]] if names else None
            if len(names) > 1:
                cell = rows.bad_row(number, f"{len(names)} columns are called {column!r}; rename all but one")
            rows.add(number, cell, _size(cell, line), record)
    if without and not found:
        raise no_column(column, others, rows.name)


def _size(cell: object, line: str) -> int:
    """The other columns count for less: they take memory, but little time."""
    return len(line) // 8 + (len(cell) if isinstance(cell, str) else len(line) // 2)


def _record(line: str) -> dict[str, Any]:
    try:
        try:
            record = _decode(line)
        except msgspec.DecodeError:  # Python writes a missing number as NaN, which is not JSON
            record = _decode(_encoder.encode(json.loads(line)))
    except UnicodeEncodeError:
        raise MxtorchError("a \\u escape here is half of a character; complete or remove it") from None
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise MxtorchError("this is not one whole JSON object; write one object on each line") from None
    if line.count("[") + line.count("{") > _MAX_DEPTH and _is_too_deep(record):
        raise MxtorchError(f"a value is nested over {_MAX_DEPTH} deep; flatten it")
    return record


def _is_too_deep(record: dict[str, Any]) -> bool:
    level: list[Any] = [record]
    for _ in range(_MAX_DEPTH):
        values = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        level = [value for value in values if isinstance(value, (dict, list))]
    return bool(level)
