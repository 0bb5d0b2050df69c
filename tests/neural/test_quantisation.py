from copy import deepcopy

import pytest
import torch
from torch import nn

from mxtorch.errors import MxtorchError
from mxtorch.neural import quantisation
from mxtorch.neural.quantisation import choose_precision, observing_peaks, quantise

CPU = torch.device("cpu")
INT8 = pytest.param("int8", marks=pytest.mark.skipif(not quantisation._has_int8(), reason="no x86 CPU with AVX2"))


@pytest.fixture
def case():
    """A network, and inputs of which two channels are a hundred times the rest, as in a transformer."""
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        network = nn.Sequential(nn.Linear(96, 64), nn.GELU(), nn.Sequential(nn.Linear(64, 32, bias=False)))
        inputs = torch.randn(3, 40, 96)
    inputs[..., :2] *= 100
    network.requires_grad_(False)[0].weight[:, :2] /= 100
    with observing_peaks(network) as peaks:
        network(inputs)
    return network, inputs, torch.cat(peaks)


@pytest.mark.parametrize("precision", [INT8, "bfloat16", "float16"])
def test_outlier_channels_cost_little(case, precision):
    network, inputs, peaks = case
    quantise(cheap := deepcopy(network), precision, peaks)
    error = (cheap(inputs) - network(inputs)).norm() / network(inputs).norm()
    assert 0 < error < 0.03


@pytest.mark.parametrize("precision", [INT8])
def test_a_row_does_not_depend_on_its_neighbours(case, precision):
    network, inputs, peaks = case
    quantise(network, precision, peaks)
    crowd = torch.cat([inputs[0], inputs[1] * 1000, torch.zeros(1, 96)])
    torch.testing.assert_close(network(crowd)[:40], network(inputs[0]))
    assert network(crowd).isfinite().all()


@pytest.mark.parametrize(("int8", "chosen"), [(True, "int8"), (False, "float32")])
def test_the_cpu_decides(monkeypatch, int8, chosen):
    monkeypatch.setattr(quantisation, "_has_int8", lambda: int8)
    assert choose_precision(CPU) == chosen
    assert choose_precision(torch.device("cuda")) == "float16"


def test_the_environment_overrules_the_cpu(monkeypatch):
    monkeypatch.setenv("MXTORCH_PRECISION", "float32")
    assert choose_precision(CPU) == "float32"
    monkeypatch.setenv("MXTORCH_PRECISION", "int8")
    with pytest.raises(MxtorchError, match="needs an x86 CPU"):
        choose_precision(torch.device("cuda"))
    monkeypatch.setenv("MXTORCH_PRECISION", "flaot32")
    with pytest.raises(MxtorchError, match="did you mean 'float32'"):
        choose_precision(CPU)
