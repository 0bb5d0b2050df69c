import re
import tomllib
from pathlib import Path

import pytest

import mxtorch

PUBLIC = [
    "Match",
    "MxtorchError",
    "Parse",
    "Parser",
    "Scores",
    "Span",
    "Tree",
    "evaluate",
    "load",
    "read_trees",
    "train",
]


def test_the_public_names():
    assert sorted(mxtorch.__all__) == dir(mxtorch) == PUBLIC
    for name in PUBLIC:
        assert getattr(mxtorch, name).__name__ == name
        assert getattr(mxtorch, name).__doc__
    assert not hasattr(mxtorch, "run_training")


@pytest.mark.parametrize(
    ("trees", "message"), [([], "no trees"), ("train.ptb", "read_trees"), (["(NP (NN dog))"], "read_trees")]
)
def test_training_takes_trees_alone(trees, message):
    with pytest.raises(mxtorch.MxtorchError, match=message):
        mxtorch.train("paper", trees)


def test_the_version_has_one_source(python):
    pyproject = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    assert "version" not in pyproject["project"]
    assert pyproject["tool"]["hatch"]["version"]["path"] == "mxtorch/__init__.py"
    code = "import mxtorch, sys; print(mxtorch.__version__, *(name for name in sys.modules if 'torch' in name))"
    assert re.fullmatch(r"\d+\.\d+\.\d+ mxtorch\n", python("-c", code).stdout)
