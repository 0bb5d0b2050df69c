"""Trees as SVG, and as a web page that is written as they arrive: `HTML_HEAD`, a figure for each, and `HTML_FOOT`.

A drawing brings its own background, since an image cannot see the colour of the page behind it. It has no style sheet
and no ids, which would leak into a page that holds it; such a page can restyle it by its classes.
"""

from collections.abc import Iterable
from itertools import repeat
from math import ceil
from typing import NamedTuple

from mxtorch.trees.drawing.characters import ems, escape_html, right_to_left
from mxtorch.trees.drawing.layout import Marks, Place, lay_out
from mxtorch.trees.tree import Tree

MAX_IN_SVG = 1000
"""The most trees in one picture, which is held whole since it begins with its size."""

# In pixels. A row's `y` is the baseline of its text.
_FONT = 14
_GAP = 12
_MARGIN = 10
_ROW = 36
_WORD_DROP = 21  # from a tag to its word
_STEM_TOP, _BAR, _STEM_FOOT = 5, 13, -14  # from a label's baseline

# The fills let the page show through, so they suit a dark one too.
_BOXES = {
    "wrong": 'fill="#e5484d" fill-opacity="0.2" stroke="#e5484d" stroke-width="1.5"',
    "missed": 'fill="#d4890b" fill-opacity="0.12" stroke="#c27c0a" stroke-width="1.5" stroke-dasharray="4 3"',
}


class _Drawing(NamedTuple):
    width: int
    height: int
    elements: str


def svg(tree: Tree, marks: Marks = None) -> str:
    """The tree as an SVG document, which can also stand inside HTML. A right-to-left sentence starts at the right."""
    return _document(_draw(tree, marks))


def svg_sheet(trees: Iterable[Tree], marks: Iterable[Marks] | None = None) -> str:
    """One SVG document with the trees one under another. Any `marks` has an item for each tree."""
    width, height, groups = 0, 0, []
    for tree, own in zip(trees, repeat(None) if marks is None else marks, strict=marks is not None):
        drawing = _draw(tree, own)
        groups.append(f'<g transform="translate(0 {height})">\n{drawing.elements}</g>\n')
        width, height = max(width, drawing.width), height + drawing.height + _MARGIN
    return _document(_Drawing(max(width, _MARGIN), max(height, _MARGIN), "".join(groups)))


def _document(drawing: _Drawing) -> str:
    size = f'width="{drawing.width}" height="{drawing.height}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {drawing.width} {drawing.height}" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="{_FONT}" text-anchor="middle">\n'
        f'<rect class="paper" {size} rx="6" fill="#fff"/>\n{drawing.elements}</svg>'
    )


def _draw(tree: Tree, marks: Marks) -> _Drawing:
    places = lay_out(tree, lambda text: ceil(ems(text) * _FONT) + _GAP, marks)
    width, floor = places[0].width + 2 * _MARGIN, _MARGIN + _FONT + places[0].level * _ROW
    mirrored = right_to_left(tree.tokens)
    for place in places:
        place.x = width - _MARGIN - place.x if mirrored else _MARGIN + place.x
    phrases = [place for place in places if place.word is None]
    leaves = [place for place in places if place.word is not None]
    branches = "".join(_branches(place, floor) for place in phrases if place.children)
    boxes = "".join(_box(place, floor) for place in phrases if place.mark is not None)
    labels = "".join(_text(place.label, place.x, floor - place.level * _ROW) for place in phrases)
    tags = "".join(_text(place.label, place.x, floor) for place in leaves)
    words = "".join(_text(place.word or "", place.x, floor + _WORD_DROP) for place in leaves)
    elements = (
        f'<path class="branches" fill="none" stroke="#8c959f" stroke-linecap="square" d="{branches}"/>\n'
        f'{boxes}<g class="phrases" fill="#0b5cad" font-weight="bold">\n{labels}</g>\n'
        f'<g class="tags" fill="#59636e" font-size="{_FONT - 2}">\n{tags}</g>\n'
        f'<g class="words" fill="#1f2328">\n{words}</g>\n'
    )
    return _Drawing(width, floor + (_WORD_DROP if leaves else 0) + _MARGIN + _FONT // 3, elements)


def _branches(place: Place, floor: int) -> str:
    """Path data for a stem, a bar, and a line down to each child. On half pixels, a thin line is sharp."""
    y, (first, last) = floor - place.level * _ROW, place.bar()
    drops = (f"M{child.x}.5 {y + _BAR}.5V{floor - child.level * _ROW + _STEM_FOOT}" for child in place.children)
    return f"M{place.x}.5 {y + _STEM_TOP}V{y + _BAR}M{first}.5 {y + _BAR}.5H{last}.5{''.join(drops)}"


def _box(place: Place, floor: int) -> str:
    """The box behind a marked label. For a confidence, the more doubt, the deeper its shade."""
    if isinstance(place.mark, str):
        kind, paint = str(place.mark), _BOXES[place.mark]
    else:
        kind, paint = "confidence", f'fill="#d4890b" fill-opacity="{0.45 * (1 - (place.mark or 0)):z.2f}"'
    width, top = place.own_width - 4, floor - place.level * _ROW + _STEM_FOOT
    size = f'width="{width}" height="{_STEM_TOP - _STEM_FOOT}"'
    return f'<rect class="{kind}" x="{place.x - width // 2}" y="{top}" {size} rx="4" {paint}/>\n'


def _text(text: str, x: int, y: int) -> str:
    way = ' direction="rtl"' if right_to_left([text]) else ""
    return f'<text x="{x}" y="{y}"{way}>{escape_html(text, quote=False)}</text>\n'


_BASE_STYLE = """\
:root { color-scheme: light dark; }
body { margin: 0 1.5rem; font: 1rem/1.5 system-ui, sans-serif; }
svg { display: block; direction: ltr; }
.paper { fill: none; }
@media screen and (prefers-color-scheme: dark) {
  .phrases { fill: #79c0ff; }
  .tags { fill: #a5aeb8; }
  .words { fill: #f0f6fc; }
}
@media print {
  figure { break-inside: avoid; }
  svg { max-width: 100%; height: auto; }
}
"""
_FIGURE_STYLE = """\
body { counter-reset: sentence; }
figure { margin: 0; padding: 1.25rem 0; border-bottom: 1px solid #8884; counter-increment: sentence; }
figcaption { max-width: 60rem; margin-bottom: 0.5rem; overflow-wrap: anywhere; }
figcaption::before { content: counter(sentence); display: inline-block; margin-inline-end: 0.75em; color: #888; }
figure > div { overflow-x: auto; content-visibility: auto; contain-intrinsic-height: auto 20rem; }
[dir="rtl"] svg { margin-left: auto; }
"""


def html_head(title: str, style: str) -> str:
    """The start of any page that holds drawings. The browser is told to run nothing and to fetch nothing."""
    return f"""\
<!DOCTYPE html>
<html>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape_html(title)}</title>
<style>
{_BASE_STYLE}{style}</style>
</head>
<body>
"""


HTML_HEAD = html_head("Parse trees", _FIGURE_STYLE)
HTML_FOOT = "</body>\n</html>\n"


def html_figure(tree: Tree, marks: Marks = None) -> str:
    """The sentence and its drawing, which scrolls sideways if it is wider than the window."""
    tokens = tree.tokens
    way, caption = "rtl" if right_to_left(tokens) else "ltr", escape_html(" ".join(tokens))
    return f'<figure dir="{way}">\n<figcaption>{caption}</figcaption>\n<div>{svg(tree, marks)}</div>\n</figure>\n'
