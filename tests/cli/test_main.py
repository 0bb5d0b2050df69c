import errno
import logging

import pytest

import mxtorch
from mxtorch.cli.main import COMMANDS, main

OUT_OF_MEMORY = "mxtorch: out of memory; give it more, or ask for less at once\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_is_listed_and_has_help(capsys, command):
    for arguments, expected in [([], command), ([command], f"usage: mxtorch {command}")]:
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, "--help"])
        assert expected in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "COMMAND"),
        (["prase"], "'prase'"),
        (["train"], "--train, --out; see 'mxtorch train --help'"),
        (["treebank", "x", "--colour"], "--colour"),
        (["train", "--threads", "0"], "'0' is not a whole number of 1 or more"),
    ],
)
def test_a_mistake_in_the_arguments_is_one_line(cli, arguments, words):
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device", "out"), 2, "mxtorch: out: No space left on device\n"),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory"), 2, OUT_OF_MEMORY),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_trouble_from_outside_gives_no_traceback(cli, monkeypatch, error, status, message):
    def fail(_):
        raise error

    monkeypatch.setattr("mxtorch.cli.treebank.run", fail)
    assert cli("treebank", "x") == (status, "", message)
    assert not logging.getLogger("mxtorch").handlers


def test_a_closed_pipe_ends_the_command_quietly(python, examples):
    code = "import os, runpy; reader, writer = os.pipe(); os.dup2(writer, 1); os.close(reader); runpy.run_module"
    result = python("-c", code + "('mxtorch', run_name='__main__')", "treebank", examples / "train.ptb")
    assert (result.returncode, result.stderr) == (141, "")


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"mxtorch {mxtorch.__version__}\n"


def test_a_closed_pipe_on_windows(python):
    code = """import errno, os, sys
from mxtorch.cli import main, models
def run(_):
    sys.platform = "win32"
    raise OSError(errno.EINVAL, "Invalid argument")
models.run = run
sys.exit(main.main(["models"]))"""
    result = python("-c", code)
    assert (result.returncode, result.stderr) == (141, "")
