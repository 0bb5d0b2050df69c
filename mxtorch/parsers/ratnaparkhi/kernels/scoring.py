"""From states to logits in one pass: `Predicates`, `PredicateIndex` and `MaxentLayer`, a tile of hypotheses at a time.

Most of the time goes in waiting for the hash table and the weights, so each stage asks for the memory that the next
will read.
"""

from typing import Any

import numpy as np
from numpy import uint64 as unsigned
from torch import Tensor

from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi.features import Predicates
from mxtorch.parsers.ratnaparkhi.kernels.layout import FEW, lay_out
from mxtorch.parsers.ratnaparkhi.kernels.states import TILE, copies, paths_of, read_terms, with_a_choice
from mxtorch.runtime.jit import VECTOR, Array, kernel, prefetch, sum_vectors

_LINE = 16  # weights in a cache line


class FusedLayer:
    """One procedure's tables, copied into the forms that the kernel reads."""

    def __init__(self, predicates: Predicates, layer: MaxentLayer) -> None:
        self._paths = paths_of(predicates.atoms, predicates.multipliers)
        self._templates = (*copies(predicates.seeds, predicates.uses), np.array(predicates.column_sizes, np.int64))
        self._table, self._weights = lay_out(layer)

    def __call__(self, cells: Tensor, state: Tensor, logits: Tensor) -> Tensor:
        """Add the layer's logits to `logits` [H, A], in place, except where only one action is legal."""
        batch = cells.numpy(), state.contiguous().numpy(), logits.numpy()
        _add_logits(*batch, self._paths, self._templates, self._table, self._weights)
        return logits


@kernel
def _add_logits(
    cells: Array, state: Array, logits: Array, paths: Any, templates: Any, table: Any, weights: Any
) -> None:
    values, terms = np.empty((len(paths[0]), TILE), np.int32), np.empty((len(paths[2]), TILE), np.int64)
    keys, places = np.empty((len(templates[0]), TILE), np.int64), np.empty((len(templates[0]), TILE), np.uint64)
    rows, found = np.empty((2, TILE, len(keys)), np.uint64), np.empty((2, TILE), np.int64)
    twins, sums = np.empty(TILE, np.uint64), np.empty((TILE, weights[0].shape[1]), np.float32)
    undecided = with_a_choice(logits)
    for start in range(0, len(undecided), TILE):
        tile = undecided[start : start + TILE]
        read_terms(cells, state, tile, paths, values, terms)
        lanes = _keep_distinct(terms, len(tile), twins)
        _hash(terms, lanes, templates, keys)
        _find_slots(keys, lanes, table, places)
        _find_rows(keys, places, lanes, table[1], weights, rows, found)
        _sum_rows(weights, rows, found, lanes, sums)
        for lane, hypothesis in enumerate(tile):
            for action in range(logits.shape[1]):
                logits[hypothesis, action] += sums[twins[lane], action]


@kernel
def _keep_distinct(terms: Array, lanes: int, twins: Array) -> int:
    """Move the distinct contexts to the first lanes, and count them. `twins` then says where each lane's is."""
    fingerprints = np.zeros(lanes, np.int64)
    for atom in range(len(terms)):
        for lane in range(lanes):
            fingerprints[lane] += terms[atom, lane]
    distinct = 0
    for lane in range(lanes):
        twin = distinct
        for earlier in range(distinct):
            twin = earlier if fingerprints[earlier] == fingerprints[lane] else twin
        twins[lane] = twin
        if twin == distinct:
            fingerprints[distinct] = fingerprints[lane]
            for atom in range(len(terms) if distinct < lane else 0):
                terms[atom, unsigned(distinct)] = terms[atom, lane]
            distinct += 1
    return distinct


@kernel
def _hash(terms: Array, lanes: int, templates: Any, keys: Array) -> None:
    seeds, uses, column_sizes = templates
    for template in range(len(seeds)):
        for lane in range(TILE):
            keys[template, lane] = seeds[template]
    use = 0
    for size in column_sizes:
        for template in range(size):
            atom = unsigned(uses[use + template])
            for lane in range(lanes):
                keys[template, lane] += terms[atom, lane]
        use += size


@kernel
def _find_slots(keys: Array, lanes: int, table: Any, places: Array) -> None:
    """Fill `places` [T, tile] with the slot of each key."""
    multipliers, slots, bits = table
    buckets, shift = unsigned(len(multipliers) - 1), unsigned(64 - bits)
    for template in range(len(keys)):
        for lane in range(lanes):
            key = unsigned(keys[template, lane])
            places[template, lane] = (key * unsigned(multipliers[key & buckets])) >> shift
            prefetch(slots, places[template, lane])


@kernel
def _find_rows(keys: Array, places: Array, lanes: int, slots: Array, weights: Any, rows: Array, found: Array) -> None:
    """List each lane's dense rows, and its sparse ones, in `rows` [2, tile, T], and count them in `found` [2, tile]."""
    dense, sparse, _ = weights
    for lane in range(lanes):
        many = few = unsigned(0)
        for template in range(len(keys)):
            row = slots[places[template, lane]] - keys[template, lane]
            rows[0, lane, many], rows[1, lane, few] = row, ~row
            many += unsigned(unsigned(row) < unsigned(len(dense)))
            few += unsigned(unsigned(~row) < unsigned(len(sparse)))
        found[0, lane], found[1, lane] = many, few
        for place in range(few):
            prefetch(sparse, rows[1, lane, place] * unsigned(2 * FEW))


@kernel
def _sum_rows(weights: Any, rows: Array, found: Array, lanes: int, sums: Array) -> None:
    dense, actions, values = weights
    width = dense.shape[1]
    for lane in range(lanes):
        for place in range(found[0, lane + 1] if lane + 1 < lanes else 0):
            for column in range(0, width, _LINE):
                prefetch(dense, rows[0, lane + 1, place] * unsigned(width) + unsigned(column))
        for column in range(0, width, VECTOR):
            sum_vectors(dense, column, rows[0, lane], found[0, lane], sums[lane])
        for place in range(found[1, lane]):
            row = rows[1, lane, place]
            for pair in range(FEW):
                sums[lane, actions[row, pair, 0]] += values[row, pair, 1]
