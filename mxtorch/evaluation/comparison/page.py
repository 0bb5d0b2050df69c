"""A comparison as one web page with no scripts: tables, F1 against speed, and the sentences that differ most."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from math import ceil, floor, log10

from mxtorch.evaluation.comparison.figures import Comparison, Figures
from mxtorch.evaluation.comparison.tables import BREAKDOWNS, Table, breakdown, main_tables
from mxtorch.evaluation.parseval import scored_forms, scored_words
from mxtorch.trees.drawing import HTML_FOOT, Mark, html_head, svg
from mxtorch.trees.drawing.characters import ems, escape_html, visible
from mxtorch.trees.tree import Bracket, Tree

EXAMPLES = 10
MAX_READABLE = 30
"""The most words in a sentence whose drawing can be taken in. Longer ones would otherwise always differ most."""

_STYLE = """\
body { margin-bottom: 3rem; }
h1, h2, p { max-width: 60rem; overflow-wrap: anywhere; }
h2 { margin: 2rem 0 0.5rem; font-size: 1.25rem; }
h3 { margin: 0; font-size: 1rem; }
.note { color: color-mix(in srgb, CanvasText 70%, Canvas); font-size: 0.875rem; }
.scroll { max-width: 100%; overflow-x: auto; }
.row { display: flex; flex-wrap: wrap; column-gap: 2.5rem; align-items: flex-start; }
.row > * { max-width: 100%; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.6rem; border-bottom: 1px solid #8884; text-align: right; white-space: nowrap; }
th:first-child { padding-left: 0; text-align: left; }
tbody th { font-weight: normal; }
.bar { min-width: 4rem; background: linear-gradient(#4493f840 0 0) right / var(--bar) 70% no-repeat content-box; }
.best { font-weight: bold; }
.plot { max-width: 100%; height: auto; }
.plot text { fill: currentColor; }
.plot path { fill: none; stroke: #2f81f7; }
.plot .grid { stroke: #8883; }
.plot .leader { stroke: #888; stroke-dasharray: 1 3; }
.plot .unknown { stroke-dasharray: 8 5; }
.plot circle { fill: #2f81f7; stroke: #2f81f7; stroke-width: 2; }
.plot .stated { fill: Canvas; }
article { padding: 1.25rem 0; border-top: 1px solid #8884; }
article p { margin: 0; }
figure { margin: 0.75rem 0 0; }
figure svg { zoom: 0.8; }
"""


def report_page(comparison: Comparison, treebank: str) -> str:
    figures, title = comparison.figures, f"Parsers compared on {treebank}"
    by_label, *by_length = (_breakdown(figures, way) for way in BREAKDOWNS)
    parts = [
        f"<h1>{escape_html(title)}</h1>",
        *(_table(table) for table in main_tables(figures)),
        f'<h2>F1 against speed</h2>\n<div class="scroll">{speed_plot(figures["systems"])}</div>',
        f'<div class="row">\n{by_label}\n<div>{"".join(by_length)}</div>\n</div>',
        *_examples(comparison),
    ]
    return html_head(title, _STYLE) + "\n".join(parts) + "\n" + HTML_FOOT


def _table(table: Table, looks: Sequence[Sequence[str]] | None = None) -> str:
    """`looks` has the attributes of each cell after the first of its row."""
    header = "".join(f'<th scope="col">{escape_html(cell)}</th>' for cell in table.header)
    rows = []
    for number, (name, *cells) in enumerate(table.rows):
        own = looks[number] if looks else [""] * len(cells)
        data = "".join(f"<td{look}>{escape_html(cell)}</td>" for look, cell in zip(own, cells, strict=True))
        rows.append(f'<tr><th scope="row">{escape_html(name)}</th>{data}</tr>\n')
    notes = f'<p class="note">{"<br>".join(map(escape_html, table.notes))}</p>' if table.notes else ""
    return (
        f"<section>\n<h2>{escape_html(table.title)}</h2>\n"
        f'<div class="scroll"><table>\n<thead><tr>{header}</tr></thead>\n'
        f"<tbody>\n{''.join(rows)}</tbody>\n</table></div>\n{notes}</section>"
    )


def _breakdown(figures: Figures, way: str) -> str:
    return _table(breakdown(figures, way), [["", *_bars(list(group["f1"].values()))] for group in figures[way]])


def _bars(scores: Sequence[float | None]) -> Iterator[str]:
    """A bar behind each score, and the best in bold unless all are the same."""
    known = [score for score in scores if score is not None]
    for score in scores:
        best = " best" if score == max(known) > min(known) else ""
        yield "" if score is None else f' class="bar{best}" style="--bar: {0.04 * score:.2f}rem"'


def _examples(comparison: Comparison) -> Iterator[str]:
    alone = len(comparison.outputs) == 1
    yield f"<h2>{'The sentences with most errors' if alone else 'Where the systems differ most'}</h2>"
    chosen = most_different(comparison, EXAMPLES)
    if not chosen:
        yield f"<p>{'There are none.' if alone else 'They give the same brackets for every sentence.'}</p>"
        return
    order = "" if alone else "Sentences are ranked by how many more errors the worst system makes than the best. "
    yield (
        f'<p class="note">{order}Those of up to {MAX_READABLE} words come first. '
        "A solid box and × mark a wrong bracket. "
        "In the gold tree, a dashed box and ? mark a bracket that a system missed.</p>"
    )
    yield from (_example(comparison, index) for index in chosen)


def _example(comparison: Comparison, index: int) -> str:
    gold, trees = comparison.gold[index], [output.trees[index] for output in comparison.outputs]
    drawings = [_figure("<b>Gold</b>", gold, missed_marks(gold, trees))]
    for output, tree, counts in zip(comparison.outputs, trees, comparison.counts, strict=True):
        own = counts[index]
        caption = (
            f"<b>{escape_html(output.name)}</b>: {own.predicted - own.matched} wrong, {own.gold - own.matched} missed"
        )
        drawings.append(_figure(caption, tree, wrong_marks(gold, tree)))
    return (
        f'<article>\n<h3>Sentence {index + 1:,}</h3>\n<p dir="auto">{escape_html(" ".join(gold.tokens))}</p>\n'
        f'<div class="row">\n{"".join(drawings)}</div>\n</article>'
    )


def _figure(caption: str, tree: Tree, marks: Sequence[Mark]) -> str:
    return f'<figure><figcaption>{caption}</figcaption>\n<div class="scroll">{svg(tree, marks)}</div></figure>\n'


def most_different(comparison: Comparison, limit: int) -> list[int]:
    """Sentences by how many more wrong and missed brackets the worst system has than the best; readable ones first.

    A lone system is held against the gold trees.
    """
    ranked = []
    for index, counts in enumerate(zip(*comparison.counts, strict=True)):
        errors = [each.gold + each.predicted - 2 * each.matched for each in counts]
        spread = max(errors) - (min(errors) if len(errors) > 1 else 0)
        if spread or (errors[0] and len({tuple(each.trees[index].brackets()) for each in comparison.outputs}) > 1):
            ranked.append((not spread, counts[0].length > MAX_READABLE, -spread, index))
    return [index for *_, index in sorted(ranked)[:limit]]


def wrong_marks(gold: Tree, tree: Tree) -> list[Mark]:
    """A mark for each phrase of `tree`: wrong where it is scored and matches no gold bracket."""
    scored = scored_words(gold)
    return ["wrong" if lone else None for lone in _unmatched(scored_forms(tree, scored), scored_forms(gold, scored))]


def missed_marks(gold: Tree, trees: Sequence[Tree]) -> list[Mark]:
    """A mark for each phrase of `gold`: missed where any of the trees lacks it."""
    scored = scored_words(gold)
    lacking = [_unmatched(scored_forms(gold, scored), scored_forms(tree, scored)) for tree in trees]
    return ["missed" if any(lone) else None for lone in zip(*lacking, strict=True)]


def _unmatched(brackets: Sequence[Bracket | None], others: Sequence[Bracket | None]) -> Iterator[bool]:
    unused = Counter(others)
    for bracket in brackets:
        unused[bracket] -= 1
        yield bracket is not None and unused[bracket] < 0


# The plot, in pixels. It takes its colours from the page.
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 616, 16, 316
_FONT, _LINE = 14, 18

_Scale = Callable[[float], float]


def speed_plot(systems: Sequence[Figures]) -> str:
    """A point for each system, with its interval. A system of unknown speed is a dashed line at its F1."""
    speeds = [each["sentences_per_second"] for each in systems if each["sentences_per_second"]]
    across = _speed_ticks(speeds) if speeds else []
    up = _f1_ticks([end for each in systems for end in (each["f1"], *each["f1_interval"])])

    def x(speed: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * log10(speed / across[0]) / log10(across[-1] / across[0])

    def y(f1: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * (f1 - up[0]) / (up[-1] - up[0])

    elements, lowest = list(_axes(across, up, x, y)), 0.0
    for system in sorted(systems, key=lambda each: -each["f1"]):
        lowest = max(y(system["f1"]), lowest + _LINE)  # the names stand in a column, so none can hide another
        elements += _system(system, x, y, lowest)
    width = _RIGHT + 32 + ceil(max(ems(_caption(each)) for each in systems) * _FONT)
    height = ceil(max(_BOTTOM + 48, lowest + _LINE))
    return (
        f'<svg class="plot" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-size="{_FONT}" '
        'role="img" aria-label="F1 against speed">\n' + "\n".join(elements) + "\n</svg>"
    )


def _f1_ticks(values: Sequence[float]) -> list[float]:
    """
    >>> _f1_ticks([76.2, 83.1]), _f1_ticks([100.0])
    ([76, 78, 80, 82, 84], [99.5, 100.0])
    """
    step = next(step for step in (0.5, 1, 2, 5, 10, 20) if max(values) - min(values) <= 6 * step)
    last = max(ceil(max(values) / step), 1)
    return [step * n for n in range(min(floor(min(values) / step), last - 1), last + 1)]


def _speed_ticks(speeds: Sequence[float]) -> list[float]:
    """
    >>> _speed_ticks([43, 900])
    [20, 50, 100, 200, 500, 1000]
    """
    low, high = min(speeds) / 1.1, max(speeds) * 1.1
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    ticks = [step * 10**power for power in range(floor(log10(low)), ceil(log10(high)) + 1) for step in steps]
    first, last = max(tick for tick in ticks if tick <= low), min(tick for tick in ticks if tick >= high)
    return [tick for tick in ticks if first <= tick <= last]


def _axes(across: Sequence[float], up: Sequence[float], x: _Scale, y: _Scale) -> Iterator[str]:
    for speed in across:
        yield f'<path class="grid" d="M{x(speed):.1f} {_TOP}V{_BOTTOM}"/>'
        yield _text(f"{speed:,g}", x(speed), _BOTTOM + 16, "middle")
    for f1 in up:
        yield f'<path class="grid" d="M{_LEFT} {y(f1):.1f}H{_RIGHT}"/>'
        yield _text(f"{f1:g}", _LEFT - 8, y(f1), "end")
    title = "Sentences a second (logarithmic)" if across else "No speed is known"
    yield _text(title, (_LEFT + _RIGHT) / 2, _BOTTOM + 38, "middle")
    yield _text("F1", 0, (_TOP + _BOTTOM) / 2, "start")


def _system(system: Figures, x: _Scale, y: _Scale, name_y: float) -> Iterator[str]:
    speed, level = system["sentences_per_second"], y(system["f1"])
    place, (low, high) = x(speed) if speed else _LEFT, map(y, system["f1_interval"])
    line = "leader" if speed else "unknown"
    yield f'<path class="{line}" d="M{place:.1f} {level:.1f}H{_RIGHT}L{_RIGHT + 16} {name_y:.1f}"/>'
    if speed:
        yield f'<path class="whisker" d="M{place - 4:.1f} {low:.1f}h8m-4 0V{high:.1f}m-4 0h8"/>'
        kind = "stated" if system["timing"] == "stated" else "measured"
        yield f'<circle class="{kind}" cx="{place:.1f}" cy="{level:.1f}" r="4.5"/>'
    yield _text(_caption(system), _RIGHT + 20, name_y, "start")


def _caption(system: Figures) -> str:
    remark = {None: " (speed unknown)", "stated": " (speed stated)"}.get(system["timing"], "")
    return visible(system["name"]) + remark


def _text(text: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y + 5:.1f}" text-anchor="{anchor}">{escape_html(text)}</text>'
