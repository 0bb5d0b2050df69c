"""A small encoder that is trained from scratch: summed embeddings under a bidirectional LSTM."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor, nn

from mxtorch.neural.fixed_point import FixedPointLSTM, WeightsCache, fixed_point_enabled
from mxtorch.neural.static import StaticVectors
from mxtorch.runtime.batching import fill, padded_batches

_CPU_BUDGET, _GPU_BUDGET = 2048, 131_072  # words that go through the LSTM at once


class RecurrentEncoder(nn.Module):
    """Each direction is an LSTM of its own, which meets a sentence's padding only after its last word.

    So padding changes nothing, and there is no need of packed sequences, which torch's fast CPU kernel does not take.
    For inference on a CPU, a copy of the LSTM in 16-bit integers stands in for it.
    """

    def __init__(self, rows: int, embedding: int, width: int, layers: int, dropout: float, given: int = 0) -> None:
        super().__init__()
        self.width, self.dropout = width, nn.Dropout(dropout)
        self.embeddings = nn.Parameter(torch.randn(rows, embedding) * 0.1)
        sizes = [embedding + given] + [width] * (layers - 1)
        self.rightward, self.leftward = (nn.ModuleList(_lstm(size, width // 2) for size in sizes) for _ in range(2))
        self.static: StaticVectors | None = None
        self.fixed_point = fixed_point_enabled()
        self._copy = WeightsCache[FixedPointLSTM]()

    def forward(self, rows: Tensor, lengths: Sequence[int], given: Tensor | None = None) -> Tensor:
        """[N, W], for sentences laid end to end.

        A word is the sum of the embeddings in its `rows` [N, inputs], beside any vector that it is `given` [N, given].
        """
        words = self.embed(rows)
        if given is not None:
            words = torch.cat([words, given], 1)
        if self.fixed_point and words.device.type == "cpu" and not (self.training or torch.is_grad_enabled()):
            return self._infer(words, lengths)
        starts, sizes = np.array([0, *accumulate(lengths)]), np.array(lengths)
        vectors = words.new_empty(len(words), self.width)
        for batch in padded_batches(lengths, _CPU_BUDGET if rows.device.type == "cpu" else _GPU_BUDGET):
            steps = np.arange(lengths[batch[0]])[:, None]  # [T, 1]
            real, own = steps < sizes[batch], starts[batch] + steps  # [T, S]
            mirror = np.where(real, sizes[batch] - 1 - steps, steps) * len(batch) + np.arange(len(batch))
            padded, mirrored, kept, places = (
                torch.from_numpy(each.ravel()).to(rows.device, torch.int64)  # on Windows, NumPy 1 makes 32 bits
                for each in (own * real, mirror, np.flatnonzero(real), own[real])
            )
            states = self._read(words.index_select(0, padded), mirrored, len(steps))
            vectors.index_copy_(0, places, states.index_select(0, kept).to(vectors.dtype))
        return vectors

    def embed(self, rows: Tensor) -> Tensor:
        words = nn.functional.embedding_bag(rows, self.embeddings, mode="sum")
        return words + self.static(rows) if self.static else words

    @contextmanager
    def learning_from(self, vectors: Tensor) -> Iterator[None]:
        """Train with static `vectors` [rows, D] beside the embeddings, and then add what they have come to mean."""
        self.static = static = StaticVectors(vectors.to(self.embeddings.device), self.embeddings.shape[1])
        try:
            yield
        finally:
            self.embeddings.data.addmm_(static.vectors, static.weight.data)
            self.static = None

    def in_fixed_point(self) -> FixedPointLSTM:
        """The LSTM as its weights now are, for inference on a CPU."""
        layers = list(zip(self.rightward, self.leftward, strict=True))
        sample = [lstm.get_parameter("weight_hh_l0") for pair in layers for lstm in pair]
        return self._copy.get(sample, lambda: FixedPointLSTM(layers))

    def _infer(self, words: Tensor, lengths: Sequence[int]) -> Tensor:
        lstm, inputs = self.in_fixed_point(), words.float().numpy()
        vectors, first = np.empty((len(words), self.width), np.float32), 0
        for batch in fill(lengths, _CPU_BUDGET, int):
            own = slice(first, first := first + sum(batch))
            vectors[own] = lstm(inputs[own], batch)
        return torch.from_numpy(vectors)

    def _read(self, states: Tensor, mirror: Tensor, steps: int) -> Tensor:
        """The layers, on `states` [steps × S, width]. `mirror` reverses each sentence and leaves its padding last."""

        def run(lstm: nn.Module, inputs: Tensor) -> Tensor:
            return lstm(inputs.unflatten(0, (steps, -1)))[0].flatten(0, 1)

        for rightward, leftward in zip(self.rightward, self.leftward, strict=True):
            states = self.dropout(states)
            backwards = run(leftward, states.index_select(0, mirror)).index_select(0, mirror)
            states = torch.cat([run(rightward, states), backwards], 1)
        return states


def _lstm(inputs: int, hidden: int) -> nn.LSTM:
    lstm = nn.LSTM(inputs, hidden)
    lstm.get_parameter("bias_hh_l0").data[hidden : 2 * hidden] += 1  # the forget gate starts open
    return lstm
