"""What all tables share: finding the column that a user named, and naming the others."""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from unicodedata import normalize

from mxtorch.errors import MxtorchError

MAX_ABOVE_HEADER = 50
"""The most rows of titles above a table's header."""

_DATA = re.compile(r"(?:\S+ ){2,}\S*[.?!][\"”]?|(?:\S+ ){5,}\S+|-?\d+(?:[.,]\d+)?")  # a sentence or a number


def alike(column: str | None, names: Iterable[str]) -> list[str]:
    """The names that are `column`; or, if none is, those that differ from it only in case and outer spaces.

    >>> alike("text", ["id", " Text"]), alike("text", ["text", "TEXT"])
    ([' Text'], ['text'])
    """
    if column is None:
        return []
    plain = _plain(column)
    found = [name for name in names if _plain(name) == plain]
    return [name for name in found if name == column] or found


def _plain(name: str) -> str:
    return normalize("NFC", name.strip().casefold())


def find_column(column: str | None, names: Collection[str], where: str) -> str:
    """The one name that means `column`."""
    found = alike(column, names)
    if len(found) > 1:
        raise MxtorchError(f"{where}: {len(found)} columns are called {column!r}; rename all but one")
    if not found:
        raise no_column(column, names, where)
    return found[0]


def no_column(column: str | None, names: Collection[str], where: str) -> MxtorchError:
    """The error for a column that is not among the `names`, or that the user has not named."""
    listed = ", ".join(repr(name[:30]) for name in list(names)[:20]) or "none"
    if column is None:
        return MxtorchError(f"{where}: this is a table; name the column to parse with --column (it has {listed})")
    nearest = get_close_matches(column, [name[:100] for name in names], n=1)
    cure = f"did you mean {nearest[0]!r}?" if nearest else "give --column one of them"
    return MxtorchError(f"{where}: no column {column!r} among {listed}; {cure}")


def looks_like_data(cells: Iterable[str]) -> bool:
    """Whether a row holds a sentence or a number, as a header seldom does."""
    return any(_DATA.fullmatch(cell.strip()[:1000]) for cell in cells)


def not_in_header(column: str | None, cells: Sequence[str], where: str) -> MxtorchError:
    """`no_column` for the first row of a spreadsheet, which may be no header at all."""
    cells = [cell.strip() for cell in cells]
    if not looks_like_data(cells) or get_close_matches(column or "", cells, n=1):
        return MxtorchError(f"{no_column(column, cells, where)}" + ("" if column else ", or pass --no-header"))
    longest = max(cells, key=len)
    option = f" --column {cells.index(longest) + 1}" if len(cells) > 1 else ""
    return MxtorchError(
        f"{where}: there seems to be no header, since this row holds {longest[:40]!r}; read the file with "
        f"--no-header{option}, or give --column the name of a column"
    )


def numbered(count: int) -> list[str]:
    """The names of the columns of a table that has no header."""
    return [str(number) for number in range(1, count + 1)]


def report_empty_rows(name: str, count: int) -> None:
    """Say that rows with nothing in them have no result, so that nobody lines results up with rows by position."""
    if count:
        logging.getLogger("mxtorch").warning("%s: left out %d empty %s", name, count, "row" if count == 1 else "rows")


def trimmed(cells: list[str], least: int) -> list[str]:
    """Drop, down to `least` cells, the empty ones with which spreadsheets pad a row."""
    while len(cells) > least and not cells[-1].strip():
        cells.pop()
    return cells


def distinct(names: list[str]) -> list[str]:
    """The names, with a number after each that repeats another.

    >>> distinct(["a", "a", "a.1"])
    ['a', 'a.2', 'a.1']
    """
    taken, result = set(names), dict[str, None]()
    repeats = dict.fromkeys(names, 0)
    for name in names:
        new = name
        while new in result or (new != name and new in taken):
            repeats[name] += 1
            new = f"{name}.{repeats[name]}"
        result[new] = None
    return list(result)


def nested_value(value: object, keys: Sequence[str]) -> object:
    """What these keys and list indices lead to. None if a null is on the way; KeyError if one of them is not there.

    >>> nested_value({"turns": [{"text": "Hi"}]}, ["turns", "0", "text"])
    'Hi'
    """
    for key in keys:
        if isinstance(value, dict) and len(found := [key] if key in value else alike(key, value)) == 1:
            value = value[found[0]]
        elif isinstance(value, list) and key.isdecimal():
            value = value[int(key)] if int(key) < len(value) else None
        elif value is not None:
            raise KeyError(key)
    return value
