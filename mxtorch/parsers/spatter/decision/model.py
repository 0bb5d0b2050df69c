"""A decision-tree model: a tree, with a smoothed distribution over futures at each leaf."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from mxtorch.parsers.spatter.decision.smoothing import interpolate, relative_frequencies
from mxtorch.parsers.spatter.decision.tree import DecisionTree
from mxtorch.runtime.jit import Array


class Model:
    def __init__(self, tree: DecisionTree, counts: Array, lambdas: Array) -> None:
        """`counts` [D, Y] are those of the leaves. They and `lambdas` [D] are rounded as they will be stored."""
        self.tree, self.counts, self.lambdas = tree, counts.astype(np.float32), lambdas.astype(np.float32)
        empirical = relative_frequencies(tree.sum_upwards(self.counts.astype(np.float64)))
        smoothed = interpolate(tree, empirical, self.lambdas.astype(np.float64))
        self.log_probs = np.log(smoothed).astype(np.float32)  # [D, Y]

    def __call__(self, histories: Array) -> Array:
        """[E, Y]: log p̃(future | history)."""
        return self.log_probs.take(self.tree.leaves(histories), axis=0)

    def pack(self) -> dict[str, Tensor]:
        places = np.flatnonzero(self.counts)
        arrays = self.tree.questions, self.lambdas, places.astype(np.int32), self.counts.flat[places]
        return dict(zip(("questions", "lambdas", "places", "counts"), map(torch.from_numpy, arrays), strict=True))

    @classmethod
    def unpack(cls, tensors: Mapping[str, Tensor], atoms: int, futures: int, device: torch.device) -> Model:
        tree, lambdas = DecisionTree(tensors["questions"].int().numpy(), device), tensors["lambdas"].numpy()
        tree.check(atoms)
        counts = np.zeros((len(tree), futures), np.float32)
        counts.flat[tensors["places"].numpy()] = tensors["counts"].numpy()
        if not (((lambdas >= 0) & (lambdas < 1)).all() and ((counts >= 0) & (counts < np.inf)).all()):
            raise ValueError("a count or a weight of a decision tree is out of range")
        return cls(tree, counts, lambdas)
