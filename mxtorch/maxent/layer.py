"""The model itself: p(action | context) as a softmax over an embedding bag."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from mxtorch.maxent.index import PredicateIndex


class MaxentLayer(nn.Module):
    """A log-linear model whose features pair a contextual predicate with an action.

    A predicate's row of `weight` holds log α for each action, so the logits of a context are the sum of the rows of its
    true predicates. Only the pairs in `features` are features. The rest of `weight` is zero, and stays zero.
    """

    features: Tensor  # [F] places in the flattened `weight`, ascending

    def __init__(self, index: PredicateIndex, actions: int, features: Tensor, dtype: torch.dtype = torch.float32):
        super().__init__()
        self.index = index
        self.actions = actions
        self.weight = nn.Parameter(_zeros(index.rows, actions, dtype, features.device))
        self.register_buffer("features", features)

    def forward(self, rows: Tensor, offsets: Tensor | None = None) -> Tensor:
        """The logits [E, A] of contexts given as `rows` [E, T], or as ragged bags that start at `offsets` [E]."""
        # Under autograd the mask keeps any torch optimizer from moving a pair that is no feature.
        weight = self.weight * self.mask() if torch.is_grad_enabled() else self.weight.data
        return embedding_bag(rows, weight, offsets, mode="sum")

    def mask(self) -> Tensor:
        """[rows, A]: one at each feature, and zero elsewhere."""
        mask = torch.zeros_like(self.weight.data)
        mask.view(-1)[self.features] = 1
        return mask

    def feature_weights(self) -> Tensor:
        """[F]: a copy of the weight of each feature."""
        return self.weight.data.view(-1).index_select(0, self.features)

    def set_feature_weights(self, weights: Tensor) -> None:
        self.weight.data.view(-1).index_copy_(0, self.features, weights.to(self.weight.dtype))

    def pruned(self, weights: Tensor, threshold: float) -> MaxentLayer:
        """A layer with these `weights` [F], less those below `threshold` in size and the predicates left bare."""
        kept = weights.abs() >= threshold
        features = self.features[kept]
        rows, places = (features // self.actions).unique_consecutive(return_inverse=True)
        features = (places + 1) * self.actions + features % self.actions
        layer = MaxentLayer(PredicateIndex(self.index.keys[rows - 1]), self.actions, features, self.weight.dtype)
        layer.set_feature_weights(weights[kept])
        return layer

    def pack(self) -> dict[str, Tensor]:
        """The features alone, in the narrowest types that lose nothing."""
        narrow = torch.uint8 if self.actions < 256 else torch.int32
        weights = self.feature_weights()
        return {
            "keys": self.index.keys,
            "attempts": self.index.attempts,
            "sizes": (self.features // self.actions - 1).bincount(minlength=len(self.index.keys)).to(narrow),
            "actions": (self.features % self.actions).to(narrow),
            "weights": weights.half() if bool((weights.half() == weights).all()) else weights,
        }

    @classmethod
    def unpack(cls, tensors: Mapping[str, Tensor], actions: int) -> MaxentLayer:
        """The inverse of `pack`. Tensors that do not fit together are a ValueError."""
        check_packed(tensors, actions)
        rows = torch.repeat_interleave(tensors["sizes"].long()) + 1
        layer = cls(
            PredicateIndex(tensors["keys"], tensors.get("attempts")), actions, rows * actions + tensors["actions"]
        )
        layer.set_feature_weights(tensors["weights"])
        return layer


def check_packed(tensors: Mapping[str, Tensor], actions: int) -> None:
    """Raise a ValueError unless `tensors` are those of a layer with so many actions."""
    keys, sizes, columns, weights = (tensors[name] for name in ("keys", "sizes", "actions", "weights"))
    if keys.dtype != torch.int64 or any(each.dim() != 1 for each in (keys, sizes, columns, weights)):
        raise ValueError("its tensors have the wrong types or shapes")
    if len(keys) != len(sizes) or not int(sizes.sum()) == len(columns) == len(weights):
        raise ValueError("its predicates and weights differ in number")
    if len(columns) and not (
        0 <= int(columns.min()) <= int(columns.max()) < actions
        and int(sizes.min()) >= 0
        and bool(weights.sum(dtype=torch.float32).isfinite())
    ):
        raise ValueError("a weight or an action is out of range")


def _zeros(rows: int, columns: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    if device.type == "cpu" and dtype == torch.float32:  # NumPy asks for large pages, which are far quicker to clear
        return torch.from_numpy(np.zeros((rows, columns), np.float32)).to(device)
    return torch.zeros(rows, columns, dtype=dtype, device=device)
