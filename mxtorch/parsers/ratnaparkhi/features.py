"""From hypotheses to the probabilities of their actions, for all templates at once.

Atoms         state -> the values that templates look at
Predicates    those values -> the key of each template's true predicate
SparseLayer   keys -> logits, by an embedding bag
Scorer        logits and the mask of legal actions -> log-probabilities
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from mxtorch.maxent.index import NO_PREDICATE
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi.templates import Atom, Template
from mxtorch.parsers.ratnaparkhi.transitions import Procedure


class Atoms(nn.Module):
    """Follows the paths of atoms through the arena.

    The paths form a tree, with the parts of the state at the top. Each level of it is one gather, and what paths
    share is read once.
    """

    parents: Tensor  # for each step of a path, the row of the step before it
    offsets: Tensor  # and the place of its field in the record
    ends: Tensor  # for each atom, the row of its last step
    bits: Tensor

    def __init__(self, state: Sequence[str], atoms: Sequence[Atom]) -> None:
        super().__init__()
        rows: dict[tuple[str, ...], int] = {(part,): row for row, part in enumerate(state)}
        parents, offsets = [0] * len(state), [0] * len(state)
        self.parts = len(state)
        self.levels: list[slice] = []
        for depth in range(1, max((len(atom.path) for atom in atoms), default=0)):
            first = len(rows)
            for atom in atoms:
                if len(atom.path) > depth and atom.path[: depth + 1] not in rows:
                    rows[atom.path[: depth + 1]] = len(rows)
                    parents.append(rows[atom.path[:depth]])
                    offsets.append(atom.offsets[depth - 1])
            self.levels.append(slice(first, len(rows)))
        _constant(self, "parents", parents)
        _constant(self, "offsets", [[offset] for offset in offsets], torch.int32)
        _constant(self, "ends", [rows[atom.path] for atom in atoms])
        _constant(self, "bits", [[atom.bits] for atom in atoms], torch.int32)

    def forward(self, cells: Tensor, state: Tensor) -> Tensor:
        """The atoms [atoms, H] of the hypotheses `state` [parts, H], whose records are in `cells`."""
        values = state.new_empty(len(self.parents), state.shape[1])
        values[: self.parts] = state[: self.parts]
        for level in self.levels:
            places = values.index_select(0, self.parents[level]).add_(self.offsets[level])
            torch.index_select(cells, 0, places.view(-1), out=values[level].view(-1))
        return values.index_select(0, self.ends).bitwise_and_(self.bits.view(-1, 1))


class Predicates(nn.Module):
    """Hashes each template's atoms into a key. Templates lie on the first axis, so every operation is on whole rows."""

    seeds: Tensor  # [T, 1]
    multipliers: Tensor  # [atoms, 1]
    uses: Tensor  # the first atom of each template, then the second atom of each that has one, ...
    guards: Tensor  # [T, atoms]

    def __init__(self, state: Sequence[str], templates: Sequence[Template]) -> None:
        super().__init__()
        # Longest first: the templates that have an nth atom are then the first so many.
        self.templates = sorted(templates, key=lambda template: -len(template.atoms))
        atoms = list(dict.fromkeys(atom for template in self.templates for atom in template.atoms))
        self.atoms = Atoms(state, atoms)
        columns = [
            [atoms.index(template.atoms[n]) for template in self.templates if len(template.atoms) > n]
            for n in range(len(self.templates[0].atoms))
        ]
        self.column_sizes = [len(column) for column in columns]
        _constant(self, "seeds", [[template.seed] for template in self.templates])
        _constant(self, "multipliers", [[atom.multiplier] for atom in atoms])
        _constant(self, "uses", [use for column in columns for use in column])
        _constant(self, "guards", [[atom in each.guards for atom in atoms] for each in self.templates], torch.float32)

    def forward(self, cells: Tensor, state: Tensor) -> Tensor:
        """The keys [T, H]. Guards cost nothing here: a predicate whose guard fails is in no model."""
        return self._keys(self._terms(self.atoms(cells, state)))

    def distinct(self, cells: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The keys [T, U] of the distinct contexts among the hypotheses, and which of them [H] each has.

        The hypotheses of a sentence mostly differ in places that no template can see.
        """
        terms = self._terms(self.atoms(cells, state))
        fingerprints, context = terms.sum(0).unique(return_inverse=True)
        example = torch.empty_like(fingerprints).scatter_(0, context, torch.arange(len(context), device=context.device))
        return self._keys(terms.gather(1, example.expand(len(terms), -1))), context

    def for_training(self, cells: Tensor, state: Tensor) -> Tensor:
        """The keys [T, H], with NO_PREDICATE wherever a guard fails."""
        atoms = self.atoms(cells, state)
        return self._keys(self._terms(atoms)).masked_fill_(self.guards @ (atoms == 0).float() > 0, NO_PREDICATE)

    def _terms(self, atoms: Tensor) -> Tensor:
        return atoms.long().mul_(self.multipliers.view(-1, 1))

    def _keys(self, terms: Tensor) -> Tensor:
        keys = self.seeds.expand(-1, terms.shape[1]).clone()
        for column in self.uses.split(self.column_sizes):
            keys[: len(column)].add_(terms.index_select(0, column))
        return keys


def _constant(module: nn.Module, name: str, values: Sequence[object], dtype: torch.dtype = torch.int64) -> None:
    module.register_buffer(name, torch.tensor(values, dtype=dtype, device="cpu"), persistent=False)


LogitsFn = Callable[[Tensor, Tensor, Tensor], Tensor]
"""Given the arena's cells, a state [parts, H] and logits [H, A], adds its own logits to those, in place."""


@dataclass(frozen=True)
class SparseLayer:
    """The `LogitsFn` of one procedure's contextual predicates."""

    predicates: Predicates
    layer: MaxentLayer

    def __call__(self, cells: Tensor, state: Tensor, logits: Tensor) -> Tensor:
        keys, context = self.predicates.distinct(cells, state)
        return logits.add_(self.layer(self.layer.index(keys).T).index_select(0, context))


@dataclass(frozen=True)
class Scorer:
    """Gives the log-probabilities [H, A] of a procedure's actions in a state; minus infinity for the illegal ones."""

    logits: Mapping[str, Sequence[LogitsFn]]  # by procedure

    def __call__(self, procedure: Procedure, state: Tensor) -> Tensor:
        logits = procedure.mask(state)
        for add in self.logits[procedure.name]:
            logits = add(procedure.arena.cells, state, logits)
        return procedure.constrain(state, logits.log_softmax(1))
