"""The visible text of an HTML page, and of plain text that has kept a few tags and entities from one."""

import re
from bisect import bisect_right
from collections import defaultdict
from html import unescape
from html.entities import html5
from html.parser import HTMLParser

from mxtorch.text.english import word_set
from mxtorch.text.markup.visible import VisibleText

_BLOCKS = word_set(
    """address article aside blockquote body button caption center dd details dialog div dl dt fieldset figcaption
    figure footer form h1 h2 h3 h4 h5 h6 head header hr html legend li main menu nav ol option p pre section select
    summary table tbody td textarea tfoot th thead tr ul"""
)
_INLINE = word_set(
    """a abbr b bdi bdo big cite code data del dfn em font i ins kbd mark nobr q s samp small span strike strong sub sup
    time tt u var wbr"""
)
_INVISIBLE = word_set("iframe math noscript script style svg template title")
_VOID = word_set("area base br col embed hr img input link meta source track wbr")  # which have no end tag
_ELEMENTS = _BLOCKS | _INLINE | _INVISIBLE | _VOID

_ENTITY = re.compile(r"&(?:#\d{1,7}|#[xX][\da-fA-F]{1,6}|[a-zA-Z][a-zA-Z\d]{1,31});?")
_LINE_ENDS = str.maketrans("\r\n", "  ")


def separator(element: str) -> str:
    """The white space that a tag of this element puts between the words on either side."""
    return "\n\n" if element in _BLOCKS else "\n" if element == "br" else "" if element in _INLINE else " "


def read_html(visible: VisibleText, start: int, end: int) -> str | None:
    """Add to `visible` the text that a browser shows for this range of its source, except blocks of code.

    Returns the element, if any, that is never closed and so hides all that follows it.
    """
    # Without line ends, the parser's column is an offset; and without ampersands, its data is as long as the source.
    page = visible.source[start:end].translate(_LINE_ENDS).replace("&", "_")
    # The parser would scan to the end of the page from each `<` or comment that is never closed.
    unclosed = page.find("<!--", page.rfind("-->") + 1)
    page = page if unclosed < 0 else page[:unclosed] + page[unclosed:].replace("<!--", "_!--")
    last = page.rfind(">") + 1
    parser = _PageParser(visible, start)
    parser.feed(page[:last] + page[last:].replace("<", "_"))
    parser.close()
    return parser.hiding


class _PageParser(HTMLParser):
    def __init__(self, visible: VisibleText, base: int) -> None:
        super().__init__()
        self._visible, self._base = visible, base
        self._hidden_by, self._depth = "", 0  # the element whose content is left out, and how many of it are open
        self._in_pre = self._pre_is_empty = False

    @property
    def hiding(self) -> str | None:
        return self._hidden_by if self._depth else None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if self._depth:
            self._depth += tag == self._hidden_by
            return
        self._visible.separate(separator(tag))
        if tag == "pre":
            self._in_pre = self._pre_is_empty = True
        elif tag == "code" and self._pre_is_empty:
            self._visible.code_blocks += 1
            self._hidden_by, self._depth, self._in_pre, self._pre_is_empty = "pre", 1, False, False
        elif tag in _INVISIBLE or (tag in ("div", "span", "section") and any(name == "hidden" for name, _ in attrs)):
            self._hidden_by, self._depth = tag, 1  # only elements whose end tag is required, so that the hiding ends

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if not self._depth:
            self._visible.separate(separator(tag))

    def handle_endtag(self, tag: str) -> None:
        if self._depth:
            self._depth -= tag == self._hidden_by
            return
        self._visible.separate(separator(tag))
        if tag == "pre":
            self._in_pre = self._pre_is_empty = False

    def handle_data(self, data: str) -> None:
        if self._depth:
            return
        self._pre_is_empty = self._pre_is_empty and data.isspace()
        start = self._base + self.getpos()[1]
        end = start + len(data)
        for entity in _ENTITY.finditer(self._visible.source, start, end):
            self._copy(start, entity.start())
            self._visible.add(unescape(entity[0]), *entity.span())
            start = entity.end()
        self._copy(start, end)

    def _copy(self, start: int, end: int) -> None:
        text = self._visible.source[start:end]
        self._visible.add(text if self._in_pre else text.translate(_LINE_ENDS), start, end)

    def parse_marked_section(self, i: int, report: bool = True) -> int:
        """A browser takes `<![...>` for a comment. Python before 3.13 asserts that it is SGML."""
        return self.parse_bogus_comment(i)


_STRAY = re.compile(
    r"""&(?:\#\d{1,7}|\#[xX][\da-fA-F]{1,6}|(?P<entity>[a-zA-Z][a-zA-Z\d]{1,31}));
      | <!--[^<>]{0,2000}?-->
      | \x1b\[[\d;]{0,40}+[mK]  # a terminal's colour code
      | <(?P<slash>/?)(?P<element>[a-zA-Z][a-zA-Z\d]{0,9}+)
        (?P<attributes>(?:\s++[\w:-]++(?:\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+'|[^\s"'<>]++))?)*+)\s*+(?P<empty>/?)>
    """,
    re.VERBOSE,
)
_NEXT_LINE = re.compile(r"[ \t]*+(?:\r\n?|\n)")
_MAX_TO_END_TAG = 5000  # characters


def read_stray_html(source: str) -> VisibleText | None:
    """Plain text without its entities, tags and colour codes, or None if it has none.

    Only what can hardly be anything else is markup, so `a <b and c> d`, `<unk>` and `the <div> tag` stay text.

    >>> read_stray_html("It&#39;s <i>good</i>.<br />Use <b> or <T>.").text
    "It's good.\\nUse <b> or <T>."
    """
    if "&" not in source and "<" not in source and "\x1b" not in source:
        return None
    matches = list(_STRAY.finditer(source))
    end_tags: dict[str, list[int]] = defaultdict(list)
    for match in matches:
        if match["slash"]:
            end_tags[match["element"].lower()].append(match.start())
    visible, done = VisibleText(source), 0
    for match in matches:
        element = (match["element"] or "").lower()
        following = end_tags[element][(after := bisect_right(end_tags[element], match.start())) : after + 1]
        is_closed = bool(following) and following[0] - match.end() <= _MAX_TO_END_TAG
        if match.start() < done or not _is_markup(match, element, is_closed):
            continue
        visible.copy(done, match.start())
        done = match.end()
        if match[0][0] == "&":
            visible.add(unescape(match[0]), *match.span())
        elif element:
            visible.separate(separator(element))
        if element in ("script", "style") and is_closed and not match["slash"]:
            done = following[0]
        elif element == "br" and (line_end := _NEXT_LINE.match(source, done)):  # one line break, written twice
            done = line_end.end()
    if not done:
        return None
    visible.copy(done, len(source))
    return visible


def _is_markup(match: re.Match[str], element: str, is_closed: bool) -> bool:
    if not element:
        return not match["entity"] or f"{match['entity']};" in html5
    if element not in _ELEMENTS:
        return False
    if match["attributes"]:
        return "=" in match["attributes"]
    return bool(match["slash"] or match["empty"]) or is_closed or element in ("br", "hr", "p", "li")
