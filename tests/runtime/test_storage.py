import errno
import json
import os
import shutil

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError
from mxtorch.runtime.storage import FORMAT, ModelState, read_folder, write_folder

OTHER = ModelState({"system": "other"}, {"tag": {"x": torch.arange(3)}, "build": {"x": torch.zeros(0)}})


@pytest.fixture
def folder(model, tmp_path):
    return shutil.copytree(model, tmp_path / "model")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fill_the_disk(monkeypatch, after):
    """Let only so many files be written."""
    room = [None] * after

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_loaded_model_parses_alike_and_saves_the_same_bytes(parser, model, dev_trees, tmp_path):
    def results(parser):
        parses = parser.parse_many((tree.tokens for tree in dev_trees), nbest=3)
        return [(str(each), each.log_prob) for parse in parses for each in parse.nbest]

    loaded = mxtorch.load(str(model), device="cpu")
    assert results(loaded) == results(parser)
    loaded.save(tmp_path / "new" / "copy")
    assert contents(tmp_path / "new" / "copy") == contents(model)
    assert {path.suffix for path in model.iterdir()} == {".json", ".safetensors"}


@pytest.mark.parametrize("pattern", ["model.json", "lexicon-*", "build-*"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_truncated_file_is_named(folder, pattern, share):
    [path] = folder.glob(pattern)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(MxtorchError, match=f"{path.name}: the file is cut short"):
        mxtorch.load(folder)


@pytest.mark.parametrize(("pattern", "message"), [("model.json", "has no model.json"), ("tag-*", "tag-.* is missing")])
def test_a_missing_file_is_named(folder, pattern, message):
    next(folder.glob(pattern)).unlink()
    with pytest.raises(MxtorchError, match=message):
        mxtorch.load(folder)


def test_every_format_up_to_the_present_one_is_read(folder, monkeypatch):
    monkeypatch.setattr("mxtorch.runtime.storage.FORMAT", FORMAT + 2)
    assert read_folder(folder).description["system"] == "ratnaparkhi"


def test_save_and_load_agree_on_the_home_folder(parser, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    parser.save("~/model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert mxtorch.load("~/model").parse("Hi").tokens == ["Hi"]


@pytest.mark.parametrize("place", [None, 3, ["model"], "a\0"])
def test_save_takes_a_path(parser, place):
    with pytest.raises(MxtorchError, match="save takes the path of a folder"):
        parser.save(place)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(MxtorchError, match="nowhere: no such model"):
        mxtorch.load(tmp_path / "nowhere")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mxtorch_format": FORMAT + 1}, "newer than .* upgrade mxtorch"),
        ({"mxtorch_format": "one"}, "not an mxtorch model"),
        ({"mxtorch_format": 0}, "not an mxtorch model"),
        ({"system": "oracle"}, "no system 'oracle'"),
        ({"files": {}}, "damaged .*'lexicon' is missing"),
        ({"files": {"tag": "../tag.safetensors"}}, "missing"),
        ({"grammar": None}, "damaged"),
        ({"config": {}}, "damaged"),
    ],
)
def test_a_description_that_cannot_be_used_is_refused(folder, change, message):
    index = folder / "model.json"
    index.write_text(json.dumps(json.loads(index.read_bytes()) | change))
    with pytest.raises(MxtorchError, match=message):
        mxtorch.load(folder)


@pytest.mark.parametrize("text", ['{"format": "layers-model"}', "[1]"])
def test_a_foreign_model_is_neither_opened_nor_overwritten(parser, tmp_path, text):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(MxtorchError, match="not an mxtorch model"):
        mxtorch.load(tmp_path)
    with pytest.raises(MxtorchError, match="would be lost"):
        parser.save(tmp_path)
    assert contents(tmp_path) == {"model.json": text.encode()}


def test_a_new_model_replaces_the_old_and_spares_other_files(folder):
    (folder / "notes.txt").write_text("mine")
    write_folder(folder, OTHER)
    stored = read_folder(folder)
    assert (stored.description, stored.tensors["tag"]["x"].tolist()) == ({"system": "other"}, [0, 1, 2])
    assert sorted(name.split("-")[0] for name in contents(folder)) == ["build", "model.json", "notes.txt", "tag"]


@pytest.mark.parametrize("after", range(3))
def test_a_failed_write_leaves_the_old_model(folder, model, monkeypatch, after):
    fill_the_disk(monkeypatch, after)
    with pytest.raises(OSError, match="No space"):
        write_folder(folder, OTHER)
    assert contents(folder).items() >= contents(model).items()
    assert mxtorch.load(folder).parse("Dogs bark .").tokens == ["Dogs", "bark", "."]


@pytest.mark.parametrize("after", range(3))
def test_a_failed_first_write_leaves_nothing(tmp_path, monkeypatch, after):
    fill_the_disk(monkeypatch, after)
    with pytest.raises(OSError, match="No space"):
        write_folder(tmp_path / "model", OTHER)
    assert list(tmp_path.iterdir()) == []
