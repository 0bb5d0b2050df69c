"""Two ways to fit the weights: AdaGrad on all features, and the paper's feature selection with GIS."""

from collections.abc import Iterator

import torch
from torch import Tensor

from mxtorch.parsers.reranker.config import RerankerTrainingSettings
from mxtorch.parsers.reranker.sample import RerankerSample, RerankerWeights, SparseBlock
from mxtorch.parsers.reranker.search import log_softmax, sums
from mxtorch.runtime.ragged import Ragged

_SNAPSHOTS = 8  # in each epoch, for averaging


class RerankerAdaGrad:
    """Minibatch AdaGrad on the softmax-margin objective (Gimpel and Smith 2010), with a learned weight on log q.

    A step is one epoch. The model is the mean of snapshots of the weights, later ones counting for more.

    The objective is the probability of the closest candidates, once each candidate's score is raised by `margin` times
    its cost: the worse a tree is, the further it must be beaten. Row 0 belongs to no feature, and holds the weight
    that is added to 1 for log q.
    """

    def __init__(self, sample: RerankerSample, settings: RerankerTrainingSettings) -> None:
        self.sample, self.settings = sample, settings
        self.current = torch.zeros(sample.index.rows, device=sample.index.keys.device)
        self.squares, self.mean, self.snapshots = torch.ones_like(self.current), torch.zeros_like(self.current), 0
        self.generator = torch.Generator().manual_seed(settings.seed)
        # A weight's Gaussian prior is shared out among the minibatches where its feature occurs.
        blocks = torch.zeros_like(self.current)
        for fetch in sample.blocks:
            blocks[fetch().features] += 1
        self.decay = 1 / ((settings.variance or torch.inf) * blocks.clamp_min(1))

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

    def weights(self) -> RerankerWeights:
        """The averaged weights so far."""
        return RerankerWeights(self.mean[1:-1].clone(), float(self.mean[0]))

    def _update(self, block: SparseBlock) -> Tensor:
        rows = block.features.long()
        weights = self.current.index_select(0, rows)
        objective, errors = self._errors(block, (1 + self.current[0]) * block.log_prob + block.scores(weights))
        self._descend(rows, block.sum_by_feature(errors).addcmul_(weights, self.decay.index_select(0, rows)))
        self._descend(rows.new_zeros(1), (errors * block.log_prob).sum()[None])
        return objective

    def _errors(self, block: SparseBlock, scores: Tensor) -> tuple[Tensor, Tensor]:
        """The objective, and the gradient [C] of its negative with respect to `scores`."""
        lists = Ragged.of(block.sizes)
        all_candidates = log_softmax(scores + self.settings.margin * block.cost, lists)
        closest = log_softmax(scores.masked_fill(block.cost > 0, -torch.inf), lists)
        return torch.where(
            block.cost > 0, 0, closest.exp() * (all_candidates - closest)
        ).sum(), all_candidates.exp() - closest.exp()

    def _descend(self, rows: Tensor, gradient: Tensor) -> None:
        """One AdaGrad update of these rows."""
        squares = self.squares.index_select(0, rows).addcmul_(gradient, gradient)
        self.squares.index_copy_(0, rows, squares)
        self.current.index_add_(0, rows, gradient * squares.rsqrt(), alpha=-self.settings.lr)


_NEWTON_STEPS = 5  # each of at most 1, which bounds the weight of a feature that is always right or always wrong
_HALVINGS = 6
_SMOOTHING = 0.1  # added to both counts in GIS, or a feature of no closest tree would go to minus infinity


