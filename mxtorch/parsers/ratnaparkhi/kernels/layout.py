"""A model's parts, copied into the forms that the kernels read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor, nn

from mxtorch.parsers.ratnaparkhi import constraints, grammar
from mxtorch.parsers.ratnaparkhi.context.network import Head
from mxtorch.parsers.ratnaparkhi.features import Atoms
from mxtorch.parsers.ratnaparkhi.kernels.structs import (
    ACTION_BITS,
    LANES,
    PAIRS,
    SLOTS,
    Goals,
    Network,
    PackedWeights,
    Paths,
    Tables,
    Templates,
    Weights,
)
from mxtorch.parsers.ratnaparkhi.templates import STATES, Atom, Template, stable_hash
from mxtorch.runtime.jit import Array
from mxtorch.runtime.native import Library, aligned, padded, round_up

LIBRARY = Library("mxtorch.parsers.ratnaparkhi.kernels.passes", "the search")

_PER_BUCKET = 3.3  # predicates on average, so that one bucket in fifty is full
_LEFTWARD = {"outer", "left"}  # the links that lead out of the open constituent


def tables_of(tables: grammar.Tables) -> Tables:
    values = {name: getattr(tables, name) for name in Tables.fields}
    return Tables(**{name: each.numpy() if isinstance(each, Tensor) else each for name, each in values.items()})


def goals_of(goals: constraints.Goals) -> Goals:
    return Goals(**{name: column.numpy() for name, column in goals._asdict().items()})


def masks_of(masks: Array) -> Array:
    return padded(masks, LANES, fill=-np.inf)


def weights_of(tensors: Mapping[str, Tensor], actions: int) -> Weights:
    """`tensors` are those of `MaxentLayer.pack`."""
    sizes, half = tensors["sizes"].int().numpy(), tensors["weights"].dtype == torch.float16
    max_sparse = -1 if actions > 1 << ACTION_BITS else PAIRS if half else PAIRS // 2
    dense = 0 if actions == 2 else np.count_nonzero(sizes > max_sparse)
    sparse = 0 if actions == 2 else np.count_nonzero((sizes <= max_sparse) & ((sizes != 1) | (not half)))
    buckets, width = 1 + int(len(sizes) / _PER_BUCKET), round_up(actions, LANES)
    weights = Weights(
        actions=actions,
        width=width,
        buckets=buckets,
        table=aligned((buckets, 2, SLOTS), np.int32),
        sparse=aligned((int(sparse), PAIRS), np.int32),
        dense=aligned((int(dense), width), np.float32),
    )
    packed = PackedWeights(
        predicates=len(sizes),
        keys=tensors["keys"].numpy(),
        sizes=sizes,
        actions=tensors["actions"].int().numpy(),
        values=tensors["weights"].float().numpy(),
        half=half,
        max_sparse=max_sparse,
        target=weights,
    )
    LIBRARY.call("fill_weights", packed)
    return weights


def templates_of(procedure: str, templates: Sequence[Template], weights: Weights) -> Templates:
    state = list(STATES[procedure])
    by_reach: dict[int, list[Template]] = {}
    for template in templates:
        by_reach.setdefault(max((_reach(atom, state[0]) for atom in template.atoms), default=0), []).append(template)
    groups = [by_reach[reach] for reach in sorted(by_reach)]

    atoms: dict[Atom, int] = {}
    first_atom = [0]
    for group in groups:
        for atom in (atom for template in group for atom in template.atoms):
            atoms.setdefault(atom, len(atoms))
        first_atom.append(len(atoms))

    addends, first_sum, terms = [(0, 0)], [1], []  # the first sum is that of no atoms
    for group in groups:
        terms += _shared_sums([[atoms[atom] for atom in template.atoms] for template in group], len(atoms), addends)
        first_sum.append(len(addends))

    return Templates(
        paths=_paths(Atoms(state, list(atoms)), [atom.multiplier for atom in atoms]),
        groups=len(groups),
        first_atom=np.array(first_atom, np.int32),
        first_sum=np.array(first_sum, np.int32),
        first_template=np.array([0, *accumulate(map(len, groups))], np.int32),
        addends=np.array(addends, np.int32),
        terms=np.array(terms, np.int32),
        seeds=np.array([template.seed for group in groups for template in group], np.int64),
        weights=weights,
    )


def network_of(head: Head, weight: float) -> Network:
    labels = padded(head.labels.detach().numpy(), LANES)
    atoms = len(head.atoms.ends)
    return Network(
        paths=_paths(head.atoms, [stable_hash(f"input {number}") for number in range(atoms)]),
        roles=head.roles,
        values=head.values,
        hidden=labels.shape[1],
        labels=labels,
        middle=_transposed(head.middle, 1),
        output=_transposed(head.output, weight),
    )


def _reach(atom: Atom, focus: str) -> int:
    """0 for an atom that is about the focus, 1 if it is about the last few actions, and 2 if about earlier ones."""
    return 2 if _LEFTWARD & set(atom.path) else int(atom.path[0] != focus)


def _shared_sums(templates: list[list[int]], atoms: int, addends: list[tuple[int, int]]) -> list[int]:
    """The term that is the sum of each template's atoms. Any sums that it takes are appended to `addends`.

    With the commonest atoms first, templates share their beginnings. Shorter sums come first, so few wait for another.
    """
    uses = Counter(atom for template in templates for atom in template)
    ordered = [tuple(sorted(template, key=lambda atom: (-uses[atom], atom))) for template in templates]
    terms: dict[tuple[int, ...], int] = {(): atoms, **{(atom,): atom for atom in uses}}
    for length in range(2, max(map(len, ordered)) + 1):
        for start in dict.fromkeys(template[:length] for template in ordered if len(template) >= length):
            terms[start] = atoms + len(addends)
            addends.append((terms[start[:-1]], start[-1]))
    return [terms[template] for template in ordered]


def _paths(atoms: Atoms, multipliers: Sequence[int]) -> Paths:
    arrays = {name: getattr(atoms, name).int().numpy() for name in ("parents", "offsets", "ends", "bits")}
    return Paths(
        parts=atoms.parts,
        steps=len(atoms.parents),
        atoms=len(atoms.ends),
        multipliers=np.array(multipliers, np.int64),
        **arrays,
    )


def _transposed(linear: nn.Linear, factor: float) -> Array:
    """[inputs, padded, and then the bias; outputs, padded]"""
    weights, bias = (each.detach().numpy() * np.float32(factor) for each in (linear.weight, linear.bias))
    return padded(np.concatenate([padded(weights.T, LANES, 1), bias[None]]), LANES)
