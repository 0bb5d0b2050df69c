"""A layer's weights, laid out so that a CPU waits for few cache lines.

A key's high 32 bits choose a bucket, which is one cache line, and its low 32 bits are the check that finds its entry
there. A full bucket overflows into the next. An unknown key passes for a known one about once in 10**9 look-ups.

Most predicates have a feature or two, so an entry, of 32 bits, is one of three kinds, told by its lowest two bits:

    PAIR     the predicate's only feature: the top 20 bits of its weight, which hold any float16, and its action
    SPARSE   the number of a row of PAIRS such pairs; a weight that needs all of float32 takes two of them
    DENSE    the number of a row with a weight for every action; these predicates are common, and stay in the cache

With two actions only the difference of their weights matters, and the entry is that float.
"""

import numpy as np

from mxtorch.parsers.ratnaparkhi.kernels.structs import ACTION_BITS, PAIRS, SLOTS, PackedWeights, Weights
from mxtorch.runtime.jit import compilable
from mxtorch.runtime.lowering import bits_float, float_bits, lowest_bit, prefetch
from mxtorch.runtime.native import Floats, Int32s
from mxtorch.runtime.simd import load, matches

PAIR, SPARSE, DENSE = 1, 2, 3
KIND_BITS, KIND_MASK = 2, 3

_ACTION_MASK, _WEIGHT_MASK = (1 << ACTION_BITS) - 1, -1 << (KIND_BITS + ACTION_BITS)
_AHEAD = 16  # keys whose buckets are on their way while one is stored


@compilable
def bucket_of(key: int, buckets: int) -> int:
    """The place of a key's bucket in the table."""
    return (((key >> 32) & 0xFFFFFFFF) * buckets >> 32) * (2 * SLOTS)


@compilable
def find(table: Int32s, buckets: int, key: int) -> int:
    """A key's entry, or 0. No branch depends on whether the key is known, which a CPU could not predict."""
    place = bucket_of(key, buckets)
    while True:
        slot = lowest_bit(matches(load(table + place, SLOTS), key) | 1 << SLOTS)
        unknown = slot // SLOTS
        if table[place + 2 * SLOTS - 1] & -unknown == 0:  # the key is here, or the bucket has room
            return table[place + SLOTS + (slot & (SLOTS - 1))] & (unknown - 1)
        place = (place + 2 * SLOTS) % (2 * SLOTS * buckets)


@compilable
def add_pair(sums: Floats, pair: int) -> None:
    sums[(pair >> KIND_BITS) & _ACTION_MASK] += bits_float(pair & _WEIGHT_MASK)


def fill_weights(packed: PackedWeights) -> int:
    """Keys come commonest first, so those are the ones that find room in their own bucket."""
    weights, keys = packed.target, packed.keys
    first = sparse_rows = dense_rows = 0
    for predicate in range(packed.predicates):
        prefetch(weights.table + bucket_of(keys[min(predicate + _AHEAD, packed.predicates - 1)], weights.buckets))
        size, actions, values = packed.sizes[predicate], packed.actions + first, packed.values + first
        first += size
        if weights.actions == 2:
            difference = np.float32(0)
            for feature in range(size):
                difference += values[feature] if actions[feature] else -values[feature]
            entry = float_bits(difference)
        elif size > packed.max_sparse:
            for feature in range(size):
                weights.dense[dense_rows * weights.width + actions[feature]] = values[feature]
            entry, dense_rows = dense_rows << KIND_BITS | DENSE, dense_rows + 1
        elif size == 1 and packed.half:
            entry = _pair(actions[0], values[0])
        else:
            _fill_sparse(weights.sparse + sparse_rows * PAIRS, actions, values, size, packed.half)
            entry, sparse_rows = sparse_rows << KIND_BITS | SPARSE, sparse_rows + 1
        if entry:
            _insert(weights, keys[predicate], entry)
    return 0


@compilable
def _pair(action: int, weight: float) -> int:
    return float_bits(weight) & _WEIGHT_MASK | action << KIND_BITS | PAIR


@compilable
def _fill_sparse(row: Int32s, actions: Int32s, values: Floats, size: int, half: int) -> None:
    for place in range(PAIRS):
        row[place] = place << KIND_BITS  # adds 0, each to a different action, so that none waits for another
    for feature in range(size):
        row[feature] = _pair(actions[feature], values[feature])
        if not half:
            row[size + feature] = _pair(actions[feature], values[feature] - bits_float(row[feature] & _WEIGHT_MASK))


@compilable
def _insert(weights: Weights, key: int, entry: int) -> None:
    table, place = weights.table, bucket_of(key, weights.buckets)
    while table[place + 2 * SLOTS - 1]:
        place = (place + 2 * SLOTS) % (2 * SLOTS * weights.buckets)
    place += lowest_bit(matches(load(table + place + SLOTS, SLOTS), 0))
    table[place], table[place + SLOTS] = key, entry
