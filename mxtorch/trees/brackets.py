"""Bracketed text to raw trees: labels and words exactly as spelled, and the label "" for an unlabelled root.

Text is first cut into blocks, normally of one tree each, and each is then parsed alone. That is what keeps one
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
from mxtorch.trees.drawing.characters import visible
from mxtorch.trees.tree import ROOT, Tree, escape, unescape

MAX_DEPTH = 100_000
"""The most phrases that may lie one inside another: room for a parse of the longest sentence."""

# An opening bracket with its label and, if it is a leaf, its word and closing bracket; or anything else.
# Only ASCII white space ends a word, since published words hold thin and no-break spaces.
_TOKEN = re.compile(r"\(\s*+([^\s()]*+)\s*+(?:([^ \t\n()]++)\s*+\))?|(\)|[^\s()]+)")
_ROOT = re.compile(r"\s*\(\s*(?:\(|$|(?:TOP|V?ROOT|S1)\s*(?:\(|$))")
_COMMENT = re.compile(r"#|;|%%|\*x\*")
# CorpusSearch's comments. They are looked for only where no word can stand.
_COMMENT_START = re.compile(r"(?:^|(?<=\)))\s*+(/\*|/~\*|//)")
_COMMENT_ENDS = {"/*": "*/", "/~*": "*~/"}
_WRAPPED_WORD = re.compile(r"[^\s()]++\s*+(?:\)|\Z)")
_AWAITS_WORD = re.compile(r"\(\s*+[^\s()]++\s*+\Z")
_OPENING_TAGS = re.compile(r"(?:\s*+<[/?!]?[A-Za-z-][^<>]*+>)++")
_CLOSING_TAGS = re.compile(r"(?<=\))(?:\s*+</[A-Za-z][^<>]*+>)++\s*+\Z")
_PHRASE = re.compile(r"\s*+\(\s*+[^\s()]*+\s*+(?:\(|\Z)")
# A tag that ends in a parenthesis, as German's `$(` does; a word that is one; and a word that holds a pair.
_RAW_PARENTHESIS = re.compile(
    r"\((?P<tag>[^\s()]*+[()]) +(?:[^\s()]++|[()])\)"
    r"|\([^\s()]++ +(?P<word>[()]|[^\s()]++\([^\s()]*+\)[^\s()]*+)\)"
)
_MAX_UNINDENTED_LINES = 2000


class MalformedTreeError(MxtorchError):
    """Brackets that do not form a tree."""


class _Block(NamedTuple):
    line: int
    text: str
    unclosed: int  # opening brackets less closing ones


def read_raw(path: str | Path, on_malformed: Callable[[MalformedTreeError], None] | None = None) -> Iterator[Tree]:
    """The raw trees of one file. A malformed tree is raised or, if there is an `on_malformed`, handed to that."""
    return parse_raw(read_lines(path), display_name(path), on_malformed)


def parse_raw(
    lines: Iterable[str],
    name: str,
    on_malformed: Callable[[MalformedTreeError], None] | None = None,
    first_line: int = 1,
) -> Iterator[Tree]:
    """Like `read_raw`, for lines without their ends. Messages call them `name`, and count from `first_line`.

    >>> [tree.children[0].label for tree in parse_raw(["( (NP-SBJ", "    (-NONE- *)))"], "example")]
    ['NP-SBJ']
    """
    for block in _join_unindented(_cut_at_margin(_without_comments(lines, name, first_line), first_line)):
        try:
            trees = _parse_block(block, name)
        except MalformedTreeError as error:
            if on_malformed is None:
                raise
            on_malformed(error)
        else:
            yield from trees


def parse_string(text: str) -> Tree:
    """`Tree.from_string`."""
    if not isinstance(text, str):
        raise MxtorchError(f"from_string takes bracketed text, not {type(text).__name__}; read files with read_trees")
    if "".join(text.split()) == f"({ROOT})":  # how an empty sentence is written
        return Tree(ROOT)
    trees = _parse_block(_Block(1, "\n".join(split_lines(text)).lstrip("\ufeff"), 0), "the text")
    if len(trees) != 1:
        raise MxtorchError(f"the text holds {len(trees)} trees; give exactly one")
    tree = trees[0]
    for node in tree.subtrees():
        node.word = node.word and unescape(node.word)
    tree.label = tree.label or ROOT
    return tree


def parse_line(line: str) -> Tree | None:
    """The raw tree of a line that holds one well-formed tree and nothing else; otherwise None."""
    try:
        trees = _parse_block(_Block(1, line, 0), "")
    except MalformedTreeError:
        return None
    return trees[0] if len(trees) == 1 else None


def split_lines(text: str) -> list[str]:
    """As a file's are split: `str.splitlines` would also cut at characters that published words hold."""
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _without_comments(lines: Iterable[str], name: str, first_line: int) -> Iterator[str]:
    """The lines with CorpusSearch's comments and with SGML markup blanked out."""
    end, opened = "", 0  # the mark that closes the open comment, and the line where it opened
    previous = ""  # the last line that was not blank
    for number, line in enumerate(lines, first_line):
        if end or (("/" in line or "<" in line) and _may_hold_comment(line, previous)):
            kept = ""
            while line:
                if end:
                    _, closed, line = line.partition(end)
                    end = "" if closed else end
                elif start := _COMMENT_START.search(line):
                    kept, end, opened = kept + line[: start.start()], _COMMENT_ENDS.get(start[1], ""), number
                    line = line[start.end() :] if end else ""
                else:
                    kept, line = kept + line, ""
            line = _without_markup(kept)
        if line and not line.isspace():
            previous = line
        yield line
    if end:
        raise MalformedTreeError(f"{name}, line {opened}: the comment that starts here is never closed; add its {end}")


