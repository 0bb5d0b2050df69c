"""`features.py` and the first layer of `context/network.py`, as Triton kernels. Importing this needs Triton.

A program takes a block of B hypotheses. Templates and paths are tables, as they are for torch, so a kernel's code is
the same for any config. Triton's tiles have sides that are powers of two, and the tables are padded to fit.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi.context.network import Head
from mxtorch.parsers.ratnaparkhi.features import Atoms, Predicates

_TILE = 4096  # values that a program holds at once: 32 for each of its 128 threads
_MAX_BLOCK = 16
_CHUNK = 16  # templates that are looked up at once


def jit(function: Callable[..., None]) -> Any:
    """A kernel that is compiled once for its constants.

    Triton would compile it again whenever a size or an address became a multiple of 16, in the middle of a search and
    into code that nothing had checked.
    """
    parameters = inspect.signature(function).parameters
    variables = [name for name, parameter in parameters.items() if parameter.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=variables, do_not_specialize_on_alignment=variables)


def launch(kernel: Any, block: int, count: int, *arguments: object, **constants: int) -> None:
    """Run `kernel` on `count` hypotheses, `block` of them to a program."""
    kernel[(-(-count // block),)](count, *arguments, BLOCK=block, **constants)


class Paths(NamedTuple):
    """An `Atoms` module, with a column for each atom."""

    table: Tensor  # [depth + 1, atoms] the part of the state, each field's offset or -1 past the end, and the bits

    @classmethod
    def of(cls, atoms: Atoms) -> "Paths":
        parents, offsets = atoms.parents.tolist(), atoms.offsets.flatten().tolist()

        def path(row: int) -> list[int]:
            return [row] if row < atoms.parts else [*path(parents[row]), offsets[row]]

        depth = 1 + len(atoms.levels)
        table = torch.full((depth + 1, _padded(len(atoms.ends))), -1, dtype=torch.int32, device="cpu")
        for column, (end, bits) in enumerate(zip(atoms.ends.tolist(), atoms.bits.flatten().tolist(), strict=True)):
            steps = path(end)
            table[: len(steps), column], table[depth, column] = table.new_tensor(steps), bits
        return cls(table.to(atoms.ends.device))

    @property
    def constants(self) -> dict[str, int]:
        return {"DEPTH": len(self.table) - 1, "ATOMS": self.table.shape[1]}


class Templates(NamedTuple):
    """A `Predicates` module, with a row for each template."""

    paths: Paths
    size: int
    seeds: Tensor  # [T]
    uses: Tensor  # [T, slots] the atom in each slot
    factors: Tensor  # [T, slots] and its multiplier, or 0 in an empty slot

    @classmethod
    def of(cls, predicates: Predicates) -> "Templates":
        size = len(predicates.templates)
        factors = predicates.seeds.new_zeros(size + -size % _CHUNK, _padded(len(predicates.column_sizes)))
        seeds, uses = factors.new_zeros(len(factors)), torch.zeros_like(factors, dtype=torch.int32)
        seeds[:size] = predicates.seeds.flatten()
        for slot, column in enumerate(predicates.uses.split(predicates.column_sizes)):
            uses[: len(column), slot], factors[: len(column), slot] = column, predicates.multipliers[column, 0]
        return cls(Paths.of(predicates.atoms), size, seeds, uses, factors)


def score(
    templates: Templates, layer: MaxentLayer, cells: Tensor, state: Tensor, masks: Tensor, situation: Tensor | None
) -> Tensor:
    """The log-softmax [H, A] of the layer's logits plus `masks[situation]`, or plus `masks` [H, A] itself."""
    index, count, width = layer.index, state.shape[1], _padded(layer.actions)
    log_probs = masks.new_empty(count, layer.actions)
    launch(
        _score,
        _block(_CHUNK * width),
        count,
        *(cells, state.contiguous(), templates.paths.table, templates.seeds, templates.uses, templates.factors),
        *(index.multipliers, len(index.multipliers), index.slots, index.bits, layer.weight.data, index.rows),
        *(masks.contiguous(), None if situation is None else situation.contiguous(), log_probs),
        **templates.paths.constants,
        TEMPLATES=templates.size,
        CHUNK=_CHUNK,
        SLOTS=templates.uses.shape[1],
        ACTIONS=layer.actions,
        WIDTH=width,
    )
    return log_probs


def first_layer(paths: Paths, head: Head, projected: Tensor, cells: Tensor, state: Tensor) -> Tensor:
    """`Head.first_layer` [H, U], from the state."""
    count, units = state.shape[1], projected.shape[2]
    hidden, width = head.labels.new_empty(count, units), _padded(units)
    launch(
        _first_layer,
        _block(width),
        count,
        *(cells, state.contiguous(), paths.table, projected.contiguous(), head.labels.data, hidden),
        **paths.constants,
        WORDS=head.roles,
        LABELS=len(head.atoms.ends) - head.roles,
        ROLES=projected.shape[1],
        VALUES=head.values,
        UNITS=units,
        WIDTH=width,
    )
    return hidden


def _padded(size: int) -> int:
    return 1 << (max(size, 2) - 1).bit_length()


