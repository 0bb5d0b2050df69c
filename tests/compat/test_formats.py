"""Models written by earlier releases must open, and parse as they did. `make.py` stores them."""

import json
from pathlib import Path

import pytest

import mxtorch
from mxtorch.parsers import SYSTEMS
from mxtorch.runtime.storage import FORMAT

RELEASED_FORMATS = [1]  # a release that writes another adds it here, and runs `make.py`
FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("formats/*/*/parses.jsonl"))


def description(folder):
    return json.loads((folder / "model" / "model.json").read_bytes())


def test_every_released_format_and_system_has_a_stored_model():
    stored = {(each["mxtorch_format"], each["system"]) for each in map(description, FOLDERS)}
    assert {version for version, _ in stored} == set(RELEASED_FORMATS)
    assert {system for version, system in stored if version == RELEASED_FORMATS[-1]} == SYSTEMS.keys()


def check(parser, folder):
    stored = [json.loads(line) for line in (folder / "parses.jsonl").read_bytes().splitlines()]
    calibrated = "confidences" in stored[0]
    parses = list(parser.parse_many((record["tokens"] for record in stored), confidence=calibrated))
    assert len(stored) > 10
    assert parser.calibrated == calibrated
    assert [str(parse) for parse in parses] == [record["tree"] for record in stored]
    assert [parse.log_prob for parse in parses] == pytest.approx([record["log_prob"] for record in stored], abs=1e-3)
    for parse, record in zip(parses, stored, strict=True) if calibrated else ():
        assert [span.confidence for span in parse.spans] == pytest.approx(record["confidences"], abs=1e-3)
        assert parse.expected_f1 == pytest.approx(record["expected_f1"], abs=1e-3)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_stored_model_gives_its_stored_parses_and_can_be_saved_again(folder, tmp_path):
    if "encoder" in description(folder):
        pytest.importorskip("transformers")
    parser = mxtorch.load(folder / "model", device="cpu")
    check(parser, folder)
    for preset in description(folder)["config"].get("search", ()):
        assert parser.parse("The dog barked .", search=preset).tree.tokens == ["The", "dog", "barked", "."]
    parser.save(tmp_path / "model")
    assert description(tmp_path)["mxtorch_format"] == FORMAT
    check(mxtorch.load(tmp_path / "model", device="cpu"), folder)
