"""The sparse sample and its optimizers are held to dense matrices and autograd."""

import pytest
import torch
from msgspec.structs import replace

from mxtorch.parsers.reranker.features import extract
from mxtorch.parsers.reranker.optimizers import FeatureSelection, RerankerAdaGrad
from mxtorch.parsers.reranker.sample import RerankerWeights
from mxtorch.parsers.reranker.search import log_softmax, places
from mxtorch.runtime.ragged import Ragged


def dense(trainer, sample, place):
    """[C, rows]: the features of one block's candidates, with nothing left out."""
    forest = trainer.forest(sample.batches[place])
    keys, sizes, _, part, candidate = extract(forest, trainer.families, trainer.settings.features.binary)
    entries = places(sizes, part)
    rows, owners = sample.index(keys[entries]), candidate.repeat_interleave(sizes[part])
    counts = torch.zeros(len(forest.lists.log_prob), sample.index.rows)
    return counts.index_put_((owners, rows), sample.index.knows(rows).float(), accumulate=True)


@pytest.fixture(scope="module")
def paper(prepared):
    """The paper's trainer and sample; and for each sentence its features, its log q and its closest candidates."""
    trainer, sample = prepared["reranker-paper"]
    lists = []
    for place, fetch in enumerate(sample.blocks):
        block = fetch()
        columns = (dense(trainer, sample, place), block.log_prob, block.cost == 0)
        lists += zip(*(column.split(block.sizes.tolist()) for column in columns), strict=True)
    return trainer, sample, lists


def log_likelihood(lists, weights, uniform=False):
    return sum((has @ weights + (0 if uniform else q)).log_softmax(0)[closest].mean() for has, q, closest in lists)


@pytest.mark.parametrize("config", ["reranker", "reranker-paper"])
def test_a_block_scores_as_the_model_does(prepared, config):
    trainer, sample = prepared[config]
    weights = (torch.randn(sample.index.rows, generator=torch.Generator().manual_seed(0)) / 4).half().float()
    weights[weights.abs() < 0.01] = 0
    model, block = trainer.reranker(sample, RerankerWeights(weights[1:-1], -0.5)), sample.blocks[1]()
    lists = Ragged.of(block.sizes)
    with torch.no_grad():
        expected = log_softmax(model.scores(trainer.forest(sample.batches[1])), lists)
    found = log_softmax(block.scores(weights[block.features]) + block.log_prob / 2, lists)
    torch.testing.assert_close(found, expected, atol=2e-3, rtol=0)


def test_the_pool_is_what_varies_within_enough_lists(paper):
    trainer, _, lists = paper
    varying = sum((has.amax(0) != has.amin(0)).long() for has, _, _ in lists)[1:-1]
    assert varying.min() == trainer.settings.features.cutoff
    assert max(has.max() for has, _, _ in lists) == 1


def test_adagrad_follows_the_gradient_of_the_softmax_margin(paper):
    trainer, sample, _ = paper
    optimizer = RerankerAdaGrad(
        sample._replace(blocks=sample.blocks[:1]), replace(trainer.settings.training, margin=0.5, variance=2.0)
    )
    block = sample.blocks[0]()
    optimizer.current[block.features] = torch.randn(len(block.features), generator=torch.Generator().manual_seed(0))
    weights = optimizer.current.clone().requires_grad_()
    scores = dense(trainer, sample, 0) @ weights + (1 + weights[0]) * block.log_prob
    objective = sum(
        each[cost == 0].logsumexp(0) - (each + 0.5 * cost).logsumexp(0)
        for each, cost in zip(scores.split(block.sizes.tolist()), block.cost.split(block.sizes.tolist()), strict=True)
    )
    (gradient,) = torch.autograd.grad(objective - weights[1:].square().sum() / (2 * 2.0), weights)
    assert optimizer.step() == pytest.approx(objective.item(), rel=1e-4)
    step = optimizer.settings.lr * gradient / (1 + gradient**2).sqrt()
    torch.testing.assert_close(optimizer.current - weights.detach(), step, atol=1e-5, rtol=1e-3)


def test_the_gain_is_that_of_the_best_weight_for_one_feature(paper):
    trainer, sample, lists = paper
    selection = FeatureSelection(sample, trainer.settings.training)
    selection.step()
    gains, alone, before = selection.gains()
    assert before == pytest.approx(float(log_likelihood(lists, selection.current)), rel=1e-4)
    for row in gains.masked_fill(alone.abs() > 3, 0).topk(3).indices:
        direction = torch.zeros_like(alone).index_fill(0, row, 1)
        nearby = [log_likelihood(lists, selection.current + (alone[row] + off) * direction) for off in (-0.2, 0, 0.2)]
        assert nearby[1] == max(nearby)
        assert float(nearby[1] - before) == pytest.approx(float(gains[row]), abs=1e-3)


def test_blocks_are_selected_by_gain_and_never_lower_the_likelihood(paper):
    trainer, sample, lists = paper
    selection = FeatureSelection(sample, replace(trainer.settings.training, block=4))
    best, likelihoods = selection.gains()[0].argmax(), [log_likelihood(lists, selection.current)]
    for blocks in (1, 2, 3):
        selection.step()
        likelihoods.append(log_likelihood(lists, selection.current))
        assert selection.selected[best]
        assert selection.selected.sum() == selection.current.count_nonzero() == 4 * blocks
    assert likelihoods == sorted(set(likelihoods))


def test_uniform_gis_meets_the_constraints_without_q(paper):
    trainer, sample, lists = paper
    selection = FeatureSelection(sample, replace(trainer.settings.training, block=3))
    selection.step()

    def slope():
        weights = selection.current.clone().requires_grad_()
        return torch.autograd.grad(log_likelihood(lists, weights, uniform=True), weights)[0][selection.selected].norm()

    selection.reestimate_uniformly(1)
    at_first = slope()
    selection.reestimate_uniformly(200)
    assert slope() < at_first / 20
