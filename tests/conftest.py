import os
from pathlib import Path

import pytest
from hypothesis import settings

from mxtorch.cli.main import main

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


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
