"""SPATTER under the stand-ins for a GPU, and on a real one."""

import pytest
import torch

import mxtorch
from mxtorch.api import run_training
from tests.baselines.spatter.toy import AWKWARD, BY_HEART

TREES = AWKWARD[1:4]


def exercise(folder, device="cpu"):
    """Trains with checkpoints, saves, loads and parses."""
    run_training("spatter", TREES * 4, None, BY_HEART, device, folder)
    parses = mxtorch.load(folder, device=device).parse_many((tree.tokens for tree in TREES), search="fast")
    assert [parse.tree for parse in parses] == TREES


def test_no_tensor_takes_the_default_device(census, tmp_path):
    with census() as counts:
        exercise(tmp_path / "model")
    assert counts.waits > 0


def test_nothing_crosses_between_host_and_device_unasked(pretend, tmp_path):
    with pretend:
        exercise(tmp_path / "model")
    assert pretend.downloads > 0


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")
def test_it_trains_and_parses_on_a_gpu(tmp_path):
    exercise(tmp_path / "model", "cuda")
