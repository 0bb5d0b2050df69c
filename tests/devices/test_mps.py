"""Apple's GPU: what is asked of the device is on torch's list for MPS, and what is not is refused in one line."""

import pytest
import torch

import mxtorch
from benchmarks.counting import Operations, tensors
from mxtorch.maxent.gis import GIS
from mxtorch.runtime.devices import refusing_unsupported, require_float64
from tests.devices.backends import operations_of
from tests.devices.test_placement import SMALL

FLOAT64 = "Cannot convert a MPS Tensor to float64 dtype as the MPS framework doesn't support float64."


class AppleRules(Operations):
    """Collects what MPS would refuse, or get wrong in some release."""

    def __init__(self):
        super().__init__()
        self.faults = set()

    def record(self, operation, args, kwargs, result):
        super().record(operation, args, kwargs, result)
        name, types = operation.name(), {each.dtype for each in tensors(args, result)}
        if name not in operations_of("MPS"):
            self.faults.add(name)
        if torch.float64 in types and any(each.dim() for each in tensors(result) if each.dtype == torch.float64):
            self.faults.add(f"{name} in float64")
        if name.startswith("aten::scatter_reduce") and not args[0].is_floating_point():
            self.faults.add(f"{name} of integers")


@pytest.fixture(autouse=True)
def torch_engine(monkeypatch):
    monkeypatch.setenv("MXTORCH_KERNELS", "0")


@pytest.mark.skipif("aten::_embedding_bag" not in operations_of("MPS"), reason="this torch has no bags on MPS")
def test_parsing_uses_only_what_mps_has(dev_trees):
    parser, trees = mxtorch.load("english", device="cpu"), [t for t in dev_trees if len(t.tokens) < 8][:2]
    sentences = [tree.tokens for tree in trees]
    with AppleRules() as rules:
        for search in ("fast", "default"):
            list(parser.parse_many(sentences, search=search))
        list(parser.parse_many(sentences, tags=[tree.tags for tree in trees], search="paper", nbest=3))
    assert len(rules.operations) > 50
    assert rules.faults == set()


def test_the_rules_can_say_no():
    with AppleRules() as rules:
        torch.ones(2).double()
        torch.ones(2, dtype=torch.long).scatter_reduce_(0, torch.arange(2), torch.arange(2), "amax")
    assert rules.faults == {"aten::_to_copy in float64", "aten::scatter_reduce_.two of integers"}
    assert "aten::mkldnn_linear" not in operations_of("MPS")
    assert "aten::_cudnn_rnn" in operations_of("CUDA") - operations_of("MPS")


def test_training_that_needs_float64_is_refused(train_trees, monkeypatch):
    def refuse(*arguments, **options):
        raise TypeError(FLOAT64)

    monkeypatch.setattr(GIS, "__init__", refuse)
    with pytest.raises(mxtorch.MxtorchError, match=r"needs float64.*use the device cpu"):
        mxtorch.train("paper", train_trees[:2], overrides=SMALL["paper"], device="cpu")
    with pytest.raises(mxtorch.MxtorchError, match="GIS needs float64, which device 'mps' lacks"):
        require_float64(torch.device("mps"), "GIS")


def test_an_operation_that_an_older_torch_lacks_is_named():
    with pytest.raises(mxtorch.MxtorchError, match=r"no aten::_embedding_bag .*upgrade torch"), refusing_unsupported():
        raise NotImplementedError(
            "The operator 'aten::_embedding_bag' is not currently implemented for the MPS device."
        )
    with pytest.raises(TypeError, match="a bug"), refusing_unsupported():
        raise TypeError("a bug")
