import shutil

import pytest

from tests.compat.released import RELEASED


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """Work in a copy of the files that the release was given."""
    shutil.copytree(RELEASED / "inputs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
