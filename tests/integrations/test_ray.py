"""Ray itself, which is slow to start. So there is one story, told by `ray_story.py`."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

# Namespaces that hold only loopback and the story's own processes, all of which end with it.
ISOLATED = [
    *("unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"),
    *("sh", "-c", 'ip link set lo up && "$@"; exit', "sh"),  # the shell stays, to reap the orphans
]


def test_every_row_comes_once_though_the_job_and_an_actor_are_killed(model, tmp_path):
    if not find_spec("ray"):
        pytest.skip("the extra ray is not installed")
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True, check=False).returncode:
        pytest.skip("Ray is tested in a network namespace, which needs Linux, unshare, ip and the right to make one")
    shutil.copytree(model, tmp_path / "model")
    with tempfile.TemporaryDirectory() as short:  # Ray's sockets must have short paths
        result = subprocess.run(
            [*ISOLATED, sys.executable, Path(__file__).with_name("ray_story.py")],
            cwd=tmp_path,
            env=os.environ | {"RAY_TMPDIR": short, "HOME": short},  # where it makes a token for its cluster
            capture_output=True,
            text=True,
            timeout=600,
            check=False,
        )
    print(result.stdout, result.stderr)
    assert (result.returncode, result.stdout.splitlines()[-1:]) == (0, ["The end"])
