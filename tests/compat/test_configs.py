"""The configs of release 0.1.0, and each of their keys as it was spelt then, however it is given."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import mxtorch
from tests.compat import released
from tests.compat.released import RELEASED, SMALL

KEYS = released.recorded("keys")
PRESETS = released.recorded("surface")["configs"]

pytestmark = pytest.mark.usefixtures("inputs")


class TreesWantedError(Exception):
    pass


def check(config, overrides=None):
    """Raise if `train` refuses the config, which it checks before it reads a tree."""

    def trees():
        raise TreesWantedError
        yield

    with pytest.raises(TreesWantedError):
        mxtorch.train(config, trees(), overrides=overrides, device="cpu")


def train(config, overrides=None):
    return mxtorch.train(config, mxtorch.read_trees("few.ptb"), overrides=overrides, device="cpu")


def assert_stored(settings, config):
    """The model's own `config` has each value: under the old key, or else under a new one in the same table."""
    stored = released.flattened(config)
    for key, value in settings.items():
        table = key.rpartition(".")[0]
        renamed = [stored[new] for new in stored.keys() - settings.keys() if new.rpartition(".")[0] == table]
        assert value in ([stored[key]] if key in stored else renamed), key


@pytest.mark.parametrize("name", PRESETS)
def test_a_bundled_config_keeps_its_name_and_its_presets(name):
    released.skip_without_extras(name)
    parser = train(name, SMALL[name])
    for preset in PRESETS[name]:
        assert parser.parse("Dogs bark", search=preset).tree.tokens == ["Dogs", "bark"]


@pytest.mark.parametrize("name", PRESETS)
def test_a_copy_of_a_bundled_config_is_valid(name):
    check(RELEASED / "configs" / f"{name}.toml")


def test_a_config_extends_a_file_beside_it_and_an_unknown_key_is_refused():
    shutil.copytree(RELEASED / "configs", "configs")
    Path("configs/mine.toml").write_text('extends = "context.toml"\ncontext.training.rate = 0.5\n')
    check("configs/mine.toml")
    with pytest.raises(mxtorch.MxtorchError):
        check("configs/mine.toml", {"context.training.no_such_key": 1})


@pytest.mark.parametrize("heads", ["auto", "english", "infer", {"NP": "right: NN > *", "*": "left: *"}], ids=str)
def test_heads_take_their_values(heads):
    for name in ("rich", "reranker", "collins", "spatter"):
        check(name, {"heads": heads})


@pytest.mark.parametrize("way", ["mapping", "file", "extends", "overrides", "--set"])
@pytest.mark.parametrize("name", KEYS)
def test_every_key_reaches_the_model(name, way, cli):
    """The last three ways lay the old keys over today's bundled config, which may spell them anew."""
    released.skip_without_extras(name)
    settings = KEYS[name]
    toml = released.as_toml(settings | ({"extends": name} if way == "extends" else {}))
    Path("mine.toml").write_text(toml, encoding="utf-8")
    if way == "--set":
        status, _, err = cli(*released.training_command(name), *released.as_flags(settings))
        assert status == 0, err
    elif way == "overrides":
        train(name, settings).save("out")
    else:
        train(tomllib.loads(toml) if way == "mapping" else "mine.toml").save("out")
    description = json.loads(Path("out/model.json").read_bytes())
    assert_stored(settings, description["config"])
    for prefix, inner in {"overrides.": "base", "tagger.overrides.": "tagger"}.items():
        if passed_on := {key.removeprefix(prefix): value for key, value in settings.items() if key.startswith(prefix)}:
            assert_stored(passed_on, description[inner]["config"])


def test_the_keys_for_an_inner_parser_may_be_dotted():
    train({"extends": "collins", "tagger": {"overrides": SMALL["paper"]}}).save("out")
    assert_stored(SMALL["paper"], json.loads(Path("out/model.json").read_bytes())["tagger"]["config"])
