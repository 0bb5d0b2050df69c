"""Apple's GPU: what is asked of the device is on torch's list for MPS, and what is not is refused in one line."""

import pytest
import torch

import mxtorch
from mxtorch.maxent.gis import GIS
from mxtorch.runtime.devices import refusing_unsupported, require_float64
from tests.devices.backends import HAS_MPS_BAGS, operations_of
from tests.devices.test_placement import SMALL

FLOAT64 = "Cannot convert a MPS Tensor to float64 dtype as the MPS framework doesn't support float64."


@pytest.mark.skipif(not HAS_MPS_BAGS, reason="this torch has no bags on MPS")
def test_parsing_uses_only_what_mps_has(census, dev_trees):
    parser, trees = mxtorch.load("english", device="cpu"), [t for t in dev_trees if len(t.tokens) < 8][:2]
    sentences = [tree.tokens for tree in trees]
    with census() as counts:
        for search in ("fast", "default"):
            list(parser.parse_many(sentences, search=search))
        list(parser.parse_many(sentences, tags=[tree.tags for tree in trees], search="paper", nbest=3))
    assert len(counts.operations) > 50
    assert counts.not_on_mps == set()


def test_the_rules_can_say_no(census):
    places = torch.arange(2)
    with census() as counts:
        places.double()
        places.clone().scatter_reduce_(0, places, places, "amax")
    assert counts.not_on_mps == {"aten::_to_copy in float64", "aten::scatter_reduce_.two of integers"}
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
