"""The text that evalb prints, to the byte, since scripts pick their figures out of it."""

from collections.abc import Sequence

from mxtorch.evaluation.evalb.parameters import Parameters
from mxtorch.evaluation.evalb.scoring import SentenceResult, Status, score
from mxtorch.evaluation.scores import Counts, percent, total

_HEADING = (
    "  Sent.                        Matched  Bracket   Cross        Correct Tag",
    " ID  Len.  Stat. Recal  Prec.  Bracket gold test Bracket Words  Tags Accracy",
)
_RULE = "=" * 76


def format_report(results: Sequence[SentenceResult], parameters: Parameters) -> str:
    short = [result for result in results if result.counts.length <= parameters.cutoff]
    lines = [
        *_HEADING,
        _RULE,
        *(_row(number, result) for number, result in enumerate(results, 1)),
        _RULE,
        _total_row(total([result.counts for result in results])),
        "=== Summary ===",
        *_summary("All", results, parameters),
        *_summary(f"len<={parameters.cutoff}", short, parameters),
    ]
    return "\n".join(lines)


def _row(number: int, result: SentenceResult) -> str:
    c = result.counts
    return (
        f"{number:4}  {c.length:3}    {result.status:d}  {_recall_and_precision(c)}"
        f"   {c.matched:3}    {c.gold:3}  {c.predicted:3}    {c.crossing:3}"
        f"   {c.tags:4}  {c.correct_tags:4}   {percent(c.correct_tags, c.tags):6.2f}"
    )


def _total_row(c: Counts) -> str:
    brackets = f"{'':16}{_recall_and_precision(c)} {c.matched:6} {c.gold:5} {c.predicted:5}  {c.crossing:5}"
    tags = f"  {c.tags:5} {c.correct_tags:5}   {percent(c.correct_tags, c.tags):6.2f}"
    return brackets + tags if c.gold and c.predicted else tags


def _recall_and_precision(c: Counts) -> str:
    return f"{percent(c.matched, c.gold):6.2f} {percent(c.matched, c.predicted):6.2f}"


def _summary(title: str, results: Sequence[SentenceResult], parameters: Parameters) -> list[str]:
    statuses = [result.status for result in results]
    scores = score(results, parameters)
    precision, recall = scores.precision, scores.recall
    numbers = {
        "Number of sentence": len(statuses),
        "Number of Error sentence": statuses.count(Status.ERROR),
        "Number of Skip  sentence": statuses.count(Status.SKIP),
        "Number of Valid sentence": statuses.count(Status.VALID),
    }
    figures = {
        "Bracketing Recall": recall,
        "Bracketing Precision": precision,
        # `scores.f1` but for rounding error, which decides the last digit of a figure such as 78.125.
        "Bracketing FMeasure": 2 * precision * recall / (precision + recall) if recall else 0.0,
        "Complete match": scores.exact,
        "Average crossing": scores.average_crossing,
        "No crossing": scores.no_crossing,
        "2 or less crossing": scores.two_or_fewer_crossing,
        "Tagging accuracy": scores.tag_accuracy,
    }
    return [
        "",
        f"-- {title} --",
        *(f"{name:26}= {number:6}" for name, number in numbers.items()),
        *(f"{name:26}= {figure:6.2f}" for name, figure in figures.items()),
    ]
