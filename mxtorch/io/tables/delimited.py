"""Reading CSV and TSV as people save them. The header is the first row that has the column, and shows the delimiter."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import ChunkBuilder
from mxtorch.io.decoding import BadRow
from mxtorch.io.tables import columns
from mxtorch.io.tables.columns import MAX_ABOVE_HEADER, alike, trimmed
from mxtorch.io.tables.quoting import ONE_COLUMN, Lines, RowSplitter

_DELIMITERS = ",;\t|"
_BAD_QUOTES = (
    'a quoted cell does not end at its closing quote; close it and write a quote inside it as "", '
    "or pass --quoting none"
)


class _Header(NamedTuple):
    number: int
    cells: list[str]
    delimiter: str
    extra_lines: int
    is_quoted: bool = False


def read_delimited(
    source: Iterator[str | BadRow],
    column: str | None,
    rows: ChunkBuilder,
    *,
    has_header: bool = True,
    quoting: str = "auto",
    is_tsv: bool = False,
) -> None:
    """Give `rows` each row under the header, all of its cells as strings. Empty rows are left out, and counted.

    Without a header the columns are called 1, 2 and so on. `is_tsv` matters only where there is a single column.
    """
    lines = Lines(source, quoting)
    header = _find_header(lines, column, rows.name) if has_header else _numbered_header(lines, column)
    if header is None:
        for number, line in lines:
            if isinstance(line, BadRow):
                rows.add(number, line, 0, {})
        return
    cells, delimiter = header.cells, header.delimiter
    names = trimmed([cell.strip() for cell in cells], 0)
    column = "1" if column is None and names == ["1"] else column
    position = names.index(columns.find_column(column, names, f"{rows.name}, line {header.number}"))
    rows.chunk.header = names = columns.distinct(names)
    spaced = len(cells) > 1 and all(cell.startswith(" ") for cell in cells[1:])
    may_be_unquoted = delimiter == "\t" or (delimiter == ONE_COLUMN and is_tsv)
    is_quoted = None if may_be_unquoted and not header.is_quoted else True
    splitter = RowSplitter(lines, rows.name, delimiter, spaced, len(cells), is_quoted)
    empty_rows = blank_lines = 0
    for number, line in lines:
        if isinstance(line, BadRow):
            rows.add(number, line, 0, dict.fromkeys(names))
        elif _is_blank(line, delimiter):
            empty_rows += delimiter in line
            blank_lines += delimiter == ONE_COLUMN  # there it may be an empty cell, unless it is after the last row
        else:
            empty_rows, blank_lines = empty_rows + blank_lines, 0
            values = splitter.split(number, line)
            record = dict(zip_longest(names, (values or [])[: len(names)]))
            fault = _fault(values, len(names), delimiter)
            cell = rows.bad_row(number, fault) if fault else record[names[position]]
            rows.add(number, cell, len(cell or "") + sum(map(len, values or ())) // 8, record)
    columns.report_empty_rows(rows.name, empty_rows)


def _fault(cells: list[str] | None, width: int, delimiter: str) -> str | None:
    if cells is None:
        return _BAD_QUOTES
    if len(trimmed(cells, width)) > width:
        return f"{len(cells)} cells under {width} column names; put quotes round a cell that holds {delimiter!r}"
    return None


def _is_blank(line: str, delimiter: str) -> bool:
    """In a lone column, `""` is not blank: it is how an empty cell is written."""
    if line.strip(f'{delimiter}" \t\xa0'):
        return False
    return not line.strip() or (delimiter in line and all(cell.strip() in ("", '""') for cell in line.split(delimiter)))


def _numbered_header(lines: Lines, column: str | None) -> _Header | None:
    """For a table without one: the delimiter is that which gives most of the first rows one width."""
    if not any(isinstance(line, str) and line.strip() for _, line in lines.ahead()):
        return None
    if (first := lines.sample(1)) and re.fullmatch("sep=.", first[0]):  # Excel's note of the delimiter
        lines.drop(1)
    sample = lines.sample(2 * MAX_ABOVE_HEADER)
    quote = None if lines.quoting == "none" else '"'
    # A comma or a semicolon that always has a space after it is likelier a sentence's own, so it comes last.
    spaced = [mark for mark in ",;" if all(line.count(mark) == line.count(f"{mark} ") for line in sample)]
    delimiters = [mark for mark in "\t,;|" if mark not in spaced] + (spaced if column not in (None, "1") else [])
    for delimiter in delimiters:
        widths = Counter(map(len, csv.reader(sample, delimiter=delimiter, quotechar=quote, skipinitialspace=True)))
        width, count = widths.most_common(1)[0] if widths else (1, 0)
        if width > 1 and count > widths.total() / 2:
            return _Header(1, [" " * (delimiter in spaced) + name for name in columns.numbered(width)], delimiter, 0)
    return _Header(1, ["1"], ONE_COLUMN, 0)


def _find_header(lines: Lines, column: str | None, name: str) -> _Header | None:
    """None for an empty file."""
    above: list[_Header] = []
    for number, line in islice(lines, MAX_ABOVE_HEADER + 1):
        if isinstance(line, BadRow):
            raise MxtorchError(line.message)
        if not line.strip(_DELIMITERS + " "):
            continue
        header = _as_header(lines, number, line, column)
        if alike(column, header.cells) and not _is_title(header, lines, column):
            if any(_filled(row) >= max(_filled(header), 2) for row in above):
                break  # under a full row this is data, in which a cell happens to be the column's name
            if above:
                logging.getLogger("mxtorch").warning(
                    "%s: the header is line %d; all above it is left out", name, number
                )
            lines.drop(header.extra_lines)
            return header
        above.append(header)
    if not above:
        return None
    # A wider row under a title is the header, unless the commas of a sentence are what made it wide.
    wide = (row for row in above[:5] if _filled(row) > 1 and (row is above[0] or not row.cells[1].startswith(" ")))
    likeliest = next(wide, above[0])
    raise columns.not_in_header(column, likeliest.cells, f"{name}, line {likeliest.number}")


def _as_header(lines: Lines, number: int, line: str, column: str | None) -> _Header:
    """The line cut at the delimiter that shows the column, and then at the one that gives the most cells."""
    readings = [_Header(number, [line], ONE_COLUMN, 0)]
    for delimiter in _DELIMITERS:
        cells, extra_lines = lines.split(line, delimiter, spaced=False)
        if cells and f'{delimiter} "' in line:  # quoted names with a space before each
            cells = [f" {cell}" for cell in lines.split(line, delimiter, spaced=True)[0] or ()]
        if cells:
            mark = delimiter if len(cells) > 1 else ONE_COLUMN
            readings.append(_Header(number, cells, mark, extra_lines, line.startswith('"')))
    return max(readings, key=lambda header: (bool(alike(column, header.cells)), len(header.cells)))


def _is_title(header: _Header, lines: Lines, column: str | None) -> bool:
    """Whether the row holds only the column's name, and the next is a wider one that has it too."""
    if _filled(header) > 1:
        return False
    following = (line for _, line in islice(lines.ahead(), MAX_ABOVE_HEADER) if isinstance(line, str))
    line = next((line for line in following if line.strip(_DELIMITERS + " ")), "")
    return any(
        len(cells := line.replace('"', "").split(mark)) > 1 and f"{mark} " not in line and alike(column, cells)
        for mark in _DELIMITERS
    )


def _filled(row: _Header) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)
