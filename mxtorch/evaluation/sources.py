"""The files to be scored: bracketed trees, or the JSON lines that `mxtorch parse --format jsonl` writes."""

import json
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.decoding import display_name, read_blocks
from mxtorch.treebanks.reader import decode_treebank, parse_tree, parse_trees, read_trees
from mxtorch.trees.tree import Tree

_CURE = "give the lines that 'mxtorch parse --format jsonl' writes"


class Prediction(NamedTuple):
    """What a parser said of one sentence."""

    tree: Tree | None  # None for an empty sentence
    nbest: tuple[Tree, ...] = ()  # best first, `tree` included
    fallback: bool | None = None  # None where the file does not say


def parse_json_lines(lines: Iterable[str], name: str) -> Iterator[Prediction]:
    """Messages call the lines `name`.

    >>> print(next(parse_json_lines(['{"tree": "(NP (NN rain))"}'], "example")).tree)
    (TOP (NP (NN rain)))
    """
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                yield _parse_line(line)
            except MxtorchError as error:
                raise MxtorchError(f"{name}, line {number}: {error}") from None


def _parse_line(line: str) -> Prediction:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        raise MxtorchError(f"this line is not one whole JSON object; {_CURE}") from None
    if not isinstance(record, dict) or "tree" not in record:
        raise MxtorchError(f"no 'tree' field; {_CURE}")
    if record["tree"] in ("", None):
        return Prediction(None)
    nbest, fallback = record.get("nbest") or [], record.get("fallback")
    if not isinstance(nbest, list) or not all(isinstance(entry, dict) for entry in nbest):
        raise MxtorchError(f"'nbest' is not a list of objects; {_CURE}")
    if not isinstance(fallback, bool | None):
        raise MxtorchError(f"'fallback' is neither true nor false; {_CURE}")
    return Prediction(_parse(record["tree"]), tuple(_parse(entry.get("tree")) for entry in nbest), fallback)


def _parse(text: object) -> Tree:
    if not isinstance(text, str):
        raise MxtorchError(f"a 'tree' is missing, or is not a string of brackets; {_CURE}")
    try:
        return parse_tree(text)
    except MxtorchError as error:
        raise MxtorchError(str(error).replace("the text, line 1", "in its tree")) from None


class TreeSource:
    """A folder of trees, or a file or pipe of trees or of JSON lines."""

    def __init__(
        self, path: str, *, dialect: str | None = None, skip_malformed: bool = False, encoding: str | None = None
    ) -> None:
        self.path, self.name = path, display_name(path)
        self.dialect, self.skip_malformed, self.encoding = dialect, skip_malformed, encoding
        self._is_folder = path not in ("-", "") and Path(path).is_dir()

    @cached_property
    def lines(self) -> list[str]:
        """They are kept, since a pipe cannot be read again. A folder has none."""
        if self._is_folder:
            return []
        blocks, encoding = read_blocks(self.path, self.name), self.encoding
        if encoding:  # it is the treebank's, and a parser's output may well be UTF-8 beside it
            held = list(blocks)
            blocks, encoding = iter(held), None if _is_utf8(b"".join(held)) else encoding
        return list(decode_treebank(blocks, self.name, encoding))

    @property
    def is_json(self) -> bool:
        return next((line.lstrip() for line in self.lines if line.strip()), "").startswith("{")

    def trees(self, lines: Iterable[str] | None = None) -> Iterator[Tree]:
        """Any `lines` stand in for a file's own."""
        if not self._is_folder:
            return parse_trees(self.lines if lines is None else lines, self.name, self.dialect, self.skip_malformed)
        return read_trees(self.path, dialect=self.dialect, skip_malformed=self.skip_malformed, encoding=self.encoding)

    def gold_trees(self) -> list[Tree]:
        if not (trees := list(self.trees())):
            raise MxtorchError(f"{self.name} holds no trees; name a file or folder of bracketed trees")
        return trees

    def predictions(self) -> Iterator[Prediction]:
        if self.is_json:
            return parse_json_lines(self.lines, self.name)
        return map(Prediction, self.trees())

    def evalb_lines(self) -> list[str]:
        """The lines untouched where evalb could read them; otherwise the normalised trees, one a line."""
        if self._is_folder or self.is_json or self.dialect or self.skip_malformed or self._wraps_trees():
            return [str(prediction.tree or "") for prediction in self.predictions()]
        return self.lines

    def _wraps_trees(self) -> bool:
        """An unclosed line alone is only a broken tree, which evalb drops. An indented line after it continues it."""
        return any(
            line.count("(") > line.count(")") and following[0].isspace()
            for line, following in pairwise(line for line in self.lines if line.strip())
        )


def refuse_second_pipe(paths: list[str]) -> None:
    if paths.count("-") > 1:
        raise MxtorchError("standard input can be read only once; name a file in place of one '-'")


def _is_utf8(content: bytes) -> bool:
    """Other encodings hardly ever pass for it, but for UTF-16 with its zero bytes and ISO-2022 with its escapes."""
    return b"\0" not in content and b"\x1b" not in content and content.decode(errors="ignore").encode() == content
