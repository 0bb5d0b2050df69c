"""From one hypothesis to the log-probabilities of its actions: `features.Scorer`, and the context network's `Head`.

The hypotheses of a sentence mostly differ in places that few templates can see. So the templates come in groups, from
those that see only the focus to those that see furthest to its left. The sum of the weights up to each group is kept
for a while, under a fingerprint of the atoms that it depends on, and a hypothesis starts from the longest such sum that
it shares with an earlier one. What is kept is exactly what would be computed, so no result depends on it.

Most of the remaining time goes in waiting for memory, so each stage asks for all that the next will read.
"""

import math

import numpy as np

from mxtorch.parsers.ratnaparkhi.kernels.structs import (
    LANES,
    PAIRS,
    STATE_SIZE,
    Paths,
    Procedure,
    Scratch,
    Templates,
    Weights,
)
from mxtorch.parsers.ratnaparkhi.kernels.weights import (
    DENSE,
    KIND_BITS,
    KIND_MASK,
    PAIR,
    SPARSE,
    add_pair,
    bucket_of,
    find,
)
from mxtorch.runtime.jit import compilable
from mxtorch.runtime.lowering import bits_float, prefetch
from mxtorch.runtime.native import CACHE_LINE, Floats, Int32s, Int64s
from mxtorch.runtime.simd import exp, full, largest, load, matches, maximum, store, total

_FLOATS_A_LINE = CACHE_LINE // 4
_ODD = 0x2545F4914F6CDD1D  # its multiples keep the fingerprints of different procedures and groups apart


@compilable
def score(procedure: Procedure, cells: Int32s, state: Int32s, situation: int, scratch: Scratch) -> None:
    """Fill `scratch.log_probs`. A forced move has probability 1, and is not scored."""
    width, logits = procedure.width, scratch.log_probs
    mask, choices = procedure.masks + situation * width, 0
    for column in range(0, width, LANES):
        store(logits + column, load(mask + column, LANES))
        legal = matches(load(mask + column, LANES), 0)
        choices += (legal != 0) + (legal & (legal - 1) != 0)
    if choices < 2:
        return
    if procedure.has_templates:
        _read_terms(procedure.templates.paths, cells, state, scratch)
        _add(logits, _sum_predicates(procedure, scratch), width)
    if procedure.has_network:
        _read_terms(procedure.network.paths, cells, state, scratch)
        _add(logits, _run_network(procedure, scratch), width)
    highest, powers = highest_of(logits, width), full(0.0, LANES)
    for column in range(0, width, LANES):
        powers += exp(load(logits + column, LANES) - highest)
    normaliser = math.log(total(powers))
    for column in range(0, width, LANES):
        store(logits + column, load(logits + column, LANES) - highest - normaliser)


@compilable
def highest_of(row: Floats, width: int) -> float:
    highest = load(row, LANES)
    for column in range(LANES, width, LANES):
        highest = maximum(highest, load(row + column, LANES))
    return largest(highest)


@compilable
def _read_terms(paths: Paths, cells: Int32s, state: Int32s, scratch: Scratch) -> None:
    """Follow the paths into `scratch.values`, and put each atom times its multiplier in `scratch.terms`."""
    values, terms, parents, offsets = scratch.values, scratch.terms, paths.parents, paths.offsets
    ends, bits, multipliers = paths.ends, paths.bits, paths.multipliers
    store(values, load(state, STATE_SIZE))
    for step in range(paths.parts, paths.steps):
        values[step] = cells[values[parents[step]] + offsets[step]]
    for atom in range(paths.atoms):
        terms[atom] = (values[ends[atom]] & bits[atom]) * multipliers[atom]


@compilable
def _sum_predicates(procedure: Procedure, scratch: Scratch) -> Floats:
    """[width]: the sum of the weights of the true predicates."""
    templates, width, sums = procedure.templates, procedure.width, scratch.sums
    context, first, known = procedure.number * _ODD, 0, scratch.zeros
    for group in range(templates.groups):
        context = _fingerprint(context, scratch.terms, templates.first_atom[group], templates.first_atom[group + 1])
        scratch.contexts[group] = context
        if scratch.memo_contexts[_memo_slot(scratch, context)] == context:
            first, known = group + 1, scratch.memo_sums + _memo_slot(scratch, context) * scratch.memo_width
    if first == templates.groups:
        return known
    _copy(sums, known, width)
    _hash(templates, first, scratch)
    if procedure.actions != 2:
        _find_entries(templates, first, scratch)
    for group in range(first, templates.groups):
        if procedure.actions == 2:
            _add_differences(templates, group, scratch)
        else:
            _add_entries(templates, group, scratch)
        _copy(_remember(scratch, scratch.contexts[group]), sums, width)
    return sums


@compilable
def _fingerprint(before: int, terms: Int64s, first: int, end: int) -> int:
    context = before + 8 * _ODD
    for atom in range(first, end):
        context += terms[atom]
    return context


@compilable
def _memo_slot(scratch: Scratch, context: int) -> int:
    return (context >> 40) & scratch.memo_mask


@compilable
def _remember(scratch: Scratch, context: int) -> Floats:
    """The row in which to keep the sums of a context, in place of whatever had its slot."""
    slot = _memo_slot(scratch, context)
    scratch.memo_contexts[slot] = context
    return scratch.memo_sums + slot * scratch.memo_width


