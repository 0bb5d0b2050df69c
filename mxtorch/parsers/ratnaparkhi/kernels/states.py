"""What the kernels that score hypotheses share: which of them need scoring, and `Atoms`, a tile at a time.

Unsigned indices spare Numba's test for negative ones.
"""

from typing import Any

import numpy as np
from numpy import uint64 as unsigned
from torch import Tensor

from mxtorch.parsers.ratnaparkhi.features import Atoms
from mxtorch.runtime.jit import Array, kernel

TILE = 32
"""So few hypotheses that their intermediate values stay in the first-level cache."""


def copies(*tensors: Tensor) -> tuple[Array, ...]:
    return tuple(tensor.numpy().flatten() for tensor in tensors)


def paths_of(atoms: Atoms, multipliers: Tensor) -> tuple[Array, ...]:
    """What `read_terms` needs."""
    return copies(atoms.parents, atoms.offsets, atoms.ends, atoms.bits, multipliers)


@kernel
def with_a_choice(logits: Array) -> Array:
    """The hypotheses that have more than one legal action. A forced move has probability 1, whatever its logit."""
    chosen, count = np.empty(len(logits), np.uint64), 0
    for hypothesis in range(len(logits)):
        legal = 0
        for action in range(logits.shape[1]):
            legal += logits[hypothesis, action] > -np.inf
        chosen[count] = hypothesis
        count += legal > 1
    return chosen[:count]


@kernel
def read_terms(cells: Array, state: Array, tile: Array, paths: Any, values: Array, terms: Array) -> None:
    """Fill `terms` [atoms, tile] with each atom times its multiplier."""
    parents, offsets, ends, bits, multipliers = paths
    for part in range(len(state)):
        for lane in range(len(tile)):
            values[part, lane] = state[part, tile[lane]]
    for step in range(len(state), len(parents)):
        parent, offset = unsigned(parents[step]), offsets[step]
        for lane in range(len(tile)):
            values[step, lane] = cells[unsigned(values[parent, lane] + offset)]
    for atom in range(len(ends)):
        end, mask, multiplier = unsigned(ends[atom]), bits[atom], multipliers[atom]
        for lane in range(len(tile)):
            terms[atom, lane] = (values[end, lane] & mask) * multiplier
