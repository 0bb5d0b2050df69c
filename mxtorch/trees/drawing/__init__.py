"""Trees for people to look at. Nothing here recurses, and the size of a drawing is linear in the size of its tree."""

from mxtorch.trees.drawing.indentation import indented
from mxtorch.trees.drawing.marks import Mark
from mxtorch.trees.drawing.page import HTML_FOOT, HTML_HEAD, html_figure, html_head
from mxtorch.trees.drawing.text_art import terminal
from mxtorch.trees.drawing.vector import svg, svg_sheet

__all__ = ["HTML_FOOT", "HTML_HEAD", "Mark", "html_figure", "html_head", "indented", "svg", "svg_sheet", "terminal"]
