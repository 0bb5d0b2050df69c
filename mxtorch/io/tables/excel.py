"""Reading one sheet of an Excel workbook (.xlsx), a row at a time. It needs the `xlsx` extra."""

import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time
from itertools import chain, islice, zip_longest
from typing import IO, Any

from mxtorch.errors import MxtorchError, import_extra, suggest
from mxtorch.io.chunks import ChunkBuilder
from mxtorch.io.tables import columns

MAX_STRINGS = 1 << 30
"""The most bytes in a workbook's table of strings, which is held in memory whole."""

_ESCAPE = re.compile(r"_x(00[01][\dA-F])_")  # how a workbook spells a control character, such as a return

_Rows = Iterator[tuple[int, list[str]]]

_log = logging.getLogger("mxtorch")


def read_excel(file: IO[bytes], column: str | None, rows: ChunkBuilder, sheet: str | None, has_header: bool) -> None:
    """Give `rows` each row of `sheet`, or of the first sheet that has the column. All cells become strings."""
    openpyxl = import_extra("openpyxl", "xlsx")
    with _failing(rows.name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        parts = zipfile.ZipFile(file).infolist()
        if sum(part.file_size for part in parts if "sharedStrings" in part.filename) > MAX_STRINGS:
            raise MxtorchError(f"{rows.name}: the workbook has over 1 GiB of text; save the sheet as CSV")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    with closing(book):
        sheets = {each.title: each for each in sorted(book.worksheets, key=lambda each: each.sheet_state != "visible")}
        if sheet is not None and sheet not in sheets:
            raise MxtorchError(f"{rows.name}: there is no sheet {sheet!r}; {suggest(sheet, sheets)}")
        heads = {title: _head(sheets[title], rows.name) for title in ([sheet] if sheet else sheets)}
        filled = [title for title, head in heads.items() if head]
        if not filled:
            return
        matching = [title for title in filled if not has_header or _header_row(heads[title], column)]
        chosen = (matching or filled)[0]
        if others := ", ".join(repr(title) for title in filled if title != chosen and matching):
            _log.warning("%s: read the sheet %r, and not %s; choose with --sheet", rows.name, chosen, others)
        _read_sheet(_rows(sheets[chosen], rows.name), heads[chosen], column, rows, has_header)


def _read_sheet(
    sheet: _Rows, head: list[tuple[int, list[str]]], column: str | None, rows: ChunkBuilder, has_header: bool
) -> None:
    if not has_header:
        start, names = 0, columns.numbered(max(len(cells) for _, cells in head))
        column = column or ("1" if len(names) == 1 else None)
    elif header := _header_row(head, column):
        start, names = header[0], [cell.strip() for cell in header[1]]
        if start > head[0][0]:
            _log.warning("%s: the header is row %d; all above it is left out", rows.name, start)
    else:
        number, cells = next((row for row in head[:5] if len(row[1]) > 1), head[0])
        raise columns.not_in_header(column, cells, f"{rows.name}, row {number}")
    position = names.index(columns.find_column(column, names, rows.name))
    rows.chunk.place, rows.chunk.header = f"{rows.name}, row", (names := columns.distinct(names))
    empty, previous = 0, start or head[0][0] - 1
    for number, cells in sheet:
        if number > start:
            empty, previous = empty + number - previous - 1, number
            record = dict(zip_longest(names, cells[: len(names)], fillvalue=""))
            cell: object = record[names[position]]
            if len(cells) > len(names):
                cell = rows.bad_row(number, f"{len(cells)} cells under {len(names)} column names; name every column")
            rows.add(number, cell, len(record[names[position]]) + sum(map(len, cells)) // 8, record)
    columns.report_empty_rows(rows.name, empty)


def _head(sheet: Any, name: str) -> list[tuple[int, list[str]]]:
    return list(islice(_rows(sheet, name), columns.MAX_ABOVE_HEADER + 1))


def _header_row(head: list[tuple[int, list[str]]], column: str | None) -> tuple[int, list[str]] | None:
    """The first row that has the column. A row above it is a title, unless it is as full."""
    widest = 0
    for (number, cells), (_, below) in zip(head, chain(head[1:], [(0, [])]), strict=True):
        filled = sum(map(bool, cells))
        is_title = filled == 1 and len(below) > 1 and columns.alike(column, below)
        if columns.alike(column, cells) and not is_title:
            return (number, cells) if widest < max(filled, 2) else None
        widest = max(widest, filled)
    return None


def _rows(sheet: Any, name: str) -> _Rows:
    """Those that are not empty, each with its number, and without empty cells at the end."""
    sheet.reset_dimensions()  # some writers state too small a size, at which the reader would stop
    with _failing(name):
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if cells := columns.trimmed(list(map(_text, values)), 0):
                yield number, cells


def _text(value: object) -> str:
    if isinstance(value, str):
        return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value)
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return "" if value is None else str(value).upper() if isinstance(value, bool) else str(value)


@contextmanager
def _failing(name: str) -> Iterator[None]:
    try:
        yield
    except (MxtorchError, MemoryError):
        raise
    except Exception as error:  # those of zipfile, of the XML parser and of openpyxl share no base class
        cause = " ".join(str(error).split())[:200]
        raise MxtorchError(f"{name}: this cannot be read as .xlsx ({cause}); save it again, or as CSV") from None
