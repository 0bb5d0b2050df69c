"""The visible text of Markdown: CommonMark, with GitHub's tables, strikethrough and task lists.

markdown-it-py says on which lines a block lies, but not where its inline tokens do. They come in the order of the
source, so each is found by searching on from the end of the one before.
"""

import re
from collections.abc import Callable
from functools import cache

from markdown_it import MarkdownIt, rules_inline
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

from mxtorch.errors import MxtorchError
from mxtorch.text.markup.html import read_html, separator
from mxtorch.text.markup.visible import VisibleText

MAX_NESTING = 100
"""The most levels of quotations, lists and list items, one inside another."""

_LINE_END = re.compile(r"\r\n?|\n")
_FRONT_MATTER = re.compile(r"(---|\+\+\+)[ \t]*+\r?\n(?=[\w-]+ ?[:=]).*?\n\1[ \t]*+(?=[\r\n]|\Z)", re.DOTALL)
_CHECKBOX = re.compile(r"\[[ xX]\] ")
_WORD = re.compile(r"[^\s|]+|\|")  # in a table a bar has lost its backslash, so it is looked for alone
_TAG_NAME = re.compile(r"</?([a-zA-Z][a-zA-Z\d]*)")

_Rule = Callable[[StateInline, bool], bool]


def _keeping_source(rule: _Rule) -> _Rule:
    """The rule, made to note on its last token all the source that it has consumed."""

    def wrapped(state: StateInline, silent: bool) -> bool:
        start, count = state.pos, len(state.tokens)
        matched = rule(state, silent)
        if matched and len(state.tokens) > count:
            state.tokens[-1].meta["source"] = state.src[start : state.pos]
        return matched

    return wrapped


@cache
def _parser() -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"maxNesting": MAX_NESTING + 1}).enable(["table", "strikethrough"])
    parser.disable("text_join")  # which would merge entities and escapes into the text around them
    for name in ("link", "image", "autolink"):
        parser.inline.ruler.at(name, _keeping_source(getattr(rules_inline, name)))
    return parser


def read_markdown(visible: VisibleText) -> None:
    """Add to `visible` the text of its source, except front matter, images, link targets and blocks of code."""
    source = visible.source
    if front := _FRONT_MATTER.match(source):
        source = re.sub(r"[^\r\n]", " ", front[0]) + source[front.end() :]
    line_starts = [0, *(match.end() for match in _LINE_END.finditer(source)), len(source)]
    tokens, cursor = _parser().parse(source), _Cursor(visible)
    for index, token in enumerate(tokens):
        if token.level >= MAX_NESTING:  # the library leaves out whatever is deeper
            raise MxtorchError(f"the Markdown is nested over {MAX_NESTING} deep; flatten it, or use --markup none")
        if token.map is None:
            continue
        start, end = line_starts[token.map[0]], line_starts[token.map[1]]
        if token.type in ("fence", "code_block"):
            visible.code_blocks += 1
        elif token.type == "html_block":
            read_html(visible, source.index("<", start, end), end)
            visible.separate()
        elif token.type == "inline" and token.content:
            if tokens[index - 1].tag in ("td", "th"):
                start = max(start, cursor.position)
            else:  # past the marks of lists and quotations, which the text could be mistaken for
                first_line = token.content.partition("\n")[0].strip()
                start = max(start, source.rfind(first_line, start, line_starts[token.map[0] + 1]))
            cursor.position, cursor.end = start, end
            _read_inline(cursor, token.children or [], index > 1 and tokens[index - 2].type == "list_item_open")
            visible.separate()


class _Cursor:
    """A position in the source, which moves forward through one block."""

    def __init__(self, visible: VisibleText) -> None:
        self.visible, self.position, self.end = visible, 0, 0

    def find(self, text: str) -> tuple[int, int]:
        """Move past the next `text`, and give its range: an empty one if the library has rewritten it."""
        start = self.visible.source.find(text, self.position, self.end)
        if start < 0:
            return self.position, self.position
        self.position = start + len(text)
        return start, self.position

    def skip(self, markup: str) -> None:
        """Move past `markup`, a word at a time, since it may run over lines that have marks of their own."""
        for word in _WORD.findall(markup):
            self.find(word)

    def show(self, text: str) -> None:
        """Move past `text` in the same way, and make it visible."""
        if self.visible.source.startswith(text, self.position):
            self.visible.add(text, *self.find(text))
            return
        done = 0
        for word in _WORD.finditer(text):
            self.visible.separate(text[done : word.start()])
            self.visible.add(word[0], *self.find(word[0]))
            done = word.end()
        self.visible.separate(text[done:])


def _read_inline(cursor: _Cursor, tokens: list[Token], is_item: bool) -> None:
    link_starts = []
    for index, token in enumerate(tokens):
        match token.type:
            case "text" if is_item and index == 0 and (box := _CHECKBOX.match(token.content)):
                cursor.skip(box[0])
                cursor.show(token.content[box.end() :])
            case "text" if index and tokens[index - 1].markup == "autolink" and tokens[index - 1].nesting == 1:
                cursor.show(tokens[index + 1].meta["source"][1:-1])  # as typed: the content has been percent-decoded
            case "text":
                cursor.show(token.content)
            case "text_special":
                cursor.visible.add(token.content, *cursor.find(token.markup))
            case "softbreak" | "hardbreak":
                cursor.visible.separate("\n")
            case "code_inline":
                cursor.skip(token.markup)
                cursor.show(token.content)
                cursor.skip(token.markup)
            case "html_inline":
                cursor.skip(token.content)
                if tag := _TAG_NAME.match(token.content):
                    cursor.visible.separate(separator(tag[1].lower()))
            case "link_open":
                link_starts.append(cursor.find("<" if token.markup == "autolink" else "[")[0])
            case "link_close":
                cursor.position = link_starts.pop()
                cursor.skip(token.meta["source"])
            case "image":
                cursor.skip(token.meta["source"])
                cursor.visible.separate(" ")
            case _:  # emphasis and strikethrough
                cursor.skip(token.markup)
