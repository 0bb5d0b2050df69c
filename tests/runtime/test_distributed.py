"""Training by two real processes, on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import mxtorch
from mxtorch.api import open_system
from mxtorch.parsers.ratnaparkhi import sample
from mxtorch.runtime import distributed
from mxtorch.runtime.distributed import ProcessGroup, joined

ROOT = Path(__file__).parents[2]
LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo", "MXTORCH_KERNELS": "0"}
BATCH_WORDS = 150  # so that the small treebank has several batches, as a real one does

FOLDS = {"lexicon.folds": 3, "lexicon.clusters": 8, "lexicon.groups": 2}  # the middle fold falls to both ranks
GIS = {"training.iterations": 4, "training.correction": True}
ADAGRAD = {
    "training.optimizer": "adagrad",
    "training.iterations": 2,
    "training.batch_size": 64,
    "training.average": True,
}
RUNS = {  # how many trees, and the overrides of `paper`
    "gis": (None, GIS | FOLDS),
    "gis on disk": (None, GIS | {"training.memory": 0, "training.variance": 4, "features.counted": "predicate"}),
    "gis of one tree": (1, GIS | {"features.cutoff": 1}),
    "adagrad": (None, ADAGRAD | FOLDS | {"training.variance": 4, "features.half": True, "features.prune": 0.05}),
    "adagrad with silver": (30, ADAGRAD | FOLDS | {"training.gold_weight": 2, "training.silver_sample": 300}),
    "adagrad on disk": (30, ADAGRAD | {"training.memory": 0}),
    "adagrad of one tree": (1, ADAGRAD | {"features.cutoff": 1}),
}

# A user's script, which trains several times. Each rank saves its models, and reports how many events it held.
SCRIPT = """
import json, os, sys
import mxtorch
from mxtorch.parsers.ratnaparkhi import optimizers, sample
from mxtorch.core import silver

path, out, runs, sample._BATCH_WORDS = *sys.argv[1:3], *map(json.loads, sys.argv[3:])
trees, rank, start = list(mxtorch.read_trees(path)), int(os.environ["RANK"]), optimizers._optimizer
optimizers._optimizer = lambda *arguments: report[name].append(arguments[-1].size) or start(*arguments)
silver.BATCH_WORDS = sample._BATCH_WORDS
report = {name: [] for name in runs}
for name, (count, overrides) in runs.items():
    rest = trees[count:] if "silver" in name else None
    mxtorch.train("paper", trees[:count], silver=rest, overrides=overrides, device="cpu").save(f"{out}/{name}/{rank}")
try:
    mxtorch.train("paper", trees[rank::2], device="cpu")
except mxtorch.MxtorchError as error:
    report["error"] = str(error)
print(json.dumps(report))
"""

# The command, of which rank 1 is killed as it begins its third iteration.
KILLED = """
import itertools, os, signal, sys
from mxtorch.cli.main import main
from mxtorch.parsers.ratnaparkhi.optimizers import Optimizers

step, count = Optimizers.step, itertools.count(1)
if os.environ["RANK"] == "1":
    Optimizers.step = lambda self: step(self) if next(count) < 3 else os.kill(os.getpid(), signal.SIGKILL)
