"""`mxtorch parse` on tables."""

import csv
import datetime
import gzip
import io
import json
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

TEXTS = ["The man saw a dog. It ran.", "", 'A "cat",\nperhaps; or not']
ROWS = [{"id": f"00{number}", "text": text} for number, text in enumerate(TEXTS)]
RESULTS = ["tokens", "offsets", "tags", "tree", "spans", "log_prob", "fallback"]


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([rows[0], *(row.values() for row in rows)])
    return text.getvalue().encode()


def as_json(rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def as_parquet(rows):
    file = io.BytesIO()
    pq.write_table(rows if isinstance(rows, pa.Table) else pa.Table.from_pylist(rows), file)
    return file.getvalue()


@pytest.fixture
def parse(cli, model, tmp_path):
    def run(name, content, *arguments):
        (tmp_path / name).write_bytes(content)
        return cli("parse", tmp_path / name, "--model", model, "--threads", 1, "--column", "text", *arguments)

    return run


@pytest.fixture
def rows(parse):
    def run(*arguments):
        status, out, err = parse(*arguments, "--format", "jsonl")
        assert status == 0, err
        return [json.loads(line) for line in out.splitlines()]

    return run


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr("mxtorch.cli.parse.CHUNK_SIZE", 1)
    monkeypatch.setattr("mxtorch.io.tables.parquet._GROUP_BYTES", 1)


FILES = {"csv": as_csv(ROWS), "tsv": as_csv(ROWS, "\t"), "jsonl": as_json(ROWS), "parquet": as_parquet(ROWS)}


@pytest.mark.parametrize("kind", FILES)
def test_every_table_gives_the_same_rows(parse, rows, cli, model, monkeypatch, tmp_path, kind):
    found = rows(f"in.{kind}", FILES[kind])
    assert [list(row) for row in found] == [["id", "text", *RESULTS]] * 3
    assert [{"id": row["id"], "text": row["text"]} for row in found] == ROWS
    assert [len(row["tokens"]) for row in found] == [9, 0, 9]
    assert all([row["text"][start:end] for start, end in row["offsets"]] == row["tokens"] for row in found)
    assert parse(f"in.{kind}.gz", gzip.compress(FILES[kind]), "-o", tmp_path / "out.parquet") == (0, "", "")
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == found
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES[kind])))
    assert cli("parse", "--model", model, "--column", "TEXT")[1].splitlines() == [row["tree"] for row in found]


@pytest.mark.parametrize(("name", "pack"), [("in.jsonl", as_json), ("in.parquet", as_parquet)])
def test_token_lists_and_nulls(rows, name, pack):
    given, null, empty = rows(name, pack([{"text": ["in", "New York"]}, {"text": None}, {"text": []}]))
    assert (given["tokens"], empty["tokens"], empty["tree"]) == (["in", "New York"], [], "")
    assert set(null.values()) == {None}


def test_a_name_that_clashes_points_to_prefix(parse, rows):
    content = b"tags,text\nnews,It ran.\n"
    assert "--prefix" in parse("in.csv", content, "--format", "jsonl")[2]
    assert parse("in.csv", content)[0] == 0
    (row,) = rows("in.csv", content, "--prefix", "p_")
    assert (row["tags"], list(row)[2:]) == ("news", [f"p_{name}" for name in RESULTS])


