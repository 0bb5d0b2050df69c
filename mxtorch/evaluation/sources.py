"""The files to be scored: bracketed trees, or the JSON lines that `mxtorch parse --format jsonl` writes."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, pairwise, repeat
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.blocks import read_blocks
from mxtorch.io.decoding import display_name
from mxtorch.treebanks.files import is_folder
from mxtorch.treebanks.reader import TreeReader, decode_treebank, parse_tree
from mxtorch.trees.tree import ROOT, Tree

_CURE = "give the lines that 'mxtorch parse --format jsonl' writes"

# What parsers write in place of a tree: Berkeley's (()), an empty root, Stanford's message, and Bikel's null.
_NO_PARSE = re.compile(
    r"\s*(?:\(\s*(?:TOP|V?ROOT|S1|INC|null)?\s*(?:\(\s*\)\s*)?\)|SENTENCE_SKIPPED_OR_UNPARSABLE|null)\s*"
)
_GAP = Tree(ROOT, [Tree("-FAILED-", word="_")])  # keeps a sentence's place, where the reader would refuse or skip


class Prediction(NamedTuple):
    """What a parser said of one sentence."""

    tree: Tree | None  # None for an empty sentence
    nbest: tuple[Tree, ...] = ()  # best first, `tree` included
    fallback: bool | None = None  # None where the file does not say
    failed: bool = False  # whether the parser gave up


def parse_json_lines(lines: Iterable[str], name: str, functions: bool = False) -> Iterator[Prediction]:
    """Messages call the lines `name`.

    >>> print(next(parse_json_lines(['{"tree": "(NP (NN rain))"}'], "example")).tree)
    (TOP (NP (NN rain)))
    """
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                yield _parse_line(line, functions)
            except MxtorchError as error:
                raise MxtorchError(f"{name}, line {number}: {error}") from None


def _parse_line(line: str, functions: bool) -> Prediction:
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
    return Prediction(_parse(record["tree"], functions), tuple(_parse(entry.get("tree")) for entry in nbest), fallback)


def _parse(text: object, functions: bool = False) -> Tree:
    if not isinstance(text, str):
        raise MxtorchError(f"a 'tree' is missing, or is not a string of brackets; {_CURE}")
    try:
        return parse_tree(text, functions)
    except MxtorchError as error:
        raise MxtorchError(str(error).replace("the text, line 1", "in its tree")) from None


class TreeSource:
    """A folder of trees, or a file or pipe of trees or of JSON lines."""

    def __init__(
        self,
        path: str,
        *,
        dialect: str | None = None,
        skip_malformed: bool = False,
        encoding: str | None = None,
        functions: bool = False,
    ) -> None:
        self.path, self.name = path, display_name(path)
        self.dialect, self.skip_malformed, self.encoding = dialect, skip_malformed, encoding
        self.functions = functions
        self._is_folder = is_folder(path)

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

    def trees(self, prepare: Callable[[Iterable[str]], Iterable[str]] = iter) -> Iterator[Tree]:
        """`prepare` may rewrite the lines of each file."""
        reader = TreeReader(
            dialect=self.dialect,
            skip_malformed=self.skip_malformed,
            encoding=self.encoding,
            functions=self.functions,
            prepare=prepare,
        )
        yield from reader.read_path(self.path) if self._is_folder else reader.read_lines(self.lines, self.name)
        reader.finish()

    def gold_trees(self) -> list[Tree]:
        if not (trees := list(self.trees())):
            raise MxtorchError(f"{self.name} holds no trees; name a file or folder of bracketed trees")
        return trees

    def predictions(self, blank_fails: bool = False) -> Iterator[Prediction]:
        """A parser's mark of failure gives one with no tree, and with `blank_fails` so does a blank line."""
        if self.is_json:
            return parse_json_lines(self.lines, self.name, self.functions)
        trees = self.trees(partial(_with_gaps, blank_fails=blank_fails))
        return (Prediction(None, failed=True) if _is_gap(tree) else Prediction(tree) for tree in trees)

    def predictions_for(self, gold: Sequence[Tree]) -> list[Prediction]:
        """Those of the `gold` sentences. A failed parse has the gold words, so that it is scored like any other.

        A blank line or a null is a failed parse only in a file with exactly one line for each sentence. Otherwise it
        is an empty sentence, which has no gold tree.
        """
        lines, sentences = self.lines, len(gold)
        if not self._is_folder and not "".join(lines).strip():
            raise MxtorchError(f"{self.name} holds no trees; name a file or folder of bracketed trees")
        by_line = len(lines) >= sentences and all(map(_is_whole, lines)) and not "".join(lines[sentences:]).strip()
        found = list(self.predictions(blank_fails=by_line))
        while by_line and len(found) > sentences and not found[-1].tree:  # blank lines at the end
            found.pop()
        if len(found) != sentences:
            found = [each for each in found if each.tree or each.failed]
        unparsed = chain(map(_without_brackets, gold), repeat(_GAP))
        return [
            each if each.tree else Prediction(flat, failed=True) for each, flat in zip(found, unparsed, strict=False)
        ]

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


def _with_gaps(lines: Iterable[str], blank_fails: bool) -> Iterator[str]:
    unclosed = 0  # inside a tree of several lines, `null` may be a word
    for line in lines:
        if unclosed <= 0 and (_NO_PARSE.fullmatch(line) or (blank_fails and not line.strip())):
            line = str(_GAP)
        unclosed = max(unclosed, 0) + line.count("(") - line.count(")")
        yield line


def _is_gap(tree: Tree) -> bool:
    return tree[0].label == _GAP[0].label


def _is_whole(line: str) -> bool:
    return line.count("(") == line.count(")")


def _without_brackets(gold: Tree) -> Tree:
    return Tree(ROOT, [Tree("_", word=word) for word in gold.tokens])


def refuse_second_pipe(paths: list[str]) -> None:
    if paths.count("-") > 1:
        raise MxtorchError("standard input can be read only once; name a file in place of one '-'")


def _is_utf8(content: bytes) -> bool:
    """Other encodings hardly ever pass for it, but for UTF-16 with its zero bytes and ISO-2022 with its escapes."""
    return b"\0" not in content and b"\x1b" not in content and content.decode(errors="ignore").encode() == content
