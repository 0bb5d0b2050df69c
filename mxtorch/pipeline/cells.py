"""Cells in, one result for each out: the step that the command line and the integrations share.

The sentences of a cell are parsed separately and then joined under one root, so that the cell stays one row.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate, islice, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np

from mxtorch.core.arguments import as_sentence
from mxtorch.core.batcher import no_parses
from mxtorch.core.constraints import check_constraints, constrainable
from mxtorch.core.flat import FlatParses, Integers
from mxtorch.core.parse import join_parses
from mxtorch.core.views import views
from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.decoding import BadRow
from mxtorch.pipeline.rows import Rows
from mxtorch.pipeline.schema import Work, work_for
from mxtorch.text.conllu import read_conllu
from mxtorch.text.markup import MARKUPS, visible_text
from mxtorch.text.sentence import MAX_CHARACTERS, MAX_TOKENS, Sentence, join_sentences
from mxtorch.text.splitting import split_sentences
from mxtorch.text.tokenising import read_tagged, tokenise

if TYPE_CHECKING:
    from mxtorch.core.parser import Parser, Plan

MAX_CELL = 1_000_000
"""The most characters that a row may give the parser."""

INPUTS: dict[str, Callable[[str], list[Sentence]]] = {
    "text": split_sentences,
    "lines": lambda text: [tokenise(text)],
    "tokens": lambda text: [Sentence(text.split())],
    "tagged": lambda text: [read_tagged(text)],
    "conllu": read_conllu,
}
"""The ways to read a string."""

_NOTHING = Sentence([])
_SHORT = min(MAX_TOKENS, MAX_CHARACTERS)  # characters, which cannot be past either limit


class Request(NamedTuple):
    """What to do with each cell, and which results to give."""

    input: str = "text"  # one of INPUTS
    search: str = "default"
    beam: int | None = None
    nbest: int | None = None  # a number brings the column `nbest`
    skip_errors: bool = False  # brings the column `error`
    prefix: str = ""  # of the results' names
    confidence: bool = False  # brings each span's `confidence`, and the columns `expected_f1` and `calibrated`
    markup: str = "auto"  # one of MARKUPS, for the inputs `text` and `lines`
    columns: Sequence[str] | None = None  # the result columns to give, without the prefix; by default the usual ones
    functions: bool = False  # whether labels get their function tags
    constraints: str | None = None  # the input's column of spans that must be phrases


def row_number(index: int) -> str:
    return f"row {index + 1}"


def parse_cells(
    parser: Parser,
    cells: Sequence[Any],
    request: Request,
    where: Callable[[int], str] = row_number,
    constraints: Sequence[Any] = (),
) -> Rows:
    """A row for each string, list of tokens or null. `where` names a cell by its index, for messages.

    Every cell is checked before any is parsed. A cell of several sentences has one parse, with one root over them all.
    `constraints` are the cells of the column that `request` names, if it names one.
    """
    plan = _plan(parser, request)
    sentences: list[Sentence] = []  # of all the cells, with at least one for each
    whole: list[Sentence] = []  # one for each cell
    sizes, present = np.ones(len(cells), int), np.ones(len(cells), bool)
    errors: list[str | None] = [None] * len(cells)
    for index, cell in enumerate(cells):
        try:
            text, found = _read_string(cell, request) if isinstance(cell, str) else ("", _sentences(cell, request))
            if found and (not 0 < len(text) <= _SHORT or found[0].tags):
                found = list(map(parser._check, found))
            if constraints and found is not None:
                found = _constrained(parser, found, text, constraints[index])
        except MxtorchError as error:
            if not request.skip_errors:
                raise MxtorchError(f"{where(index)}: {error}") from None
            cell, found = BadRow(f"{where(index)}: {error}"), None
        if found is None:
            present[index], errors[index] = False, cell.message if isinstance(cell, BadRow) else None
            found = [_NOTHING]
        if len(found) == 1:
            sentences += found
            whole += found
        else:
            sizes[index] = len(found) or 1
            sentences += found or [_NOTHING]
            whole.append(join_sentences(found, text))
    parses = _join(parser._parse_flat(sentences, plan), sentences, sizes) if plan else no_parses(len(cells))
    return Rows(whole, parses, present, errors)


def _plan(parser: Parser, request: Request) -> Plan | None:
    """Checks all the options, and leaves out the work that no chosen column shows. None if that is the whole search."""
    for option, value, choices in (("input", request.input, INPUTS), ("markup", request.markup, MARKUPS)):
        if value not in tuple(choices):
            raise MxtorchError(f"there is no {option} {value!r}; {suggest(str(value), choices)}")
    plan = parser._plan(request.search, request.beam, request.nbest or 1, request.confidence, request.functions)
    if request.constraints is not None:
        constrainable(parser._system)
    work = work_for(request)
    if Work.SEARCH not in work:
        return None
    return plan._replace(
        options=plan.options if Work.NBEST in work else plan.options._replace(nbest=1),
        wide=plan.wide if Work.CONFIDENCE in work else None,
        tagger=plan.tagger if Work.FUNCTIONS in work else None,
    )


def _read_string(cell: str, request: Request) -> tuple[str, list[Sentence]]:
    """The cell's text, without any markup, and its sentences."""
    if len(cell) > MAX_CELL:
        raise MxtorchError(f"over {MAX_CELL:,} characters in one row; break it into several")
    read = INPUTS[request.input]
    if request.input in ("text", "lines") and (visible := visible_text(cell, request.markup)):
        return visible.text, [visible.locate(sentence) for sentence in read(visible.text)]
    sentences = read(cell)
    return " ".join(each.text or "" for each in sentences) if request.input == "conllu" else cell, sentences


