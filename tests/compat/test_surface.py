"""All that release 0.1.0 offered is still there. Additions never fail these tests."""

import shlex
from importlib import import_module
from operator import attrgetter

import pytest

import mxtorch
from tests.compat import released

SURFACE = released.recorded("surface")
RAY_FLAGS = {"--actors", "--ray-address"}  # these start a cluster, which is left to the tests of the integration


def test_names_and_members_remain():
    assert set(SURFACE["names"]) <= set(mxtorch.__all__)
    for name, members in SURFACE["members"].items():
        assert set(members) <= set(dir(getattr(mxtorch, name))), name


@pytest.mark.parametrize("name", SURFACE["signatures"])
def test_a_function_takes_its_arguments_as_before(name):
    module, path = name.split(":")
    if module.endswith("spacy"):
        pytest.importorskip("spacy")
    old, new = SURFACE["signatures"][name], released.describe_signature(attrgetter(path)(import_module(module)))
    positional = [each for each in old if "POSITIONAL" in each[1]]
    assert new[: len(positional)] == positional
    defaults = {name: default for name, kind, default in new if kind in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")}
    assert {name: default for name, kind, default in old if kind == "KEYWORD_ONLY"}.items() <= defaults.items()
    assert {name for name, default in defaults.items() if default is None} <= {name for name, _, _ in old}


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_a_command_keeps_its_flags_and_each_is_run(command, capsys):
    assert released.run_script("mxtorch", command, "--help") == 0
    offered = released.flags_in(capsys.readouterr().out)
    lines = [line for _, line in released.COMMANDS.values()]
    used = {word for line in lines if line.split()[0] == command for word in shlex.split(line)}
    for flag, choices in SURFACE["flags"][command].items():
        assert flag in offered
        assert set(choices) <= set(offered[flag])
        assert flag in used | RAY_FLAGS | {"-h", "--help"}
        assert set(choices) <= used or (flag == "--dialect" and command != "treebank")


@pytest.mark.parametrize("name", SURFACE["models"])
def test_a_bundled_model_keeps_its_name_and_its_presets(name):
    parser = mxtorch.load(name, device="cpu")
    for preset in SURFACE["models"][name]:
        parse = parser.parse(["The", "dog", "barked"], tags=["DT", "NN", "VBD"], search=preset, beam=3, nbest=2)
        assert (parse.tree.tokens, parse.tags) == (["The", "dog", "barked"], ["DT", "NN", "VBD"])
    assert parser.calibrated
    assert 0 < parser.parse(released.SENTENCE, confidence=True).expected_f1 <= 1
