"""The reranker under the stand-ins for a GPU, and on a real one."""

import pytest
import torch

import mxtorch
from mxtorch.api import run_training
from tests.devices.backends import operations_of
from tests.parsers.reranker import toy

SMALL = {"training.iterations": 1, "training.uniform_steps": 1, "training.variance": 4, "features.named": 3}


@pytest.fixture(params=["reranker", "reranker-uniform"])
def exercise(request, train_trees, tmp_path, monkeypatch):
    """Trains, saves, loads and parses. The base parser has tests of its own, so a toy stands for it."""
    trees = train_trees[:8]
    overrides = toy.install(monkeypatch, tmp_path, train_trees) | SMALL

    def run(device="cpu"):
        run_training(request.param, trees, None, overrides, device, tmp_path / "model")
        parses = mxtorch.load(tmp_path / "model", device=device).parse_many((tree.tokens for tree in trees), nbest=3)
        return [str(each) for parse in parses for each in parse.nbest]

    return run


@pytest.fixture(scope="module")
def on_cuda():
    return operations_of("CUDA")


def test_no_tensor_takes_the_default_device(census, exercise, on_cuda):
    with census() as counts:
        exercise()
    used = {operation.name() for operation in counts.operations if operation.namespace == "aten"}
    assert len(used) > 50
    assert used - on_cuda == set()


def test_nothing_crosses_between_host_and_device_unasked(pretend, exercise):
    with pretend:
        trees = exercise()
    assert pretend.downloads > 0
    assert trees == exercise()


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")
def test_it_trains_and_parses_on_a_gpu(exercise):
    assert len(exercise("cuda")) > 8
