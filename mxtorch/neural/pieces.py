"""From words to the rows of word pieces that a pretrained encoder reads, and from its output back to words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from mxtorch.errors import import_extra
from mxtorch.runtime.batching import padded_batches
from mxtorch.runtime.ragged import integers

SHAPES = 1 + 2 * 32  # none, then each shape of word for its first piece and for a later one
MAX_PIECES = 16  # of a longer word, the two ends are kept
_MAX_CACHED = 1 << 17
_CPU_BUDGET, _GPU_BUDGET = 640, 32_768  # pieces in the transformer at once; with more, a CPU spends time on page faults

_QUOTES = {"``": '"', "''": '"'}
_OPENERS = frozenset({"``", "(", "[", "{", "$", "#"})
_CLOSERS = frozenset({"''", ")", "]", "}", ",", ".", ";", ":", "!", "?", "%", "..."})
_CLITICS = frozenset({"'s", "'re", "'ve", "'ll", "'d", "'m", "n't"})

RowT = TypeVar("RowT", bound=Sequence[Any])

Piece = tuple[int, int]
"""A piece's number in the vocabulary, and its shape."""


class Layout(NamedTuple):
    """A sentence as the encoder reads it. A place counts pieces through its rows laid end to end."""

    rows: list[list[Piece]]
    first: list[int]  # the place of the sentence's start, of each word's first piece, and of the sentence's end
    last: list[int]  # the same with each word's last piece

    def numbers(self) -> list[tuple[int, ...]]:
        """The rows without their shapes."""
        return [tuple([number for number, _ in row]) for row in self.rows]


class Pieces:
    """A Hugging Face tokenizer, given as its JSON; the numbers of its special pieces; and the longest row.

    With `typed`, words are spaced `as_typed`, and otherwise each has a space before it.
    """

    def __init__(self, tokenizer: str, start: int, end: int, unknown: int, window: int, typed: bool = False) -> None:
        self.json, self.start, self.end, self.unknown, self.window = tokenizer, start, end, unknown, window
        self.typed = typed
        self._tokenizer = import_extra("tokenizers", "neural").Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._tokenizer.encode_special_tokens = True  # so that "[SEP]" in a user's text stays text
        self._cache: dict[str, list[Piece]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Pieces, (self.json, self.start, self.end, self.unknown, self.window, self.typed)

    def vocabulary(self) -> dict[str, int]:
        return self._tokenizer.get_vocab()

    def of(self, word: str) -> list[Piece]:
        """From one piece to `MAX_PIECES`. Byte-level vocabularies spell a word with any space before it."""
        if word not in self._cache:
            if len(self._cache) >= _MAX_CACHED:
                self._cache.clear()
            numbers = self._tokenizer.encode(word, add_special_tokens=False).ids or [self.unknown]
            del numbers[MAX_PIECES // 2 : -MAX_PIECES // 2]
            shape = 1 + 2 * _shape(word.lstrip(" "))
            self._cache[word] = [(number, shape + (place > 0)) for place, number in enumerate(numbers)]
        return self._cache[word]

    def spell(self, words: Sequence[str]) -> list[list[Piece]]:
        return list(map(self.of, as_typed(words) if self.typed else (f" {word}" for word in words)))

    def lay_out(self, words: Sequence[str]) -> Layout:
        """One row if the sentence fits the window, and else rows that overlap by half."""
        spelled = self.spell(words)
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


def as_typed(words: Sequence[str]) -> list[str]:
    """Treebank tokens, each with any space that a writer would put before it: the text that an encoder was trained on.

    >>> "|".join(as_typed("I did n't ( yet ) read `` Moby - Dick '' .".split()))
    ' I| didn|\\'t| (|yet|)| read| "|Moby|-|Dick|"|.'
    """
    typed: list[str] = []
    joins_next = quoting = False
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        joined = joins_next or word in _CLOSERS or word.lower() in _CLITICS
        joins_next = word in _OPENERS
        if word in ("-", "/") and before[-1:].isalnum() and after[:1].isalnum():
            joined = joins_next = True
        elif word == "'":  # opens a quotation, or else closes one or marks a plural's possessive
            quoting = joins_next = not quoting and not before.endswith("s") and after[:1].isalnum()
            joined = joined or not quoting
        if word.lower() == "n't" and before.isalpha():
            typed[-1], word = typed[-1] + word[0], word[1:]
        typed.append(("" if joined and typed else " ") + _QUOTES.get(word, word))
    return typed


def pad(rows: Sequence[Sequence[Any]], device: torch.device) -> tuple[Tensor, Tensor]:
    """Rows, of which the first is longest, as [R, pieces, ...] with zeros after each; and the mask of the rest."""
    padded = np.zeros((len(rows), *np.shape(rows[0])), np.int64)
    for into, row in zip(padded, rows, strict=True):
        into[: len(row)] = row
    mask = np.arange(len(rows[0])) < np.array(list(map(len, rows)))[:, None]
    return torch.from_numpy(padded).to(device), torch.from_numpy(mask.astype(np.int64)).to(device)


def read_rows(rows: Sequence[RowT], read: Callable[[list[RowT]], Tensor], device: torch.device) -> list[Tensor]:
    """[pieces, W] for each row. `read` gets batches for `pad`, and gives [R, pieces, W]."""
    states: dict[int, Tensor] = {}
    for batch in padded_batches(list(map(len, rows)), _CPU_BUDGET if device.type == "cpu" else _GPU_BUDGET):
        padded = read([rows[row] for row in batch]).unbind()
        states |= {row: own[: len(rows[row])] for row, own in zip(batch, padded, strict=True)}
    return [states[row] for row in range(len(rows))]


def word_vectors(layouts: Sequence[Layout], states: Sequence[Tensor]) -> Tensor:
    """[V, W]: the mean of each word's first and last pieces, from the `states` of the layouts' rows in turn."""
    first, last, start = list[int](), list[int](), 0
    for layout in layouts:
        first += [start + place for place in layout.first]
        last += [start + place for place in layout.last]
        start += sum(map(len, layout.rows))
    pieces = torch.cat(list(states))
    vectors = pieces.index_select(0, integers(first, pieces.device)).float()
    return vectors.add_(pieces.index_select(0, integers(last, pieces.device))).div_(2)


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
