import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from mxtorch.errors import MxtorchError
from mxtorch.neural.trainer import TrainerSettings, fit, seeded
from mxtorch.runtime.batching import padded_batches, shuffled_batches
from mxtorch.runtime.distributed import ALONE
from mxtorch.runtime.storage import ModelState, read_folder, write_folder

POINTS = list(torch.randn(40, 3, generator=torch.Generator().manual_seed(0)))
TRUTH = torch.tensor([1.0, -2.0, 0.5])


def regression(dropout=0.0, settings=None, **arguments):
    """Fits a line in 5 steps an epoch, and gives its weights."""
    with seeded(0, torch.device("cpu")):
        model = nn.Sequential(nn.Dropout(dropout), nn.Linear(3, 1))

    def loss(points):
        return (model(torch.stack(points))[:, 0] - torch.stack(points) @ TRUTH).square().sum()

    config = TrainerSettings(**{"epochs": 3, "batch_size": 8, "lr": 0.2, "weight_decay": 0.0} | (settings or {}))
    fit(model, POINTS, [1] * len(POINTS), loss, config, ALONE, **arguments)
    assert not model.training
    return model[1].weight.detach()[0]


def keeper(folder):
    return lambda stored: write_folder(folder / str(stored.description["fit"]["steps"]), stored)


@given(st.lists(st.integers(1, 30)), st.integers(1, 60), st.text(max_size=2))
def test_batches_hold_each_item_once_within_the_budget(sizes, budget, seed):
    batches = shuffled_batches(sizes, budget, seed)
    assert sorted(item for batch in batches for item in batch) == list(range(len(sizes)))
    assert all(len(batch) == 1 or len(batch) * max(sizes[item] for item in batch) <= budget for batch in batches)
    assert len(batches) == len(padded_batches(sizes, budget))


def test_it_finds_the_line():
    torch.testing.assert_close(regression(settings={"epochs": 20}), TRUTH, atol=0.02, rtol=0)


@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize("present", [False, True])
def test_a_cpu_trains_in_bfloat16_only_if_asked_and_able(monkeypatch, asked, present):
    monkeypatch.setattr("mxtorch.neural.trainer._has_bfloat16", lambda: present)
    weights = regression(settings={"epochs": 20, "cpu_bfloat16": asked})
    assert torch.equal(weights, regression(settings={"epochs": 20})) != (asked and present)
    torch.testing.assert_close(weights, TRUTH, atol=0.03, rtol=0)


def test_the_seed_decides_all_and_the_callers_generator_is_untouched():
    before = torch.get_rng_state()
    assert torch.equal(regression(0.3), regression(0.3))
    assert not torch.equal(regression(0.3), regression(0.3, {"seed": 1}))
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("average", [0.0, 0.8])
def test_resuming_from_any_checkpoint_ends_with_the_same_weights(tmp_path, average):
    settings = {"checkpoint_every": 4, "ema_decay": average}
    whole = regression(0.3, settings, save=keeper(tmp_path))
    assert sorted(int(path.name) for path in tmp_path.iterdir()) == [4, 5, 8, 10, 12, 15]
    for path in tmp_path.iterdir():
        assert torch.equal(regression(0.3, settings, resumed=read_folder(path)), whole)


def test_another_stages_checkpoint_is_no_progress():
    assert torch.equal(regression(resumed=ModelState({"run": {}}, {})), regression())


def test_a_long_average_is_the_mean_over_the_steps(tmp_path):
    mean = regression(settings={"checkpoint_every": 1, "ema_decay": 0.999}, save=keeper(tmp_path))
    weights = [read_folder(path).tensors["fit"]["weight/1.weight"][0] for path in tmp_path.iterdir()]
    torch.testing.assert_close(mean, torch.stack(weights).mean(0))


def test_rates_rise_then_fall_each_to_its_own_peak():
    """Under a constant gradient, each of Adam's steps is as long as the rate."""
    model, seen = nn.ModuleList([nn.Linear(1, 1, bias=False), nn.Linear(1, 1, bias=False)]), []

    def loss(_):
        seen.append(torch.cat([each.weight.detach()[0] for each in model]))
        return model[0].weight.sum() + model[1].weight.sum()

    config = TrainerSettings(epochs=1, batch_size=1, lr=0.1, warmup=0.2, weight_decay=0.0)
    fit(model, [None] * 5, [1] * 5, loss, config, ALONE, rates={model[1]: 0.01})
    expected = torch.tensor([0.5, 1, 0.75, 0.5])[:, None] * torch.tensor([0.1, 0.01])
    torch.testing.assert_close(-torch.stack(seen).diff(dim=0), expected)


def test_each_epoch_is_scored(caplog):
    with caplog.at_level("INFO", "mxtorch"):
        regression(score=lambda: "dev fine")
    assert [message[:7] for message in caplog.messages if "dev fine" in message] == ["Epoch 1", "Epoch 2", "Epoch 3"]


def test_divergence_is_an_error_and_is_never_saved():
    model, saved = nn.Linear(1, 1), []
    with pytest.raises(MxtorchError, match="diverged"):
        fit(model, [None], [1], lambda _: model.weight.sum() / 0, TrainerSettings(), ALONE, save=saved.append)
    assert not saved
