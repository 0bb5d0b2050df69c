"""Cells in, one result for each out: the step that the command line and the integrations share.

The sentences of a cell are parsed separately and then joined under one root, so that the cell stays one row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from mxtorch.core.parse import CONFIDENCE_DIGITS, Analysis, Confidence, Parse
from mxtorch.errors import MxtorchError
from mxtorch.io.decoding import BadRow
from mxtorch.text.sentence import Sentence
from mxtorch.text.splitting import split_sentences
from mxtorch.text.tokenising import read_tagged, tokenise

if TYPE_CHECKING:
    from mxtorch.core.parser import Parser

MAX_CELL = 1_000_000
"""The most characters that a row may give the parser."""

INPUTS: dict[str, Callable[[str], list[Sentence]]] = {
    "text": split_sentences,
    "lines": lambda text: [tokenise(text)],
    "tokens": lambda text: [Sentence(text.split())],
    "tagged": lambda text: [read_tagged(text)],
}
"""The ways to read a string."""

Outcome = Parse | BadRow | None
"""None is the outcome of a null cell."""


class Request(NamedTuple):
    """What to do with each cell, and which results to give."""

    input: str = "text"  # one of INPUTS
    search: str = "default"
    beam: int | None = None
    nbest: int | None = None  # a number brings the column `nbest`
    skip_errors: bool = False  # brings the column `error`
    prefix: str = ""  # of the results' names
    confidence: bool = False  # brings each span's `confidence`, and the columns `expected_f1` and `calibrated`


def row_number(index: int) -> str:
    return f"row {index + 1}"


def parse_cells(
    parser: Parser, cells: Iterable[Any], request: Request, where: Callable[[int], str] = row_number
) -> list[Outcome]:
    """One outcome for each string, list of tokens or null. `where` names a cell by its index, for messages.

    Every cell is checked before any is parsed. A cell of several sentences has one parse, with one root over them all.
    """
    read = INPUTS[request.input]
    sentences: list[Sentence] = []
    plans: list[tuple[Any, int]] = []  # each cell with its number of sentences; or else its outcome, with -1
    for index, cell in enumerate(cells):
        try:
            found = read(cell) if isinstance(cell, str) and len(cell) <= MAX_CELL else _sentences(cell, request)
            for sentence in found or ():
                parser._check(sentence)
        except MxtorchError as error:
            if not request.skip_errors:
                raise MxtorchError(f"{where(index)}: {error}") from None
            cell, found = BadRow(f"{where(index)}: {error}"), None
        if found is None:
            plans.append((cell if isinstance(cell, BadRow) else None, -1))
        else:
            plans.append((cell, len(found)))
            sentences += found
    parses = parser.parse_many(
        sentences, search=request.search, beam=request.beam, nbest=request.nbest or 1, confidence=request.confidence
    )
    return [
        next(parses) if count == 1 else cell if count < 0 else join_parses(list(islice(parses, count)), cell)
        for cell, count in plans
    ]


def _sentences(cell: Any, request: Request) -> list[Sentence] | None:
    """Those of any cell but an ordinary string. None if there is nothing to parse."""
    if isinstance(cell, Sentence):
        return [cell]
    if isinstance(cell, str):
        raise MxtorchError(f"over {MAX_CELL:,} characters in one row; break it into several")
    if hasattr(cell, "tolist"):  # NumPy's form of a list
        cell = cell.tolist()
    if cell is None or isinstance(cell, BadRow) or cell != cell:  # NaN is how pandas writes a null
        return None
    if not isinstance(cell, list | tuple) or not all(isinstance(token, str) for token in cell):
        raise MxtorchError(f"the cell holds {cell!r:.40}; give a string or a list of strings")
    return [read_tagged(" ".join(cell)) if request.input == "tagged" else Sentence(list(cell))]


def join_parses(parses: Sequence[Parse], text: str) -> Parse:
    """One `TOP` over the trees of the sentences of `text`, which come in order and have their offsets into it.

    The log-probability is the sum of theirs, and the whole is a fallback if any of them is. `nbest` holds the best
    combinations of their parses, as many as the sentence with the most has. The expected F1 is that of all their
    brackets together.
    """
    parses = [parse for parse in parses if parse.tokens]
    tokens = [token for parse in parses for token in parse.tokens]
    starts = [start for parse in parses for start in parse._starts()]
    lists = [parse._analyses for parse in parses]
    analyses = lists[0] if len(lists) == 1 else [_concatenate(choice) for choice in _best_choices(lists)]
    return Parse(Sentence(tokens, None, text, starts), analyses)


def _best_choices(lists: Sequence[Sequence[Analysis]]) -> list[list[Analysis]]:
    """The most probable ways to take one analysis from each list, best first."""
    most = max(map(len, lists), default=1)
    # A choice is its loss against the best, and the (list, rank) pairs at which it departs from the best.
    choices: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for place, (best, *others) in enumerate(lists):
        choices += [
            (loss + max(0.0, (best.log_prob or 0.0) - (other.log_prob or 0.0)), (*departures, (place, rank)))
            for rank, other in enumerate(others, 1)
            for loss, departures in choices[: most // (rank + 1)]  # any later one has `most` that beat it
        ]
        choices = sorted(choices)[:most]
    ranks = [dict(departures) for _, departures in choices]
    return [[analyses[chosen.get(place, 0)] for place, analyses in enumerate(lists)] for chosen in ranks]


def _concatenate(analyses: Sequence[Analysis]) -> Analysis:
    tags: list[str] = []
    brackets = []
    for analysis in analyses:
        shift = len(tags)
        brackets += [(label, start + shift, end + shift) for label, start, end in analysis.brackets]
        tags += analysis.tags
    known = [analysis.log_prob for analysis in analyses if analysis.log_prob is not None]
    log_prob = sum(known) if known and len(known) == len(analyses) else None
    ratings = [analysis.rating for analysis in analyses if analysis.rating]
    rating = _pool(ratings) if ratings else None
    return Analysis(tags, brackets, log_prob, any(analysis.fallback for analysis in analyses), rating)


def _pool(ratings: Sequence[Confidence]) -> Confidence:
    sizes = [rating.size for rating in ratings]
    f1 = fmean([rating.expected_f1 for rating in ratings], sizes if any(sizes) else None)
    confidences = [confidence for rating in ratings for confidence in rating.confidences]
    return Confidence(confidences, round(f1, CONFIDENCE_DIGITS), sum(sizes), ratings[0].calibrated)