def _may_hold_comment(line: str, previous: str) -> bool:
    """After a line that ends in `(TAG`, text such as `//` or `<p>` is the word."""
    content = line.lstrip()
    return not (_COMMENT.match(content) or (_WRAPPED_WORD.match(content) and _AWAITS_WORD.search(previous[-200:])))


def _without_markup(line: str) -> str:
    """
    >>> _without_markup("<S ID=1>(NP (NN rain))</S>"), _without_markup("<TITLE>Cats (part 1)</TITLE>")
    ('(NP (NN rain))', '')
    """
    if tags := _OPENING_TAGS.match(line):
        rest = line[tags.end() :]
        if _PHRASE.match(rest):
            line = rest.lstrip()
        elif line.rstrip().endswith(">"):
            return ""
    return _CLOSING_TAGS.sub("", line) if "</" in line else line


def _cut_at_margin(lines: Iterable[str], first_line: int) -> Iterator[_Block]:
    """Start a block at each line that is indented no more than the line that started the last."""
    held: list[str] = []
    start = margin = unclosed = 0
    for number, line in enumerate(lines, first_line):
        content = line.lstrip()
        if content and unclosed <= 0 and _COMMENT.match(content):
            line = content = ""
        indent = len(line) - len(content)
        # Text that is not a bracket continues an open tree: it is a word wrapped onto the next line.
        opens = content.startswith("(") or (content and unclosed <= 0 and content[0] != ")")
        if content and (not held or (opens and (indent <= margin or (unclosed == 0 and _ROOT.match(line))))):
            if held:
                yield _Block(start, "\n".join(held), unclosed)
            held, start, margin, unclosed = [], number, indent, 0
        if held or content:
            held.append(line)
            unclosed += line.count("(") - line.count(")")
    if held:
        yield _Block(start, "\n".join(held), unclosed)


def _join_unindented(blocks: Iterator[_Block]) -> Iterator[_Block]:
    """Join an unclosed block to those after it if they close it before the next root: it is a tree not indented."""
    ahead: deque[_Block] = deque()

    def following() -> Iterator[_Block]:
        yield from ahead
        for block in blocks:
            ahead.append(block)
            yield block

    while first := (ahead.popleft() if ahead else next(blocks, None)):
        unclosed, size = first.unclosed, 0
        if unclosed > 0:
            for block in islice(following(), _MAX_UNINDENTED_LINES):
                if _ROOT.match(block.text):
                    break
                unclosed, size = unclosed + block.unclosed, size + 1
                if unclosed <= 0:
                    break
        if size and unclosed == 0:
            first = _Block(first.line, "\n".join([first.text, *(ahead.popleft().text for _ in range(size))]), 0)
        yield first


def _parse_block(block: _Block, name: str) -> list[Tree]:
    def malformed(index: int, cause: str) -> MalformedTreeError:
        position = next(islice(_TOKEN.finditer(block.text), index, None)).start()
        if raw := _RAW_PARENTHESIS.search(block.text):
            kind = "tag" if raw["tag"] else "word"
            text, position = raw[kind][:40], raw.start()
            cause = f"the {kind} '{text}' holds a raw parenthesis; write it as {escape(text)}"
        line = block.line + block.text.count("\n", 0, position)
        return MalformedTreeError(f"{name}, line {line}: {visible(cause)}")

    trees: list[Tree] = []
    siblings = trees
    stack: list[tuple[str, list[Tree]]] = []  # each open phrase's label, and the list that it will join
    for index, (label, word, other) in enumerate(_TOKEN.findall(block.text)):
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
