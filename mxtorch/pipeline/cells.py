"""Cells in, one result for each out: the step that the command line and the integrations share.

The sentences of a cell are parsed separately and then joined under one root, so that the cell stays one row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from mxtorch.core.arguments import as_sentence
from mxtorch.core.parse import Parse, join_parses
from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.decoding import BadRow
from mxtorch.text.conllu import read_conllu
from mxtorch.text.markup import MARKUPS, visible_text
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
    "conllu": read_conllu,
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
    markup: str = "auto"  # one of MARKUPS, for the inputs `text` and `lines`
    columns: Sequence[str] | None = None  # the result columns to give, without the prefix; by default the usual ones


def row_number(index: int) -> str:
    return f"row {index + 1}"


def parse_cells(
    parser: Parser, cells: Iterable[Any], request: Request, where: Callable[[int], str] = row_number
) -> list[Outcome]:
    """One outcome for each string, list of tokens or null. `where` names a cell by its index, for messages.

    Every cell is checked before any is parsed. A cell of several sentences has one parse, with one root over them all.
    """
    for option, value, choices in (("input", request.input, INPUTS), ("markup", request.markup, MARKUPS)):
        if value not in tuple(choices):
            raise MxtorchError(f"there is no {option} {value!r}; {suggest(str(value), choices)}")
    sentences: list[Sentence] = []
    plans: list[tuple[Any, int]] = []  # each cell's text with its number of sentences; or else its outcome, with -1
    for index, cell in enumerate(cells):
        try:
            cell, found = _read_string(cell, request) if isinstance(cell, str) else (cell, _sentences(cell, request))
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
        next(parses) if count == 1 else cell if count < 0 else _join(list(islice(parses, count)), cell)
        for cell, count in plans
    ]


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


def _join(parses: Sequence[Parse], text: str) -> Parse:
    joined = join_parses(parses, text)
    if offsets := [pair for parse in parses for pair in parse._sentence.source_offsets or ()]:
        return Parse(joined._sentence._replace(source_offsets=offsets), joined._analyses)
    return joined
