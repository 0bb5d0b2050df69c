"""SPATTER and Collins's parser under the stand-ins for a GPU, and on a real one."""

import pytest
import torch

import mxtorch
from mxtorch.api import run_training
from tests.parsers.spatter.toy import AWKWARD, MEMORISE

TREES = AWKWARD[:3]
OVERRIDES = {"spatter": MEMORISE, "collins": {"tagger.overrides": {"features.cutoff": 1, "training.iterations": 5}}}


@pytest.fixture(params=OVERRIDES)
def exercise(request, tmp_path):
    """Trains with checkpoints, saves, loads and parses."""

    def run(device="cpu"):
        run_training(request.param, TREES * 4, None, OVERRIDES[request.param], device, tmp_path / "model")
        parses = mxtorch.load(tmp_path / "model", device=device).parse_many((t.tokens for t in TREES), search="fast")
        return [parse.tree for parse in parses]

    return run


def test_no_tensor_takes_the_default_device(census, exercise):
    with census() as counts:
        assert exercise() == TREES
    assert counts.waits > 0


def test_nothing_crosses_between_host_and_device_unasked(pretend, exercise):
    with pretend:
        assert exercise() == TREES
    assert pretend.downloads > 0


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")
def test_it_trains_and_parses_on_a_gpu(exercise):
    assert exercise("cuda") == TREES
