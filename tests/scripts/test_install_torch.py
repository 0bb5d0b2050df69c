"""Which build of torch the Makefile installs. Python, `uname` and `nvidia-smi` are stubs, so nothing is fetched."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
INDEX = "http://127.0.0.1:9/cpu"
LOCAL = "--no-deps torch==9.9+cpu"
FROM_INDEX = f"--no-deps --index-url {INDEX} --retries 0 --timeout 10 torch==9.9"
DEFAULT = "torch==9.9"

pytestmark = pytest.mark.skipif(not (shutil.which("sh") and shutil.which("make")), reason="there is no sh or make")


@pytest.fixture
def make(tmp_path):
    """Makes the environment, where only the given installs work. Gives the result, and the installs tried."""

    def run(working, system="Linux", gpu=False, index=INDEX):
        (tmp_path / "working").write_text("".join(f"{each}\n" for each in working))
        stubs = {
            "uname": f"echo {system}",
            "nvidia-smi": f"exit {0 if gpu else 9}",
            "python": f"""[ "$2" = pip ] || exit 0
                shift 5
                echo "$*" >> '{tmp_path}/tried'
                grep -qxF -e "$*" '{tmp_path}/working' || {{ echo "ERROR: No matching distribution" >&2; exit 1; }}""",
        }
        (tmp_path / "bin").mkdir()
        for name, text in stubs.items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        settings = [f"VENV={tmp_path}", "PYTHON=python", "TORCH=torch==9.9", f"TORCH_INDEX={index}"]
        result = subprocess.run(
            ["make", *settings, f"{tmp_path}/.torch"],
            cwd=ROOT,
            env={"PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"},
            capture_output=True,
            text=True,
            check=False,
        )
        assert (tmp_path / ".torch").exists() == (result.returncode == 0)
        return result, (tmp_path / "tried").read_text().splitlines()

    return run


@pytest.mark.parametrize(
    ("machine", "tried"),
    [
        ({"working": [LOCAL, FROM_INDEX, DEFAULT]}, [LOCAL, DEFAULT]),
        ({"working": [FROM_INDEX, DEFAULT]}, [LOCAL, FROM_INDEX, DEFAULT]),
        ({"working": [LOCAL, DEFAULT], "gpu": True}, [DEFAULT]),
        ({"working": [LOCAL, DEFAULT], "system": "Darwin"}, [DEFAULT]),
        ({"working": [LOCAL, DEFAULT], "index": ""}, [DEFAULT]),
    ],
    ids=["a local wheel", "the CPU index", "a GPU", "macOS", "no index"],
)
def test_the_build_suits_the_machine(make, machine, tried):
    result, found = make(**machine)
    assert (result.returncode, result.stderr, found) == (0, "", tried)


def test_with_the_index_out_of_reach_one_line_announces_the_default_build(make):
    result, tried = make([DEFAULT])
    assert (result.returncode, tried) == (0, [LOCAL, FROM_INDEX, DEFAULT])
    assert ["taking the default build" in line for line in result.stderr.splitlines()] == [True]


def test_pips_own_error_shows_when_nothing_works(make):
    result, _ = make([])
    assert result.returncode
    assert result.stderr.count("No matching distribution") == 1
