"""A table as text, Markdown or LaTeX. Names and labels come from users' files, so every cell is escaped."""

import re
from collections.abc import Callable, Sequence

from mxtorch.evaluation.comparison.tables import Table
from mxtorch.trees.drawing.characters import columns, visible

# Emphasis, code, links, HTML, entities, cells and mathematics; then what would become a link or an emoji by itself.
_MARKDOWN = re.compile(r"[\\`*_\[\]>&|~$@#]|<(?! )|:(?=/|\w+:)|(?<=www)\.")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {character: f"{{{character}}}" for character in "[]*'"}  # after \\, a bracket or a star would be its argument
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}", "–": "--"}
)
_JOINING_HYPHEN = re.compile(r"-(?=[-–])")
_MINUS = re.compile(r"(?<!\S)-(?=\d+\.\d)")


def text(table: Table) -> str:
    lines = ["  ".join(row) for row in _aligned(table, visible)]
    return "\n\n".join(filter(None, [visible(table.title), "\n".join(lines), "\n".join(map(visible, table.notes))]))


def markdown(table: Table) -> str:
    header, *rows = _aligned(table, _escape_markdown)
    rule = ["-" * columns(header[0]), *(":".rjust(max(columns(cell), 2), "-") for cell in header[1:])]
    lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
    title, notes = f"### {_escape_markdown(table.title)}", "\n".join(map(_escape_markdown, table.notes))
    return "\n\n".join(filter(None, [title, "\n".join(lines), notes]))


def latex(table: Table) -> str:
    """A float that needs no package."""
    header, *rows = (" & ".join(row) + r" \\" for row in _aligned(table, _escape_latex))
    caption = _escape_latex(" ".join([f"{table.title}.", *table.notes]))
    tabular = [rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}", r"\hline", header, r"\hline", *rows]
    opening = [r"\begin{table*}", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    return "\n".join([*opening, *tabular, r"\hline", r"\end{tabular}", rf"\caption{{{caption}}}", r"\end{table*}"])


MARKUPS: dict[str, Callable[[Table], str]] = {"text": text, "markdown": markdown, "latex": latex}


def _escape_markdown(cell: str) -> str:
    r"""
    >>> print(_escape_markdown("a|b <i>PRP$"))
    a\|b \<i\>PRP\$
    """
    return _MARKDOWN.sub(r"\\\g<0>", visible(cell))


def _escape_latex(cell: str) -> str:
    r"""
    >>> print(_escape_latex("50% of \\x, -0.5"))
    50\% of \textbackslash{}x, $-$0.5
    """
    pieces = _JOINING_HYPHEN.split(visible(cell))  # TeX would make one dash of two hyphens
    return _MINUS.sub("$-$", "-{}".join(piece.translate(_LATEX) for piece in pieces))


def _aligned(table: Table, escape: Callable[[str], str]) -> list[Sequence[str]]:
    """The header and the rows, escaped and padded: names to the left, and numbers to the right."""
    cells = [list(map(escape, row)) for row in (table.header, *table.rows)]
    widths = [max(map(columns, column)) for column in zip(*cells, strict=True)]

    def pad(cell: str, column: int) -> str:
        space = " " * (widths[column] - columns(cell))
        return space + cell if column else cell + space

    return [[pad(cell, column) for column, cell in enumerate(row)] for row in cells]