def _sentences(cell: Any, request: Request) -> list[Sentence] | None:
    """Those of any cell but a string. None if there is nothing to parse."""
    if isinstance(cell, Sentence):
        return [cell]
    if hasattr(cell, "tolist"):  # NumPy's form of a list
        cell = cell.tolist()
    if cell is None or isinstance(cell, BadRow) or cell != cell:  # NaN is how pandas writes a null
        return None
    if isinstance(cell, list | tuple) and cell and all(isinstance(pair, list | tuple) for pair in cell):
        return [as_sentence(cell)]  # (word, tag) pairs
    if not isinstance(cell, list | tuple) or not all(isinstance(token, str) for token in cell):
        raise MxtorchError(f"the cell holds {cell!r:.40}; give a string or a list of strings")
    return [read_tagged(" ".join(cell)) if request.input == "tagged" else Sentence(list(cell))]


def _constrained(parser: Parser, sentences: list[Sentence], text: str, given: Any) -> list[Sentence]:
    """A cell's sentences with their constraints, which count the tokens of the whole cell, as its spans do.

    A sentence does not end inside a phrase, so a constraint over the end of one joins it to the next.
    """
    if isinstance(given, str):
        try:
            given = msgspec.json.decode(given) if given.strip() else None
        except (msgspec.DecodeError, RecursionError, UnicodeError):
            raise MxtorchError(f'the constraints are {given!r:.60}; write JSON, as in [[0, 2], ["VP", 2, 5]]') from None
    if given is None or (isinstance(given, float) and given != given):
        return sentences
    bounds = list(accumulate((len(sentence.tokens) for sentence in sentences), initial=0))
    checked = check_constraints(given, bounds[-1], parser._system)
    if not checked or len(sentences) == 1:
        return [sentence._replace(constraints=checked) for sentence in sentences]
    firsts, reach = set(range(len(bounds))), 0  # the sentences that are not joined to the one before, and the end
    for each in checked:
        if each.end > reach:  # or else it lies in an earlier one
            firsts.difference_update(range(bisect_right(bounds, each.start), bisect_right(bounds, each.end - 1)))
            reach = each.end
    starts, found = [each.start for each in checked], []
    for first, last in pairwise(sorted(firsts)):
        sentence = sentences[first] if last == first + 1 else parser._check(join_sentences(sentences[first:last], text))
        shift, own = bounds[first], checked[bisect_left(starts, bounds[first]) : bisect_left(starts, bounds[last])]
        shifted = [each._replace(start=each.start - shift, end=each.end - shift) for each in own]
        found.append(sentence._replace(constraints=shifted))
    return found


def _join(parses: FlatParses, sentences: Sequence[Sentence], sizes: Integers) -> FlatParses:
    """The parses of each cell, from those of its so many sentences."""
    if len(sizes) == len(sentences):
        return parses
    if len(parses.log_probs) == len(sentences) and not parses.confidences:
        return parses.joined(sizes)
    each = views(parses, sentences)  # the best combinations of n-best lists take a search of their own
    return FlatParses.of(join_parses(list(islice(each, size)), "")._analyses for size in sizes.tolist())
