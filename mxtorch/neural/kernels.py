"""The compiled loops of `fixed_point.py`. They are imported only when the cache of `runtime/native.py` is cold."""

from typing import Any

import numpy as np

from mxtorch.neural.fixed_point import BLOCK, LANES, PEAK, Product, Recurrence
from mxtorch.runtime.jit import compilable
from mxtorch.runtime.lowering import prefetch
from mxtorch.runtime.native import Floats, Int16s
from mxtorch.runtime.simd import add_pair_products, exp, full, largest, load, maximum, store

_TILE = 4  # rows whose sums stay in registers
_PAIRS = 2 * LANES
_PEAK, _TINY = np.float32(PEAK), np.float32(1e-30)


@compilable
def multiply(product: Product) -> int:
    matrix, block, steps = product.matrix, product.block, product.steps
    inputs, outputs = matrix.inputs, matrix.outputs
    for first in range(0, product.rows, BLOCK):
        rows = min(BLOCK, product.rows - first)
        for row in range(rows):
            steps[row] = _quantise(product.source + (first + row) * inputs, inputs, block + row * inputs)
        tiled = rows - rows % _TILE
        for column in range(0, outputs, LANES):
            weights, target = matrix.weights + column * inputs, product.target + first * outputs + column
            scales, bias = load(matrix.scales + column, LANES), load(matrix.bias + column, LANES)
            for row in range(0, tiled, _TILE):
                one, two, three, four = _tile(weights, block + row * inputs, inputs)
                store(target + row * outputs, one * scales * steps[row] + bias)
                store(target + (row + 1) * outputs, two * scales * steps[row + 1] + bias)
                store(target + (row + 2) * outputs, three * scales * steps[row + 2] + bias)
                store(target + (row + 3) * outputs, four * scales * steps[row + 3] + bias)
            for row in range(tiled, rows):
                one = full(0, LANES)
                for place in range(0, inputs, 2):
                    one = add_pair_products(one, load(weights + place * LANES, _PAIRS), block + row * inputs + place)
                store(target + row * outputs, one * scales * steps[row] + bias)
    return 0


@compilable
def _tile(weights: Int16s, rows: Int16s, inputs: int) -> Any:
    """The sums of four rows with some columns, whose weights are read once for all four."""
    one = two = three = four = full(0, LANES)
    for place in range(0, inputs, 2):
        pairs, values = load(weights + place * LANES, _PAIRS), rows + place
        one = add_pair_products(one, pairs, values)
        two = add_pair_products(two, pairs, values + inputs)
        three = add_pair_products(three, pairs, values + 2 * inputs)
        four = add_pair_products(four, pairs, values + 3 * inputs)
    return one, two, three, four


def recur(recurrence: Recurrence) -> int:
    """Torch's LSTM, with its gates in its order: input, forget, cell and output."""
    product = recurrence.product
    units = product.matrix.inputs
    for step in range(recurrence.lengths[0]):
        while recurrence.lengths[product.rows - 1] <= step:
            product.rows -= 1
        multiply(product)
        for sentence in range(product.rows):
            word = recurrence.firsts[sentence] + step * recurrence.direction
            of_input = recurrence.gates + recurrence.inputs[word] * 4 * units
            next_word = recurrence.firsts[min(sentence + 1, product.rows - 1)] + step * recurrence.direction
            next_input = recurrence.gates + recurrence.inputs[next_word] * 4 * units
            of_state = product.target + sentence * 4 * units
            cells, states = recurrence.cells + sentence * units, product.source + sentence * units
            for unit in range(0, 4 * units, LANES):
                prefetch(next_input + unit)
                # tanh(x) = 2 sigmoid(2 x) - 1, so one loop serves all four gates.
                factor = 2.0 if 2 * units <= unit < 3 * units else 1.0
                store(of_state + unit, _sigmoid((load(of_input + unit, LANES) + load(of_state + unit, LANES)) * factor))
            for unit in range(0, units, LANES):
                gates = of_state + unit
                new = load(gates, LANES) * (load(gates + 2 * units, LANES) * 2.0 - 1.0)
                cell = load(gates + units, LANES) * load(cells + unit, LANES) + new
                state = load(gates + 3 * units, LANES) * (_sigmoid(cell * 2.0) * 2.0 - 1.0)
                store(cells + unit, cell)
                store(states + unit, state)
                store(recurrence.states + word * 2 * units + recurrence.column + unit, state)
    return 0


EXPORTS = (multiply, recur)


@compilable
def _quantise(source: Floats, size: int, target: Int16s) -> float:
    """Write a row as integers up to PEAK, and give what 1 stands for."""
    sizes = full(_TINY, LANES)
    for place in range(0, size, LANES):
        values = load(source + place, LANES)
        sizes = maximum(sizes, maximum(values, 0.0 - values))
    peak = largest(sizes)
    for place in range(0, size, LANES):
        store(target + place, load(source + place, LANES) * (_PEAK / peak))
    return peak / _PEAK


@compilable
def _sigmoid(values: Any) -> Any:
    return 1.0 / (exp(0.0 - values) + 1.0)
