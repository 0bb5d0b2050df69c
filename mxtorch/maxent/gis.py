"""Generalized Iterative Scaling (Darroch and Ratcliff 1972)."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from mxtorch.maxent.events import Block, Events, Sample
from mxtorch.maxent.layer import MaxentLayer

_BLOCK = 16384  # events; their probabilities stay in a CPU's cache, and float32 sums stay short
_NEWTON_STEPS = 20


class GIS:
    """Each step adds log(observed count / expected count) / C to every weight, and never lowers the likelihood.

    C is the most features that fire on any one event and action. The classical algorithm adds a `correction` feature
    that tops each up to exactly C. Its value is C less the number of features that fire, so giving it weight w is the
    same model as taking w from every other weight: that is how the layer holds it.

    With a `variance`, the objective is the likelihood times a Gaussian prior on each weight (Chen and Rosenfeld 1999).

    Counts are sums over events. Ranks that each hold a part of the sample add theirs up, and all take the same step.
    """

    def __init__(
        self, layer: MaxentLayer, events: Events | Sample, *, correction: bool = False, variance: float | None = None
    ) -> None:
        sample = Sample.of(events)
        self.layer, self.variance, self.group = layer, variance, sample.group
        counts = sample.pair_counts(layer.index.rows).view(-1)[layer.features]
        self.observed = counts.double()  # [F]
        self.blocks = sample.merged_blocks(_BLOCK)
        mask = layer.mask()
        self.constant = max(self.group.gather(max([1, *(_most_features(fetch(), mask) for fetch in self.blocks)])))
        size = sum(self.group.gather(sum(int(fetch().weight.sum()) for fetch in self.blocks)))
        self.total = self.constant * size  # of all features, the correction included
        # A correction feature that never fires on the sample would have weight minus infinity.
        self.corrected = correction and self.total > int(counts.sum())
        if self.corrected:
            self.observed = self._with_correction(self.observed)
        self.weights = torch.zeros_like(self.observed)  # [F], and then the correction's

    @torch.no_grad()
    def step(self) -> float:
        """Update every weight once. Returns the log-likelihood of this rank's events before the update."""
        expected, log_likelihood = self.expected_counts()
        if self.corrected:
            expected = self._with_correction(expected)
        self.weights += self._update(expected.clamp_min(1e-30))
        self.layer.set_feature_weights(self.feature_weights())
        return log_likelihood

    @torch.no_grad()
    def expected_counts(self) -> tuple[Tensor, float]:
        """Each feature's expected count [F] under the layer, and the log-likelihood of this rank's events."""
        expected = torch.zeros_like(self.layer.weight)
        log_likelihood = self.observed.new_zeros(())
        for fetch in self.blocks:
            block = fetch()
            probabilities = block.probabilities(self.layer)
            log_likelihood += block.log_likelihood(probabilities)
            expected.index_add_(0, block.predicates.long(), block.sum_by_predicate(probabilities))
        return self.group.sum_(expected.view(-1)[self.layer.features]).double(), float(log_likelihood)

    def feature_weights(self) -> Tensor:
        """[F]: the weights of the model so far."""
        return self.weights[:-1] - self.weights[-1] if self.corrected else self.weights.clone()

    def state_dict(self) -> dict[str, Tensor]:
        return {"weights": self.weights}

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        self.weights.copy_(state["weights"])
        self.layer.set_feature_weights(self.feature_weights())

    def _with_correction(self, counts: Tensor) -> Tensor:
        return torch.cat([counts, (self.total - counts.sum())[None]])

    def _update(self, expected: Tensor) -> Tensor:
        update = (self.observed / expected).log() / self.constant
        if self.variance is None:
            return update
        # Solve expected · exp(C δ) + (weight + δ) / variance = observed. The left side is convex and rising, and its
        # root lies between the plain update and -weight. Newton's method comes down to it from any point above.
        pull = (self.observed - self.weights / self.variance).clamp_min(1e-30)
        update = torch.maximum(update, -self.weights).minimum(((pull / expected).log() / self.constant).clamp_min(0))
        for _ in range(_NEWTON_STEPS):
            scaled = expected * (self.constant * update).exp()
            excess = scaled + (self.weights + update) / self.variance - self.observed
            update -= excess / (self.constant * scaled + 1 / self.variance)
        return update


def _most_features(block: Block, mask: Tensor) -> int:
    firing = embedding_bag(block.rows, mask, block.row_offsets, mode="sum")  # [E, A]
    return int(firing.masked_fill_(block.illegal, 0).max())
