import os
import shutil

import pytest

from tests.compat.released import RELEASED

# Read when `datasets` is imported. Otherwise it counts even a local load with a request to its makers.
os.environ["HF_DATASETS_OFFLINE"] = "1"
os.environ["HF_UPDATE_DOWNLOAD_COUNTS"] = "0"


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """Work in a copy of the files that the release was given."""
    shutil.copytree(RELEASED / "inputs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
