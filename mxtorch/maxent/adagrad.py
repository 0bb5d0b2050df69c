"""Minibatch AdaGrad (Duchi, Hazan and Singer 2011) on the objective of GIS, with sparse gradients."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn.functional import hardshrink

from mxtorch.maxent.events import Block, Events, Sample
from mxtorch.maxent.layer import MaxentLayer

_SNAPSHOTS = 8  # an epoch, for averaging
_NEGLIGIBLE = 1e-7  # an error this small teaches nothing, and its square is a denormal number, which CPUs take slowly


class AdaGrad:
    """A step is one epoch. A minibatch reads and writes only the rows of its own predicates.

    The events are dealt into minibatches once, so that each is indexed by predicate once; their order changes with
    every epoch. With `average`, the model is the mean of snapshots of the weights, later ones counting for more. With
    a `variance`, each weight has a Gaussian prior, shared out among the minibatches where its predicate occurs.
    """

    def __init__(
        self,
        layer: MaxentLayer,
        events: Events | Sample,
        *,
        lr: float = 0.1,
        batch_size: int = 512,
        variance: float | None = None,
        average: bool = False,
        seed: int = 0,
    ) -> None:
        self.layer, self.lr, self.average, self.seed = layer, lr, average, seed
        self.epoch = 0
        sample = Sample.of(events)
        self.blocks = sample.shuffled_blocks(batch_size, self._shuffle(sample.size).to(layer.features.device))
        # The sum of squared gradients starts at 1. For a pair that is no feature it is infinite, so its steps are zero.
        self.squares = layer.mask().reciprocal_()
        self.mean = layer.feature_weights()
        self.snapshots = 0
        self.decay = None if variance is None else 1 / (variance * self._blocks_per_predicate())

    @torch.no_grad()
    def step(self) -> float:
        """Go through the sample once. Returns the sum of each minibatch's log-likelihood before its update."""
        self.epoch += 1
        log_likelihood = self.mean.new_zeros(())
        for part in self._shuffle(len(self.blocks)).tensor_split(_SNAPSHOTS):
            for place in part.tolist():
                log_likelihood += self._update(self.blocks[place]())
            if self.average and len(part):
                self.snapshots += 1
                self.mean.lerp_(self.layer.feature_weights(), 2 / (self.snapshots + 1))  # the nth counts n times
        return float(log_likelihood)

    def feature_weights(self) -> Tensor:
        """[F]: the weights of the model so far."""
        return self.mean.clone() if self.average else self.layer.feature_weights()

    def state_dict(self) -> dict[str, Tensor]:
        return {
            "weights": self.layer.feature_weights(),
            "squares": self.squares.view(-1)[self.layer.features],
            "mean": self.mean,
            "counters": torch.tensor([self.epoch, self.snapshots], device="cpu"),
        }

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        self.layer.set_feature_weights(state["weights"].to(self.mean.device))
        self.squares.view(-1)[self.layer.features] = state["squares"].to(self.mean.device)
        self.mean.copy_(state["mean"])
        self.epoch, self.snapshots = state["counters"].tolist()

    def _update(self, block: Block) -> Tensor:
        errors = block.probabilities(self.layer)
        log_likelihood = block.log_likelihood(errors)
        errors.scatter_add_(1, block.action[:, None], errors.new_full((len(errors), 1), -1))
        gradient = block.sum_by_predicate(hardshrink(errors, _NEGLIGIBLE))  # [U, A] expected less observed counts

        rows = block.predicates.long()
        weights = self.layer.weight.index_select(0, rows)
        if self.decay is not None:
            gradient.addcmul_(weights, self.decay.index_select(0, rows))
        squares = self.squares.index_select(0, rows).addcmul_(gradient, gradient)
        self.squares.index_copy_(0, rows, squares)
        self.layer.weight.data.index_copy_(0, rows, weights.addcmul_(gradient, squares.rsqrt_(), value=-self.lr))
        return log_likelihood

    def _blocks_per_predicate(self) -> Tensor:
        counts = torch.zeros_like(self.squares[:, 0])
        for fetch in self.blocks:
            counts[fetch().predicates] += 1
        return counts[:, None]

    def _shuffle(self, count: int) -> Tensor:
        """A permutation that depends on the seed and the epoch alone, so that a resumed run draws the same."""
        generator = torch.Generator().manual_seed(self.seed * 100_003 + self.epoch)
        return torch.randperm(count, generator=generator, device="cpu")
