"""From hypotheses to the probabilities of their actions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from mxtorch.maxent.layer import MaxentLayer
from mxtorch.ratnaparkhi.predicates import Predicates
from mxtorch.ratnaparkhi.procedures import Procedure

Evidence = Callable[[Tensor, Tensor, Tensor], Tensor]
"""Given the arena's cells, a state [parts, H] and logits [H, A], adds its own logits to those, in place."""


@dataclass(frozen=True)
class SparseLayer:
    """The evidence of one procedure's contextual predicates."""

    predicates: Predicates
    layer: MaxentLayer

    def __call__(self, cells: Tensor, state: Tensor, logits: Tensor) -> Tensor:
        keys, context = self.predicates.distinct(cells, state)
        return logits.add_(self.layer(self.layer.index(keys).T).index_select(0, context))


class Scorer(NamedTuple):
    """Gives the log-probabilities [H, A] of a procedure's actions in a state; minus infinity for the illegal ones."""

    evidence: Mapping[str, Sequence[Evidence]]  # by procedure

    def __call__(self, procedure: Procedure, state: Tensor) -> Tensor:
        logits = procedure.mask(state)
        for add in self.evidence[procedure.name]:
            logits = add(procedure.arena.cells, state, logits)
        return logits.log_softmax(1)
