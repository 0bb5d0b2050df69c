"""Confidences in the formats of `mxtorch parse`."""

import csv
import io
import json
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mxtorch.integrations.ray import BatchParser

CELL = "The man saw a dog in the park. It barked."


@pytest.fixture(scope="module")
def folder(calibrated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    calibrated.save(folder)
    return folder


@pytest.fixture
def parse_table(cli, tmp_path):
    """Parses a cell of two sentences, an empty one and a null."""
    (tmp_path / "in.jsonl").write_text("".join(json.dumps({"text": cell}) + "\n" for cell in (CELL, "", None)))
    return lambda model, *more: cli("parse", tmp_path / "in.jsonl", "--column", "text", "--model", model, *more)


def test_json_parquet_and_csv_hold_what_python_gives(parse_table, folder, calibrated, tmp_path):
    status, out, err = parse_table(folder, "--confidence", "--format", "jsonl")
    rows, parses = list(map(json.loads, out.splitlines())), calibrated.parse_text(CELL, confidence=True)
    assert (status, err) == (0, "")
    assert [span["confidence"] for span in rows[0]["spans"]] == [s.confidence for parse in parses for s in parse.spans]
    low, high = sorted(parse.expected_f1 for parse in parses)
    assert low < rows[0]["expected_f1"] < high
    assert [(row["calibrated"], row["expected_f1"]) for row in rows[1:]] == [(None, None)] * 2

    parse_table(folder, "--confidence", "-o", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == rows
    sheet = next(csv.DictReader(io.StringIO(parse_table(folder, "--confidence", "--format", "csv")[1])))
    assert [json.loads(sheet[name]) for name in ("spans", "expected_f1")] == [rows[0]["spans"], rows[0]["expected_f1"]]
    assert sheet["calibrated"] == "true"


def test_an_uncalibrated_model_says_so_in_a_warning_and_in_its_rows(parse_table, model):
    status, out, err = parse_table(model, "--confidence", "--format", "jsonl")
    assert (status, err.count("uncalibrated"), json.loads(out.splitlines()[0])["calibrated"]) == (0, 1, False)


@pytest.mark.parametrize(("name", "text"), [("draw", CELL), ("html", CELL), ("svg", CELL), ("svg", "It barked.")])
def test_drawings_show_each_confidence(cli, folder, calibrated, name, text):
    plain, shaded = (
        cli("parse", "--text", text, "--model", folder, "--format", name, *x)[1] for x in ([], ["--confidence"])
    )
    parses = calibrated.parse_text(text, confidence=True)
    expected = [f"{span.label} {span.confidence:.0%}" for parse in parses for span in parse.spans]
    assert sorted(re.findall(r"[A-Z]+ \d+%", shaded)) == sorted(expected)
    assert not re.findall(r"[A-Z]+ \d+%", plain)


def test_jupyter_shades_each_phrase(calibrated):
    parse = calibrated.parse(CELL, confidence=True)
    assert parse._repr_svg_().count('class="confidence"') == len(parse.spans)


@pytest.mark.parametrize("name", ["ptb", "indented"])
def test_a_format_with_no_room_for_it_is_refused(parse_table, folder, name):
    status, out, err = parse_table(folder, "--confidence", "--format", name)
    assert (status, out) == (2, "")
    assert "--confidence needs --format jsonl" in err


def test_rays_batches_get_the_rows_of_the_command(parse_table, folder):
    rows = list(map(json.loads, parse_table(folder, "--confidence", "--format", "jsonl")[1].splitlines()))
    table = pa.table({"text": [row["text"] for row in rows]})
    assert BatchParser(model=folder, confidence=True)(table).to_pylist() == rows
