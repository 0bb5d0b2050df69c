"""Cheaper matrix products for a network that only infers: int8 or 16-bit floats, by what the device has.

Plain dynamic quantisation ruins a transformer, since a few channels of its activations are far larger than the rest.
So part of each channel's scale moves into the weights (SmoothQuant; Xiao and others 2023). Each row of the input then
gets a scale of its own, which also keeps a sentence's result independent of its neighbours in a batch.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from mxtorch.errors import MxtorchError, suggest
from mxtorch.runtime.jit import Array, compilable, compiled

PRECISIONS = ("float32", "float16", "bfloat16", "int8")

_INPUT_LEVELS = 255
_WEIGHT_LEVELS = 63  # seven bits: without VNNI, two products are summed in 16 bits, where eight would overflow
_TINY = 1e-6
_SIGN = np.int32(-(1 << 31))


def choose_precision(device: torch.device) -> str:
    """The quickest precision for `device`, unless the environment variable MXTORCH_PRECISION names another."""
    if named := os.environ.get("MXTORCH_PRECISION"):
        if named not in PRECISIONS:
            raise MxtorchError(f"MXTORCH_PRECISION is {named!r:.40}; {suggest(named, PRECISIONS)}")
        if named == "int8" and not (device.type == "cpu" and _has_int8()):
            raise MxtorchError("MXTORCH_PRECISION is int8, which needs an x86 CPU with AVX2; unset it")
        return named
    if device.type == "cuda":
        return "float16"
    # An x86 CPU that has bfloat16 also has VNNI, with which int8 is quicker still.
    return "int8" if device.type == "cpu" and _has_int8() else "float32"


def _has_int8() -> bool:
    return torch.backends.mkldnn.is_available() and torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")


class Int8Linear(nn.Module):
    """A linear layer on the CPU. `peaks` [inputs] are the largest magnitudes that each input was seen to have."""

    def __init__(self, linear: nn.Linear, peaks: Tensor) -> None:
        super().__init__()
        weight = linear.weight.detach()  # [outputs, inputs]
        smoothing = (weight.abs().amax(0).clamp_min(_TINY) / peaks.float().clamp_min(_TINY)).sqrt()
        weight = weight / smoothing
        self.scales = weight.abs().amax(1).clamp_min(_TINY) / _WEIGHT_LEVELS
        self.zero_points = torch.zeros_like(self.scales, dtype=torch.long)
        levels = weight.div_(self.scales[:, None]).round_()
        self.packed = torch.ops.onednn.qlinear_prepack(levels.to(torch.int8), None)
        self.smoothing, self.row_sums = smoothing.numpy(), (levels.sum(1) * self.scales).numpy()
        self.bias = (torch.zeros_like(self.scales) if linear.bias is None else linear.bias.detach().clone()).numpy()

    def forward(self, inputs: Tensor) -> Tensor:
        rows = inputs.detach().flatten(0, -2).contiguous().numpy()
        levels, ranges = np.empty(rows.shape, np.uint8), np.empty((len(rows), 2), np.float32)
        smoothed = np.empty(rows.shape[1], np.float32)
        compiled(_quantise_rows)(
            rows, self.smoothing, smoothed, smoothed.view(np.int32), levels, ranges, ranges.view(np.int32)
        )
        weights = (self.packed, self.scales, self.zero_points, None)
        as_floats: tuple[object, ...] = (1.0, 0, torch.float32, "none", [], "")
        outputs = torch.ops.onednn.qlinear_pointwise(torch.from_numpy(levels), 1.0, 0, *weights, *as_floats)
        compiled(_restore_rows)(outputs.numpy(), ranges, self.row_sums, self.bias)
        return outputs.unflatten(0, inputs.shape[:-1])


@compilable
def _quantise_rows(
    rows: Array, smoothing: Array, smoothed: Array, bits: Array, levels: Array, ranges: Array, range_bits: Array
) -> None:
    """Each smoothed row as `levels` × step - depth, with its step and depth in `ranges`. In torch this is six passes.

    `bits` and `range_bits` are the arrays before them as integers. Positive floats sort as their bits do, and only a
    maximum of integers compiles to vector instructions.
    """
    for row in range(len(rows)):
        for column in range(len(smoothed)):
            smoothed[column] = rows[row, column] * smoothing[column]
        height = depth = np.int32(0)
        for column in range(len(bits)):
            height, depth = max(height, bits[column]), max(depth, np.int32(bits[column] ^ _SIGN))
        range_bits[row, 0], range_bits[row, 1] = height, depth
        ranges[row, 0] = max(ranges[row, 0] + ranges[row, 1], _TINY) / _INPUT_LEVELS
        scale = np.float32(1) / ranges[row, 0]
        shift = ranges[row, 1] * scale + np.float32(0.5)  # the conversion truncates
        for column in range(len(smoothed)):
            levels[row, column] = np.int32(smoothed[column] * scale + shift)


@compilable
def _restore_rows(products: Array, ranges: Array, row_sums: Array, bias: Array) -> None:
    """From the products of the levels to the layer's outputs, in place."""
    for row in range(len(products)):
        step, depth = ranges[row, 0], ranges[row, 1]
        for column in range(len(bias)):
            products[row, column] = products[row, column] * step - depth * row_sums[column] + bias[column]


class HalfLinear(nn.Module):
    """A linear layer that multiplies in 16 bits, between layers that keep 32."""

    def __init__(self, linear: nn.Linear, dtype: torch.dtype) -> None:
        super().__init__()
        self.linear = linear.to(dtype)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.linear(inputs.to(self.linear.weight.dtype)).float()


@contextmanager
def observing_peaks(network: nn.Module) -> Iterator[list[Tensor]]:
    """For each linear layer of `network` in turn, the largest magnitude of each input while the block runs."""

    def observe(peaks: Tensor, _: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        peaks.copy_(peaks.maximum(inputs[0].flatten(0, -2).abs().amax(0)))

    linears = _linears(network).values()
    peaks = [linear.weight.new_zeros(linear.in_features) for linear in linears]
    hooks = [each.register_forward_pre_hook(partial(observe, own)) for each, own in zip(linears, peaks, strict=True)]
    try:
        yield peaks
    finally:
        for hook in hooks:
            hook.remove()


def quantise(network: nn.Module, precision: str, peaks: Tensor) -> None:
    """Replace the linear layers of `network`. `peaks` are those of `observing_peaks`, laid end to end."""
    if precision == "float32":
        return
    linears = _linears(network)
    for name, own in zip(list(linears), peaks.split([each.in_features for each in linears.values()]), strict=True):
        linear, (parent, _, attribute) = linears.pop(name), name.rpartition(".")
        cheap = Int8Linear(linear, own) if precision == "int8" else HalfLinear(linear, getattr(torch, precision))
        setattr(network.get_submodule(parent), attribute, cheap)


def count_inputs(network: nn.Module) -> int:
    """How many peaks `network` has."""
    return sum(linear.in_features for linear in _linears(network).values())


def _linears(network: nn.Module) -> dict[str, nn.Linear]:
    return {name: module for name, module in network.named_modules() if isinstance(module, nn.Linear)}
