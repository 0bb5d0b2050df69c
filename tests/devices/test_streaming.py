"""Events that do not fit on the device come from the host or from a file, and give the same model."""

import logging

import pytest
import torch

import mxtorch
from mxtorch.maxent.events import Events
from mxtorch.runtime.spill import HOST, SpillStore


def test_the_device_fills_first_and_then_the_host(pretend):
    with pretend:
        events = Events(*torch.ones(4, 10, dtype=torch.uint8, device=pretend.device))
        store = SpillStore(pretend.device, memory=45, device_memory=90)
        fetches, rooms = [], []
        for _ in range(4):
            fetches.append(store.put(events))
            rooms.append((store.room[pretend.device], store.room[HOST]))
        assert all(pretend.holds(tensor) for fetch in fetches for tensor in fetch())
    assert rooms == [(50, 45), (10, 45), (10, 5), (10, 5)]


@pytest.mark.parametrize("optimizer", ["gis", "adagrad"])
def test_streamed_events_give_the_same_weights(pretend, train_trees, tmp_path, caplog, optimizer):
    short = sorted(train_trees, key=lambda tree: len(tree.tokens))[:12]

    def weights(budgets):
        overrides = {"training.optimizer": optimizer, "training.iterations": 2, "features.cutoff": 2} | budgets
        mxtorch.train("paper", short, overrides=overrides).save(tmp_path)
        return {path.name for path in tmp_path.glob("*.safetensors")}  # the names hold checksums

    with pretend, caplog.at_level(logging.INFO, "mxtorch"):
        resident = weights({})
        assert "Past training.memory" not in caplog.text
        assert weights({"training.device_memory": 2e-6, "training.memory": 2e-6}) == resident
        assert caplog.text.count("Past training.memory") == 1
