import pytest
import torch

import mxtorch
from mxtorch import MxtorchError
from mxtorch.runtime.devices import choose_device


@pytest.mark.parametrize("present", [False, True])
def test_the_default_is_a_gpu_if_there_is_one(monkeypatch, present):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: present)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: int(present))
    assert choose_device().type == ("cuda" if present else "cpu")
    assert choose_device("cpu") == torch.device("cpu")


@pytest.mark.parametrize(("device", "message"), [("cuda:99", "absent"), ("meta", "absent"), ("gpu", "not a device")])
def test_a_device_that_is_not_here_is_refused(model, train_trees, device, message):
    with pytest.raises(MxtorchError, match=message):
        mxtorch.load(model, device=device)
    with pytest.raises(MxtorchError, match=message):
        mxtorch.train("paper", train_trees, device=device)
