"""Scores as tables to read, and as plain data for JSON."""

from collections.abc import Mapping, Sequence

from mxtorch.evaluation.scores import FunctionCounts, Scores
from mxtorch.trees.drawing.characters import visible

_TITLES = {
    "sentences": "Sentences",
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "exact": "Exact match",
    "exact_with_tags": "Exact match with tags",
    "tag_accuracy": "Tag accuracy",
    "average_crossing": "Average crossing",
    "no_crossing": "No crossing",
    "two_or_fewer_crossing": "Two or fewer crossing",
}
_CURVE = ("precision", "recall", "f1", "exact")


def figures(scores: Scores) -> dict[str, float]:
    return {name: getattr(scores, name) for name in _TITLES}


def curve_figures(curve: Sequence[Scores]) -> list[dict[str, float]]:
    return [{"n": n} | {name: getattr(scores, name) for name in _CURVE} for n, scores in enumerate(curve, 1)]


def format_scores(columns: Mapping[str, Scores]) -> str:
    """A row for each measure, and a column for each set of sentences."""
    rows = [[title, *(getattr(scores, name) for scores in columns.values())] for name, title in _TITLES.items()]
    return _table([["", *columns], *rows])


def format_curve(curve: Sequence[Scores]) -> str:
    heading = ["Best of N", *(_TITLES[name] for name in _CURVE)]
    return _table([heading, *(list(point.values()) for point in curve_figures(curve))])


def function_figures(scores: Scores) -> dict[str, object]:
    """Of all function tags together, and under `tags` of each."""
    tags = {tag: _function_row(counts) for tag, counts in scores.function_tags.items()}
    return {**_function_row(scores.functions or FunctionCounts()), "tags": tags}


def format_functions(scores: Scores) -> str:
    rows = [("All", scores.functions or FunctionCounts()), *scores.function_tags.items()]
    heading = ["Function tag", "Gold", "Predicted", "Matched", "Precision", "Recall", "F1"]
    return _table([heading, *([visible(tag), *_function_row(counts).values()] for tag, counts in rows)])


def _function_row(counts: FunctionCounts) -> dict[str, float]:
    return {name: getattr(counts, name) for name in (*counts._fields, "precision", "recall", "f1")}


def _table(rows: Sequence[Sequence[object]]) -> str:
    cells = [[f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join("   ".join([title.ljust(first), *map(str.rjust, rest, widths)]) for title, *rest in cells)
