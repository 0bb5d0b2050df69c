import json
import shutil
import signal

import pytest

import mxtorch

# The command, in a process that is killed as it reports its second iteration.
KILLED = """
import logging, os, signal, sys
from mxtorch.cli.main import main

class Killer(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith("Iteration 2"):
            os.kill(os.getpid(), signal.SIGKILL)

logging.getLogger("mxtorch").addHandler(Killer())
main(sys.argv[1:])
"""


@pytest.fixture
def command(examples):
    def arguments(out, *settings):
        sets = [f"--set=training.{setting}" for setting in ("iterations=4", "check_every=1", *settings)]
        return ["train", "--config", "paper", "--device", "cpu", "--train", examples / "train.ptb", "--out", out, *sets]

    return arguments


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_training_reports_on_standard_error_and_leaves_only_the_model(cli, command, examples, tmp_path):
    status, out, err = cli(*command(tmp_path / "model", "iterations=3"), "--dev", examples / "dev.ptb")
    assert (status, out, err.count("dev F1")) == (0, "", 3)
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert json.loads((tmp_path / "model/model.json").read_bytes())["config"]["training"]["iterations"] == 3


@pytest.mark.parametrize(
    "settings",
    [["correction=true"], ["optimizer=adagrad", "batch=64", "average=true", "variance=4", "patience=2"]],
    ids=["gis", "adagrad"],
)
def test_a_killed_run_spares_the_old_model_and_resumes_to_the_same_bytes(
    cli, python, command, examples, model, tmp_path, settings
):
    out, checkpoint = shutil.copytree(model, tmp_path / "model"), tmp_path / "model.checkpoint"
    dev = ["--dev", examples / "dev.ptb"]
    killed = python("-c", KILLED, *command(out, *settings), *dev)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert contents(out) == contents(model)
    with pytest.raises(mxtorch.MxtorchError, match="unfinished run"):
        mxtorch.load(checkpoint)
    for other in ([*command(out, *settings, "seed=9"), *dev], command(out, *settings)):
        status, _, err = cli(*other, "--resume")
        assert status == 2
        assert "another config or other trees" in err

    status, _, err = cli(*command(out, *settings), *dev, "--resume")
    assert status == 0
    assert "Resuming after iteration 2" in err
    assert "Iteration 2" not in err
    assert not checkpoint.exists()
    assert cli(*command(tmp_path / "unbroken", *settings), *dev)[0] == 0
    assert contents(out) == contents(tmp_path / "unbroken")


def test_resuming_with_no_checkpoint_starts_afresh_and_says_so(cli, command, tmp_path):
    status, _, err = cli(*command(tmp_path / "model"), "--resume")
    assert status == 0
    assert "no checkpoint" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "training.sed=1"], "did you mean 'seed'?"),
        (["--set", "seed"], "KEY=VALUE"),
        (["--config", "papr"], "did you mean 'paper'?"),
        (["--device", "cuda:99"], "absent"),
        (["--train", "missing.ptb"], "missing.ptb"),
        (["--train", "broken.ptb"], "broken.ptb"),
        (["--dev", "broken.ptb"], "broken.ptb"),
        (["--out", "broken.ptb/model"], "not a folder"),
    ],
)
def test_a_mistake_is_one_line_and_spares_the_old_model(cli, command, model, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.ptb").write_text("(S (NP (NN dog))\n")
    out = shutil.copytree(model, tmp_path / "model")
    status, _, err = cli(*command(out), *arguments)
    assert (status, err.count("\n")) == (2, 1)
    assert words in err
    assert contents(out) == contents(model)
