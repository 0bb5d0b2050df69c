import tomllib
from pathlib import Path

from scripts.lowest_versions import lowest

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_every_dependency_has_a_floor_which_is_pinned():
    assert [pin.split("==") for pin in lowest([])] == [each.split(">=") for each in PROJECT["dependencies"]]


def test_extras_are_pinned_alone():
    assert [pin.partition("==")[0] for pin in lowest(["ray", "nltk"])] == ["ray[data]", "nltk"]
