import json

from mxtorch.models import ALIASES, DESCRIPTIONS, bundled_models


def test_every_bundled_model_is_listed_without_torch(python):
    code = "import sys; from mxtorch.cli.main import main; sys.exit(main() or 'torch' in sys.modules)"
    result = python("-c", code, "models")
    assert result.returncode == 0, result.stderr
    lines = {line.split()[0]: line for line in result.stdout.splitlines()[1:]}
    assert list(lines) == list(bundled_models())
    assert lines.pop("english-context").endswith("  another name for english")
    assert all(line.endswith(DESCRIPTIONS[name]) for name, line in lines.items())
    assert all(" MB  nothing " in lines[name] for name in ("english", "english-sparse"))


def test_an_alias_has_its_models_folder():
    models = bundled_models()
    assert [models[alias].name for alias in ALIASES] == list(ALIASES.values())


def test_a_pretrained_encoder_needs_the_extra(cli, monkeypatch, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps({"config": {}, "encoder": {"pieces": {}}}))
    (tmp_path / "weights.safetensors").write_bytes(bytes(1_500_000))
    monkeypatch.setattr("mxtorch.cli.models.bundled_models", lambda: {"big": tmp_path})
    assert cli("models")[1].splitlines()[1] == "big   1.5 MB  the neural extra"
