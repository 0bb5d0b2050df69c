"""Many strings in one array of bytes, and the trees of a whole batch written as such strings."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mxtorch.core.flat import FlatParses, Integers, offsets_of, ranges
from mxtorch.errors import MxtorchError
from mxtorch.runtime.slices import LIBRARY, Slices
from mxtorch.trees.tree import ROOT, escape

MAX_BYTES = 2**31 - 1
"""Of the strings of one column of a chunk, since Arrow's offsets have 32 bits."""

_SMALL = 1 << 16  # bytes, which NumPy copies: a short run should not wait for a kernel to compile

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
        lengths = np.concatenate([np.diff(part.offsets) for part in parts])
        return cls(np.concatenate([part.data for part in parts]), offsets_of(lengths))

    def take(self, chosen: Integers) -> Strings:
        return self.slices(self.offsets[:-1].take(chosen), np.diff(self.offsets).take(chosen))

    def slices(self, starts: Integers, lengths: Integers) -> Strings:
        """A string for each of these ranges of `data`, which must lie within it."""
        offsets = offsets_of(lengths)
        if offsets[-1] <= _SMALL:
            return Strings(self.data[ranges(starts, lengths)[1]], offsets)
        if offsets[-1] > MAX_BYTES:
            raise MxtorchError("a result of a few rows is over 2 GB; break up the longest, or leave out spans or nbest")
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


def lengths_of(items: Sequence[Sequence[Any]]) -> NDArray[np.int64]:
    return np.fromiter(map(len, items), np.int64, len(items))


def write_trees(parses: FlatParses, words: Strings, first_words: Integers, end: str = "") -> Strings:
    """`str(parse) + end` for each of the `parses`, whose words start at `first_words` [P].

    A tree is a run of pieces, each a word or one of a few strings. The place of every piece follows from counts of the
    brackets that open and close before it, so one copy of slices writes all the trees.

    >>> from mxtorch.core.parse import Analysis
    >>> parses = FlatParses.of([[Analysis(["DT", "NN"], [("NP", 0, 2)], 0.0)]])
    >>> write_trees(parses, Strings.of(["the", "f(x)"]), np.array([0])).data.tobytes()
    b'(TOP (NP (DT the) (NN f-LRB-x-RRB-)))'
    """
    names = [escape(name) for name in parses.symbols]
    marks = [")", "", end, f"({ROOT}", f"){end}", *(f" ({name}" for name in names), *(f" ({name} " for name in names)]
    close, nothing, empty_end, root, root_end, first_label = range(6)
    spellings, spelling_of = _escaped(words)
    tokens, brackets = np.diff(parses.tag_offsets), np.diff(parses.bracket_offsets)

    # A parse has two pieces of its own, a bracket has two, and a token has three: its tag, its word and a parenthesis.
    bounds = 2 * np.arange(len(tokens) + 1) + 2 * parses.bracket_offsets + 3 * parses.tag_offsets
    shift, total = np.repeat(parses.tag_offsets[:-1], brackets), len(parses.tags)
    starts = parses.starts + shift
    closed = np.bincount(parses.ends + shift, minlength=total + 1)[:total].cumsum()  # before each token
    before = np.repeat(2 * np.arange(len(tokens)) + 1, tokens) + 3 * np.arange(total) + closed  # all but the openings
    leaves = before + np.bincount(starts, minlength=total).cumsum()

    pieces = np.full(bounds[-1], close)
    pieces[bounds[:-1]] = np.where(tokens > 0, root, nothing)
    pieces[before[starts] + np.arange(len(starts))] = parses.labels + first_label
    pieces[leaves] = parses.tags + (first_label + len(names))
    pieces[leaves + 1] = spelling_of[ranges(first_words, tokens)[1]] + len(marks)
    pieces[bounds[1:] - 1] = np.where(tokens > 0, root_end, empty_end)
    written = Strings.concatenate(Strings.of(marks), spellings).take(pieces)
    return Strings(written.data, written.offsets[bounds])


def _escaped(words: Strings) -> tuple[Strings, Integers]:
    """Some strings, and for each word the one that spells it in a tree."""
    data, lengths = words.data.tobytes(), np.diff(words.offsets)
    doubtful = lengths == 0
    places = np.flatnonzero(np.frombuffer(data.translate(_MAY_NEED_ESCAPE), bool))
    doubtful[np.searchsorted(words.offsets, places, "right") - 1] = True
    chosen, numbers = np.flatnonzero(doubtful), np.arange(len(lengths))
    bounds = zip(words.offsets[chosen].tolist(), words.offsets[chosen + 1].tolist(), strict=True)
    distinct: dict[bytes, int] = {}
    numbers[chosen] = [distinct.setdefault(data[start:end], len(lengths) + len(distinct)) for start, end in bounds]
    return Strings.concatenate(words, Strings.of([escape(word.decode()) for word in distinct])), numbers
