"""The table from a system's name to its code."""

import pytest

from mxtorch import parsers
from mxtorch.errors import MxtorchError

LOAD = """
import sys
import mxtorch.api
assert "numba" not in sys.modules
mxtorch.api.load("english-sparse")
print(*(name for name in mxtorch.parsers.SYSTEMS if f"mxtorch.parsers.{name}" in sys.modules))
"""


def test_a_system_is_imported_only_when_it_is_used(python):
    result = python("-c", LOAD)
    assert result.stdout.split() == ["ratnaparkhi"], result.stderr


def test_an_unknown_system_gets_a_suggestion():
    with pytest.raises(MxtorchError, match=r"my\.toml: this release has no system 'colins'.*collins"):
        parsers.find_system("colins", "my.toml")
