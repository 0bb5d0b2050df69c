import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import mxtorch
from mxtorch.cli.main import main
from mxtorch.neural import fixed_point
from mxtorch.parsers.ratnaparkhi.kernels import layout
from mxtorch.runtime import slices

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

# The tensors here are small, so more threads only wait for each other. The variable is for child processes.
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"

# Read when `datasets` is imported. Otherwise it counts even a local load with a request to its makers.
os.environ["HF_DATASETS_OFFLINE"] = "1"
os.environ["HF_UPDATE_DOWNLOAD_COUNTS"] = "0"

# Read when Triton is imported. With no GPU, its interpreter runs the GPU's kernels.
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"


def pytest_sessionstart():
    """Compile the kernels before any worker starts, so that it happens once and no test sees the notice."""
    layout.LIBRARY.load()
    fixed_point.LIBRARY.load()
    slices.LIBRARY.load()


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test, and no process that it starts, reads or fills the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MXTORCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of outside data: `treebanks/` and `conformance/`."""
    if not os.environ.get("MXTORCH_DATA"):
        pytest.skip("MXTORCH_DATA is unset, so the outside treebanks and conformance cases are not here")
    return Path(os.environ["MXTORCH_DATA"]).resolve()


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, and gives its exit status, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def python():
    """Runs a new Python process at the root of the checkout, with any further environment variables."""

    def run(*arguments, **environment):
        return subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=Path(__file__).parents[1],
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            check=False,
        )

    return run


@pytest.fixture(scope="session")
def examples():
    """The folder of the example treebank: `train.ptb` and `dev.ptb`."""
    return Path(mxtorch.__file__).with_name("examples")


@pytest.fixture(scope="session")
def train_trees(examples):
    return tuple(mxtorch.read_trees(examples / "train.ptb"))


@pytest.fixture(scope="session")
def dev_trees(examples):
    return tuple(mxtorch.read_trees(examples / "dev.ptb"))


@pytest.fixture(scope="session")
def parser(train_trees):
    """The paper's model of the example treebank. Tests share it, and must not change it."""
    return mxtorch.train("paper", train_trees, device="cpu")


@pytest.fixture(scope="session")
def model(parser, tmp_path_factory):
    """The folder of `parser`. Tests share it, and must not change it."""
    folder = tmp_path_factory.mktemp("shared") / "model"
    parser.save(folder)
    return folder


@pytest.fixture
def stopped_at_checkpoint(monkeypatch):
    """A context in which training is interrupted once it has saved a checkpoint."""
    from mxtorch.core.checkpoint import Checkpoint

    def save_and_stop(*arguments, save=Checkpoint.save):
        save(*arguments)
        raise KeyboardInterrupt

    @contextmanager
    def stopped():
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Checkpoint, "save", save_and_stop)
            yield

    return stopped
