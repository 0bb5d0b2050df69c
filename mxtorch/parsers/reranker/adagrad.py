"""Minibatch AdaGrad on the softmax-margin objective (Gimpel and Smith 2010), with a learned weight on log q."""

import torch
from torch import Tensor

from mxtorch.parsers.reranker.config import TrainingSettings
from mxtorch.parsers.reranker.lists import log_softmax
from mxtorch.parsers.reranker.sample import Block, Sample, Weights
from mxtorch.runtime.ragged import Ragged

_SNAPSHOTS = 8  # an epoch, for averaging


class AdaGrad:
    """A step is one epoch. The model is the mean of snapshots of the weights, later ones counting for more.

    The objective is the probability of the closest candidates, once each candidate's score is raised by `margin` times
    its cost: the worse a tree is, the further it must be beaten. Row 0 belongs to no feature, and holds the weight
    that is added to 1 for log q.
    """

    def __init__(self, sample: Sample, how: TrainingSettings) -> None:
        self.sample, self.how = sample, how
        self.current = torch.zeros(sample.index.rows, device=sample.index.keys.device)
        self.squares, self.mean, self.snapshots = torch.ones_like(self.current), torch.zeros_like(self.current), 0
        self.generator = torch.Generator().manual_seed(how.seed)
        # A weight's Gaussian prior is shared out among the minibatches where its feature occurs.
        blocks = torch.zeros_like(self.current)
        for fetch in sample.blocks:
            blocks[fetch().features] += 1
        self.decay = 1 / ((how.variance or torch.inf) * blocks.clamp_min(1))

    def step(self) -> float:
        """Returns the sum of each minibatch's objective before its update."""
        objective = self.mean.new_zeros(())
        order = torch.randperm(len(self.sample.blocks), generator=self.generator, device="cpu")
        for part in order.tensor_split(min(_SNAPSHOTS, len(order))):
            for place in part.tolist():
                objective += self._update(self.sample.blocks[place]())
            self.snapshots += 1
            self.mean.lerp_(self.current, 2 / (self.snapshots + 1))  # the nth counts n times
        return float(objective)

    def weights(self) -> Weights:
        return Weights(self.mean[1:-1].clone(), float(self.mean[0]))

    def _update(self, block: Block) -> Tensor:
        rows = block.features.long()
        weights = self.current.index_select(0, rows)
        objective, errors = self._errors(block, (1 + self.current[0]) * block.log_prob + block.scores(weights))
        self._descend(rows, block.sum_by_feature(errors).addcmul_(weights, self.decay.index_select(0, rows)))
        self._descend(rows.new_zeros(1), (errors * block.log_prob).sum()[None])
        return objective

    def _errors(self, block: Block, scores: Tensor) -> tuple[Tensor, Tensor]:
        """The objective, and the gradient [C] of its negative with respect to `scores`."""
        lists = Ragged.of(block.sizes)
        rivals = log_softmax(scores + self.how.margin * block.cost, lists)
        closest = log_softmax(scores.masked_fill(block.cost > 0, -torch.inf), lists)
        return torch.where(block.cost > 0, 0, closest.exp() * (rivals - closest)).sum(), rivals.exp() - closest.exp()

    def _descend(self, rows: Tensor, gradient: Tensor) -> None:
        squares = self.squares.index_select(0, rows).addcmul_(gradient, gradient)
        self.squares.index_copy_(0, rows, squares)
        self.current.index_add_(0, rows, gradient * squares.rsqrt(), alpha=-self.how.lr)
