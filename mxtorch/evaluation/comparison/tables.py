"""The figures as tables, and a table as text, Markdown or LaTeX.

Names and labels come from users' files, so each markup escapes every cell.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mxtorch.evaluation.comparison.figures import Figures
from mxtorch.trees.drawing.characters import columns, visible

BREAKDOWNS = {
    "by_label": ("F1 by label", "Label"),
    "by_sentence_length": ("F1 by sentence length", "Words"),
    "by_span_length": ("F1 by span length", "Words"),
}
UNKNOWN = "–"

_FEW_SENTENCES = 100
_MEASURES = {"precision": "Precision", "recall": "Recall", "exact": "Exact", "average_crossing": "Crossing"}


class Table(NamedTuple):
    """The first column holds names, and the others numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()  # a sentence each


def all_tables(figures: Figures) -> list[Table]:
    return [*main_tables(figures), *(breakdown(figures, way) for way in BREAKDOWNS)]


def main_tables(figures: Figures) -> list[Table]:
    return [_summary(figures), _tests(figures)] if figures["tests"] else [_summary(figures)]


def breakdown(figures: Figures, way: str) -> Table:
    title, heading = BREAKDOWNS[way]
    rows = [[each["group"], f"{each['gold_brackets']:,}", *map(_number, each["f1"].values())] for each in figures[way]]
    return Table(title, [heading, "Gold brackets", *(system["name"] for system in figures["systems"])], rows)


def _summary(figures: Figures) -> Table:
    systems, sentences = figures["systems"], figures["sentences"]
    columns = {
        "System": [each["name"] for each in systems],
        "F1": [_number(each["f1"]) for each in systems],
        "95% interval": ["{:.2f}–{:.2f}".format(*each["f1_interval"]) for each in systems],
        **{title: [_number(each[name]) for each in systems] for name, title in _MEASURES.items()},
        "Tags": [_number(each["tag_accuracy"]) for each in systems],
        "Sentences/s": [_amount(each["sentences_per_second"]) for each in systems],
        "MB": [_amount(each["megabytes"]) for each in systems],
    }
    if any(each["failed"] for each in systems):
        columns["Failed"] = [f"{each['failed']:,}" for each in systems]
    notes = [f"Intervals are from {figures['resamples']:,} resamples of the sentences, with seed {figures['seed']}."]
    if sentences < _FEW_SENTENCES:
        notes.append("With so few sentences, the bootstrap's intervals and p can be far too small.")
    notes += [*speed_notes(systems), f"Signature: {figures['signature']}"]
    title = f"Scores on {sentences:,} sentence{'' if sentences == 1 else 's'}"
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), notes)


def speed_notes(systems: Sequence[Figures]) -> list[str]:
    """How the speeds were found."""
    notes = {_timing(each) for each in systems if each["timing"] in ("cpu", "clock")}
    stated = ", ".join(each["name"] for each in systems if each["timing"] == "stated")
    return [*sorted(notes), *([f"The speed of {stated} was stated, not measured in this run."] if stated else [])]


def _timing(system: Figures) -> str:
    if system["timing"] == "cpu":
        return "Models are timed in CPU time on one thread, after loading."
    place = f"{system['threads']} CPU threads" if system["device"] == "cpu" else system["device"]
    return f"Models are timed by the clock on {place}, after loading."


def _tests(figures: Figures) -> Table:
    header = ["System", "F1 difference", "95% interval", "Bootstrap p", "Wins", "Losses", "Sign test p"]
    rows = [
        [
            test["system"],
            f"{test['f1_difference']:+z.2f}",
            "{:+z.2f} to {:+z.2f}".format(*test["f1_difference_interval"]),
            _p_value(test["bootstrap_p"]),
            f"{test['wins']:,}",
            f"{test['losses']:,}",
            _p_value(test["sign_p"]),
        ]
        for test in figures["tests"]
    ]
    notes = [
        "Both tests are two-sided.",
        "A win is a sentence that only this system gets exactly right, and a loss one that only the first does.",
    ]
    return Table(f"Against {figures['systems'][0]['name']}", header, rows, notes)


def _number(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:.2f}"


def _amount(value: float | None) -> str:
    """
    >>> [_amount(value) for value in (1234.5, 43.0, 9.876, 0.04321)]
    ['1,234', '43', '9.88', '0.0432']
    """
    if value is None:
        return UNKNOWN
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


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
