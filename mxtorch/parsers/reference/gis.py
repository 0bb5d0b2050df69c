"""Generalized Iterative Scaling in dictionaries and loops: section 3.2 of the paper, and Darroch and Ratcliff (1972).

A feature's weight is the logarithm of the paper's α, so the product in its equation 1 is here a sum.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Literal, NamedTuple

Feature = tuple[Hashable, str]
"""A contextual predicate and an action. It is 1 where the predicate is true and the action is taken, and else 0."""

CORRECTION: Feature = (None, "correction")


class Event(NamedTuple):
    """The paper's (a, b), with the actions that could have been taken."""

    action: str
    predicates: Sequence[Hashable]
    legal: Sequence[str]


def select_features(
    events: Sequence[Event], cutoff: int = 1, counted: Literal["feature", "predicate"] = "feature"
) -> list[Feature]:
    """The pairs seen `cutoff` times; or, as OpenNLP counts, the seen pairs whose predicate was seen that often."""
    pairs = Counter((predicate, event.action) for event in events for predicate in event.predicates)
    alone = Counter(predicate for event in events for predicate in event.predicates)
    return [pair for pair in pairs if (pairs[pair] if counted == "feature" else alone[pair[0]]) >= cutoff]


class GIS:
    """Fits the weights so that each feature's expected count is its observed count.

    >>> events = [Event(action, ["bias"], ["Yes", "No"]) for action in ("Yes", "Yes", "Yes", "No")]
    >>> gis = GIS(events, select_features(events))
    >>> round(gis.step(), 3), round(gis.probabilities(events[0])["Yes"], 3)
    (-2.773, 0.75)
    """

    def __init__(
        self,
        events: Sequence[Event],
        features: Iterable[Feature],
        *,
        correction: bool = False,
        variance: float | None = None,
    ) -> None:
        self.events, self.variance = events, variance
        self.weights = dict.fromkeys(features, 0.0)
        # C: the most features that are ever active together.
        self.constant = max([1, *(len(self.active(event, action)) for event in events for action in event.legal)])
        # A correction that is never observed would need a weight of minus infinity, and is left out.
        if correction and any(len(self.active(event, event.action)) < self.constant for event in events):
            self.weights[CORRECTION] = 0.0
        self.observed = dict.fromkeys(self.weights, 0.0)
        for event in events:
            for feature, value in self.values(event, event.action):
                self.observed[feature] += value

    def active(self, event: Event, action: str) -> list[Feature]:
        return [(predicate, action) for predicate in event.predicates if (predicate, action) in self.weights]

    def values(self, event: Event, action: str) -> list[tuple[Feature, int]]:
        """Each active feature with its value f(a, b). The correction tops their sum up to C."""
        values = [(feature, 1) for feature in self.active(event, action)]
        if CORRECTION in self.weights:
            values.append((CORRECTION, self.constant - len(values)))
        return values

    def probabilities(self, event: Event) -> dict[str, float]:
        """p(a | b) for each legal action."""
        products = {
            action: math.exp(sum(self.weights[feature] * value for feature, value in self.values(event, action)))
            for action in event.legal
        }
        total = sum(products.values())
        return {action: product / total for action, product in products.items()}

    def step(self) -> float:
        """Update every weight once. Returns the log-likelihood of the sample before the update."""
        expected, log_likelihood = dict.fromkeys(self.weights, 0.0), 0.0
        for event in self.events:
            probabilities = self.probabilities(event)
            log_likelihood += math.log(probabilities[event.action])
            for action, probability in probabilities.items():
                for feature, value in self.values(event, action):
                    expected[feature] += probability * value
        for feature, weight in self.weights.items():
            self.weights[feature] += self._update(self.observed[feature], expected[feature], weight)
        return log_likelihood

    def _update(self, observed: float, expected: float, weight: float) -> float:
        """The δ for which expected · exp(C δ) = observed, less (weight + δ) / variance if there is a prior."""
        plain = math.log(observed / expected) / self.constant
        if self.variance is None:
            return plain
        # The data ask for the plain update and the prior for a weight of zero. Bisection finds the δ between them.
        low, high = sorted((plain, -weight))
        while high - low > 1e-13:
            middle = (low + high) / 2
            if expected * math.exp(self.constant * middle) > observed - (weight + middle) / self.variance:
                high = middle
            else:
                low = middle
        return (low + high) / 2
