"""Reading CSV and TSV as people save them. The header is the first row that has the column, and shows the delimiter."""

import csv
import logging
from collections import deque
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import ChunkBuilder
from mxtorch.io.decoding import MAX_LINE, BadRow
from mxtorch.io.tables.columns import alike, find_column, no_column

_DELIMITERS = ",;\t|"
_ONE_COLUMN = "\n"  # a delimiter that no line holds
_MAX_ABOVE = 50  # lines above the header

_Line = tuple[int, str | BadRow]


class _Header(NamedTuple):
    number: int
    cells: list[str]
    delimiter: str
    extra_lines: int


class _Lines:
    """Numbered lines, with a way to look ahead, since a quoted cell may run over several."""

    def __init__(self, lines: Iterator[str | BadRow]) -> None:
        self._source, self._seen = enumerate(lines, 1), deque[_Line]()

    def __iter__(self) -> Iterator[_Line]:
        while line := (self._seen.popleft() if self._seen else next(self._source, None)):
            yield line

    def drop(self, count: int) -> None:
        for _ in range(count):
            self._seen.popleft()

    def ahead(self) -> Iterator[_Line]:
        yield from self._seen
        for line in self._source:
            self._seen.append(line)
            yield line

    def split(self, line: str, delimiter: str, spaced: bool) -> tuple[list[str] | None, int]:
        """The cells of the row that `line` begins, or None if its quotes are wrong; and its further lines."""
        if '"' not in line and not spaced:
            return line.split(delimiter), 0
        mark = "\0" if delimiter == _ONE_COLUMN else delimiter
        reader = csv.reader(self._continued(line), delimiter=mark, skipinitialspace=spaced, strict=True)
        try:
            return next(reader), reader.line_num - 1
        except csv.Error:
            return None, 0

    def _continued(self, line: str) -> Iterator[str]:
        yield line + "\n"
        size = len(line)
        for _, following in self.ahead():
            size += len(following) + 1
            if isinstance(following, BadRow) or size > MAX_LINE:
                return
            yield following + "\n"


def read_delimited(source: Iterator[str | BadRow], column: str | None, rows: ChunkBuilder) -> None:
    """Give `rows` each row under the header, all of its cells as strings. Blank rows are left out."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    lines = _Lines(source)
    if (header := _find_header(lines, column, rows.name)) is None:
        return
    cells, delimiter = header.cells, header.delimiter
    spaced = len(cells) > 1 and all(cell.startswith(" ") for cell in cells[1:])
    names = _trimmed([cell.strip() for cell in cells], 0)
    position = names.index(find_column(column, names, f"{rows.name}, line {header.number}"))
    rows.chunk.header = names = _distinct(names)
    for number, line in lines:
        if isinstance(line, BadRow):
            rows.add(number, line, 0, dict.fromkeys(names))
        elif not _is_blank(line, delimiter):
            values, fault = _read_row(lines, line, delimiter, spaced, len(names))
            record = dict(zip_longest(names, values[: len(names)]))
            cell = rows.bad_row(number, fault) if fault else record[names[position]]
            rows.add(number, cell, len(cell or "") + sum(map(len, values)) // 8, record)


def _is_blank(line: str, delimiter: str) -> bool:
    """In a lone column, `""` is not blank: it is how an empty cell is written."""
    if line.strip(f'{delimiter}" \t\xa0'):
        return False
    return not line.strip() or (delimiter in line and all(cell.strip() in ("", '""') for cell in line.split(delimiter)))


def _read_row(lines: _Lines, line: str, delimiter: str, spaced: bool, width: int) -> tuple[list[str], str | None]:
    cells, extra_lines = lines.split(line, delimiter, spaced)
    if delimiter in ("\t", _ONE_COLUMN) and (cells is None or len(cells) != width):
        plain = line.split(delimiter)  # such files are often written with no quoting, so a quote is only a quote
        if cells is None or len(plain) == width:
            cells, extra_lines = plain, 0
    if cells is None:
        return [], 'a quoted cell does not end at its closing quote; close it, and write a quote inside it as ""'
    lines.drop(extra_lines)
    if len(_trimmed(cells, width)) > width:
        return cells, f"{len(cells)} cells under {width} column names; put quotes round a cell that holds {delimiter!r}"
    return cells, None


def _find_header(lines: _Lines, column: str | None, name: str) -> _Header | None:
    """None for an empty file."""
    above: list[_Header] = []
    for number, line in islice(lines, _MAX_ABOVE + 1):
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
    likeliest = next((row for row in above[:5] if _filled(row) > 1), above[0])
    raise no_column(column, [cell.strip() for cell in likeliest.cells], f"{name}, line {likeliest.number}")


def _as_header(lines: _Lines, number: int, line: str, column: str | None) -> _Header:
    """The line cut at the delimiter that shows the column, and then at the one that gives the most cells."""
    readings = [_Header(number, [line], _ONE_COLUMN, 0)]
    for delimiter in _DELIMITERS:
        cells, extra_lines = lines.split(line, delimiter, spaced=False)
        if cells and f'{delimiter} "' in line:  # quoted names with a space before each
            cells = [f" {cell}" for cell in lines.split(line, delimiter, spaced=True)[0] or ()]
        if cells:
            readings.append(_Header(number, cells, delimiter if len(cells) > 1 else _ONE_COLUMN, extra_lines))
    return max(readings, key=lambda header: (bool(alike(column, header.cells)), len(header.cells)))


def _is_title(header: _Header, lines: _Lines, column: str | None) -> bool:
    """Whether the row holds only the column's name, and the next is a wider one that has it too."""
    if _filled(header) > 1:
        return False
    following = (line for _, line in islice(lines.ahead(), _MAX_ABOVE) if isinstance(line, str))
    line = next((line for line in following if line.strip(_DELIMITERS + " ")), "")
    return any(
        len(cells := line.replace('"', "").split(mark)) > 1 and f"{mark} " not in line and alike(column, cells)
        for mark in _DELIMITERS
    )


def _filled(row: _Header) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _trimmed(cells: list[str], least: int) -> list[str]:
    """Spreadsheets pad rows with empty cells."""
    while len(cells) > least and not cells[-1].strip():
        cells.pop()
    return cells


def _distinct(names: list[str]) -> list[str]:
    """
    >>> _distinct(["a", "a", "a.1"])
    ['a', 'a.2', 'a.1']
    """
    taken, distinct = set(names), dict[str, None]()
    repeats = dict.fromkeys(names, 0)
    for name in names:
        new = name
        while new in distinct or (new != name and new in taken):
            repeats[name] += 1
            new = f"{name}.{repeats[name]}"
        distinct[new] = None
    return list(distinct)
