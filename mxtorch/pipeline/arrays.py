"""Columns in Arrow's layout, made of NumPy arrays. They become Arrow with no copy, and JSON without importing it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from mxtorch.core.flat import Integers
from mxtorch.core.strings import Strings

if TYPE_CHECKING:
    import pyarrow as pa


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
    if isinstance(column, Strings):
        return column.decode(start, stop)
    first, last = int(column.offsets[start]), int(column.offsets[stop])
    items = to_python(column.items, first, last)
    return [items[begin:end] for begin, end in pairwise((column.offsets[start : stop + 1] - first).tolist())]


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
