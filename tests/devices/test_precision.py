"""The encoders of a context model in float16, which a CUDA GPU uses. Here the CPU's float16 stands in for it."""

import pytest
import torch

import mxtorch


@pytest.fixture
def parser(monkeypatch):
    monkeypatch.setenv("MXTORCH_KERNELS", "0")
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # on most CPUs, its LSTM has no float16
    return mxtorch.load("english", device="cpu")


@torch.inference_mode()
def projected(parser, precision):
    system = parser._system
    system.context.precision = precision
    return system.context.infer(system.lexicon.encode([["The", "dog", "barked", "."]], None, system.device))


def test_float16_changes_little(parser):
    full, expected = projected(parser, None), parser.parse("The old man saw the dog.")
    half, found = projected(parser, "float16"), parser.parse("The old man saw the dog.")
    assert (full.dtype, half.dtype) == (torch.float32, torch.float16)
    assert 0 < (half - full).abs().max() < 0.01 * full.abs().max()
    assert (str(found), found.log_prob) == (str(expected), pytest.approx(expected.log_prob, abs=0.02))


def test_a_batch_that_overflows_float16_is_read_in_float32(parser):
    parser._system.context.projection.weight.data *= 1e6
    vectors = projected(parser, "float16")
    assert vectors.dtype == torch.float32
    assert vectors.isfinite().all()
