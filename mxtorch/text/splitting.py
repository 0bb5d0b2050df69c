"""Running text → sentences, as a stream. A blank line ends a paragraph, and no sentence crosses one."""

import re
from collections.abc import Iterable, Iterator

from mxtorch.text.boundaries import Paragraph
from mxtorch.text.sentence import Sentence

LONGEST_SENTENCE = 1_000_000
"""Text that runs past this many characters with no end of a sentence may be cut, so that memory stays flat."""

_BLOCK = 1 << 13  # characters of a paragraph that are read before its first sentences are given
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n|\Z)")
_PIECE = re.compile(rf".{{1,{_BLOCK}}}\S*", re.DOTALL)


def split_sentences(document: str) -> list[Sentence]:
    """The sentences of `document`, with offsets into it.

    >>> [(each.base, each.text) for each in split_sentences("Dr. Lee left. Why?")]
    [(0, 'Dr. Lee left.'), (14, 'Why?')]
    """
    return list(split_lazily(document))


def split_lazily(document: str) -> Iterator[Sentence]:
    """`split_sentences`, for a caller that may stop early."""
    return _split(match[0] for match in _LINE.finditer(document))


def _split(lines: Iterable[str]) -> Iterator[Sentence]:
    held: list[str] = []  # the text from `base` to `position`, whose sentences are not yet given
    base = position = 0
    enough = _BLOCK
    for piece, ends_paragraph in _pieces(lines):
        held.append(piece)
        position += len(piece)
        if not ends_paragraph and position - base < enough:
            continue
        text = "".join(held)
        sentences = list(Paragraph(text, base).sentences())
        kept = 0
        if sentences and not ends_paragraph and position - sentences[-1].base < LONGEST_SENTENCE:
            # The last sentence may go on, and its next words may yet undo the end of the one before.
            del sentences[-2:]
            kept = position - (sentences[-1].base + len(sentences[-1].text or "") if sentences else base)
        yield from sentences
        # What is kept is read again. Waiting for twice as much keeps the time linear.
        held, base, enough = [text[len(text) - kept :]], position - kept, 2 * kept + _BLOCK


def _pieces(lines: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """The lines, long ones cut at white space, each with whether it ends a paragraph."""
    for line in lines:
        if len(line) <= _BLOCK or line.isspace():
            yield line, line.isspace()
        else:
            yield from ((match[0], False) for match in _PIECE.finditer(line))
    yield "", True
