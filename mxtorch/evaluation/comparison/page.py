"""A comparison as one web page, with no scripts and nothing to fetch."""

from collections.abc import Iterator, Sequence
from html import escape

from mxtorch.evaluation.comparison.disagreements import READABLE, missed_marks, most_different, wrong_marks
from mxtorch.evaluation.comparison.figures import Comparison, Figures
from mxtorch.evaluation.comparison.plot import speed_plot
from mxtorch.evaluation.comparison.tables import BREAKDOWNS, Table, breakdown, main_tables
from mxtorch.trees.drawing import HTML_FOOT, Mark, html_head, svg
from mxtorch.trees.drawing.characters import visible
from mxtorch.trees.tree import Tree

EXAMPLES = 10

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
        f"<h1>{_safe(title)}</h1>",
        *(_table(table) for table in main_tables(figures)),
        f'<h2>F1 against speed</h2>\n<div class="scroll">{speed_plot(figures["systems"])}</div>',
        f'<div class="row">\n{by_label}\n<div>{"".join(by_length)}</div>\n</div>',
        *_examples(comparison),
    ]
    return html_head(title, _STYLE) + "\n".join(parts) + "\n" + HTML_FOOT


def _safe(text: str) -> str:
    return escape(visible(text))


def _table(table: Table, looks: Sequence[Sequence[str]] | None = None) -> str:
    """`looks` has the attributes of each cell after the first of its row."""
    header = "".join(f'<th scope="col">{_safe(cell)}</th>' for cell in table.header)
    rows = []
    for number, (name, *cells) in enumerate(table.rows):
        own = looks[number] if looks else [""] * len(cells)
        data = "".join(f"<td{look}>{_safe(cell)}</td>" for look, cell in zip(own, cells, strict=True))
        rows.append(f'<tr><th scope="row">{_safe(name)}</th>{data}</tr>\n')
    notes = f'<p class="note">{"<br>".join(map(_safe, table.notes))}</p>' if table.notes else ""
    return (
        f'<section>\n<h2>{_safe(table.title)}</h2>\n<div class="scroll"><table>\n<thead><tr>{header}</tr></thead>\n'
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
    alone = len(comparison.entries) == 1
    yield f"<h2>{'The sentences with most errors' if alone else 'Where the systems differ most'}</h2>"
    chosen = most_different(comparison, EXAMPLES)
    if not chosen:
        yield f"<p>{'There are none.' if alone else 'They give the same brackets for every sentence.'}</p>"
        return
    order = "" if alone else "Sentences are ranked by how many more errors the worst system makes than the best. "
    yield (
        f'<p class="note">{order}Those of up to {READABLE} words come first. A solid box and × mark a wrong bracket. '
        "In the gold tree, a dashed box and ? mark a bracket that a system missed.</p>"
    )
    yield from (_example(comparison, index) for index in chosen)


def _example(comparison: Comparison, index: int) -> str:
    gold, trees = comparison.gold[index], [entry.trees[index] for entry in comparison.entries]
    drawings = [_figure("<b>Gold</b>", gold, missed_marks(gold, trees))]
    for entry, tree, counts in zip(comparison.entries, trees, comparison.counts, strict=True):
        own = counts[index]
        caption = f"<b>{_safe(entry.name)}</b>: {own.predicted - own.matched} wrong, {own.gold - own.matched} missed"
        drawings.append(_figure(caption, tree, wrong_marks(gold, tree)))
    return (
        f'<article>\n<h3>Sentence {index + 1:,}</h3>\n<p dir="auto">{_safe(" ".join(gold.tokens))}</p>\n'
        f'<div class="row">\n{"".join(drawings)}</div>\n</article>'
    )


def _figure(caption: str, tree: Tree, marks: Sequence[Mark]) -> str:
    return f'<figure><figcaption>{caption}</figcaption>\n<div class="scroll">{svg(tree, marks)}</div></figure>\n'