class FeatureSelection:
    """The paper's training: binary features are selected in blocks by their gain in likelihood, and weighted by GIS.

    A step adds one block. The empirical distribution is uniform over a list's closest candidates.
    """

    def __init__(self, sample: RerankerSample, settings: RerankerTrainingSettings) -> None:
        self.sample, self.settings = sample, settings
        self.current = torch.zeros(sample.index.rows, device=sample.index.keys.device)
        self.selected = torch.zeros_like(self.current, dtype=torch.bool)
        self.observed = torch.zeros_like(self.current)
        for block in self._blocks():
            self.observed.index_add_(0, block.features, block.sum_by_feature(_empirical(block)))

    def step(self) -> float:
        """Returns the log-likelihood of the sample before the last update."""
        gain, alone, before = self.gains()
        gain, best = gain.masked_fill_(self.selected, 0).topk(min(self.settings.block, len(gain)))
        best = best[gain > 0]
        self.selected[best] = True
        # GIS is slow, so each starts at the weight that it would have alone; or at less, if together they overshoot.
        for halving in range(_HALVINGS + 1):
            self.current[best] = alone[best] / 2**halving if halving < _HALVINGS else 0
            if sum(_log_likelihood(block, self._log_probs(block)) for block in self._blocks()) >= before:
                break
        return self._gis(self.settings.steps, uniform=False)

    def reestimate_uniformly(self, steps: int) -> None:
        """The paper's variant: estimate the weights anew with a uniform initial model, though parsing will use q."""
        self.current.zero_()
        self._gis(steps, uniform=True)

    def weights(self) -> RerankerWeights:
        """The weights so far."""
        return RerankerWeights(self.current[1:-1].clone(), 0.0)

    def gains(self) -> tuple[Tensor, Tensor, Tensor]:
        """Each row's δL, and the weight that gives it, with all other weights fixed; and the log-likelihood now.

        A feature matters to a list only through the mass m of the candidates that have it. The weight λ multiplies the
        list's normaliser by 1 - m + m·exp(λ), and adds λ to the log-odds of m.
        """
        entries, log_likelihood = [], self.current.new_zeros(())
        for block in self._blocks():
            log_probs = self._log_probs(block)
            log_likelihood += _log_likelihood(block, log_probs)
            mass = block.sum_by_part(log_probs.exp()).index_select(0, block.parts)
            entries.append((block.features.repeat_interleave(block.feature_sizes), mass.clamp(1e-7, 1 - 1e-7)))
        rows, mass = map(torch.cat, zip(*entries, strict=True))
        weights, odds, count = torch.zeros_like(self.current), mass.logit(), len(self.current)
        for _ in range(_NEWTON_STEPS):
            moved = (odds + weights.index_select(0, rows)).sigmoid_()
            slope, curvature = self.observed - sums(moved, rows, count), sums(moved * (1 - moved), rows, count)
            weights += (slope / curvature.clamp_min(1e-9)).clamp(-1, 1)
        normalisers = sums((mass * weights.expm1().index_select(0, rows)).log1p_(), rows, count)
        return weights * self.observed - normalisers, weights, log_likelihood

    def _gis(self, steps: int, uniform: bool) -> float:
        """GIS: add log(observed / expected) / C to each weight, where C is the most features that a candidate has."""
        blocks = [block.only(self.selected.index_select(0, block.features)) for block in self._blocks()]
        firing = [block.scores(self.current.new_ones(len(block.features))).max() for block in blocks]
        constant, log_likelihood = torch.stack(firing).max().clamp_min(1), self.current.new_zeros(())
        for _ in range(steps):
            expected, log_likelihood = torch.zeros_like(self.current), self.current.new_zeros(())
            for block in blocks:
                log_probs = self._log_probs(block, uniform)
                log_likelihood += _log_likelihood(block, log_probs)
                expected.index_add_(0, block.features, block.sum_by_feature(log_probs.exp()))
            self.current += ((self.observed + _SMOOTHING) / (expected + _SMOOTHING)).log() * self.selected / constant
        return float(log_likelihood)

    def _log_probs(self, block: SparseBlock, uniform: bool = False) -> Tensor:
        scores = block.scores(self.current.index_select(0, block.features))
        return log_softmax(scores if uniform else scores + block.log_prob, Ragged.of(block.sizes))

    def _blocks(self) -> Iterator[SparseBlock]:
        return (fetch() for fetch in self.sample.blocks)


def _empirical(block: SparseBlock) -> Tensor:
    return log_softmax(torch.where(block.cost > 0, -torch.inf, block.cost), Ragged.of(block.sizes)).exp()


def _log_likelihood(block: SparseBlock, log_probs: Tensor) -> Tensor:
    return (_empirical(block) * log_probs).sum()
