"""What a caller may give as a sentence, or as many; and a clear error for anything of another shape.

Nearly everything in Python can be iterated, so a table or a mapping would otherwise be parsed as its column names.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat, zip_longest
from os import PathLike
from typing import TYPE_CHECKING, Any

from mxtorch.core.parse import Parse, Span
from mxtorch.errors import MxtorchError
from mxtorch.text.sentence import Sentence
from mxtorch.text.tokenising import tokenise
from mxtorch.trees.tree import Tree

if TYPE_CHECKING:
    from mxtorch.core.system import System

SentenceLike = str | Sequence[str] | Sequence[tuple[str, str]] | Sentence
"""A string, which is tokenised; or its tokens; or its (word, tag) pairs."""

ConstraintLike = tuple[int, int] | tuple[str, int, int] | Span
"""Tokens that must be a phrase: (start, end), or (label, start, end), or a span of another parse."""

_BINARY = (bytes, bytearray, memoryview)


def as_sentence(given: object, tags: object = None) -> Sentence:
    """A `SentenceLike`, with its `tags` if they are given apart.

    >>> as_sentence([("Dogs", "NNS"), ("bark", "VBP")])[:2]
    (['Dogs', 'bark'], ['NNS', 'VBP'])
    """
    if type(given) is list and _all_strings(given):
        sentence = Sentence(given.copy())
    elif isinstance(given, Sentence):
        sentence = given
    elif isinstance(given := _from_arrow(given), str):
        sentence = tokenise(given)
    else:
        sentence = _from_items(given)
        if sentence.tags is not None and _from_arrow(tags) is not None:
            raise MxtorchError("the sentence is (word, tag) pairs and has tags as well; give one or the other")
    if tags is None or (tags := _from_arrow(tags)) is None:
        return sentence
    strings = _items(tags)
    if strings is None or not _all_strings(strings):
        raise MxtorchError(f"tags are a list of strings, but this is {_brief(tags)}")
    return sentence._replace(tags=strings)


def iterate_column(given: Any, name: str) -> Iterator[Any]:
    """The items of the argument of `parse_many` that has this `name`, and holds one item for each sentence."""
    if _is_table(given):
        column = "text" if name == "sentences" else name
        raise MxtorchError(
            f"parse_many was given a whole {type(given).__name__} as its {name}; pass a column, as in data[{column!r}]"
        )
    if isinstance(given, str) and name == "sentences":
        raise MxtorchError("parse_many takes many sentences; for one string, use parse or parse_text")
    if not isinstance(given, (str, Tree, *_BINARY)):
        try:
            return iter(given)
        except TypeError:
            pass
    cure = "" if given is None else _cure(given)
    raise MxtorchError(f"parse_many takes its {name} in a list or other iterable, not {_brief(given)}{cure}")


def in_step(sentences: Iterator[Any], column: Iterator[Any] | None, name: str) -> Iterator[tuple[Any, Any]]:
    """Each sentence with its item of the argument that has this `name`, or with None if that was not given."""

    def pairs(items: Iterator[Any]) -> Iterator[tuple[Any, Any]]:
        missing = object()
        for number, (sentence, item) in enumerate(zip_longest(sentences, items, fillvalue=missing), 1):
            if sentence is missing or item is missing:
                raise MxtorchError(f"sentence {number}: the sentences and the lists of {name} differ in number")
            yield sentence, _from_arrow(item)

    return zip(sentences, repeat(None)) if column is None else pairs(column)


def check_document(given: object) -> None:
    if not isinstance(given, str):
        cure = _cure(given) or "; for many, use parse_many"
        raise MxtorchError(f"parse_text takes one string, but this is {_brief(given)}{cure}")


def warn_of_mistaken_tokens(tokens: Sequence[str], system: System) -> bool:
    """Warn if a list that can be parsed as tokens was probably meant as something else. True if it did."""
    if len(tokens) == 2 and tokens[1].isupper() and tokens[1] in system.tags:
        meant = "a (word, tag) pair", "give all the pairs of one sentence to parse, in one list"
    elif " " in "".join(tokens) and 2 * sum(map(_looks_like_a_sentence, tokens)) > len(tokens):
        meant = "a list of sentences", "to parse each, give the list to parse_many"
    else:
        return False
    logging.getLogger("mxtorch").warning(
        "%s is parsed as the tokens of one sentence, but looks like %s; %s", _brief(tokens), *meant
    )
    return True


def _looks_like_a_sentence(token: str) -> bool:
    return len(token.split(maxsplit=2)) > 2 or (token.rstrip().endswith((".", "!", "?")) and token[:1].isalpha())


def _from_items(given: object) -> Sentence:
    items = _items(given)
    if items is not None and _all_strings(items):
        return Sentence(items)
    rows = [_items(item) or [] for item in items or ()]
    nested = bool(rows) and all(row and _all_strings(row) for row in rows)
    if nested and all(len(row) == 2 for row in rows):
        return Sentence([word for word, _ in rows], [tag for _, tag in rows])
    cure = "; give many sentences to parse_many, in one flat list" if nested else _cure(given)
    raise MxtorchError(
        f"a sentence is a string or a list of strings or of (word, tag) pairs, but this is {_brief(given)}{cure}"
    )


def _items(given: Any) -> list[Any] | None:
    """A copy of an ordered collection. None for anything else."""
    if type(given) in (list, tuple):
        return list(given)
    if isinstance(given, (str, set, frozenset, *_BINARY)) or _is_tree(given) or _is_table(given):
        return None
    try:
        items = iter(given)
    except TypeError:
        return None
    return list(map(_from_arrow, items))


def _all_strings(items: list[Any]) -> bool:
    try:
        "".join(items)  # several times quicker than a test of each
    except TypeError:
        return False
    return True


def _from_arrow(value: Any) -> Any:
    """Iterating over an Arrow column gives scalars of its own."""
    return value.as_py() if hasattr(value, "as_py") else value


def _is_table(given: object) -> bool:
    """A mapping, or a table of pandas, Polars, Arrow or `datasets`."""
    return isinstance(given, Mapping) or hasattr(type(given), "columns") or hasattr(type(given), "column_names")


def _is_tree(given: object) -> bool:
    return isinstance(given, Tree | Parse) or hasattr(type(given), "leaves")  # as NLTK's have


def _cure(given: object) -> str:
    """What to do about the commonest wrong arguments, as the end of a message."""
    if isinstance(given, _BINARY):
        return "; decode it first"
    if isinstance(given, PathLike):
        return "; give the file's text to parse_text"
    if _is_tree(given):
        return f"; pass its {'tokens' if isinstance(given, Tree | Parse) else 'leaves()'}"
    if _is_table(given):
        return "; pass the value or the column that holds the text"
    if type(given).__module__.startswith("spacy."):
        return "; pass its text, or [token.text for token in it]"
    if given is None or type(given).__name__ == "NAType" or (isinstance(given, float) and given != given):
        return '; replace a missing value by ""'
    return ""


def _brief(value: object) -> str:
    """The start of a value's `repr`, on one line."""
    return " ".join(repr(value)[:200].split())[:60]
