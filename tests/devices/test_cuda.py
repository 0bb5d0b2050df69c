"""A real GPU against the CPU: `pytest -m cuda`."""

import math

import pytest
import torch

import mxtorch
from mxtorch.parsers.ratnaparkhi.fused import search as fused

pytestmark = [pytest.mark.cuda, pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")]

SEARCHES = [("fast", 1), ("default", 1), ("paper", 5)]


def assert_same(one, other):
    assert list(map(str, one)) == list(map(str, other))
    assert [parse.log_prob for parse in one] == pytest.approx([parse.log_prob for parse in other], abs=1e-3)


@pytest.mark.parametrize(("search", "nbest"), SEARCHES)
@pytest.mark.parametrize("name", ["english-sparse", "english"])
@pytest.mark.parametrize("compiled", [False, True])
def test_in_float32_parses_equal_the_cpus(dev_trees, monkeypatch, compiled, name, search, nbest):
    monkeypatch.setenv("MXTORCH_KERNELS", "0")  # the CPU's own encoder is in 16-bit integers
    monkeypatch.setenv("MXTORCH_PRECISION", "float32")
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    cpu, gpu = (mxtorch.load(name, device=device) for device in ("cpu", "cuda"))
    gpu._system.compiled = compiled
    sentences = [tree.tokens for tree in dev_trees]
    assert_same(*(list(each.parse_many(sentences, search=search, nbest=nbest)) for each in (gpu, cpu)))
    assert fused.guard.failure is None


@pytest.mark.parametrize("name", ["english-sparse", "english"])
def test_every_launch_of_a_large_batch_agrees_with_torch(train_trees, monkeypatch, name):
    if not fused.has_kernels(torch.device("cuda")):
        pytest.skip("Triton is absent, or torch is too old")
    monkeypatch.setattr(fused, "_CHECKED_LAUNCHES", math.inf)
    parser = mxtorch.load(name, device="cuda")
    sentences = [tree.tokens for tree in train_trees] * 20
    list(parser.parse_many(sentences))
    list(parser.parse_many(sentences, constraints=[[(0, min(len(tokens), 3))] for tokens in sentences]))
    assert fused.guard.failure is None
    assert max(max(sizes) for sizes in fused.guard._checked[parser._system.tables].values()) > 2000


def test_the_encoder_runs_in_half_precision_and_changes_few_trees(train_trees):
    parser, sentences = mxtorch.load("english", device="cuda"), [tree.tokens for tree in train_trees]
    system, half = parser._system, list(map(str, parser.parse_many(sentences)))
    with torch.inference_mode():
        assert system.context.infer(system.lexicon.encode(sentences, None, system.device)).dtype == torch.float16
    system.context.precision = "float32"
    assert sum(one != str(other) for one, other in zip(half, parser.parse_many(sentences), strict=True)) <= 5


@pytest.mark.parametrize("config", ["paper", "rich"])
def test_training_gives_the_cpus_model(train_trees, dev_trees, config, tmp_path):
    overrides = {"features.prune": 0, "features.half": False}
    mxtorch.train(config, train_trees, overrides=overrides, device="cuda").save(tmp_path / "model")
    parsers = mxtorch.train(config, train_trees, overrides=overrides, device="cpu"), mxtorch.load(tmp_path / "model")
    cpu, gpu = ([parse.log_prob for parse in each.parse_many(tree.tokens for tree in dev_trees)] for each in parsers)
    assert gpu == pytest.approx(cpu, abs=0.02)


def test_verify_passes(cli):
    assert cli("verify", "--device", "cuda")[0] == 0
