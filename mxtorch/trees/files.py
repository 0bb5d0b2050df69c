"""Which files of a folder hold its trees."""

import os
import re
from pathlib import Path

from mxtorch.errors import MxtorchError

_TREEBANK_SUFFIXES = frozenset({".mrg", ".ptb", ".tree", ".trees", ".psd", ".parse", ".penn"})
_OTHER_SUFFIXES = frozenset(
    {".md", ".rst", ".html", ".pdf", ".doc", ".docx", ".xml", ".json", ".jsonl", ".toml", ".yaml", ".yml", ".csv"}
    | {".tsv", ".conllu", ".log", ".prm", ".ini", ".db", ".py", ".sh", ".zip", ".tar", ".tgz", ".bak", ".swp"}
)
_PAPERWORK = re.compile(
    r"(read_?me|licen[cs]e|copying|copyright|notice|changes|changelog|authors|makefile)(\b|_)", re.I
)


def treebank_files(folder: Path) -> list[Path]:
    """The files in and under `folder` that should hold trees, sorted by path.

    These are all but hidden files, backups, READMEs and their like, and files of well-known other types.
    """
    found: list[Path] = []
    visited: set[Path] = set()
    for parent, folders, names in os.walk(folder, onerror=_raise, followlinks=True):
        here = Path(parent)
        visited.add(here.resolve())  # a link may lead back up
        folders[:] = sorted(name for name in folders if not _is_hidden(name) and (here / name).resolve() not in visited)
        found += [here / name for name in names if _may_hold_trees(name)]
    return sorted(found)


def _may_hold_trees(name: str) -> bool:
    if _is_hidden(name):
        return False
    return _suffix(name) in _TREEBANK_SUFFIXES or not (_suffix(name) in _OTHER_SUFFIXES or _PAPERWORK.match(name))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX", "__pycache__")) or name.endswith("~")


def _suffix(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix


def _raise(error: OSError) -> None:
    """`os.walk` would pass over a folder that it cannot read, and part of the treebank with it."""
    raise MxtorchError(f"{error.filename}: {error.strerror}; check that the folder can be read")
