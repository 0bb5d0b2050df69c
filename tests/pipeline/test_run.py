from types import SimpleNamespace

import pytest
import torch

from mxtorch.pipeline.cells import Request
from mxtorch.pipeline.run import Compute, _workers
from mxtorch.pipeline.workers import Thread


@pytest.mark.parametrize(
    ("devices", "cores", "releases_gil", "expected"),
    [
        (["cpu"], 2, True, ["thread"] * 2),
        (["cpu"], 2, False, ["fork"] * 2),
        (["cpu"], 3, True, ["fork"] * 3),
        (["cuda"], 8, False, ["thread", "cuda"]),
        (["cuda"], 1, False, ["thread"]),
        (["cuda:2", "cuda:1"], 8, False, ["thread", "cuda:1", "cuda:2", "cuda:1"]),
        (["cuda:2", "cuda:1"], 1, False, ["thread", "cuda:1"]),
    ],
)
def test_who_shares_the_work(monkeypatch, devices, cores, releases_gil, expected):
    monkeypatch.setattr("mxtorch.runtime.devices.choose_device", torch.device)
    shares = []
    monkeypatch.setattr(torch.cuda, "set_per_process_memory_fraction", lambda *given: shares.append(given))
    parser = SimpleNamespace(_system=SimpleNamespace(releases_gil=releases_gil))
    task = SimpleNamespace(parser=parser, request=Request(), format_name="ptb")

    def kind(starter):
        if starter.keywords.get("fresh"):
            return starter.args[0]._load.args[0].devices[0]
        return "thread" if starter.func is Thread else "fork"

    assert list(map(kind, _workers(Compute("english", devices, cores), task))) == expected
    assert shares == ([(0.45, torch.device(devices[0]).index)] if devices[0] in expected else [])
