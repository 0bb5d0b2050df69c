"""Treebanks as they are published, read as normalised trees: files → brackets → dialect → normalise."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, cast

from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.blocks import read_blocks
from mxtorch.io.decoding import decode_lines, display_name
from mxtorch.io.detection import extension
from mxtorch.treebanks.dialects import DIALECTS, NoTreesError, check_format, guess_dialect
from mxtorch.treebanks.files import TREEBANK_SUFFIXES, flatten_paths, is_folder, treebank_files
from mxtorch.trees.brackets import MalformedTreeError, parse_line, parse_raw, split_lines
from mxtorch.trees.normalise import is_root_label, normalise
from mxtorch.trees.tree import ROOT, Tree

__all__ = ["TreeReader", "decode_treebank", "parse_tree", "read_trees", "treebank_files"]

_SAMPLE_LINES = 20_000  # from which a file's dialect is told
_ANNOTATED_LABEL = re.compile(r"[-=][^\s()]{0,200}+(?:\s*+\(|[^\s()])")  # or a very long word
_NUMBERED_WORD = re.compile(r" [01]=")

_log = logging.getLogger("mxtorch")


def read_trees(
    *paths: str | Path | IO[Any] | Iterable[str | Path],
    dialect: str | None = None,
    skip_malformed: bool = False,
    encoding: str | None = None,
    functions: bool = False,
) -> Iterator[Tree]:
    """Read treebanks of bracketed trees, lazily and in order.

    Each tree is normalised: it has the root `TOP`, no traces or indices, and by default no function tags.

    Args:
        *paths: Files, folders, wildcards or open files, or lists of them. The path `-` is standard input.
        dialect: "ptb", "masc" or "psd". By default it is told from each file, with a warning if that changes words.
        skip_malformed: Log a warning for each malformed tree, and their number at the end, instead of stopping.
        encoding: A name such as "cp1251". By default it is told from each file.
        functions: Keep function tags, as in NP-SBJ.

    Returns:
        The trees. One with no words is left out.

    Raises:
        MxtorchError: While iterating, if a file cannot be read, is in another format, or holds a malformed tree.

    >>> import io
    >>> [str(tree) for tree in read_trees(io.StringIO("( (S (NP-SBJ (-NONE- *)) (VP (VB Go))) )"))]
    ['(TOP (S (VP (VB Go))))']
    """
    reader = TreeReader(dialect=dialect, skip_malformed=skip_malformed, encoding=encoding, functions=functions)
    for path in flatten_paths(paths):
        yield from reader.read_path(path) if isinstance(path, str) else reader.read_stream(path)
    reader.finish()


class TreeReader:
    """One reading of a treebank, with the options of `read_trees`. It counts the trees that it skips.

    `prepare` may rewrite the lines of each file.
    """

    def __init__(
        self,
        *,
        dialect: str | None = None,
        skip_malformed: bool = False,
        encoding: str | None = None,
        functions: bool = False,
        prepare: Callable[[Iterable[str]], Iterable[str]] = iter,
    ) -> None:
        if dialect is not None and str(dialect) not in DIALECTS:
            raise MxtorchError(f"unknown dialect {dialect!r}; {suggest(str(dialect), DIALECTS)}")
        if not isinstance(encoding, str | None):
            raise MxtorchError(f"unknown encoding {encoding!r}; give a name such as 'utf-8', 'cp1252' or 'shift_jis'")
        self.dialect, self.skip_malformed, self.encoding, self.prepare = dialect, skip_malformed, encoding, prepare
        self.functions = functions
        self._skipped = 0
        self._reported: set[str] = set()  # the guessed dialects

    def read_path(self, path: str) -> Iterator[Tree]:
        """The trees of a file or a folder."""
        return (tree for _, trees in self.read_by_file(path) for tree in trees)

    def read_by_file(self, path: str) -> Iterator[tuple[str, Iterator[Tree]]]:
        """The name and the trees of a file, or of each file in a folder that has any."""
        if not is_folder(path):
            yield display_name(path), self._read_file(path)
            return
        is_empty = True
        for file in treebank_files(Path(path)):
            trees = self._read_file(str(file))
            try:
                first = next(trees, None)
            except NoTreesError as error:
                if extension(file) in TREEBANK_SUFFIXES:
                    raise
                _log.warning("left out %s", error)
                continue
            if first is not None:
                is_empty = False
                yield str(file), chain([first], trees)
        if is_empty:
            raise MxtorchError(f"{path}: no trees in this folder; name one with bracketed files such as .mrg or .ptb")

    def _read_file(self, path: str) -> Iterator[Tree]:
        name = display_name(path)
        yield from self.read_lines(decode_treebank(read_blocks(path, name), name, self.encoding), name)

    def read_stream(self, file: IO[Any]) -> Iterator[Tree]:
        """The trees of an open file of text or of bytes."""
        name, is_text = str(getattr(file, "name", "the open file")), isinstance(file.read(0), str)
        blocks = (line.encode(errors="surrogatepass") for line in file) if is_text else iter(file)
        return self.read_lines(decode_treebank(blocks, name, "utf-8" if is_text else self.encoding), name)

    def read_lines(self, lines: Iterable[str], name: str) -> Iterator[Tree]:
        """The trees in the lines of one file, which messages call `name`."""
        lines = iter(self.prepare(lines))
        # A parser's output has no dialect, so its trees need not wait for a sample, which a pipe may be slow to give.
        for number, line in enumerate(lines, 1):  # noqa: B007
            if line.strip():
                raw = parse_line(line) if line.startswith(f"({ROOT} ") and not _NUMBERED_WORD.search(line) else None
                if raw is None:
                    break
                if tree := raw if _is_normal(raw, line) else normalise(raw, self.functions):
                    yield tree
        else:
            return
        head = [line, *islice(lines, _SAMPLE_LINES - 1)]
        normalised = self.normaliser(name, "\n".join(head))
        yield from normalised(parse_raw(chain(head, lines), name, self.on_malformed, number))

    def normaliser(self, name: str, sample: str) -> Callable[[Iterable[Tree]], Iterator[Tree]]:
        """What cleans and normalises the raw trees of the file `name`, whose text starts with `sample`."""
        check_format(name, sample)
        dialect = self.dialect or guess_dialect(name, sample)
        clean = DIALECTS[dialect].cleaner(sample)
        is_guess = not self.dialect and dialect != "ptb" and extension(name) != f".{dialect}"

        def normalised(raws: Iterable[Tree]) -> Iterator[Tree]:
            for raw in raws:
                # A tree under TOP is a parser's, or was cleaned already: its `*` or `RSQUO` is a word like any other.
                cleaned = raw if raw.label == ROOT else clean(raw)
                tree = cleaned and normalise(cleaned, self.functions)
                if is_guess and dialect not in self._reported and _words(tree) != _words(normalise(raw)):
                    self._report(name, dialect)
                if tree:
                    yield tree

        return normalised

    def _report(self, name: str, dialect: str) -> None:
        self._reported.add(dialect)
        message = (
            "%s, and any file like it, is read in the dialect %s, which %s; --dialect ptb keeps the words as written"
        )
        _log.warning(message, name, dialect, DIALECTS[dialect].changes)

    def on_malformed(self, error: MalformedTreeError) -> None:
        """Raise the error, or count and log it."""
        if not self.skip_malformed:
            raise MalformedTreeError(f"{error}, or pass --skip-malformed") from None
        self._skipped += 1
        _log.warning("skipped %s", error)

    def finish(self) -> None:
        """Log how many trees were skipped."""
        if self._skipped:
            _log.warning("skipped %d malformed %s", self._skipped, "tree" if self._skipped == 1 else "trees")


def _is_normal(raw: Tree, line: str) -> bool:
    """A quick test that normalising would not change the tree of this line, which has the root TOP."""
    if "RB-" in line or "##" in line or "-NONE-" in line or _ANNOTATED_LABEL.search(line):
        return False
    return bool(raw.children) and not is_root_label(raw.children[0].label)


def _words(tree: Tree | None) -> list[str]:
    return tree.tokens if tree else []


def decode_treebank(blocks: Iterator[bytes], name: str, encoding: str | None) -> Iterator[str]:
    lines = decode_lines(blocks, name, encoding, other_cure=", or name its encoding with --encoding")
    return cast(Iterator[str], lines)


def parse_tree(text: str, functions: bool = False) -> Tree:
    """The one tree in this bracketed text, normalised.

    >>> print(parse_tree("( (NP-SBJ (DT the) (NN dog)) )"))
    (TOP (NP (DT the) (NN dog)))
    """
    trees = list(parse_raw(split_lines(text), "the text"))
    if len(trees) != 1:
        raise MxtorchError(f"the text holds {len(trees)} trees; give exactly one")
    if (tree := normalise(trees[0], functions)) is None:
        raise MxtorchError("the tree holds only traces; give one with a word")
    return tree
