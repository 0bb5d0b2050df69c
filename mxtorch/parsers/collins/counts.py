"""The function C of section 2.2: how often a context was seen, and how often with each outcome.

Whatever is counted is known by a 64-bit hash, its key. So one table serves every kind of count, and there is no
vocabulary: a new word is a key that was never counted.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mxtorch.runtime.jit import Array, compilable

Key = Any
"""An int64, or an array of them. Its arithmetic wraps round."""

NOTHING = 0
"""The key of a context that is never counted."""

_A, _B, _C, _D, _E = 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D, 0x369DEA0F31A53F85, 0x61C8864680B583EB, 0x27BB2EE687B0B0FD


@lru_cache(maxsize=1 << 16)
def symbol(text: str) -> int:
    """A word, or any other text, as a part of a key."""
    return int.from_bytes(blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest(), "little", signed=True)


@compilable
def context(a: Key, b: Key, c: Key) -> Key:
    """The key of a context of three parts, each a `symbol` or a small number."""
    return a * _A + b * _B + c * _C + _D


@compilable
def with_outcome(context: Key, outcome: Key) -> Key:
    return context + (outcome + 1) * _E


class Counts(NamedTuple):
    """Keys in order. Hashes are spread evenly, so a key's top bits say almost exactly where it stands."""

    keys: Array
    counts: Array
    directory: Array  # for each value of the top bits, the place of the first key with that value or a greater
    shift: int  # leaves the top bits

    @classmethod
    def of(cls, seen: Iterable[Array]) -> Counts:
        """Count every key in these arrays."""
        keys, counts = np.unique(np.concatenate([[NOTHING], *seen]), return_counts=True)
        return cls._indexed(keys[keys != NOTHING], counts[keys != NOTHING].astype(np.int32))

    @classmethod
    def _indexed(cls, keys: Array, counts: Array) -> Counts:
        bits = max(len(keys) // 4, 1).bit_length()
        sizes = np.bincount((keys >> (64 - bits)) + (1 << (bits - 1)), minlength=1 << bits)
        return cls(keys, counts, np.concatenate([[0], sizes.cumsum()]).astype(np.uint32), 64 - bits)

    def pack(self) -> dict[str, Tensor]:
        return {"keys": torch.from_numpy(self.keys), "counts": torch.from_numpy(self.counts)}

    @classmethod
    def unpack(cls, tensors: Mapping[str, Tensor]) -> Counts:
        keys, counts = tensors["keys"].numpy(), tensors["counts"].numpy()
        fit = keys.dtype == np.int64 and counts.dtype == np.int32 and keys.shape == counts.shape == (keys.size,)
        if not fit or (keys[1:] <= keys[:-1]).any() or (counts < 1).any():
            raise ValueError("its counts do not fit their keys")
        return cls._indexed(keys, counts)


@compilable
def count(table: Counts, key: Key) -> int:
    """
    >>> table = Counts.of([np.array([5, -7 << 60, 5]), np.array([5])])
    >>> count(table, 5), count(table, -7 << 60), count(table, 6)
    (3, 1, 0)
    """
    entry = (key >> table.shift) + len(table.directory) // 2
    for place in range(table.directory[entry], table.directory[entry + 1]):
        if table.keys[place] == key:
            return int(table.counts[place])
    return 0
