"""The paper's training: features are selected in blocks by their gain in likelihood, and weighed by GIS."""

from collections.abc import Iterator

import torch
from torch import Tensor

from mxtorch.parsers.reranker.config import TrainingSettings
from mxtorch.parsers.reranker.lists import log_softmax, sums
from mxtorch.parsers.reranker.sample import Block, Sample, Weights
from mxtorch.runtime.ragged import Ragged

_NEWTON_STEPS = 5  # each of at most 1, which bounds the weight of a feature that is always right or always wrong
_HALVINGS = 6
_SMOOTHING = 0.1  # added to both counts in GIS, or a feature of no closest tree would leap to minus infinity


class Selection:
    """A step adds one block of binary features. The empirical distribution is even over a list's closest candidates."""

    def __init__(self, sample: Sample, how: TrainingSettings) -> None:
        self.sample, self.how = sample, how
        self.current = torch.zeros(sample.index.rows, device=sample.index.keys.device)
        self.selected = torch.zeros_like(self.current, dtype=torch.bool)
        self.observed = torch.zeros_like(self.current)
        for block in self._blocks():
            self.observed.index_add_(0, block.features, block.sum_by_feature(_empirical(block)))

    def step(self) -> float:
        """Returns the log-likelihood of the sample before the last update."""
        gain, alone, before = self.gains()
        gain, best = gain.masked_fill_(self.selected, 0).topk(min(self.how.block, len(gain)))
        best = best[gain > 0]
        self.selected[best] = True
        # GIS is slow, so each starts at the weight that it would have alone; or at less, if together they overshoot.
        for halving in range(_HALVINGS + 1):
            self.current[best] = alone[best] / 2**halving if halving < _HALVINGS else 0
            if sum(_log_likelihood(block, self._model(block)) for block in self._blocks()) >= before:
                break
        return self._scale(self.how.steps, uniform=False)

    def reweigh_uniformly(self, steps: int) -> None:
        """The paper's variant: estimate the weights anew with a uniform initial model, though parsing will use q."""
        self.current.zero_()
        self._scale(steps, uniform=True)

    def weights(self) -> Weights:
        return Weights(self.current[1:-1].clone(), 0.0)

    def gains(self) -> tuple[Tensor, Tensor, Tensor]:
        """Each row's δL, and the weight that gives it, with all other weights fixed; and the log-likelihood now.

        A feature matters to a list only through the mass m of the candidates that have it. The weight λ multiplies the
        list's normaliser by 1 - m + m·exp(λ), and adds λ to the log-odds of m.
        """
        entries, log_likelihood = [], self.current.new_zeros(())
        for block in self._blocks():
            log_probs = self._model(block)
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

    def _scale(self, steps: int, uniform: bool) -> float:
        """GIS: add log(observed / expected) / C to each weight, where C is the most features that a candidate has."""
        blocks = [block.only(self.selected.index_select(0, block.features)) for block in self._blocks()]
        firing = [block.scores(self.current.new_ones(len(block.features))).max() for block in blocks]
        constant, log_likelihood = torch.stack(firing).max().clamp_min(1), self.current.new_zeros(())
        for _ in range(steps):
            expected, log_likelihood = torch.zeros_like(self.current), self.current.new_zeros(())
            for block in blocks:
                log_probs = self._model(block, uniform)
                log_likelihood += _log_likelihood(block, log_probs)
                expected.index_add_(0, block.features, block.sum_by_feature(log_probs.exp()))
            self.current += ((self.observed + _SMOOTHING) / (expected + _SMOOTHING)).log() * self.selected / constant
        return float(log_likelihood)

    def _model(self, block: Block, uniform: bool = False) -> Tensor:
        scores = block.scores(self.current.index_select(0, block.features))
        return log_softmax(scores if uniform else scores + block.log_prob, Ragged.of(block.sizes))

    def _blocks(self) -> Iterator[Block]:
        return (fetch() for fetch in self.sample.blocks)


def _empirical(block: Block) -> Tensor:
    return log_softmax(torch.where(block.cost > 0, -torch.inf, block.cost), Ragged.of(block.sizes)).exp()


def _log_likelihood(block: Block, log_probs: Tensor) -> Tensor:
    return (_empirical(block) * log_probs).sum()
