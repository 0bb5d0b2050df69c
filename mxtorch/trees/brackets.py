"""Bracketed text to raw trees: labels and words exactly as spelled, and the label "" for an unlabelled root.

Text is first cut into passages, normally of one tree each, and each is then parsed alone. That is what keeps one
missing bracket from swallowing the good trees after it.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.decoding import display_name, read_lines
from mxtorch.trees.tree import Tree

MAX_DEPTH = 100_000
"""The most phrases that may lie one inside another: room for a parse of the longest sentence."""

# An opening bracket with its label and, if it is a leaf, its word and closing bracket; or anything else.
# Only ASCII white space ends a word, since published words hold thin and no-break spaces.
_TOKEN = re.compile(r"\(\s*+([^\s()]*+)\s*+(?:([^ \t\n()]++)\s*+\))?|(\)|[^\s()]+)")
_ROOT = re.compile(r"\s*\(\s*(?:\(|$|(?:TOP|ROOT|S1)\s*(?:\(|$))")
_COMMENT = re.compile(r"#|;|%%|\*x\*|</?[A-Za-z][^<>]*>\s*$")
_MAX_UNINDENTED_LINES = 2000


class MalformedTreeError(MxtorchError):
    """Brackets that do not form a tree."""


class _Passage(NamedTuple):
    line: int
    text: str
    unclosed: int  # opening brackets less closing ones


def read_raw(path: str | Path, on_malformed: Callable[[MalformedTreeError], None] | None = None) -> Iterator[Tree]:
    """The raw trees of one file. A malformed tree is raised or, if there is an `on_malformed`, handed to that."""
    return parse_raw(read_lines(path), display_name(path), on_malformed)


def parse_raw(
    lines: Iterable[str], name: str, on_malformed: Callable[[MalformedTreeError], None] | None = None
) -> Iterator[Tree]:
    """Like `read_raw`, for lines without their ends. Messages call them `name`.

    >>> [tree.children[0].label for tree in parse_raw(["( (NP-SBJ", "    (-NONE- *)))"], "example")]
    ['NP-SBJ']
    """
    for passage in _join_unindented(_cut_at_margin(lines)):
        try:
            trees = _parse_passage(passage, name)
        except MalformedTreeError as error:
            if on_malformed is None:
                raise
            on_malformed(error)
        else:
            yield from trees


def _cut_at_margin(lines: Iterable[str]) -> Iterator[_Passage]:
    """Start a passage at each line that is indented no more than the line that started the last."""
    held: list[str] = []
    start = margin = unclosed = 0
    for number, line in enumerate(lines, 1):
        content = line.lstrip()
        if content and unclosed <= 0 and _COMMENT.match(content):
            line = content = ""
        indent = len(line) - len(content)
        # Text that is not a bracket continues an open tree: it is a word wrapped onto the next line.
        opens = content.startswith("(") or (content and unclosed <= 0 and content[0] != ")")
        if content and (not held or (opens and (indent <= margin or (unclosed == 0 and _ROOT.match(line))))):
            if held:
                yield _Passage(start, "\n".join(held), unclosed)
            held, start, margin, unclosed = [], number, indent, 0
        if held or content:
            held.append(line)
            unclosed += line.count("(") - line.count(")")
    if held:
        yield _Passage(start, "\n".join(held), unclosed)


def _join_unindented(passages: Iterator[_Passage]) -> Iterator[_Passage]:
    """Join an unclosed passage to those after it if they close it before the next root: it is a tree not indented."""
    ahead: deque[_Passage] = deque()

    def following() -> Iterator[_Passage]:
        yield from ahead
        for passage in passages:
            ahead.append(passage)
            yield passage

    while first := (ahead.popleft() if ahead else next(passages, None)):
        unclosed, size = first.unclosed, 0
        if unclosed > 0:
            for passage in islice(following(), _MAX_UNINDENTED_LINES):
                if _ROOT.match(passage.text):
                    break
                unclosed, size = unclosed + passage.unclosed, size + 1
                if unclosed <= 0:
                    break
        if size and unclosed == 0:
            first = _Passage(first.line, "\n".join([first.text, *(ahead.popleft().text for _ in range(size))]), 0)
        yield first


def _parse_passage(passage: _Passage, name: str) -> list[Tree]:
    def malformed(index: int, cause: str) -> MalformedTreeError:
        position = next(islice(_TOKEN.finditer(passage.text), index, None)).start()
        line = passage.line + passage.text.count("\n", 0, position)
        return MalformedTreeError(f"{name}, line {line}: {cause}")

    trees: list[Tree] = []
    siblings = trees
    stack: list[tuple[str, list[Tree]]] = []  # each open phrase's label, and the list that it will join
    for index, (label, word, other) in enumerate(_TOKEN.findall(passage.text)):
        if word:
            siblings.append(Tree(label, word=word.rstrip()))
        elif not other:
            if len(stack) == MAX_DEPTH:
                raise malformed(index, f"the tree is over {MAX_DEPTH:,} phrases deep; flatten or remove it")
            stack.append((label, siblings))
            siblings = []
        elif other != ")":
            place = "is not the one word of a (TAG word) pair" if stack else "is outside any tree"
            raise malformed(index, f"{other[:40]!r} {place}; write trees as in (NP (DT the) (NN dog))")
        elif not stack:
            raise malformed(index, "a ')' that closes nothing; remove it or add the missing '('")
        elif not siblings:
            raise malformed(index, f"'({stack[-1][0][:40]})' is empty; give it a tag and a word, or remove it")
        else:
            label, above = stack.pop()
            if label or not stack:
                above.append(Tree(label, siblings))
            elif len(siblings) == 1:  # a tree pasted into another with its outer bracket, as happens in MASC
                above.append(siblings[0])
            else:
                raise malformed(index, "the phrase that ends here has no label; add one after its '('")
            siblings = above
    if stack:
        raise malformed(0, f"the tree that starts here is never closed; add the {len(stack)} missing ')'")
    return trees
