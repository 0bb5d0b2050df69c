"""The frozen encoder, its cache of vectors, and where its transformer comes from."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import safetensors.torch
import torch

from mxtorch.errors import MxtorchError
from mxtorch.neural.frozen import FrozenEncoder, FrozenSettings, FrozenTransformer
from mxtorch.neural.pieces import as_typed
from mxtorch.runtime.distributed import ALONE
from tests.neural import tiny

SETTINGS = FrozenSettings(layers=[0, 1])
SENTENCES = [["a"], ["The", "dog", "did", "n't", "run", "."], list("abcdefghij" * 7), ["x" * 90, "猫"], ["b"]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tiny.roberta(tmp_path_factory.mktemp("encoder"))


@pytest.fixture
def encoder(folder, tmp_path):
    encoder = FrozenEncoder.named(folder, SETTINGS, 16).eval()
    with encoder.cached(SENTENCES, [], tmp_path, ALONE):
        return encoder


@pytest.fixture
def rows_read(monkeypatch):
    rows, read = [], FrozenTransformer.read
    monkeypatch.setattr(FrozenTransformer, "read", lambda self, *given: rows.extend(given[0]) or read(self, *given))
    return rows


@pytest.mark.parametrize(
    ("tokens", "text"),
    [
        ("We ca n't , he 's sure .", " We can't, he's sure."),
        ("the dogs ' bowls ( $ 5 , 3 % )", " the dogs' bowls ($5, 3%)"),
        ("`` A ' quoted ' and / or long - term plan ''", " \"A 'quoted' and/or long-term plan\""),
        (". n't - (", " .n't - ("),
    ],
)
def test_tokens_are_spaced_as_typed(tokens, text):
    typed = as_typed(tokens.split())
    assert "".join(typed) == text
    assert len(typed) == len(tokens.split())


def test_only_the_projection_is_trained_or_stored(encoder):
    assert {name.partition(".")[0] for name, _ in encoder.named_parameters()} == {"projection", "norm"}
    assert not any("transformer" in name for name in encoder.store().tensors["encoder"])


def test_neighbours_and_padding_change_nothing_and_long_sentences_are_read(encoder):
    together = encoder(SENTENCES)
    assert together.shape == (sum(len(words) + 2 for words in SENTENCES), 16)
    torch.testing.assert_close(together, torch.cat([encoder([words]) for words in SENTENCES]), atol=0.02, rtol=0)


def test_vectors_are_computed_once_and_outlive_the_run(encoder, tmp_path, rows_read):
    fresh = encoder(SENTENCES)
    rows_read.clear()
    with encoder.cached(SENTENCES, [["new"]], tmp_path, ALONE):
        assert len(rows_read) == 1
        torch.testing.assert_close(encoder(SENTENCES), fresh, atol=0.02, rtol=0)
        assert len(rows_read) == 1
    shards = list(tmp_path.rglob("*.safetensors"))
    assert {safetensors.torch.load_file(shard)["states"].dtype for shard in shards} == {torch.float16}


def test_a_damaged_shard_is_computed_again(encoder, tmp_path, rows_read):
    [shard] = tmp_path.rglob("*.safetensors")
    whole = shard.read_bytes()
    shard.unlink()
    shard.write_bytes(whole[:-9])
    with encoder.cached(SENTENCES, [], tmp_path, ALONE):
        assert len(rows_read) > len(SENTENCES)
    assert shard.read_bytes() == whole


def test_other_layers_or_weights_have_another_cache(encoder, folder, tmp_path):
    for other in (
        FrozenEncoder.named(folder, FrozenSettings(layers=[1]), 16),
        FrozenEncoder.named(tiny.bert(tmp_path / "bert"), SETTINGS, 16),
    ):
        with other.cached(SENTENCES, [], tmp_path, ALONE):
            pass
    assert len(list((tmp_path / "vectors").iterdir())) == 3


def test_it_reopens_from_a_copy_of_the_encoder_named_in_the_environment(encoder, folder, tmp_path, monkeypatch):
    monkeypatch.setenv("MXTORCH_ENCODER", str(shutil.copytree(folder, tmp_path / "copy")))
    assert torch.equal(FrozenEncoder.open("no/such", SETTINGS, 16, encoder.store())(SENTENCES), encoder(SENTENCES))
    monkeypatch.setenv("MXTORCH_ENCODER", str(tmp_path / "gone"))
    with pytest.raises(MxtorchError, match=r"MXTORCH_ENCODER is .*gone, which is no folder"):
        FrozenEncoder.open("no/such", SETTINGS, 16, encoder.store())


@pytest.mark.parametrize("change", ["weights", "vocabulary"])
def test_a_changed_encoder_is_refused(encoder, folder, tmp_path, change):
    copy = Path(shutil.copytree(folder, tmp_path / "copy"))
    if change == "weights":
        weights = {name: each.clone() for name, each in safetensors.torch.load_file(copy / "model.safetensors").items()}
        weights["encoder.layer.0.output.dense.weight"][0, 0] += 1e-3
        safetensors.torch.save_file(weights, copy / "model.safetensors", {"format": "pt"})
    else:
        tokenizer = json.loads((copy / "tokenizer.json").read_bytes())
        pieces = tokenizer["model"]["vocab"]
        pieces["x"], pieces["y"] = pieces["y"], pieces["x"]
        (copy / "tokenizer.json").write_text(json.dumps(tokenizer))
    with pytest.raises(MxtorchError, match="differ from those that the model was trained on"):
        FrozenEncoder.open(str(copy), SETTINGS, 16, encoder.store())


def test_a_layer_that_is_not_there_is_named(folder):
    with pytest.raises(MxtorchError, match="has 1 layers, and so no layer 8"):
        FrozenEncoder.named(folder, FrozenSettings(layers=[8]), 16)


def test_offline_the_error_says_what_to_do(folder, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(MxtorchError, match=r"\Aencoder no/such: .*hf download no/such .*MXTORCH_ENCODER\Z"):
        FrozenEncoder.named("no/such", SETTINGS, 16)


def test_a_download_is_announced_with_its_size_and_happens_once(folder, monkeypatch, caplog):
    files = [SimpleNamespace(filename="model.safetensors", file_size=499e6, will_download=True)]
    monkeypatch.setattr(
        "huggingface_hub.snapshot_download", lambda _, dry_run=False, **__: files if dry_run else folder
    )
    assert FrozenEncoder.named("some/encoder", SETTINGS, 16).transformer.revision == Path(folder).name
    assert "Downloading the encoder some/encoder (499 MB)" in caplog.text
    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda *_, **__: f"{folder}/config.json")
    monkeypatch.setattr("huggingface_hub.snapshot_download", None)
    FrozenEncoder.named("some/encoder", SETTINGS, 16)
