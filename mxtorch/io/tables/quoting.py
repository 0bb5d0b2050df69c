"""Lines of CSV or TSV → rows of cells.

CSV is always quoted, but TSV is written both ways, and a quote that opens a cell may be the writer's or the text's own.
Taking one for the other joins rows or strips quotes, so the file's own evidence decides, and a doubt is reported.
"""

import csv
import logging
from collections import deque
from collections.abc import Iterator
from itertools import islice

from mxtorch.io.decoding import MAX_LINE, BadRow

QUOTINGS = ("auto", "csv", "none")
"""How a table's quotes are read: as the file suggests, as in CSV, or as ordinary characters."""

ONE_COLUMN = "\n"
"""A delimiter that no line holds."""

_SAMPLE = 1000  # lines that are read ahead to tell whether TSV is quoted

_Line = tuple[int, str | BadRow]


class Lines:
    """Numbered lines, with a way to look ahead, since a quoted cell may run over several."""

    def __init__(self, lines: Iterator[str | BadRow], quoting: str) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
        self.quoting = quoting
        self._source, self._seen = enumerate(lines, 1), deque[_Line]()

    def __iter__(self) -> Iterator[_Line]:
        while line := (self._seen.popleft() if self._seen else next(self._source, None)):
            yield line

    def drop(self, count: int) -> None:
        """Pass over lines that `ahead` has shown."""
        for _ in range(count):
            self._seen.popleft()

    def ahead(self) -> Iterator[_Line]:
        """The coming lines, without consuming them."""
        yield from self._seen
        for line in self._source:
            self._seen.append(line)
            yield line

    def sample(self, count: int) -> list[str]:
        """Those of the next `count` lines that are text and not blank."""
        return [line for _, line in islice(self.ahead(), count) if isinstance(line, str) and line.strip()]

    def split(self, line: str, delimiter: str, spaced: bool) -> tuple[list[str] | None, int]:
        """The cells of the row that `line` begins, or None if its quotes are wrong; and its further lines."""
        if '"' not in line or self.quoting == "none":
            return split_unquoted(line, delimiter, spaced), 0
        mark = "\0" if delimiter == ONE_COLUMN else delimiter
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


def split_unquoted(line: str, delimiter: str, spaced: bool) -> list[str]:
    """`spaced` is for a file that has a space after each delimiter."""
    return [cell.lstrip(" ") for cell in line.split(delimiter)] if spaced else line.split(delimiter)


class RowSplitter:
    """Splits the rows of the table `name`, which has `width` columns. `is_quoted` is None while that is not known."""

    def __init__(self, lines: Lines, name: str, delimiter: str, spaced: bool, width: int, is_quoted: bool | None):
        self._lines, self._name, self._delimiter, self._spaced, self._width = lines, name, delimiter, spaced, width
        self._is_quoted = is_quoted
        self._evidence = 0  # lines so far that look quoted, less those that look unquoted
        self._warned: set[str] = set()

    def split(self, number: int, line: str) -> list[str] | None:
        """The cells of the row that begins with `line`, or None if its quotes are wrong. Consumes its further lines."""
        cells, extra_lines = self._lines.split(line, self._delimiter, self._spaced)
        if '"' in line and self._lines.quoting == "auto":
            unquoted = split_unquoted(line, self._delimiter, self._spaced)
            if self._is_unquoted(number, unquoted, cells, extra_lines):
                return unquoted
        self._lines.drop(extra_lines)
        return cells

    def _is_unquoted(self, number: int, unquoted: list[str], quoted: list[str] | None, extra_lines: int) -> bool:
        """Chooses between the two readings of a row, and reports a choice that could be wrong."""
        may_be_unquoted = self._delimiter in ("\t", ONE_COLUMN)
        if self._is_quoted is None:
            self._evidence += self._weigh(unquoted)
        if quoted is None or quoted == unquoted:
            return may_be_unquoted
        fits = len(unquoted) == self._width
        if may_be_unquoted and fits and len(quoted) != self._width:
            return True
        # A real line break inside a cell leaves the row's first or last line short of cells.
        fits = fits and all(self._fits(line) for line in self._lines.sample(extra_lines)[-1:])
        if fits and may_be_unquoted and self._is_quoted is None:
            self._decide(number, unquoted, extra_lines)
        if fits and self._is_quoted is False:
            if extra_lines:
                self._warn_of_text(number)
            return True
        if extra_lines and (fits or self._is_quoted is False or len(quoted) != self._width):
            self._warn(
                f"lines {number} to {number + extra_lines}",
                "read as one row, since a quoted cell runs over them; if each line is a row, pass --quoting none",
            )
        return False

    def _fits(self, line: str) -> bool:
        return line.count(self._delimiter) + 1 == self._width

    def _decide(self, number: int, cells: list[str], extra_lines: int) -> None:
        rows = [line.split(self._delimiter) for line in self._lines.sample(_SAMPLE)]
        evidence = self._evidence + sum(map(self._weigh, rows))
        # Excel quotes just those cells of a tab-delimited file that hold a comma.
        like_excel = all(("," in cell) == cell.startswith('"') for row in [cells, *rows] for cell in row)
        self._is_quoted = evidence > 0 or (evidence == 0 and like_excel and not extra_lines)
        if evidence == 0 and self._is_quoted:
            self._warn(
                f"line {number}", "quotes round a cell are removed, as in CSV; to keep them, pass --quoting none"
            )
        elif evidence == 0:
            self._warn_of_text(number)

    def _weigh(self, cells: list[str]) -> int:
        """1 for a line that only a writer who quotes would write, -1 for one that no such writer would, and else 0."""
        with_quotes = [cell for cell in cells if '"' in cell]
        if not with_quotes:
            return 0
        if len(cells) != self._width:  # a part of a row, or a row with a tab in a cell
            return int(any(cell[0] == '"' or cell[-1] == '"' for cell in with_quotes))
        if any('"' in cell.replace('""', "")[1:-1] for cell in with_quotes):
            return -1
        all_quoted = len(cells) > 1 and all(len(cell) > 1 and cell[0] == cell[-1] == '"' for cell in cells)
        return int(all_quoted or any('""' in cell for cell in with_quotes))

    def _warn_of_text(self, number: int) -> None:
        self._warn(
            f"line {number}", "each line is read as a row, and quotes as text; for quoted cells, pass --quoting csv"
        )

    def _warn(self, where: str, message: str) -> None:
        """Once for each file."""
        if message not in self._warned:
            self._warned.add(message)
            logging.getLogger("mxtorch").warning("%s, %s: %s", self._name, where, message)
