"""Every tensor is made on the model's device, and every operation exists on CUDA."""

import numpy as np
import pytest
import torch

import mxtorch
from mxtorch.api import run_training
from mxtorch.core.system import Options
from tests.devices.backends import operations_of

SMALL = {
    "paper": {"training.iterations": 2, "training.check_every": 1, "training.correction": True},
    "rich": {"training.iterations": 2, "lexicon.folds": 2, "lexicon.clusters": 8, "lexicon.groups": 4},
    "context": {
        **{"training.iterations": 1, "lexicon.folds": 2, "lexicon.clusters": 8, "lexicon.groups": 4},
        **{"context.training.epochs": 1, "context.width": 8, "context.hidden": 8},
    },
}


def exercise(config, trees, folder):
    """Trains with checkpoints and dev scores, saves, loads, and parses in every way."""
    short = [tree for tree in trees if len(tree.tokens) < 9][:24]
    run_training(config, short, short[:2], SMALL[config] | {"training.variance": 9.0}, "cpu", folder / "model")
    parser = mxtorch.load(folder / "model", device="cpu")
    sentences = [tree.tokens for tree in short[:3]]
    parses = [parse for search in ("fast", "default") for parse in parser.parse_many(sentences, search=search)]
    parses += parser.parse_many(sentences, tags=[tree.tags for tree in short[:3]], search="paper", nbest=3)
    assert len(parser._system.tag_distributions(sentences, Options())) == 3
    return [str(parse.tree) for parse in parses]


@pytest.fixture(scope="module")
def on_cuda():
    return operations_of("CUDA")


@pytest.mark.parametrize("config", SMALL)
def test_no_tensor_takes_the_default_device(census, config, train_trees, tmp_path, on_cuda):
    with census() as counts:
        assert len(exercise(config, train_trees, tmp_path)) == 9
    used = {operation.name() for operation in counts.operations if operation.namespace == "aten"}
    assert len(used) > 50
    # These two are the CPU's own way to run `aten::lstm`.
    used = {"aten::lstm.input" if name.startswith("aten::mkldnn_rnn_layer") else name for name in used}
    assert used - on_cuda == set()


@pytest.mark.parametrize("config", SMALL)
def test_nothing_crosses_between_host_and_device_unasked(pretend, config, train_trees, tmp_path):
    with pretend:
        trees = exercise(config, train_trees, tmp_path)
    assert pretend.downloads > 0
    assert trees == exercise(config, train_trees, tmp_path)


def test_the_list_of_cuda_kernels_can_say_no(on_cuda):
    assert "aten::index_select" in on_cuda
    assert "aten::mkldnn_linear" not in on_cuda


def test_the_census_catches_an_index_with_no_device(census):
    with census(), pytest.raises(AssertionError, match="mixes devices"):
        torch.ones(3, device="cpu")[torch.arange(2)]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda there: there.numpy(),
        lambda there: np.asarray(there[1:] + 1),
        lambda there: there + torch.from_numpy(np.arange(3)),
        lambda there: there.cpu()[there],
        lambda there: torch.tensor(there.tolist()) * there,
    ],
)
def test_the_pretend_device_catches(pretend, mistake):
    with pretend, pytest.raises(AssertionError, match="device"):
        mistake(torch.arange(3, device=pretend.device))
