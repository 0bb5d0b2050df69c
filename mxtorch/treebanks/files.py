"""Which files hold a treebank's trees: the paths that a caller gives, and the files of a folder."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from mxtorch.errors import MxtorchError
from mxtorch.io.decoding import read_lines
from mxtorch.io.detection import extension

TREEBANK_SUFFIXES = frozenset({".mrg", ".ptb", ".tree", ".trees", ".psd", ".parse", ".penn"})
_OTHER_SUFFIXES = frozenset(
    {".md", ".rst", ".html", ".pdf", ".doc", ".docx", ".xml", ".json", ".jsonl", ".toml", ".yaml", ".yml", ".csv"}
    | {".tsv", ".conllu", ".log", ".prm", ".ini", ".db", ".py", ".sh", ".zip", ".tar", ".tgz", ".bak", ".swp"}
)
# Other layers of annotation, and data, that come beside trees. People also give some of these names to files of trees.
_DOUBTFUL_SUFFIXES = frozenset(
    {".conll", ".conllx", ".conll06", ".conll09", ".conllup", ".gold_conll", ".dep", ".export", ".negra", ".tiger"}
    | {".pos", ".seg", ".raw", ".onf", ".prop", ".sense", ".name", ".coref", ".speaker", ".parallel", ".ann"}
    | {".htm", ".dtd", ".xsd", ".tex", ".bib", ".rtf", ".cfg", ".ipynb", ".pl", ".xlsx", ".xls", ".parquet"}
    | {".png", ".jpg", ".jpeg", ".gif", ".svg", ".7z", ".rar", ".jar", ".pkl", ".safetensors"}
)
_PAPERWORK = re.compile(
    r"(read_?me|licen[cs]e|copying|copyright|notice|changes|changelog|authors|makefile)(\b|_)", re.I
)


def flatten_paths(given: Iterable[object]) -> Iterator[str | IO[Any]]:
    """The paths and open files among the arguments of `read_trees`, which may hold lists of them and wildcards."""
    for item in given:
        if isinstance(item, str | bytes | os.PathLike):
            yield from expand_path(os.fsdecode(item))
        elif hasattr(item, "read"):
            yield item  # type: ignore[misc]
        elif isinstance(item, Iterable) and not isinstance(item, Mapping) and not hasattr(item, "label"):
            yield from flatten_paths(item)
        else:
            raise MxtorchError(f"read_trees takes paths of files or folders, not {type(item).__name__} {item!r:.60}")


def expand_path(path: str) -> list[str]:
    """The paths that `~` and wildcards stand for. A shell does this for a command, but not on Windows."""
    if path in ("-", "") or os.path.lexists(path):
        return [path]
    if path.lstrip().startswith("(") and path.rstrip().endswith(")"):
        raise MxtorchError(f"{path!r:.60} is bracketed text, not a path; read it with Tree.from_string")
    path = os.path.expanduser(path)  # noqa: PTH111
    return sorted(glob.glob(path, recursive=True)) or [path]  # noqa: PTH207


def is_folder(path: str) -> bool:
    """`-` is standard input, and an empty path is no name for the current folder."""
    return path not in ("-", "") and os.path.isdir(path)  # noqa: PTH112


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
        found += [here / name for name in names if _may_hold_trees(here / name)]
    return sorted(found)


def _may_hold_trees(file: Path) -> bool:
    suffix = extension(file.name)
    if _is_hidden(file.name) or suffix in _OTHER_SUFFIXES:
        return False
    if suffix in TREEBANK_SUFFIXES:
        return True
    return not _PAPERWORK.match(file.name) and (suffix not in _DOUBTFUL_SUFFIXES or _starts_with_bracket(file))


def _starts_with_bracket(file: Path) -> bool:
    with suppress(MxtorchError):  # not text
        lines = (line.strip() for line in read_lines(file))
        return next((line for line in lines if line and not line.startswith("#")), "").startswith("(")
    return False


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX", "__pycache__")) or name.endswith("~")


def _raise(error: OSError) -> None:
    """`os.walk` would pass over a folder that it cannot read, and part of the treebank with it."""
    raise MxtorchError(f"{error.filename}: {error.strerror}; check that the folder can be read")
