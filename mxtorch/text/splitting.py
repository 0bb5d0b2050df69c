"""Running text → sentences."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from mxtorch.text.sentence import Sentence
from mxtorch.text.tokenising import tokenise

_SENTENCE = re.compile(r"\S.*?(?:(?<=[.?!])(?=\s+[A-Z])|(?=\s*\Z))", re.DOTALL)


def split_sentences(document: str) -> list[Sentence]:
    """The sentences of `document`, with offsets into it."""
    return list(split_stream(document.split("\n")))


def split_stream(lines: Iterable[str]) -> Iterator[Sentence]:
    r"""The sentences of `"\n".join(lines)`, lazily."""
    base, paragraph = 0, ""
    for line in chain(lines, [""]):
        paragraph += line + "\n"
        if not line.strip():
            yield from (tokenise(match[0], base + match.start()) for match in _SENTENCE.finditer(paragraph))
            base, paragraph = base + len(paragraph), ""