@compilable
def _hash(templates: Templates, group: int, scratch: Scratch) -> None:
    """Fill `scratch.keys` for the templates from `group` on, and ask for their buckets."""
    terms, keys, addends = scratch.terms, scratch.keys, templates.addends
    sums = terms + templates.paths.atoms
    sums[0] = 0  # for the template of no atoms
    for place in range(templates.first_sum[group], templates.first_sum[templates.groups]):
        sums[place] = terms[addends[2 * place]] + terms[addends[2 * place + 1]]
    seeds, own, table, buckets = templates.seeds, templates.terms, templates.weights.table, templates.weights.buckets
    for template in range(templates.first_template[group], templates.first_template[templates.groups]):
        key = keys[template] = seeds[template] + terms[own[template]]
        prefetch(table + bucket_of(key, buckets))


@compilable
def _find_entries(templates: Templates, first: int, scratch: Scratch) -> None:
    """Sort the entries of the keys by kind, without a branch, and ask for their rows."""
    weights, keys, found, room = templates.weights, scratch.keys, scratch.found, scratch.templates
    table, buckets, width = weights.table, weights.buckets, weights.width
    pairs, sparse, dense = scratch.entries, scratch.entries + room, scratch.entries + 2 * room
    pair_count = sparse_count = dense_count = found[3 * first] = found[3 * first + 1] = found[3 * first + 2] = 0
    for group in range(first, templates.groups):
        for template in range(templates.first_template[group], templates.first_template[group + 1]):
            entry = pairs[pair_count] = sparse[sparse_count] = dense[dense_count] = find(table, buckets, keys[template])
            pair_count += entry & KIND_MASK == PAIR
            sparse_count += entry & KIND_MASK == SPARSE
            dense_count += entry & KIND_MASK == DENSE
        found[3 * group + 3], found[3 * group + 4], found[3 * group + 5] = pair_count, sparse_count, dense_count
    for place in range(sparse_count):
        prefetch(weights.sparse + (sparse[place] >> KIND_BITS) * PAIRS)
    for place in range(dense_count):
        row = scratch.rows[place] = (dense[place] >> KIND_BITS) * width
        for column in range(row, row + width, LANES):
            prefetch(weights.dense + column)
            prefetch(weights.dense + column + _FLOATS_A_LINE)


@compilable
def _add_entries(templates: Templates, group: int, scratch: Scratch) -> None:
    weights, sums, found = templates.weights, scratch.sums, scratch.found + 3 * group
    pairs, sparse, rows = scratch.entries, scratch.entries + scratch.templates, weights.sparse
    for place in range(found[0], found[3]):
        add_pair(sums, pairs[place])
    for place in range(found[1], found[4]):
        row = rows + (sparse[place] >> KIND_BITS) * PAIRS
        for pair in range(PAIRS):
            add_pair(sums, row[pair])
    _add_rows(sums, weights.width, weights.dense, scratch.rows + found[2], scratch.ones, found[5] - found[2])


@compilable
def _add_differences(templates: Templates, group: int, scratch: Scratch) -> None:
    weights: Weights = templates.weights
    table, buckets, keys, difference = weights.table, weights.buckets, scratch.keys, np.float32(0)
    for template in range(templates.first_template[group], templates.first_template[group + 1]):
        difference += bits_float(find(table, buckets, keys[template]))
    scratch.sums[1] += difference


@compilable
def _run_network(procedure: Procedure, scratch: Scratch) -> Floats:
    """[width]: the head's logits. Each layer is an embedding bag: a ReLU leaves few inputs that are not zero."""
    network, values, rows, hidden = procedure.network, scratch.values, scratch.rows, scratch.hidden
    paths, units, roles = network.paths, network.hidden, network.roles
    context = _fingerprint((4 + procedure.number) * _ODD, scratch.terms, 0, paths.atoms)
    is_known = scratch.memo_contexts[_memo_slot(scratch, context)] == context
    logits = _remember(scratch, context)
    if is_known:
        return logits
    for role in range(roles):
        rows[role] = values[paths.ends[role]] * scratch.projected_width + role * units
    for atom in range(roles, paths.atoms):
        rows[atom] = ((atom - roles) * network.values + values[paths.ends[atom]]) * units
    _copy(hidden, scratch.zeros, units)
    _add_rows(hidden, units, scratch.projected, rows, scratch.ones, roles)
    _add_rows(hidden, units, network.labels, rows + roles, scratch.ones, paths.atoms - roles)
    _relu_linear(hidden, units, network.middle, hidden, units, scratch)
    _relu_linear(hidden, units, network.output, logits, procedure.width, scratch)
    return logits


@compilable
def _relu_linear(inputs: Floats, units: int, matrix: Floats, outputs: Floats, width: int, scratch: Scratch) -> None:
    rows, scales, count = scratch.rows, scratch.scales, 0
    for unit in range(units):
        value = inputs[unit]
        rows[count], scales[count] = unit * width, value
        count += value > 0
    _copy(outputs, matrix + units * width, width)
    _add_rows(outputs, width, matrix, rows, scales, count)


@compilable
def _add_rows(sums: Floats, width: int, table: Floats, rows: Int64s, scales: Floats, count: int) -> None:
    """The embedding bag: add to `sums` the rows of `table` that start at `rows`, each times its scale."""
    for column in range(0, width, LANES):
        part, columns = load(sums + column, LANES), table + column
        for place in range(count):
            part += load(columns + rows[place], LANES) * scales[place]
        store(sums + column, part)


@compilable
def _add(target: Floats, source: Floats, width: int) -> None:
    for column in range(0, width, LANES):
        store(target + column, load(target + column, LANES) + load(source + column, LANES))


@compilable
def _copy(target: Floats, source: Floats, width: int) -> None:
    for column in range(0, width, LANES):
        store(target + column, load(source + column, LANES))
