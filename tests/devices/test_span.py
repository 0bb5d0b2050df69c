"""The span parser under the stand-ins for a GPU, and on a real one."""

import pytest
import torch

import mxtorch
from mxtorch.api import run_training
from mxtorch.neural.pretrained import PretrainedEncoder
from tests.neural import tiny


@pytest.fixture(scope="module")
def encoder(train_trees, tmp_path_factory):
    return tiny.bert(tmp_path_factory.mktemp("encoder"), [word for tree in train_trees[1:6] for word in tree.tokens])


@pytest.fixture(scope="module")
def exercise(encoder, train_trees, tmp_path_factory):
    """Trains with checkpoints and dev scores, saves, loads and parses."""
    trees = train_trees[:6]
    small = {"encoder.name": encoder, "hidden": 16, "threshold": 0.01, "training.epochs": 2, "training.average": 0.5}

    def run(device="cpu"):
        folder = tmp_path_factory.mktemp("span") / "model"
        run_training("span", trees, trees[:2], small, device, folder)
        parses = list(mxtorch.load(folder, device=device).parse_many(tree.tokens for tree in trees))
        assert [parse.tree.tokens for parse in parses] == [tree.tokens for tree in trees]
        return list(map(str, parses))

    return run


def test_no_tensor_takes_the_default_device(census, exercise, encoder, monkeypatch):
    loaded = PretrainedEncoder.named(encoder, 0.0)  # transformers itself builds a model on `meta` as it loads
    monkeypatch.setattr(PretrainedEncoder, "named", lambda name, dropout: loaded)
    with census() as counts:
        exercise()
    assert len(counts.operations) > 50


def test_nothing_crosses_between_host_and_device_unasked(pretend, exercise):
    with pretend:
        trees = exercise()
    assert pretend.downloads > 0
    assert trees == exercise()


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")
def test_it_trains_and_parses_in_mixed_precision(exercise):
    assert len(exercise("cuda")) == 6
