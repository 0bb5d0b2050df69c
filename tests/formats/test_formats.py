"""Models written by earlier releases must open, and parse as they did. `make.py` stores one for each format."""

import json
from pathlib import Path

import pytest

import mxtorch
from mxtorch.core.folder import FORMAT


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_model_gives_its_stored_parses(version):
    folder = Path(__file__).with_name(str(version))
    assert json.loads((folder / "model" / "model.json").read_bytes())["mxtorch_format"] == version
    stored = [json.loads(line) for line in (folder / "parses.jsonl").read_bytes().splitlines()]
    parses = list(mxtorch.load(folder / "model", device="cpu").parse_many(record["tokens"] for record in stored))
    assert len(stored) > 10
    assert [str(parse) for parse in parses] == [record["tree"] for record in stored]
    assert [parse.log_prob for parse in parses] == pytest.approx([record["log_prob"] for record in stored], abs=1e-3)
