"""Treebanks as they are published, read as normalised trees: files → brackets → dialect → normalise."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import cast

from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.decoding import decode_lines, display_name, read_blocks
from mxtorch.treebanks.dialects import DIALECTS
from mxtorch.trees.brackets import MalformedTreeError, parse_raw, split_lines
from mxtorch.trees.normalise import normalise
from mxtorch.trees.tree import ROOT, Tree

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


_SAMPLE_LINES = 20_000

_OnMalformed = Callable[[MalformedTreeError], None]

_log = logging.getLogger("mxtorch")


def read_trees(
    *paths: str | Path, dialect: str | None = None, skip_malformed: bool = False, encoding: str | None = None
) -> Iterator[Tree]:
    """The normalised trees of these files and folders, lazily and in order. The path `-` is standard input.

    `dialect` is "ptb", "masc" or "psd", and `encoding` a name such as "cp1251"; by default each is told from each file.
    A malformed tree is an error, unless `skip_malformed`, which logs a warning for each and their number at the end.
    A tree with no words is left out.
    """
    if dialect is not None and dialect not in DIALECTS:
        raise MxtorchError(f"unknown dialect {dialect!r}; {suggest(dialect, DIALECTS)}")
    with malformed_trees(skip_malformed) as on_malformed:
        for path in paths:
            is_folder, is_empty = str(path) not in ("-", "") and Path(path).is_dir(), True
            for file in treebank_files(Path(path)) if is_folder else [path]:
                name = display_name(file)
                lines = decode_treebank(read_blocks(file, name), name, encoding)
                for tree in _read_lines(lines, name, dialect, on_malformed):
                    is_empty = False
                    yield tree
            if is_folder and is_empty:
                raise MxtorchError(
                    f"{path}: no trees in this folder; name one with bracketed files such as .mrg or .ptb"
                )


def parse_trees(lines: Iterable[str], name: str, dialect: str | None, skip_malformed: bool) -> Iterator[Tree]:
    """`read_trees` for the lines of one file, which messages call `name`."""
    with malformed_trees(skip_malformed) as on_malformed:
        yield from _read_lines(iter(lines), name, dialect, on_malformed)


def decode_treebank(blocks: Iterator[bytes], name: str, encoding: str | None) -> Iterator[str]:
    lines = decode_lines(blocks, name, encoding, other_cure=", or name its encoding with --encoding")
    return cast(Iterator[str], lines)


@contextmanager
def malformed_trees(skip: bool) -> Iterator[_OnMalformed]:
    skipped = 0

    def on_malformed(error: MalformedTreeError) -> None:
        nonlocal skipped
        if not skip:
            raise MalformedTreeError(f"{error}, or pass --skip-malformed") from None
        skipped += 1
        _log.warning("skipped %s", error)

    yield on_malformed
    if skipped:
        _log.warning("skipped %d malformed %s", skipped, "tree" if skipped == 1 else "trees")


def _read_lines(lines: Iterator[str], name: str, dialect: str | None, on_malformed: _OnMalformed) -> Iterator[Tree]:
    head = list(islice(lines, _SAMPLE_LINES))
    yield from normaliser(name, "\n".join(head), dialect)(parse_raw(chain(head, lines), name, on_malformed))


def normaliser(name: str, sample: str, dialect: str | None) -> Callable[[Iterable[Tree]], Iterator[Tree]]:
    """What cleans and normalises the raw trees of the file `name`, whose text starts with `sample`."""
    chosen = DIALECTS[dialect] if dialect else next(each for each in DIALECTS.values() if each.recognises(name, sample))
    clean = chosen.cleaner(sample)

    def normalised(raws: Iterable[Tree]) -> Iterator[Tree]:
        for raw in raws:
            # A tree under TOP is a parser's, or was cleaned already: its `*` or `RSQUO` is a word like any other.
            cleaned = raw if raw.label == ROOT else clean(raw)
            if cleaned is not None and (tree := normalise(cleaned)) is not None:
                yield tree

    return normalised


def parse_tree(text: str) -> Tree:
    """The one tree in this bracketed text, normalised.

    >>> print(parse_tree("( (NP-SBJ (DT the) (NN dog)) )"))
    (TOP (NP (DT the) (NN dog)))
    """
    trees = list(parse_raw(split_lines(text), "the text"))
    if len(trees) != 1:
        raise MxtorchError(f"the text holds {len(trees)} trees; give exactly one")
    if (tree := normalise(trees[0])) is None:
        raise MxtorchError("the tree holds only traces; give one with a word")
    return tree
