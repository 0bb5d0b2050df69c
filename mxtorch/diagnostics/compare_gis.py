"""The tensor GIS and the plain one, side by side on one sample."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import torch

from mxtorch.maxent import gis as tensor
from mxtorch.maxent.events import Events, new_layer
from mxtorch.maxent.index import NO_PREDICATE, PredicateIndex
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi.templates import stable_hash
from mxtorch.parsers.reference import gis as plain


class Differences(NamedTuple):
    """The largest over all iterations. They are infinite if the two do not even have the same features."""

    features: int
    weight: float
    log_likelihood: float  # for each event


class TensorSample:
    """Plain events in the form that the tensor optimizers take."""

    def __init__(self, events: Sequence[plain.Event], actions: Sequence[str], device: torch.device) -> None:
        self.actions, self.device = actions, device
        self.predicates = list(dict.fromkeys(predicate for event in events for predicate in event.predicates))
        self._keys = {predicate: stable_hash(repr(predicate)) for predicate in self.predicates}
        self.index = PredicateIndex(torch.tensor(list(self._keys.values()), dtype=torch.int64, device=device))
        self.events = self.encode(events)

    def encode(self, events: Sequence[plain.Event]) -> Events:
        """Any events, with those of their predicates that the sample has."""
        width = max(1, *(len(event.predicates) for event in events))
        keys = [[self._keys.get(predicate, NO_PREDICATE) for predicate in event.predicates] for event in events]
        return Events.of(
            self.index,
            torch.tensor([row + [NO_PREDICATE] * (width - len(row)) for row in keys], device=self.device),
            torch.tensor([self.actions.index(event.action) for event in events], device=self.device),
            torch.tensor([[action in event.legal for action in self.actions] for event in events], device=self.device),
        )

    def weights(self, layer: MaxentLayer) -> dict[plain.Feature, float]:
        places = (divmod(place, len(self.actions)) for place in layer.features.tolist())
        features = ((self.predicates[row - 1], self.actions[column]) for row, column in places)
        return dict(zip(features, layer.feature_weights().tolist(), strict=True))


def compare_gis(
    events: Sequence[plain.Event],
    sample: TensorSample,
    iterations: int,
    *,
    cutoff: int = 1,
    counted: Literal["feature", "predicate"] = "feature",
    correction: bool = False,
    variance: float | None = None,
    dtype: torch.dtype = torch.float32,
) -> Differences:
    """Let each choose its features from `events`, of which `sample` is made, and compare them after every update."""
    features = plain.select_features(events, cutoff, counted)
    layer = new_layer(sample.index, sample.events, cutoff, counted, dtype)
    if sample.weights(layer).keys() != set(features):
        return Differences(len(features), math.inf, math.inf)
    slow = plain.GIS(events, features, correction=correction, variance=variance)
    fast = tensor.GIS(layer, sample.events, correction=correction, variance=variance)
    weights, log_likelihoods = [], []
    for _ in range(iterations):
        log_likelihoods.append((fast.step() - slow.step()) / len(events))
        # A layer has no correction feature: it takes the correction's weight from every other, to the same effect.
        shift = slow.weights.get(plain.CORRECTION, 0.0)
        weights += [weight - (slow.weights[feature] - shift) for feature, weight in sample.weights(layer).items()]
    return Differences(len(features), largest(weights), largest(log_likelihoods))


def largest(differences: Iterable[float]) -> float:
    """The greatest in size. A NaN counts as infinite, since `max` would pass over it.

    >>> largest([0.5, -2.0]), largest([0.5, math.nan]), largest([])
    (2.0, inf, 0.0)
    """
    return max((math.inf if math.isnan(each) else abs(each) for each in differences), default=0.0)
