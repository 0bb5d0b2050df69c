"""HTML and Markdown → the text that a reader sees, with a map back to the source."""

from mxtorch.text.markup.html import read_html, read_stray_html
from mxtorch.text.markup.visible import VisibleText

MARKUPS = ("auto", "html", "markdown", "none")
"""How a text may be marked up. `auto` is plain text that may hold stray HTML tags and entities."""


def visible_text(source: str, markup: str) -> VisibleText | None:
    """What a reader sees of `source`, or None if that is `source` itself.

    >>> visible_text("Tom &amp; *Ann*", "markdown").text.strip(), visible_text("a < b", "auto")
    ('Tom & Ann', None)
    """
    if markup == "auto":
        return read_stray_html(source)
    if markup == "none":
        return None
    visible = VisibleText(source)
    if markup == "html":
        visible.unclosed = read_html(visible, 0, len(source))
    else:
        from mxtorch.text.markup.markdown import read_markdown  # its library takes 30 ms to import

        read_markdown(visible)
    return visible
