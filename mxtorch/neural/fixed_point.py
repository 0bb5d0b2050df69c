"""Linear layers and an LSTM in 16-bit integers, for inference on a CPU.

Every x86 CPU multiplies and adds pairs of 16-bit integers at twice the rate of float32, which on one with AVX2 alone is
all that int8 gives, and bfloat16 needs newer ones. With 16 bits the results differ from float32's in the fourth digit,
and nothing has to be calibrated. Sums of integers are exact and each row of the input has its own scale, so a word's
result does not depend on the rest of the batch. `kernels.py` has the loops.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from einops import rearrange
from torch import Tensor, nn

from mxtorch.runtime.jit import Array, kernels_enabled
from mxtorch.runtime.native import BUFFERS, Floats, Int16s, Int32s, Int64s, Library, Struct, padded, round_up

T = TypeVar("T")

LANES = 16
"""Outputs that are computed together. Inputs and outputs are padded to a multiple of this."""

BLOCK = 32
"""Rows of the input that are multiplied while some columns of the weights are in the first-level cache."""

PEAK = 4095
"""What the largest value in a row of the input becomes."""

LIBRARY = Library("mxtorch.neural.kernels", "the encoder")


def fixed_point_enabled() -> bool:
    """Setting the environment variable MXTORCH_PRECISION to float32 keeps torch's own layers."""
    return kernels_enabled() and os.environ.get("MXTORCH_PRECISION") != "float32"


class Matrix(Struct):
    inputs: int
    outputs: int
    weights: Int16s  # [outputs / LANES, inputs / 2, LANES, 2]
    scales: Floats  # [outputs]
    bias: Floats  # [outputs]


class Product(Struct):
    matrix: Matrix
    rows: int
    source: Floats  # [rows, inputs]
    target: Floats  # [rows, outputs]
    block: Int16s  # [BLOCK, inputs] room for some rows as integers
    steps: Floats  # [BLOCK] and for what 1 stands for in each


class Recurrence(Struct):
    """One direction of one layer, over S sentences, longest first. H is the padded number of hidden units."""

    product: Product  # from the states [S, H] to the gates [S, 4 H]
    cells: Floats  # [S, H]
    lengths: Int64s  # [S]
    firsts: Int64s  # [S] the word at which each begins
    direction: int  # 1 or -1
    gates: Floats  # [inputs, 4 H] an input's share of the gates
    inputs: Int32s  # [N] which of those each word has
    states: Floats  # [N, 2 H]
    column: int  # 0 or H: where this direction's half of `states` begins


class FixedPointLinear:
    """`inputs @ weight.T + bias`.

    >>> FixedPointLinear(np.array([[1, 2], [3, 4]], np.float32))(np.ones((1, 2), np.float32))[:, :2].round(2).tolist()
    [[3.0, 7.0]]
    """

    def __init__(self, weight: Array, bias: Array | None = None) -> None:
        weight = padded(weight, LANES, LANES)
        sizes = np.abs(weight)
        # The largest steps at which each weight fits in 16 bits, and any sum of products in 32.
        budget = 0.99 * (1 << 31) / PEAK - weight.shape[1] / 2
        scales = np.maximum(np.maximum(sizes.max(1) / 32767, sizes.sum(1) / budget), 1e-30).astype(np.float32)
        with np.errstate(invalid="ignore"):  # a weight that is not a number still makes its scale none
            whole = np.rint(weight / scales[:, None]).astype(np.int16)
        self.matrix = Matrix(
            inputs=weight.shape[1],
            outputs=len(weight),
            weights=padded(rearrange(whole, "(tile lane) (step pair) -> tile step lane pair", lane=LANES, pair=2)),
            scales=scales,
            bias=np.zeros_like(scales) if bias is None else padded(bias, LANES),
        )

    def __call__(self, inputs: Array, target: Array | None = None) -> Array:
        """[rows, outputs, padded], in `target` if that is given."""
        if target is None:
            target = np.empty((len(inputs), self.matrix.outputs), np.float32)
        product = self.product(inputs, target)
        LIBRARY.call("multiply", product)
        return target

    def product(self, inputs: Array, target: Array) -> Product:
        if inputs.shape[1] != self.matrix.inputs or not inputs.flags.c_contiguous:
            inputs = padded(inputs, self.matrix.inputs)
        return Product(
            matrix=self.matrix,
            rows=len(inputs),
            source=inputs,
            target=target,
            block=BUFFERS.empty("block", (BLOCK, self.matrix.inputs), np.int16),
            steps=BUFFERS.empty("steps", (BLOCK,)),
        )


