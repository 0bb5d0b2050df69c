"""Many strings in one array of bytes, and the trees of a whole batch written as such strings."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mxtorch.core.flat import FlatParses, Integers, offsets_of, ranges
from mxtorch.errors import MxtorchError
from mxtorch.runtime.slices import LIBRARY, Slices, Trees, write_brackets
from mxtorch.trees.tree import ROOT, escape

MAX_BYTES = 2**31 - 1
"""Of the strings of one column of a chunk, since Arrow's offsets have 32 bits."""

# A short run should not wait for the kernels to compile.
_FEW_BYTES = 1 << 14  # which NumPy copies
_FEW_WORDS = 100  # whose trees the kernel writes as plain Python

# A word with none of these bytes is written as it is.
_MAY_NEED_ESCAPE = bytes(code > 127 or escape(chr(code)) != chr(code) for code in range(256))


class Strings(NamedTuple):
    """String i is `data[offsets[i] : offsets[i + 1]]`, in UTF-8.

    >>> Strings.of(["café", "", "tea"]).take(np.array([2, 0, 0])).decode(0, 3)
    ['tea', 'café', 'café']
    """

    data: NDArray[np.uint8]
    offsets: Integers

    @classmethod
    def of(cls, strings: Sequence[str]) -> Strings:
        return cls.encoded("".join(strings), offsets_of(lengths_of(strings)))

    @classmethod
    def of_lists(cls, lists: Sequence[Sequence[str]], count: int) -> Strings:
        """The `count` strings of all the lists. Finding marks between them is quicker than measuring each."""
        marked = "\0".join(map("\0".join, filter(None, lists))).encode()
        ends = np.flatnonzero(np.frombuffer(marked + b"\0", np.uint8) == 0)
        if len(ends) != count:  # there are none, or one holds the mark
            return cls.of(list(chain.from_iterable(lists)))
        return cls(np.frombuffer(marked.translate(None, b"\0"), np.uint8), np.append(0, ends - np.arange(count)))

    @classmethod
    def encoded(cls, text: str, offsets: Integers) -> Strings:
        """The parts of `text` between these offsets, which count code points."""
        data = np.frombuffer(text.encode(), np.uint8)
        if len(data) > len(text):
            # A code point lies as many bytes further on as there are continuation bytes before it.
            continuations = np.flatnonzero(data & 0xC0 == 0x80)
            offsets = offsets + np.searchsorted(continuations - np.arange(len(continuations)), offsets, "right")
        return cls(data, offsets)

    @classmethod
    def concatenate(cls, *parts: Strings) -> Strings:
        offsets = _checked_offsets(np.concatenate([np.diff(part.offsets) for part in parts]))
        return cls(np.concatenate([part.data for part in parts]), offsets)

    def take(self, chosen: Integers) -> Strings:
        starts = self.offsets.take(chosen)
        return self.slices(starts, self.offsets[1:].take(chosen) - starts)

    def slices(self, starts: Integers, lengths: Integers) -> Strings:
        """A string for each of these ranges of `data`, which must lie within it."""
        offsets = _checked_offsets(lengths)
        if offsets[-1] <= _FEW_BYTES:
            return Strings(self.data[ranges(starts, lengths)[1]], offsets)
        target, starts = np.empty(offsets[-1], np.uint8), np.ascontiguousarray(starts, np.int64)
        slices = Slices(count=len(starts), source=self.data, starts=starts, offsets=offsets, target=target)
        LIBRARY.call("copy_slices", slices)
        return Strings(target, offsets)

    def decode(self, start: int, stop: int) -> list[str]:
        """Some of the strings, as Python's."""
        first, last = int(self.offsets[start]), int(self.offsets[stop])
        data, bounds = self.data[first:last].tobytes(), pairwise((self.offsets[start : stop + 1] - first).tolist())
        if data.isascii():
            text = data.decode()
            return [text[begin:end] for begin, end in bounds]
        return [data[begin:end].decode() for begin, end in bounds]


def _checked_offsets(lengths: Integers) -> NDArray[np.int64]:
    offsets = offsets_of(lengths)
    if offsets[-1] > MAX_BYTES:
        raise MxtorchError("a result of a few rows is over 2 GB; break up the longest, or leave out spans or nbest")
    return offsets


def lengths_of(items: Sequence[Sequence[Any]]) -> NDArray[np.int64]:
    return np.fromiter(map(len, items), np.int64, len(items))


def write_trees(parses: FlatParses, words: Strings, first_words: Integers, end: str = "") -> Strings:
    """`str(parse) + end` for each of the `parses`, whose words start at `first_words` [P].

    >>> from mxtorch.core.parse import Analysis
    >>> parses = FlatParses.of([[Analysis(["DT", "NN"], [("NP", 0, 2)], 0.0)]])
    >>> write_trees(parses, Strings.of(["the", "f(x)"]), np.array([0])).data.tobytes()
    b'(TOP (NP (DT the) (NN f-LRB-x-RRB-)))'
    """
    names = [escape(name) for name in parses.symbols]
    marks = Strings.of([f"({ROOT}", end, *(f" ({name}" for name in names), *(f" ({name} " for name in names)])
    spellings, spelling_of = _escaped(words)
    source, pieces = Strings.concatenate(marks, spellings)
    spelt = offsets_of(np.diff(spellings.offsets).take(spelling_of))
    room = _checked_offsets(spelt[first_words + np.diff(parses.tag_offsets)] - spelt[first_words])[-1]
    room += (np.diff(marks.offsets).max() + 1) * (len(parses.tags) + len(parses.labels) + 2 * len(first_words))
    fields = ("tag_offsets", "tags", "bracket_offsets", "labels", "starts", "ends")
    trees = Trees(
        parses=len(first_words),
        symbols=len(names),
        **{name: np.ascontiguousarray(getattr(parses, name), np.int64) for name in fields},
        first_words=np.ascontiguousarray(first_words, np.int64),
        words=spelling_of + (len(marks.offsets) - 1),
        source=source,
        pieces=pieces,
        stack=np.empty(np.diff(parses.bracket_offsets).max(initial=0), np.int64),
        offsets=np.zeros(len(first_words) + 1, np.int64),
        target=np.empty(room, np.uint8),
    )
    if len(parses.tags) <= _FEW_WORDS:
        write_brackets(trees)
    else:
        LIBRARY.call("write_brackets", trees)
    return Strings(trees.target[: trees.offsets[-1]], _checked_offsets(np.diff(trees.offsets)))


def _escaped(words: Strings) -> tuple[Strings, Integers]:
    """Some strings, and for each word the one that spells it in a tree."""
    data, lengths = words.data.tobytes(), np.diff(words.offsets)
    doubtful = lengths == 0
    places = np.flatnonzero(np.frombuffer(data.translate(_MAY_NEED_ESCAPE), bool))
    doubtful[np.searchsorted(words.offsets, places, "right") - 1] = True
    chosen, numbers = np.flatnonzero(doubtful), np.arange(len(lengths), dtype=np.int64)
    bounds = zip(words.offsets[chosen].tolist(), words.offsets[chosen + 1].tolist(), strict=True)
    distinct: dict[bytes, int] = {}
    numbers[chosen] = [distinct.setdefault(data[start:end], len(lengths) + len(distinct)) for start, end in bounds]
    return Strings.concatenate(words, Strings.of([escape(word.decode()) for word in distinct])), numbers
