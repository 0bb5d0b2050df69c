from itertools import product
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

import mxtorch
from mxtorch import MxtorchError
from mxtorch.core.checkpoint import name_run
from mxtorch.parsers import SYSTEMS
from mxtorch.runtime.config import FORMER_KEYS, Section, bundled_configs, parse_override, read_config, validate


def refusal(config="paper", overrides=None):
    with pytest.raises(MxtorchError) as caught:
        mxtorch.train(config, [], overrides=overrides)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("name", sorted(bundled_configs()))
def test_a_bundled_config_is_valid_and_has_the_presets(name):
    table = read_config(name)
    if table["system"] == "span":
        pytest.importorskip("transformers")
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
        ("training.lr", float("nan"), "at `training.lr`"),
        ("training.rate", float("nan"), "at `training.rate`"),
        ("context.training.clip", "high", "at `context.training.clip`"),
        ("training.clip", 1, "unknown key 'training.clip'"),
        ("training.optimizer", "adam", "'adam' - at `training.optimizer`"),
        ("training", 3, "at `training`"),
        ("search.paper.mass", 1.5, "<= 1.0 - at `search.paper.mass`"),
        ("system", "ratnaparki", "did you mean 'ratnaparkhi'?"),
        ("heads", "englsh", "did you mean 'english'?"),
        ("templates.tag", ["bias", 3], "at `templates.tag[1]`"),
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


class Training(Section, frozen=True):
    lr: int = 0
    encoder_lr: int = 0
    weight_decay: int = 0
    max_grad_norm: int = 0
    ema_decay: int = 0
    batch_size: int = 0


class Settings(Section, frozen=True):
    training: Training | None = None


def layered(folder, names, line, override):
    """Two files, a mapping and an override, each over the one before. Each sets its name, if any, to its number."""
    lines = [line.format(name, number) if name else "" for number, name in enumerate(names[:2], 1)]
    (folder / "base.toml").write_text(lines[0])
    (folder / "middle.toml").write_text(f'extends = "base.toml"\n{lines[1]}')
    top = read_config({}, override(names[2], 3)) if names[2] else {}
    return read_config({"extends": folder / "middle.toml", **top}, override(names[3], 4) if names[3] else None)


def layerings(key):
    """Every choice of names for the four layers, with the number of the last that sets the key."""
    for names in product([None, key, FORMER_KEYS[key]], repeat=4):
        if any(names):
            yield names, max(number for number, name in enumerate(names, 1) if name)


@pytest.mark.parametrize("key", FORMER_KEYS)
def test_the_last_layer_wins_under_either_name(key, tmp_path):
    for names, last in layerings(key):
        table = layered(tmp_path, names, "training.{} = {}", lambda name, value: {f"training.{name}": value})
        assert validate(table, Settings, "config").training == Training(**{key: last}), names
        assert name_run(table, []) == name_run({"training": {FORMER_KEYS[key]: last}}, [])


def test_the_last_layer_wins_in_the_overrides_of_an_inner_config(tmp_path):
    def override(name, value):
        return {"overrides": {f"training.{name}": value}}

    for names, last in layerings("lr"):
        table = layered(tmp_path, names, 'overrides."training.{}" = {}', override)
        assert validate(read_config({}, table["overrides"]), Settings, "config").training.lr == last, names
        assert name_run(table, []) == name_run(override("rate", last), [])


def test_a_former_key_replaces_a_bundled_configs():
    table = read_config("rich", {"training.rate": 0.5, "training.batch": 7})
    training = SYSTEMS["ratnaparkhi"].check_config(table, "rich").training
    assert (training.lr, training.batch_size) == (0.5, 7)


def test_both_names_in_one_table_are_refused():
    message = refusal({"extends": "paper", "training": {"lr": 0.1, "rate": 0.2}})
    assert "'training.rate' is the former name of 'training.lr'; keep one" in message


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 600 + "]" * 600,
        "a = " + "[" * 100 + "]" * 100,
        "a = " + "{a = " * 600 + "1" + "}" * 600,
        "a." * 1500 + "a = 1",
        "[" + "a." * 1500 + "a]",
    ],
    ids=["lists", "fewer lists", "inline tables", "a dotted key", "a header"],
)
def test_deep_toml_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(f'extends = "paper"\n{text}')
    assert "deep.toml: its tables or lists nest over 64 deep" in refusal(tmp_path / "deep.toml")


def test_whatever_else_is_too_deep_or_too_long_is_refused(tmp_path):
    with pytest.raises(MxtorchError, match="nest over"):
        parse_override("a=" + "[" * 600)
    circle = {}
    circle["a"] = circle
    assert all("nest over" in each for each in (refusal(circle), refusal(overrides={"a." * 2000 + "a": 1})))
    for number in range(70):
        (tmp_path / f"{number}.toml").write_text(f'extends = "{number + 1}.toml"')
    assert "0.toml: the chain of `extends` has over 64" in refusal(tmp_path / "0.toml")
    (tmp_path / "long.toml").write_text("a = " + "9" * 5000)
    assert "long.toml: not valid TOML" in refusal(tmp_path / "long.toml")


@pytest.mark.parametrize(
    ("config", "overrides", "words"),
    [
        (3, None, "a config is the name of a bundled one"),
        (["paper"], None, "a config is the name of a bundled one"),
        ("x" * 5000, None, "no such config"),
        ('extends = "paper"\ntraining.seed = 1', None, "tomllib.loads"),
        ({"extends": ["paper", "rich"]}, None, "name one config"),
        ("paper", ["training.seed=1"], "overrides is a mapping"),
        ("paper", "training.seed=1", "overrides is a mapping"),
        ("paper", {("training", "seed"): 1}, "is not a string"),
    ],
    ids=range(8),
)
def test_an_argument_of_the_wrong_shape_is_refused(config, overrides, words):
    assert words in refusal(config, overrides)


def test_numpys_numbers_paths_and_other_mappings_are_values():
    overrides = {"training": MappingProxyType({"seed": np.int64(3)}), "credits": (Path("a"),)}
    table = read_config("paper", overrides)
    assert table == read_config("paper", {"training.seed": 3, "credits": ["a"]})
    assert SYSTEMS["ratnaparkhi"].check_config(table, "paper").training.seed == 3
