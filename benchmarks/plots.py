"""The figures of the docs. As a script, this draws docs/images/speed.svg from the Speed table of docs/benchmarks.md.

python benchmarks/plots.py
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.ticker import NullFormatter, StrMethodFormatter

DOCS = Path(__file__).parents[1] / "docs"

Point = tuple[str, str, float, float]
"""A model, a search, sentences a second and F1."""


@contextmanager
def figure(path: Path, x: str, y: str) -> Iterator[Any]:
    """Axes with these titles, saved to `path` on leaving. The same data give the same file."""
    with plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mxtorch", "font.size": 10}):
        whole, axes = plt.subplots(figsize=(6.8, 3.9), layout="constrained")
        axes.set(xlabel=x, ylabel=y)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
        yield axes
        whole.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)
        plt.close(whole)


def plot_frontier(points: Sequence[Point], path: Path, untimed: Sequence[tuple[str, float]] = ()) -> None:
    """F1 against speed. A model that has an F1 but was not timed with the others is a level line."""
    with figure(path, "sentences a second on one core", "F1 on CRAFT dev") as axes:
        for model, group in groupby(points, lambda point: point[0]):
            _, searches, speeds, scores = zip(*group, strict=True)
            (line,) = axes.plot(speeds, scores, "o-", color="0.4" if model == "OpenNLP" else None)
            for search, *place in zip(searches, speeds, scores, strict=True):
                name = model if search in ("", "default") or len(searches) == 1 else search
                weight = "bold" if name == model and (search != model or len(searches) == 1) else "normal"
                style = {"textcoords": "offset points", "ha": "center", "color": line.get_color(), "weight": weight}
                above = weight == "bold" and not _covered(*place, points)
                axes.annotate(name, place, (0, 7 if above else -14), **style)
        for model, f1 in untimed:
            axes.axhline(f1, color="0.4", linestyle="--", linewidth=1)
            axes.annotate(f"{model} (not timed in this run)", (0.02, f1 + 0.15), xycoords=("axes fraction", "data"))
        _logarithmic(axes, [10, 30, 100, 300, 1000, 3000, 10_000])
        axes.margins(0.15, 0.1)


def read_points(page: str) -> tuple[list[Point], list[tuple[str, float]]]:
    """The timed and the untimed rows with an F1 under "## Speed". A row that names no model has the one above."""
    table = next(part for part in page.partition("\n## Speed\n\n")[2].split("\n\n") if part.startswith("|"))
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")] for line in table.splitlines())
    points: list[Point] = []
    untimed, model = [], ""
    for row in (dict(zip(header, cells, strict=True)) for cells in rows):
        model = row["Model"] or model
        if row["F1"] and row["Sentences/s"]:
            points.append((model, row["Search"], float(row["Sentences/s"].replace(",", "")), float(row["F1"])))
        elif row["F1"]:
            untimed.append((model, float(row["F1"])))
    return points, untimed


def _covered(speed: float, f1: float, points: Sequence[Point]) -> bool:
    """Whether another point lies where this one's name would go."""
    return any(0 < score - f1 < 0.7 and 0.7 < other / speed < 1.4 for *_, other, score in points)


def plot_lengths(lengths: Sequence[int], curves: Mapping[str, Sequence[float]], path: Path) -> None:
    """The paper's Figure 8, per word: a parser that runs in linear time draws a level line."""
    with figure(path, "words in a sentence", "µs a word") as axes:
        for name, microseconds in curves.items():
            axes.plot(lengths[: len(microseconds)], microseconds, "o-", label=name)
        _logarithmic(axes, lengths)
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.legend(frameon=False, loc="upper right")


def _logarithmic(axes: Any, ticks: Sequence[int]) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xticks([tick for tick in ticks if low / 1.3 <= tick <= high * 1.3])
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


if __name__ == "__main__":
    timed, others = read_points((DOCS / "benchmarks.md").read_text(encoding="utf-8"))
    plot_frontier(timed, DOCS / "images" / "speed.svg", others)