def test_parquet_columns_keep_their_types(parse, rows, tmp_path):
    table = pa.table(
        {
            "text": pa.array(["It ran."]).dictionary_encode(),
            "stars": pa.array([4], pa.int8()),
            "day": [datetime.date(2020, 1, 2)],
            "moment": pa.array([1], pa.timestamp("ns")),
        }
    )
    parse("in.parquet", as_parquet(table), "-o", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet").select(table.column_names).equals(table)
    (row,) = rows("in.parquet", as_parquet(table))
    assert (row["stars"], row["day"], row["moment"]) == (4, "2020-01-02", "1970-01-01 00:00:00.000000001")


def test_later_json_rows_may_bring_new_columns_and_types(parse, small_tasks, tmp_path):
    given = [{"text": "a", "n": None}, {"text": "b", "n": 1, "m": {"x": 1}}, {"n": 1.5, "m": {"y": "z"}}]
    assert parse("in.jsonl", as_json(given), "-o", tmp_path / "out.parquet")[0] == 0
    assert pq.read_table(tmp_path / "out.parquet", columns=["n", "m", "tokens"]).to_pydict() == {
        "n": [None, 1.0, 1.5],
        "m": [None, {"x": 1, "y": None}, {"x": None, "y": "z"}],
        "tokens": [["a"], ["b"], None],
    }
    assert "first appears after the header" in parse("in.jsonl", as_json(given), "--format", "csv")[2]
    out = parse("in.jsonl", as_json([given[1], given[0]]), "--format", "csv")[1]
    assert [row[:4] for row in csv.reader(io.StringIO(out))][2] == ["a", "", "", '["a"]']
    status, _, err = parse("in.jsonl", as_json([*given, {"n": "x"}]), "-o", tmp_path / "out.parquet")
    assert (status, "write jsonl" in err) == (2, True)


def test_a_table_with_no_rows_keeps_its_columns(parse, tmp_path):
    parse("in.csv", b"id,text\n", "-o", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet").column_names == ["id", "text", *RESULTS]
    assert parse("in.csv", b"id,text\n", "--format", "csv")[1].count(",") == 8


def test_text_stays_text_in_a_spreadsheet(parse, tmp_path):
    parse("in.csv", b"@id,text\n-3,=SUM(A1)\n", "-o", tmp_path / "out.csv")
    (row,) = csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text(encoding="utf-8-sig")))
    assert (row["'@id"], row["text"], "".join(json.loads(row["tokens"]))) == ("-3", "'=SUM(A1)", "=SUM(A1)")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("in.csv", b"text,id\na,1\nb,c,2\nd,3\n", "line 3: 3 cells under 2"),
        ("in.csv", b'text,id\na,1\n"b,2\nd,3\n', "line 3: a quoted cell"),
        ("in.jsonl", b'{"text":"a"}\n{"text":\n{"text":"d"}', "line 2: this is not one whole JSON object"),
        ("in.jsonl", b'{"text":"a"}\n{"text":7}\n{"text":"d"}', "line 2: the cell holds 7"),
        ("in.jsonl", b'{"text":"a"}\n{"text":"\\ud83d"}\n{"text":"d"}', "line 2: a \\u escape"),
        ("in.jsonl", b'{"text":"a"}\n{"x":' + b"[" * 60 + b"]" * 60 + b'}\n{"text":"d"}', "line 2: a value is nested"),
        ("in.parquet", as_parquet([{"text": ["a"]}, {"text": [None]}, {"text": ["d"]}]), "row 2: the cell holds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_row_is_named_or_skipped(parse, rows, name, content, message):
    status, _, err = parse(name, content)
    assert (status, message in err) == (2, True)
    found = rows(name, content, "--on-error", "skip")
    assert [row["tokens"] for row in found] == [["a"], None, ["d"]]
    assert message in found[1]["error"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("in.csv", b"id,texts\n1,a\n", "did you mean 'texts'?"),
        ("in.jsonl", b'{"body":"a"}', "no column 'text' among 'body'"),
        ("in.parquet", as_parquet([{"body": "a"}]), "no column 'text' among 'body'"),
        ("in.parquet", FILES["parquet"][:-20], "cannot be read as Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_table_is_one_line(parse, name, content, message):
    status, out, err = parse(name, content)
    assert (status, out, err.count("\n"), message in err) == (2, "", 1, True)


@pytest.mark.parametrize("kind", FILES)
def test_a_table_needs_a_column(cli, tmp_path, kind):
    (tmp_path / f"in.{kind}").write_bytes(FILES[kind])
    assert "with --column (it has 'id', 'text')" in cli("parse", tmp_path / f"in.{kind}")[2]


def test_a_cell_too_long_for_excel_points_to_columns(parse):
    content = as_csv([{"text": "The man saw a dog. " * 150}])
    status, _, err = parse("in.csv", content, "--format", "csv")
    assert (status, "'spans' have over 32,767" in err, "--columns" in err) == (0, True, True)
    assert parse("in.csv", content, "--format", "csv", "--columns", "tree")[2] == ""
