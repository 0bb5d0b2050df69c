import json

from mxtorch.models import DESCRIPTIONS, bundled_models


def test_every_bundled_model_is_listed_without_torch(python):
    code = "import sys; from mxtorch.cli.main import main; sys.exit(main() or 'torch' in sys.modules)"
    result = python("-c", code, "models")
    assert result.returncode == 0, result.stderr
    lines = {line.split()[0]: line for line in result.stdout.splitlines()[1:]}
    assert list(lines) == list(bundled_models())
    assert all(line.endswith(DESCRIPTIONS[name]) for name, line in lines.items())
    assert " MB  nothing " in lines["english"]


def test_a_pretrained_encoder_needs_the_extra(cli, monkeypatch, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps({"config": {}, "encoder": {"pieces": {}}}))
    (tmp_path / "weights.safetensors").write_bytes(bytes(1_500_000))
    monkeypatch.setattr("mxtorch.cli.models.bundled_models", lambda: {"big": tmp_path})
    assert cli("models")[1].splitlines()[1] == "big   1.5 MB  the neural extra"
