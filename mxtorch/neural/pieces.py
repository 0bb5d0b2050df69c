"""From words to the rows of word pieces that a pretrained encoder reads."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from mxtorch.errors import import_extra

SHAPES = 1 + 2 * 32  # none, then each shape of word for its first piece and for a later one
MAX_PIECES = 16  # of a longer word, the two ends are kept
_MAX_CACHED = 1 << 17

Piece = tuple[int, int]
"""A piece's number in the vocabulary, and its shape."""


class Layout(NamedTuple):
    """A sentence as the encoder reads it. A place counts pieces through its rows laid end to end."""

    rows: list[list[Piece]]
    first: list[int]  # the place of the sentence's start, of each word's first piece, and of the sentence's end
    last: list[int]  # the same with each word's last piece


class Pieces:
    """A Hugging Face tokenizer, given as its JSON; the numbers of its special pieces; and the longest row."""

    def __init__(self, tokenizer: str, start: int, end: int, unknown: int, window: int) -> None:
        self.json, self.start, self.end, self.unknown, self.window = tokenizer, start, end, unknown, window
        self._tokenizer = import_extra("tokenizers", "neural").Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._tokenizer.encode_special_tokens = True  # so that "[SEP]" in a user's text stays text
        self._cache: dict[str, list[Piece]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Pieces, (self.json, self.start, self.end, self.unknown, self.window)

    def of(self, word: str) -> list[Piece]:
        """From one piece to `MAX_PIECES`."""
        if word not in self._cache:
            if len(self._cache) >= _MAX_CACHED:
                self._cache.clear()
            # Byte-level vocabularies spell a word with the space before it, and the others ignore that space.
            numbers = self._tokenizer.encode(f" {word}", add_special_tokens=False).ids or [self.unknown]
            del numbers[MAX_PIECES // 2 : -MAX_PIECES // 2]
            shape = 1 + 2 * _shape(word)
            self._cache[word] = [(number, shape + (place > 0)) for place, number in enumerate(numbers)]
        return self._cache[word]

    def lay_out(self, words: Sequence[str]) -> Layout:
        """One row if the sentence fits the window, and else rows that overlap by half."""
        spelled = list(map(self.of, words))
        pieces = [piece for word in spelled for piece in word]
        rows: list[list[Piece]] = []
        places: list[int] = []
        for start, until in _windows(len(pieces), self.window - 2):
            shift = len(rows) * self.window + 1 - start
            places += range(len(places) + shift, until + shift)
            rows.append([(self.start, 0), *pieces[start : start + self.window - 2], (self.end, 0)])
        edges, end = list(accumulate(map(len, spelled), initial=0)), sum(map(len, rows)) - 1
        first, last = [places[edge] for edge in edges[:-1]], [places[edge - 1] for edge in edges[1:]]
        return Layout(rows, [0, *first, end], [0, *last, end])


def _windows(length: int, room: int) -> list[tuple[int, int]]:
    """Where each window starts, and up to where it is the one in which a piece lies farthest from an edge.

    >>> _windows(5, 8), _windows(14, 8)
    ([(0, 5)], [(0, 6), (4, 9), (6, 14)])
    """
    starts = [*range(0, length - room, (room + 1) // 2), max(length - room, 0)]
    handovers = [(start + room + following) // 2 for start, following in pairwise(starts)]
    return list(zip(starts, [*handovers, length], strict=True))


def _shape(word: str) -> int:
    """What an uncased vocabulary loses of a word, or scatters over its pieces."""
    marks = (
        word[:1].isupper(),
        any(map(str.isupper, word[1:])),
        any(map(str.islower, word)),
        any(map(str.isdigit, word)),
        not word.isalnum(),
    )
    return sum(mark << bit for bit, mark in enumerate(marks))
