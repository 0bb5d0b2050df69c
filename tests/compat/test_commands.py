"""The command lines of release 0.1.0 give at least what they gave then: trees, columns, keys and Arrow types."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import mxtorch
from tests.compat import released

ROOT = released.HERE.parents[1]
RECORDED = released.recorded("commands")

pytestmark = pytest.mark.usefixtures("inputs")


@pytest.mark.parametrize("name", RECORDED)
def test_a_command_gives_what_it_gave(name, cli):
    released.assert_holds(released.run_command(cli, name), RECORDED[name])


def test_a_dash_is_standard_input():
    command = [sys.executable, "-m", "mxtorch", "treebank", "-"]
    trees = Path("dev.ptb").read_text()
    assert subprocess.run(command, input=trees, cwd=ROOT, capture_output=True, text=True).stdout == trees


def test_a_mistake_has_status_2_and_no_output(cli):
    assert cli("parse", "absent.txt")[:2] == cli("eval", "dev.ptb", "few.ptb")[:2] == (2, "")


def test_the_cache_may_be_named_by_a_variable(cli, monkeypatch):
    released.run_command(cli, "download gum")
    monkeypatch.setenv("MXTORCH_CACHE", "cache")
    monkeypatch.setattr("socket.getaddrinfo", None)
    assert Path(cli("download", "gum")[1].splitlines()[-1]) == Path("cache", "gum")


def test_the_scripts_train_and_parse_with_the_default_config_and_model(capsys):
    flags = released.as_flags(released.SMALL["rich"])
    assert released.run_script(ROOT / "train.py", "--train", "few.ptb", "dev.ptb", "--out", "out", *flags) == 0
    assert mxtorch.load("out").parse("Dogs bark").tree.tokens == ["Dogs", "bark"]
    assert released.run_script(ROOT / "parse.py", "--text", "Dogs bark", "--threads", 1) == 0
    Path("parsed.ptb").write_text(capsys.readouterr().out)
    assert [tree.tokens for tree in mxtorch.read_trees("parsed.ptb")] == [["Dogs", "bark"]]


def test_the_reranker_module_prints_the_heaviest_features(capsys):
    folder = released.MODELS / "reranker" / "model"
    assert released.run_script("mxtorch.reranker", folder) == 0
    assert capsys.readouterr().out.splitlines() == json.loads((folder / "model.json").read_bytes())["features"]
