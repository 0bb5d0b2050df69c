"""A web page that is written as the trees arrive: `HTML_HEAD`, a figure for each, and `HTML_FOOT`."""

from html import escape

from mxtorch.trees.drawing.characters import right_to_left, visible
from mxtorch.trees.drawing.marks import Marks
from mxtorch.trees.drawing.vector import svg
from mxtorch.trees.tree import Tree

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
<title>{escape(visible(title))}</title>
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
    way, caption = "rtl" if right_to_left(tokens) else "ltr", escape(visible(" ".join(tokens)))
    return f'<figure dir="{way}">\n<figcaption>{caption}</figcaption>\n<div>{svg(tree, marks)}</div>\n</figure>\n'
