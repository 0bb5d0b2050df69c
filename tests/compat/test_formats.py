"""Models written by earlier releases must open, and parse as they did. `make.py` stores some for each format."""

import json
from pathlib import Path

import pytest

import mxtorch
from mxtorch.api import SYSTEMS
from mxtorch.runtime.storage import FORMAT

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("formats/*/*/parses.jsonl"))


def description(folder):
    return json.loads((folder / "model" / "model.json").read_bytes())


def test_every_format_and_system_has_a_stored_model():
    stored = {(each["mxtorch_format"], each["system"]) for each in map(description, FOLDERS)}
    assert {version for version, _ in stored} == set(range(1, FORMAT + 1))
    assert {system for version, system in stored if version == FORMAT} == SYSTEMS.keys()


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_stored_model_gives_its_stored_parses(folder):
    if "encoder" in description(folder):
        pytest.importorskip("transformers")
    stored = [json.loads(line) for line in (folder / "parses.jsonl").read_bytes().splitlines()]
    parses = list(mxtorch.load(folder / "model", device="cpu").parse_many(record["tokens"] for record in stored))
    assert len(stored) > 10
    assert [str(parse) for parse in parses] == [record["tree"] for record in stored]
    assert [parse.log_prob for parse in parses] == pytest.approx([record["log_prob"] for record in stored], abs=1e-3)
