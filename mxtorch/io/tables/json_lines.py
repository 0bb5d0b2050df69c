"""Tables in JSON: one object a line (JSON Lines), or the objects of a JSON document."""

import json
import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import msgspec

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import ChunkBuilder
from mxtorch.io.decoding import BadRow
from mxtorch.io.tables.columns import alike, nested_value, no_column
from mxtorch.io.tables.json_documents import json_values

MAX_WITHOUT = 1000
"""The rows at the start that may lack a column."""

_MAX_DEPTH = 50  # lists and objects, one inside another

_Row = tuple[int, dict[str, Any] | BadRow, int]  # its number, its record, and the characters of its source

_decode = msgspec.json.Decoder(dict[str, Any]).decode
_encoder = msgspec.json.Encoder(enc_hook=str)


def encode_lines(records: Iterable[dict[str, Any]]) -> bytes:
    return _encoder.encode_lines(records)


def encode_value(value: object) -> str:
    return _encoder.encode(value).decode()


def read_json_lines(lines: Iterator[str | BadRow], column: str | None, rows: ChunkBuilder) -> None:
    """Give `rows` the object on each line. A blank line is no row."""

    def records() -> Iterator[_Row]:
        for number, line in enumerate(lines, 1):
            if isinstance(line, BadRow):
                yield number, line, 0
            elif line and not line.isspace():
                yield number, _record(line, number, rows), len(line)

    _read_records(records(), column, rows)


def read_json_document(pieces: Iterator[str], column: str | None, rows: ChunkBuilder) -> None:
    """Give `rows` each item of an array, or each of several indented objects. A string is a row of one column."""

    def records() -> Iterator[_Row]:
        for number, (value, source) in enumerate(json_values(pieces, rows.name), 1):
            if isinstance(value, dict):
                yield number, _record(source, number, rows), len(source)
            elif isinstance(value, str | list | None):
                if column is None:
                    raise MxtorchError(f"{rows.name}: this is a JSON array; name its items, as with --column text")
                yield number, _record(f"{{{encode_value(column)}:{source}}}", number, rows), len(source)
            else:
                yield number, rows.bad_row(number, f"the item is {source:.40}; give an object or a string"), 0

    rows.chunk.place = f"{rows.name}, item"
    _read_records(records(), column, rows)


def _read_records(records: Iterator[_Row], column: str | None, rows: ChunkBuilder) -> None:
    """A record that lacks the column has a null there, but some of the first must have it."""
    others: dict[str, None] = {}  # the names seen while looking for the column
    found, without = False, 0
    for number, record, size in _unwrapped(records, column, rows):
        if isinstance(record, BadRow):
            rows.add(number, record, 0, {})
            continue
        cells = values_named(record, column)
        found = found or bool(cells)
        if not found:
            others, without = others | dict.fromkeys(_paths(record)), without + 1
            if column is None or without == MAX_WITHOUT:
                break
        cell = cells[0] if cells else None
        if len(cells) > 1:
            cell = rows.bad_row(number, f"{len(cells)} columns are called {column!r}; rename all but one")
        # The other columns count for less: they take memory, but little time.
        rows.add(number, cell, size // 8 + (len(cell) if isinstance(cell, str) else size // 2), record)
    if without and not found:
        raise no_column(column, others, rows.name)


def values_named(record: dict[str, Any], column: str | None) -> list[object]:
    """The values that `column` may mean: a key or, if there is none, a path of keys such as `review.text`."""
    if column is None:
        return []
    if names := [column] if column in record else alike(column, record):
        return [record[name] for name in names]
    *path, key = column.split(".")
    try:
        parent = nested_value(record, path)
        return [] if parent is None else [nested_value(parent, [key])]
    except KeyError:
        return []


def _paths(record: dict[str, Any]) -> Iterator[str]:
    for key, value in record.items():
        yield from (f"{key}.{path}" for path in _paths(value)) if isinstance(value, dict) and value else [key]


def _unwrapped(records: Iterator[_Row], column: str | None, rows: ChunkBuilder) -> Iterator[_Row]:
    """The records; but of a file that is one object round a list of them, as `{"data": [...]}`, those in the list."""
    for first in records:
        _, record, size = first
        if isinstance(record, dict) and not values_named(record, column) and (key := _key_of_rows(record, column)):
            if second := next(records, None):
                yield from chain([first, second], records)
                return
            logging.getLogger("mxtorch").warning(
                "%s: the rows are the items of %r; the rest is left out", rows.name, key
            )
            rows.chunk.place = f"{rows.name}, item"
            yield from ((number, item, size // len(record[key])) for number, item in enumerate(record[key], 1))
        else:
            yield first
        yield from records


def _key_of_rows(record: dict[str, Any], column: str | None) -> str | None:
    lists = {key: value for key, value in record.items() if isinstance(value, list) and value}
    tables = [key for key, items in lists.items() if all(isinstance(item, dict) for item in items)]
    keys = [key for key in tables if column is None or any(values_named(item, column) for item in lists[key])]
    return keys[0] if len(keys) == 1 else None


def _record(text: str, number: int, rows: ChunkBuilder) -> dict[str, Any] | BadRow:
    try:
        try:
            record = _decode(text)
        except msgspec.DecodeError:  # Python writes a missing number as NaN, which is not JSON
            record = _decode(_encoder.encode(json.loads(text)))
    except UnicodeEncodeError:
        return rows.bad_row(number, "a \\u escape here is half of a character; complete or remove it")
    except (ValueError, msgspec.DecodeError, RecursionError):
        return rows.bad_row(number, "this is not one whole JSON object; write one object on each line")
    if text.count("[") + text.count("{") > _MAX_DEPTH and _is_too_deep(record):
        return rows.bad_row(number, f"a value is nested over {_MAX_DEPTH} deep; flatten it")
    return record


def _is_too_deep(record: dict[str, Any]) -> bool:
    level: list[Any] = [record]
    for _ in range(_MAX_DEPTH):
        values = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        level = [value for value in values if isinstance(value, (dict, list))]
    return bool(level)
