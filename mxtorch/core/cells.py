"""Cells in, one outcome for each out: the step that the command line and the integrations share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from mxtorch.core.joining import join_parses
from mxtorch.core.parse import Parse
from mxtorch.errors import MxtorchError
from mxtorch.text.decoding import Refused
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

Outcome = Parse | Refused | None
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
            cell, found = Refused(f"{where(index)}: {error}"), None
        if found is None:
            plans.append((cell if isinstance(cell, Refused) else None, -1))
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
    if cell is None or isinstance(cell, Refused) or cell != cell:  # NaN is how pandas writes a null
        return None
    if not isinstance(cell, list | tuple) or not all(isinstance(token, str) for token in cell):
        raise MxtorchError(f"the cell holds {cell!r:.40}; give a string or a list of strings")
    return [read_tagged(" ".join(cell)) if request.input == "tagged" else Sentence(list(cell))]