class FixedPointLSTM:
    """A bidirectional LSTM, from a pair of one-layer `nn.LSTM`s for each of its layers: rightward and leftward."""

    def __init__(self, layers: Sequence[tuple[nn.Module, nn.Module]]) -> None:
        self._hidden = layers[0][0].get_parameter("weight_hh_l0").shape[1]
        self._layers = [[self._direction(lstm, number > 0) for lstm in pair] for number, pair in enumerate(layers)]

    def __call__(self, vectors: Array, lengths: Sequence[int], words: Array | None = None) -> Array:
        """[N, 2 × hidden], for sentences laid end to end. It may lie in a buffer that this thread's next call uses.

        `words` [N] are rows of `vectors`, so that the first layer multiplies each distinct word once. By default each
        word has its own.
        """
        units, sizes = round_up(self._hidden, LANES), np.array(lengths, np.int64)
        order, each_own = np.argsort(-sizes, kind="stable"), np.arange(sum(lengths), dtype=np.int32)
        ends, sizes, inputs = sizes.cumsum()[order], sizes[order], each_own if words is None else words
        recurrence, of_states = Recurrence(lengths=sizes), BUFFERS.empty("of states", (len(sizes), 4 * units))
        for number, layer in enumerate(self._layers):
            states = BUFFERS.empty(f"states {number % 2}", (len(each_own), 2 * units))
            for leftward, (of_input, of_state) in enumerate(layer):
                last_states, cells = np.zeros((2, len(sizes), units), np.float32)
                recurrence.update(
                    product=of_state.product(last_states, of_states),
                    cells=cells,
                    firsts=ends - 1 if leftward else ends - sizes,
                    direction=-1 if leftward else 1,
                    gates=of_input(vectors, BUFFERS.empty("gates", (len(vectors), 4 * units))),
                    inputs=inputs,
                    states=states,
                    column=leftward * units,
                )
                LIBRARY.call("recur", recurrence)
            vectors, inputs = states, each_own
        return vectors.reshape(len(vectors), 2, units)[:, :, : self._hidden].reshape(len(vectors), 2 * self._hidden)

    def _direction(self, lstm: nn.Module, is_stacked: bool) -> tuple[FixedPointLinear, FixedPointLinear]:
        """The products with the input and with the state, with each gate padded, and each half of a stacked input."""
        parts = {name: each.detach().float().numpy() for name, each in lstm.named_parameters()}
        of_input = parts["weight_ih_l0"]
        if is_stacked:
            of_input = padded(of_input.reshape(len(of_input), 2, -1), LANES).reshape(len(of_input), -1)

        def by_gate(array: Array) -> Array:
            return rearrange(
                padded(array.reshape(4, self._hidden, -1), LANES, 1), "gate unit input -> (gate unit) input"
            )

        bias = by_gate(parts["bias_ih_l0"] + parts["bias_hh_l0"]).ravel()
        return FixedPointLinear(by_gate(of_input), bias), FixedPointLinear(by_gate(parts["weight_hh_l0"]))


class WeightsCache(Generic[T]):
    """Holds a copy of some weights in another form, and makes it again when they have changed, as in training.

    Torch does not count changes that go through `.data` or a fused optimizer, so this compares a sample of the values.
    """

    _SAMPLE = 64  # values of each tensor

    def __init__(self) -> None:
        self._kept: tuple[list[bytes], T] | None = None

    def get(self, weights: Iterable[Tensor], convert: Callable[[], T]) -> T:
        arrays = (each.detach().numpy().ravel() for each in weights)
        sample, kept = [each[:: 1 + each.size // self._SAMPLE].tobytes() for each in arrays], self._kept
        if kept is None or kept[0] != sample:
            kept = self._kept = sample, convert()
        return kept[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # what it holds may point into this process's memory
