"""Trees for people to look at. Nothing here recurses, and the size of a drawing is linear in the size of its tree."""

from mxtorch.trees.drawing.layout import Mark, Marks
from mxtorch.trees.drawing.text import indented, terminal
from mxtorch.trees.drawing.web import HTML_FOOT, HTML_HEAD, MAX_IN_SVG, html_figure, html_head, svg, svg_sheet

__all__ = [
    "HTML_FOOT",
    "HTML_HEAD",
    "MAX_IN_SVG",
    "Mark",
    "Marks",
    "html_figure",
    "html_head",
    "indented",
    "svg",
    "svg_sheet",
    "terminal",
]
