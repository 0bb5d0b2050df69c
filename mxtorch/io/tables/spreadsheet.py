"""Writing CSV and TSV in which text stays text when a spreadsheet opens it."""

import csv
import io
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.tables.json_lines import encode_value

MAX_EXCEL_CELL = 32_767
"""The most UTF-16 code units that a cell of Excel holds."""

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?")


class Sheet(NamedTuple):
    """Rows as text, without their header."""

    names: list[str]
    text: str
    too_long: frozenset[str] = frozenset()  # the columns that have a cell too long for Excel


def as_cell(value: object) -> str:
    """Lists and objects become JSON, and an apostrophe goes before what would run as a formula.

    >>> [as_cell(value) for value in ["=1+1", "-3.5", None, True, ["a"]]]
    ["'=1+1", '-3.5', '', 'true', '["a"]']
    """
    if not isinstance(value, str):
        encoded = encode_value(value)
        if not encoded.startswith('"'):
            return "" if encoded == "null" else encoded
        value = encoded[1:-1]  # a date, a decimal or bytes
    return f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value


def to_sheet(names: list[str], records: Iterable[dict[str, Any]], delimiter: str) -> Sheet:
    """The records as rows with these columns."""
    rows = [[as_cell(record.get(name)) for name in names] for record in records]
    too_long = frozenset(name for row in rows for name, cell in zip(names, row, strict=True) if _is_too_long(cell))
    return Sheet(names, _text(rows, delimiter), too_long)


def _is_too_long(cell: str) -> bool:
    return 2 * len(cell) > MAX_EXCEL_CELL and len(cell.encode("utf-16-le", "replace")) > 2 * MAX_EXCEL_CELL


def _text(rows: Iterable[Sequence[str]], delimiter: str) -> str:
    # Every cell is quoted, so that a spreadsheet that expects another delimiter is less apt to cut inside one.
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue()


@contextmanager
def sheet_writer(file: BinaryIO, delimiter: str) -> Iterator[Callable[[Sheet], None]]:
    """Writes sheets under one header, that of the first with any rows."""
    names: list[str] = []
    too_long: set[str] = set()
    has_header = False

    def write_header() -> None:
        # Without the byte-order mark, Excel reads UTF-8 as the local code page.
        file.write(_text([list(map(as_cell, names))], delimiter).encode("utf-8-sig"))

    def write(sheet: Sheet) -> None:
        nonlocal names, has_header
        too_long.update(sheet.too_long)
        if not has_header:
            names, has_header = sheet.names, bool(sheet.text)
            if has_header:
                write_header()
        if sheet.text:
            file.write((sheet.text if sheet.names == names else _rearranged(sheet, names, delimiter)).encode())

    yield write
    if not has_header:
        write_header()
    if too_long:
        logging.getLogger("mxtorch").warning(
            "some cells of %s have over %s characters, which Excel breaks up; leave results out with --columns, as in "
            "--columns tree, or write jsonl",
            " and ".join(map(repr, sorted(too_long))),
            f"{MAX_EXCEL_CELL:,}",
        )


def _rearranged(sheet: Sheet, names: list[str], delimiter: str) -> str:
    if new := [name for name in sheet.names if name not in names]:
        raise MxtorchError(f"the column {new[0]!r} first appears after the header was written; write jsonl or parquet")
    csv.field_size_limit(max(csv.field_size_limit(), len(sheet.text)))
    records = csv.DictReader(io.StringIO(sheet.text, newline=""), sheet.names, delimiter=delimiter)
    return _text(([record.get(name, "") for name in names] for record in records), delimiter)
