"""A real GPU against the CPU: `pytest -m cuda`."""

import pytest
import torch

import mxtorch

pytestmark = [pytest.mark.cuda, pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")]


@pytest.mark.parametrize("search", ["fast", "default", "paper"])
def test_parses_equal_the_cpus(dev_trees, search):
    sentences = [tree.tokens for tree in dev_trees]
    cpu, gpu = (list(mxtorch.load(device=device).parse_many(sentences, search=search)) for device in ("cpu", "cuda"))
    assert list(map(str, gpu)) == list(map(str, cpu))
    assert [parse.log_prob for parse in gpu] == pytest.approx([parse.log_prob for parse in cpu], abs=1e-3)


@pytest.mark.parametrize("config", ["paper", "rich"])
def test_training_gives_the_cpus_model(train_trees, dev_trees, config, tmp_path):
    overrides = {"features.prune": 0, "features.half": False}
    mxtorch.train(config, train_trees, overrides=overrides, device="cuda").save(tmp_path / "model")
    parsers = mxtorch.train(config, train_trees, overrides=overrides, device="cpu"), mxtorch.load(tmp_path / "model")
    cpu, gpu = ([parse.log_prob for parse in each.parse_many(tree.tokens for tree in dev_trees)] for each in parsers)
    assert gpu == pytest.approx(cpu, abs=0.02)


def test_verify_passes(cli):
    assert cli("verify", "--device", "cuda")[0] == 0
