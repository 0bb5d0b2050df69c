"""Counts (the function C of section 2.2), and the estimates that back off from words to tags (section 2.4).

Whatever is counted is identified by a 64-bit hash, its key. So one kind of table serves every count, and there is no
vocabulary: a new word is a key that was never counted.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mxtorch.runtime.jit import Array, compilable

Key = Any
"""An int64, or an array of them. Its arithmetic wraps round."""

NO_CONTEXT = 0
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
    """The key of a context together with an outcome."""
    return context + (outcome + 1) * _E


class CountTable(NamedTuple):
    """A table of counts, sorted by key. Hashes are spread evenly, so a key's top bits almost give its position."""

    keys: Array
    counts: Array
    directory: Array  # for each value of the top bits, the place of the first key with that value or a greater
    shift: int  # leaves the top bits

    @classmethod
    def of(cls, seen: Iterable[Array]) -> CountTable:
        """Count every key in these arrays."""
        keys, counts = np.unique(np.concatenate([[NO_CONTEXT], *seen]), return_counts=True)
        return cls._indexed(keys[keys != NO_CONTEXT], counts[keys != NO_CONTEXT].astype(np.int32))

    @classmethod
    def _indexed(cls, keys: Array, counts: Array) -> CountTable:
        bits = max(len(keys) // 4, 1).bit_length()
        sizes = np.bincount((keys >> (64 - bits)) + (1 << (bits - 1)), minlength=1 << bits)
        return cls(keys, counts, np.concatenate([[0], sizes.cumsum()]).astype(np.uint32), 64 - bits)

    def pack(self) -> dict[str, Tensor]:
        return {"keys": torch.from_numpy(self.keys), "counts": torch.from_numpy(self.counts)}

    @classmethod
    def unpack(cls, tensors: Mapping[str, Tensor]) -> CountTable:
        keys, counts = tensors["keys"].numpy(), tensors["counts"].numpy()
        fit = keys.dtype == np.int64 and counts.dtype == np.int32 and keys.shape == counts.shape == (keys.size,)
        if not fit or (keys[1:] <= keys[:-1]).any() or (counts < 1).any():
            raise ValueError("its counts do not match their keys")
        return cls._indexed(keys, counts)


@compilable
def count(table: CountTable, key: Key) -> int:
    """How often `key` was seen.

    >>> table = CountTable.of([np.array([5, -7 << 60, 5]), np.array([5])])
    >>> count(table, 5), count(table, -7 << 60), count(table, 6)
    (3, 1, 0)
    """
    entry = (key >> table.shift) + len(table.directory) // 2
    for place in range(table.directory[entry], table.directory[entry + 1]):
        if table.keys[place] == key:
            return int(table.counts[place])
    return 0


Contexts = tuple[Key, Key, Key, Key]
"""The contexts of the estimates E1 to E4, the most specific first."""

UNRELATED = -1
"""In place of an outcome: two words were seen together, but the one did not modify the other."""

UNSEEN = 1e-4
"""E4 where not even the tags were seen, which the paper leaves open. At 0, one such gap would rule out every parse."""


@compilable
def pair_contexts(word: Key, tag: Key, other_word: Key, other_tag: Key, given: Key) -> Contexts:
    """Equation 13. What is `given` is Δ for a dependency, and for a gap whether it holds a comma."""
    return (
        context(word, other_word, given),
        context(word, other_tag, given),
        context(tag, other_word, given),
        context(tag, other_tag, given),
    )


@compilable
def unary_contexts(word: Key, tag: Key, label: Key, place: Key) -> Contexts:
    """A child's label and place, with its head word, then with its head's tag, and then alone."""
    return context(word, label, place), context(tag, label, place), NO_CONTEXT * word, context(-1, label, place)


def observe(contexts: Contexts, outcomes: Array) -> Iterator[Array]:
    """The keys to count for these events: those of each δ, and of each η."""
    for keys in contexts:
        yield keys
        related = (outcomes != UNRELATED) & (keys != NO_CONTEXT)
        yield with_outcome(keys[related], outcomes[related])


@compilable
def estimate(table: CountTable, contexts: Contexts, outcome: Key) -> float:
    """The backed-off estimate of `outcome`, by equations 14 to 18."""
    eta1, delta1 = _fraction(table, contexts[0], outcome)
    eta2, delta2 = _fraction(table, contexts[1], outcome)
    eta3, delta3 = _fraction(table, contexts[2], outcome)
    eta4, delta4 = _fraction(table, contexts[3], outcome)
    e4 = eta4 / delta4 if delta4 else UNSEEN
    # Where tags are ignored, two words may have been seen together although neither was seen with the other's tag.
    e23 = (eta2 + eta3) / (delta2 + delta3) if delta2 + delta3 else e4
    if delta1:
        lambda1 = delta1 / (delta1 + 1)
        return lambda1 * eta1 / delta1 + (1 - lambda1) * e23
    lambda2 = (delta2 + delta3) / (delta2 + delta3 + 1)
    return lambda2 * e23 + (1 - lambda2) * e4


@compilable
def _fraction(table: CountTable, key: Key, outcome: Key) -> tuple[int, int]:
    """η and δ: how often the context `key` was seen with `outcome`, and how often in all."""
    delta = count(table, key)
    return count(table, with_outcome(key, outcome)) if delta else 0, delta


@compilable
def tabulate(table: CountTable, contexts: Array, out: Array) -> None:
    """Fill `out` [events, outcomes] with the estimates for `contexts` [events, 4]."""
    for event, keys in enumerate(contexts):
        for outcome in range(out.shape[1]):
            out[event, outcome] = estimate(table, (keys[0], keys[1], keys[2], keys[3]), outcome)


CACHE_ENTRY = np.dtype([("key", np.int64), ("log_estimate", np.float64)])
CACHE_BITS = 16


@compilable
def log_estimate(table: CountTable, cache: Array, contexts: Contexts, outcome: Key) -> float:
    """The log of `estimate`. The chart repeats its queries, so `cache` keeps recent results for `table`."""
    key = with_outcome(context(contexts[0], contexts[1], contexts[2]), outcome)  # those three imply the fourth
    slot = cache[(key >> (64 - CACHE_BITS)) + len(cache) // 2]
    if slot.key != key:
        slot.key, slot.log_estimate = key, np.log(estimate(table, contexts, outcome))
    return slot.log_estimate