def _block(values: int) -> int:
    """The hypotheses in a block, if each takes so many values."""
    return min(max(_TILE // values, 1), _MAX_BLOCK)


@triton.jit
def _atoms(count, hypothesis, live, cells, state, paths, DEPTH: tl.constexpr, ATOMS: tl.constexpr):
    """`Atoms.forward`: [B, atoms], and zero for a hypothesis that is not `live`."""
    atom = tl.arange(0, ATOMS)[None, :]
    part = tl.load(paths + atom)
    values = tl.load(state + part * count + hypothesis[:, None], mask=live[:, None] & (part >= 0), other=0)
    for depth in tl.static_range(1, DEPTH):
        offset = tl.load(paths + depth * ATOMS + atom)
        goes_on = live[:, None] & (offset >= 0)
        values = tl.where(goes_on, tl.load(cells + values + offset, mask=goes_on, other=0), values)
    return values & tl.load(paths + DEPTH * ATOMS + atom)


@jit
def _score(
    count,
    cells,
    state,
    paths,
    seeds,
    uses,
    factors,
    multipliers,
    buckets,
    slots,
    bits,
    weight,
    rows,
    masks,
    situation,
    log_probs,
    BLOCK: tl.constexpr,
    DEPTH: tl.constexpr,
    ATOMS: tl.constexpr,
    TEMPLATES: tl.constexpr,
    CHUNK: tl.constexpr,
    SLOTS: tl.constexpr,
    ACTIONS: tl.constexpr,
    WIDTH: tl.constexpr,
):
    hypothesis = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)  # [B]
    action = tl.arange(0, WIDTH)  # [A]
    inside = (hypothesis < count)[:, None] & (action < ACTIONS)[None, :]

    # The mask. A forced move has probability 1 whatever its logit, so only a choice is scored.
    own = hypothesis if situation is None else tl.load(situation + hypothesis, mask=hypothesis < count, other=0)
    logits = tl.load(masks + own.to(tl.int64)[:, None] * ACTIONS + action[None, :], mask=inside, other=float("-inf"))
    live = tl.sum((logits > float("-inf")).to(tl.int32), axis=1) > 1

    atoms = _atoms(count, hypothesis, live, cells, state, paths, DEPTH, ATOMS)
    for first in range(0, TEMPLATES, CHUNK):
        # The keys [B, chunk], as in `Predicates`.
        template, use = first + tl.arange(0, CHUNK)[None, :], first * SLOTS + tl.arange(0, CHUNK * SLOTS)[None, :]
        used = tl.gather(atoms, tl.broadcast_to(tl.load(uses + use), (BLOCK, CHUNK * SLOTS)), axis=1)
        terms = tl.reshape(used.to(tl.int64) * tl.load(factors + use), (BLOCK, CHUNK, SLOTS))
        keys = tl.sum(terms, axis=2) + tl.load(seeds + template)

        # Their rows, as in `PredicateIndex`.
        wanted = live[:, None] & (template < TEMPLATES)
        multiplier = tl.load(multipliers + (keys & (buckets - 1)), mask=wanted, other=0)
        slot = ((keys * multiplier) >> (64 - bits)) & ((1 << bits) - 1)
        row = tl.load(slots + slot, mask=wanted, other=0) - keys
        known = wanted & (row > 0) & (row < rows - 1)

        # The bag [B, chunk, A], as in `MaxentLayer`.
        places = (row * ACTIONS)[:, :, None] + action[None, None, :]
        read = known[:, :, None] & (action < ACTIONS)[None, None, :]
        logits += tl.sum(tl.load(weight + places, mask=read, other=0.0), axis=1)

    # Rows past the end have no legal action. They are given one, so that no infinity is taken from another.
    logits = tl.where((hypothesis < count)[:, None], logits, 0.0)
    logits -= tl.max(logits, axis=1)[:, None]
    logits -= tl.log(tl.sum(tl.exp(logits), axis=1))[:, None]
    tl.store(log_probs + hypothesis[:, None] * ACTIONS + action[None, :], logits, mask=inside)


@jit
def _first_layer(
    count,
    cells,
    state,
    paths,
    projected,
    labels,
    hidden,
    BLOCK: tl.constexpr,
    DEPTH: tl.constexpr,
    ATOMS: tl.constexpr,
    WORDS: tl.constexpr,
    LABELS: tl.constexpr,
    ROLES: tl.constexpr,
    VALUES: tl.constexpr,
    UNITS: tl.constexpr,
    WIDTH: tl.constexpr,
):
    hypothesis = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)  # [B]
    unit = tl.arange(0, WIDTH)[None, :]  # [1, U]
    inside = (hypothesis < count)[:, None] & (unit < UNITS)
    atoms = _atoms(count, hypothesis, hypothesis < count, cells, state, paths, DEPTH, ATOMS)
    total = tl.zeros((BLOCK, WIDTH), tl.float32)
    for role in range(WORDS):
        row = _column(atoms, role, ATOMS) * ROLES + role
        total += tl.load(projected + row * UNITS + unit, mask=inside, other=0.0).to(tl.float32)
    for label in range(LABELS):
        row = _column(atoms, WORDS + label, ATOMS) + label * VALUES
        total += tl.load(labels + row * UNITS + unit, mask=inside, other=0.0)
    tl.store(hidden + hypothesis[:, None] * UNITS + unit, total, mask=inside)


@triton.jit
def _column(atoms, column, ATOMS: tl.constexpr):
    """[B, 1]: `atoms[:, column]`. A tile cannot be indexed."""
    return tl.sum(tl.where(tl.arange(0, ATOMS)[None, :] == column, atoms, 0), axis=1).to(tl.int64)[:, None]
