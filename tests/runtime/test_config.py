import pytest

import mxtorch
from mxtorch import MxtorchError
from mxtorch.api import SYSTEMS
from mxtorch.runtime.config import bundled_configs, parse_override, read_config


def refusal(config="paper", overrides=None):
    with pytest.raises(MxtorchError) as caught:
        mxtorch.train(config, [], overrides=overrides)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("name", sorted(bundled_configs()))
def test_a_bundled_config_is_valid_and_has_the_presets(name):
    table = read_config(name)
    settings = SYSTEMS[table["system"]].check_config(table, name)
    assert settings.system == "span" or {"fast", "default", "paper"} <= settings.search.keys()


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("trainig.seed", 1, "unknown key 'trainig'; did you mean 'training'?"),
        ("training.iteration", 1, "unknown key 'training.iteration'; did you mean 'iterations'?"),
        ("search.fast.bem", 1, "unknown key 'search.fast.bem'; did you mean 'beam'?"),
        ("training.iterations", "many", "Expected `int`, got `str` - at `training.iterations`"),
        ("training.iterations", 0, ">= 1 - at `training.iterations`"),
        ("training.rate", float("nan"), "at `training.rate`"),
        ("training.optimizer", "adam", "'adam' - at `training.optimizer`"),
        ("training", 3, "at `training`"),
        ("search.paper.mass", 1.5, "<= 1.0"),
        ("system", "ratnaparki", "did you mean 'ratnaparkhi'?"),
        ("heads", "englsh", "did you mean 'english'?"),
        ("templates.tag", [], "at `templates.tag`"),
        (
            "templates.tag",
            ["w0.wrod"],
            "templates.tag: in 'w0.wrod', 'w0.wrod' has no field 'wrod'; did you mean 'word'",
        ),
        ("templates.tag", ["t0.label"], "cannot start with 't0'"),
        ("templates.tag", ["w0.choices"], "has no field 'choices'"),
        ("templates.tag", ["w0.word.next"], "goes on past a value"),
        ("templates.build", ["t0.head"], "not yet a value; add a field such as .word"),
        ("templates.build", ["t0.kind.coma"], "did you mean 'comma'?"),
        ("templates.build", ["[t0.label"], "[brackets]"),
        ("templates.build", [" "], "write atoms"),
    ],
)
def test_a_bad_value_is_named(key, value, words):
    message = refusal(overrides={key: value})
    assert message.startswith("config paper: ")
    assert words in message


def test_a_config_needs_templates_and_a_default_search():
    assert "templates" in refusal({})
    assert "[search.default]" in refusal(read_config("paper") | {"search": {}})


def test_an_unknown_config_suggests_a_bundled_one():
    assert "did you mean 'paper'?" in refusal("papr")


def test_bad_toml_is_named_with_its_line(tmp_path):
    (tmp_path / "bad.toml").write_text("[training]\niterations = = 3\n")
    message = refusal(tmp_path / "bad.toml")
    assert "bad.toml: not valid TOML" in message
    assert "line 2" in message


def test_extends_merges_tables_replaces_lists_and_is_relative_to_its_file(tmp_path):
    (tmp_path / "base.toml").write_text('extends = "paper"\ntraining.iterations = 7\ntemplates.tag = ["bias"]\n')
    (tmp_path / "top.toml").write_text('extends = "base.toml"\ntraining.seed = 3\nfeatures.cutoff = 2\n')
    expected = read_config("paper")
    expected["training"] |= {"iterations": 7, "seed": 3}
    expected["templates"]["tag"] = ["bias"]
    expected["features"]["cutoff"] = 1
    assert read_config(tmp_path / "top.toml", {"features.cutoff": 1}) == expected


def test_a_circle_of_extends_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "b.toml"')
    (tmp_path / "b.toml").write_text('extends = "a.toml"')
    assert "extends itself" in refusal(tmp_path / "a.toml")


def test_a_mapping_is_a_config_and_stays_as_it_was():
    config = {"extends": "paper", "training": {"seed": 1}}
    assert read_config(config, {"training.seed": 2}) == read_config("paper", {"training.seed": 2})
    assert config == {"extends": "paper", "training": {"seed": 1}}


@pytest.mark.parametrize(
    ("text", "value"),
    [("0.5", 0.5), (" true", True), ('["bias"]', ["bias"]), ("{beam=2}", {"beam": 2}), ("x=y", "x=y")],
)
def test_an_override_is_toml_or_else_a_string(text, value):
    assert parse_override(f"a.b={text}") == ("a.b", value)


@pytest.mark.parametrize("assignment", ["seed", "=3"])
def test_an_override_needs_a_key_and_a_value(assignment):
    with pytest.raises(MxtorchError, match="KEY=VALUE"):
        parse_override(assignment)
