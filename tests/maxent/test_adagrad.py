import pytest
import torch
from torch.nn.functional import cross_entropy

from mxtorch.maxent.adagrad import AdaGrad
from mxtorch.maxent.events import new_layer


@pytest.mark.parametrize("variance", [None, 2.0])
def test_steps_on_the_whole_sample_are_those_of_autograd_and_torchs_adagrad(random_sample, variance):
    index, events = random_sample
    ours, theirs = (new_layer(index, events, dtype=torch.float64) for _ in range(2))
    adagrad = AdaGrad(ours, events, lr=0.3, batch_size=1000, variance=variance)
    optimizer = torch.optim.Adagrad(theirs.parameters(), lr=0.3, initial_accumulator_value=1, eps=0)
    for _ in range(4):
        optimizer.zero_grad()
        logits = theirs(events.rows).masked_fill(~events.legal, -torch.inf)
        loss = (cross_entropy(logits, events.action, reduction="none") * events.weight).sum()
        (loss + theirs.weight.square().sum() / (2 * variance) if variance else loss).backward()
        optimizer.step()
        assert adagrad.step() == pytest.approx(-loss.item())
        torch.testing.assert_close(ours.weight, theirs.weight)


def test_minibatches_move_features_alone(random_sample):
    layer = new_layer(*random_sample, cutoff=2)
    adagrad = AdaGrad(layer, random_sample[1], batch_size=7, variance=1.0)
    log_likelihoods = [adagrad.step() for _ in range(3)]
    assert log_likelihoods[0] < log_likelihoods[-1]
    assert not layer.weight[layer.mask() == 0].any()


def test_the_average_counts_the_nth_snapshot_n_times(random_sample):
    layer = new_layer(*random_sample)
    adagrad = AdaGrad(layer, random_sample[1], batch_size=1000, average=True)
    total = 0
    for n in (1, 2, 3):
        adagrad.step()
        total += n * layer.feature_weights()
    torch.testing.assert_close(adagrad.feature_weights(), total / 6)