sys.exit(main(sys.argv[1:]))
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def two_ranks(*arguments):
    """Each one's exit status, standard output and standard error. No launcher is there to end a survivor."""
    shared = os.environ | LOOPBACK | {"WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    command = [sys.executable, *map(str, arguments)]
    processes = [subprocess.Popen(command, cwd=ROOT, env=shared | {"RANK": rank}, **pipes) for rank in "01"]
    try:
        outputs = [process.communicate(timeout=120) for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [(process.returncode, *output) for process, output in zip(processes, outputs, strict=True)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def together(examples, tmp_path_factory):
    """The folder of the script's models, and each rank's report."""
    out = tmp_path_factory.mktemp("together")
    results = two_ranks("-c", SCRIPT, examples / "train.ptb", out, json.dumps(RUNS), BATCH_WORDS)
    assert [status for status, _, _ in results] == [0, 0], results
    return out, [json.loads(report) for _, report, _ in results]


@pytest.fixture
def alone(train_trees, tmp_path, monkeypatch):
    def train(name):
        monkeypatch.setattr(sample, "_BATCH_WORDS", BATCH_WORDS)
        monkeypatch.setattr("mxtorch.core.silver.BATCH_WORDS", BATCH_WORDS)
        count, overrides = RUNS[name]
        rest = train_trees[count:] if "silver" in name else None
        mxtorch.train("paper", train_trees[:count], silver=rest, overrides=overrides, device="cpu").save(
            tmp_path / "alone"
        )
        return tmp_path / "alone"

    return train


@pytest.mark.parametrize("name", [name for name in RUNS if name.startswith("gis")])
def test_gis_gives_one_processs_weights_to_rounding(together, alone, name):
    ours, theirs = open_system(together[0] / name / "0", "cpu"), open_system(alone(name), "cpu")
    for procedure, layer in theirs.layers.items():
        assert layer.weight.any()
        assert torch.equal(ours.layers[procedure].index.keys, layer.index.keys)
        assert torch.equal(ours.layers[procedure].features, layer.features)
        torch.testing.assert_close(ours.layers[procedure].weight, layer.weight, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in RUNS if name.startswith("adagrad")])
def test_adagrad_gives_one_processs_model(together, alone, name):
    assert contents(together[0] / name / "0") == contents(alone(name))


@pytest.mark.parametrize("name", RUNS)
def test_every_rank_gets_the_same_model(together, name):
    assert contents(together[0] / name / "0") == contents(together[0] / name / "1")


def test_no_event_is_held_twice(together, train_trees):
    reports, words = together[1], sum(len(tree.tokens) for tree in train_trees)
    tagged = [report["gis"][0] for report in reports]
    assert sum(tagged) == words
    assert min(tagged) > 0.45 * words
    totals = map(sum, zip(*(report["gis"] for report in reports), strict=True))
    assert all(report["adagrad"] for report in reports)
    assert sorted(reports[0]["adagrad"] + reports[1]["adagrad"]) == sorted(totals)


def test_ranks_with_different_trees_refuse(together):
    assert all("different trees" in report["error"] for report in together[1])


def test_a_dead_rank_stops_the_other_and_torchrun_resumes(python, cli, examples, tmp_path, monkeypatch):
    def command(out):
        settings = [f"--set=training.{each}" for each in ("optimizer=adagrad", "iterations=4", "check_every=1")]
        trees = ["--train", examples / "train.ptb", "--dev", examples / "dev.ptb"]
        return ["--config", "paper", "--device", "cpu", *trees, "--out", tmp_path / out, *settings]

    (status, _, err), killed = two_ranks("-c", KILLED, "train", *command("model"))
    assert killed == (-signal.SIGKILL, "", "")
    assert status == 2
    assert err.splitlines()[-2].startswith("Iteration 2")
    assert "lost touch" in err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["model.checkpoint"]
    shutil.copytree(tmp_path / "model.checkpoint", tmp_path / "alone.checkpoint")

    torchrun = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    resumed = python(*torchrun, "--master-port", free_port(), "train.py", *command("model"), "--resume", **LOOPBACK)
    assert resumed.returncode == 0, resumed.stderr
    counts = [resumed.stderr.count(words) for words in ("Resuming after iteration 2", "dev F1", "Saved")]
    assert counts == [1, 2, 1]
    assert not (tmp_path / "model.checkpoint").exists()

    monkeypatch.setenv("MXTORCH_KERNELS", "0")
    _, _, unbroken = cli("train", *command("unbroken"))
    assert "Resuming after iteration 2" in cli("train", *command("alone"), "--resume")[2]
    assert contents(tmp_path / "model") == contents(tmp_path / "alone") == contents(tmp_path / "unbroken")
    assert unbroken.splitlines()[-2].partition(" (")[0] in resumed.stderr  # the last likelihood and dev score


@pytest.mark.parametrize("size", [1, 2, 3, 7])
def test_shares_are_even_and_make_up_the_whole(size):
    shares = [ProcessGroup(rank, size).share("abcde") for rank in range(size)]
    assert "".join(shares) == "abcde"
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize(
    ("device", "local", "words"),
    [("cpu", 0, "start them with torchrun"), ("cuda", 2, "no GPU"), ("cuda:0", 1, "its own GPU"), ("mps", 0, "cpu or")],
)
def test_a_launch_that_cannot_work_is_a_clear_error(monkeypatch, device, local, words):
    for name, value in {"WORLD_SIZE": 2, "RANK": local, "LOCAL_RANK": local}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.delenv("MASTER_ADDR", raising=False)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    with pytest.raises(mxtorch.MxtorchError, match=words), joined(torch.device(device)):
        pass


def test_each_rank_takes_the_gpu_of_its_local_rank(monkeypatch):
    current = []
    monkeypatch.setenv("LOCAL_RANK", "1")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "set_device", current.append)
    assert (distributed._own_device(torch.device("cuda")), current) == (torch.device("cuda:1"), [1])
