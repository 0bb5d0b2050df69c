"""A layer's weights, laid out so that a CPU reads few cache lines.

Most predicates have a feature or two, in a row that would fill four lines. Those get a sparse row, of half a line. The
few that have many features are the common ones, so their dense rows stay in the cache.
"""

import numpy as np

from mxtorch.maxent.layer import MaxentLayer
from mxtorch.runtime.jit import VECTOR, Array

FEW = 4
"""The pairs of an action and a weight in a sparse row."""

_STRANGER = 1 << 62  # is in no range of rows


def lay_out(layer: MaxentLayer) -> tuple[tuple[Array, Array, int], tuple[Array, Array, Array]]:
    """The hash table, and the weights: dense [rows, A padded], and two views of the sparse [rows, FEW, 2].

    A slot holds the key plus the number of a dense row, or plus the complement of the number of a sparse one.
    """
    index, weights = layer.index, layer.feature_weights().float().numpy()
    rows, actions = np.divmod(layer.features.numpy(), layer.actions)
    sizes = np.bincount(rows, minlength=index.rows)
    is_dense = sizes > FEW
    numbers = np.where(is_dense, is_dense.cumsum(), (~is_dense).cumsum()) - 1

    dense = _zeros((int(is_dense.sum()), -(-layer.actions // VECTOR) * VECTOR))
    many = is_dense[rows]
    dense[numbers[rows[many]], actions[many]] = weights[many]

    sparse = _zeros((index.rows - len(dense), FEW, 2))
    sparse.view(np.uint32)[:, :, 0] = np.arange(FEW)  # unused pairs add 0, each to a different action
    pairs = (numbers[rows] * FEW + np.arange(len(rows)) - (sizes.cumsum() - sizes)[rows])[~many]
    sparse.view(np.uint32).reshape(-1, 2)[pairs, 0], sparse.reshape(-1, 2)[pairs, 1] = actions[~many], weights[~many]

    slots = np.full(len(index.slots), _STRANGER)
    slots[index.slots_of(index.keys).numpy()] = index.keys.numpy() + np.where(is_dense, numbers, ~numbers)[1:-1]
    return (index.multipliers.numpy().copy(), slots, index.bits), (dense, sparse.view(np.uint32), sparse)


def _zeros(shape: tuple[int, ...]) -> Array:
    """Float32 zeros that start at the start of a cache line."""
    size = int(np.prod(shape))
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size].reshape(shape)
