"""Finding the column that a user named."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from unicodedata import normalize

from mxtorch.errors import MxtorchError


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
    listed = ", ".join(repr(name[:30]) for name in list(names)[:20]) or "none"
    if column is None:
        return MxtorchError(f"{where}: this is a table; name the column to parse with --column (it has {listed})")
    nearest = get_close_matches(column, [name[:100] for name in names], n=1)
    cure = f"did you mean {nearest[0]!r}?" if nearest else "give --column one of them"
    return MxtorchError(f"{where}: no column {column!r} among {listed}; {cure}")
