"""Columns in Arrow's layout, made of NumPy arrays. They become Arrow with no copy, and JSON without importing it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from mxtorch.core.flat import Integers, offsets_of, ranges
from mxtorch.errors import MxtorchError
from mxtorch.pipeline.kernels import LIBRARY, Slices

if TYPE_CHECKING:
    import pyarrow as pa

MAX_BYTES = 2**31 - 1
"""Of the strings of one column of a chunk, since Arrow's offsets have 32 bits."""

_SMALL = 1 << 16  # bytes, which NumPy copies: a short run should not wait for a kernel to compile


class Strings(NamedTuple):
    """String i is `data[offsets[i] : offsets[i + 1]]`, in UTF-8.

    >>> to_python(Strings.of(["café", "", "tea"]).take(np.array([2, 0, 0])), 0, 3)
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


class Names(NamedTuple):
    """Strings of which there are few: string i is `names[numbers[i]]`."""

    names: Sequence[str]
    numbers: Integers


class Lists(NamedTuple):
    """List i has the items from `offsets[i]` to `offsets[i + 1]`."""

    offsets: Integers
    items: Column


class Nullable(NamedTuple):
    """A column with a null wherever it is not `valid`. A list that is there must be empty."""

    column: Column
    valid: NDArray[np.bool_]


Column = NDArray[Any] | Strings | Names | Lists | Nullable | dict[str, Any]
"""An array holds numbers or flags, or with two axes lists of them. A dictionary of columns holds structs."""


def lengths_of(items: Sequence[Sequence[Any]]) -> NDArray[np.int64]:
    return np.fromiter(map(len, items), np.int64, len(items))


def to_python(column: Column, start: int, stop: int) -> list[Any]:
    """The values of some rows, fit for msgspec's JSON encoder."""
    if isinstance(column, np.ndarray):
        values: list[Any] = column[start:stop].tolist()
        return values
    if isinstance(column, Names):
        return list(map(column.names.__getitem__, column.numbers[start:stop].tolist()))
    if isinstance(column, dict):
        return list(map(_struct(*column), *(to_python(field, start, stop) for field in column.values())))
    if isinstance(column, Nullable):
        pairs = zip(to_python(column.column, start, stop), column.valid[start:stop].tolist(), strict=True)
        return [value if valid else None for value, valid in pairs]
    first, last = int(column.offsets[start]), int(column.offsets[stop])
    bounds = pairwise((column.offsets[start : stop + 1] - first).tolist())
    if isinstance(column, Lists):
        items = to_python(column.items, first, last)
        return [items[begin:end] for begin, end in bounds]
    data = column.data[first:last].tobytes()
    if data.isascii():
        text = data.decode()
        return [text[begin:end] for begin, end in bounds]
    return [data[begin:end].decode() for begin, end in bounds]


def to_array(column: Column, kind: pa.DataType, valid: NDArray[np.bool_] | None = None) -> pa.Array:
    """The column as an Arrow array of this type."""
    import pyarrow as pa

    if isinstance(column, Nullable):
        return to_array(column.column, kind, column.valid if valid is None else valid & column.valid)
    if isinstance(column, Names):
        column = Strings.of(column.names).take(column.numbers)
    elif isinstance(column, np.ndarray) and column.ndim == 2:
        column = Lists(np.arange(0, column.size + 1, column.shape[1]), column.ravel())
    buffers: list[NDArray[Any]] = []
    children = None
    if isinstance(column, np.ndarray):
        length, dtype = len(column), np.float64 if pa.types.is_floating(kind) else np.int64
        buffers = [_bits(column) if pa.types.is_boolean(kind) else np.ascontiguousarray(column, dtype)]
    elif isinstance(column, dict):
        children = [to_array(column[field.name], field.type) for field in kind]
        length = len(children[0])
    else:
        length, buffers = len(column.offsets) - 1, [column.offsets.astype(np.int32)]
        if isinstance(column, Lists):
            children = [to_array(column.items, kind.value_type)]
        else:
            buffers.append(column.data)
    validity = None if valid is None or valid.all() else pa.py_buffer(_bits(valid))
    return pa.Array.from_buffers(kind, length, [validity, *map(pa.py_buffer, buffers)], children=children)


@cache
def _struct(*fields: str) -> type[msgspec.Struct]:
    """It is written as a dictionary is, and made several times as fast."""
    return msgspec.defstruct("Struct", fields, gc=False)


def _bits(flags: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return np.packbits(flags, bitorder="little")
