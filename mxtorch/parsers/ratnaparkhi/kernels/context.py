"""The context network's `Head`, with its atoms and both embedding bags in one pass, and with forced moves skipped."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mxtorch.features.lexicon import Words
from mxtorch.parsers.ratnaparkhi.context.network import Context, Head
from mxtorch.parsers.ratnaparkhi.features import LogitsFn
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES
from mxtorch.parsers.ratnaparkhi.kernels.states import TILE, paths_of, read_terms, with_a_choice
from mxtorch.runtime.jit import Array, kernel


def evidence(context: Context, words: Words) -> Mapping[str, LogitsFn]:
    """The twin of `Context.evidence`."""
    projected = _project(context, words)
    return {name: _fused(context.head(name), projected, context.settings.weight) for name in PROCEDURES}


def _project(context: Context, words: Words) -> Array:
    """The twin of `Context.forward`. It fills an array, since NumPy asks for huge pages and torch does not.

    This is a batch's largest block of memory, and small pages take half as long to map as it takes to compute.
    """
    vectors, weights = context.encoder(context.text(words)), context.projection.weight.T
    projected = np.empty((1 + len(vectors), weights.shape[1]), np.float32)
    torch.mm(context.nothing, weights, out=torch.from_numpy(projected[:1]))
    torch.mm(vectors, weights, out=torch.from_numpy(projected[1:]))
    return projected.reshape(len(projected), -1, context.settings.hidden)


def _fused(head: Head, projected: Array, weight: float) -> LogitsFn:
    paths = paths_of(head.atoms, torch.ones_like(head.atoms.ends))
    labels = head.labels.detach().numpy().reshape(-1, head.values, projected.shape[2])
    return partial(_add_logits, head, weight, (paths, projected, labels))


def _add_logits(head: Head, weight: float, tables: Any, cells: Tensor, state: Tensor, logits: Tensor) -> Tensor:
    undecided = with_a_choice(logits.numpy())
    hidden = _first_layer(cells.numpy(), state.contiguous().numpy(), undecided, *tables)
    _add_rows(logits.numpy(), undecided, head.upper_layers(torch.from_numpy(hidden)).numpy(), np.float32(weight))
    return logits


@kernel
def _first_layer(cells: Array, state: Array, chosen: Array, paths: Any, projected: Array, labels: Array) -> Array:
    """[chosen, U]: the sum of each hypothesis's rows of `projected` [1 + N, R, U] and of `labels` [L, values, U]."""
    values, atoms = np.empty((len(paths[0]), TILE), np.int32), np.empty((len(paths[2]), TILE), np.int64)
    roles, hidden = len(atoms) - len(labels), np.zeros((len(chosen), projected.shape[2]), np.float32)
    for start in range(0, len(chosen), TILE):
        tile = chosen[start : start + TILE]
        read_terms(cells, state, tile, paths, values, atoms)
        for lane in range(len(tile)):
            for role in range(roles):
                word = atoms[role, lane]
                for unit in range(hidden.shape[1]):
                    hidden[start + lane, unit] += projected[word, role, unit]
            for column in range(len(labels)):
                label = atoms[roles + column, lane]
                for unit in range(hidden.shape[1]):
                    hidden[start + lane, unit] += labels[column, label, unit]
    return hidden


@kernel
def _add_rows(logits: Array, chosen: Array, more: Array, weight: np.float32) -> None:
    for row, hypothesis in enumerate(chosen):
        for action in range(logits.shape[1]):
            logits[hypothesis, action] += weight * more[row, action]
