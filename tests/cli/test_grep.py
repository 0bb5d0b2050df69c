import io
import json
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mxtorch.treebanks.reader import TreeReader
from mxtorch.treebanks.streaming import stream_trees

FIRST = "(TOP (S (NP-SBJ (NNS Bells)) (VP (VBD rang) (PP (IN at) (NP (NN noon))))))"
SECOND = "(TOP (NP (DT the) (NN end)))"
ROWS = [{"id": 1, "tree": FIRST}, {"id": 2, "tree": None}, {"id": 3, "tree": ""}, {"id": 4, "tree": SECOND}]
TEXTS = "Bells\nnoon\nthe end\n"


def content(kind, column="tree"):
    rows = [{"id": row["id"], column: row["tree"]} for row in ROWS]
    if kind == "parquet":
        pq.write_table(pa.Table.from_pylist(rows), packed := io.BytesIO())
        return packed.getvalue()
    lines = {
        "jsonl": map(json.dumps, rows),
        "csv": [f"id,{column}", *(f"{row['id']},{row[column] or ''}" for row in rows)],
        "ptb": [FIRST, "", SECOND],
    }
    return "".join(f"{line}\n" for line in lines[kind]).encode()


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "a.mrg"
    path.write_text(
        f"( (S (NP-SBJ-1 (NNS Bells))\n  (VP (VBD rang) (NP (-NONE- *)) (PP (IN at) (NP (NN noon))))))\n{SECOND}"
    )
    return path


def test_formats(cli, file):
    assert cli("grep", "NP-SBJ|DT", file) == (0, "(NP-SBJ (NNS Bells))\n(DT the)\n", "")
    assert cli("grep", "@NP", file, "--format", "text") == (0, TEXTS, "")
    assert json.loads(cli("grep", "PP << NN=noun ?< RB=adverb", file, "--format", "jsonl")[1]) == {
        "file": str(file),
        "sentence": 1,
        **{"label": "PP", "start": 2, "end": 4, "text": "at noon", "tree": "(PP (IN at) (NP (NN noon)))"},
        "names": {"noun": {"label": "NN", "start": 3, "end": 4, "text": "noon", "tree": "(NN noon)"}, "adverb": None},
    }


def test_counts_are_of_nodes(cli, file):
    assert cli("grep", "VP << __", file, file.parent, "--count") == (0, "2\n", "")
    assert cli("grep", "SBAR", file, "--count") == (0, "0\n", "")
    assert cli("grep", "NP", file, "--count")[1] == "2\n"
    assert cli("grep", "NP", file, "--count", "--no-functions")[1] == "3\n"


@pytest.mark.parametrize("kind", ["ptb", "jsonl", "parquet", "csv"])
def test_tables_as_files_and_folders(cli, tmp_path, kind):
    (path := tmp_path / f"out.{kind}").write_bytes(content(kind))
    assert (
        cli("grep", "@NP", path, "--format", "text")
        == cli("grep", "@NP", tmp_path, "--format", "text")
        == (0, TEXTS, "")
    )
    assert json.loads(cli("grep", "DT", path, "--format", "jsonl")[1])["sentence"] == (2 if kind == "ptb" else 4)


@pytest.mark.parametrize("kind", ["ptb", "jsonl", "parquet"])
@pytest.mark.parametrize("column", ["tree", "parse_tree"])
def test_standard_input(cli, monkeypatch, kind, column):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(content(kind, column)))))
    assert cli("grep", "@NP", "--format", "text") == (0, TEXTS, "")


@pytest.mark.parametrize("line", [SECOND, json.dumps({"tree": SECOND})])
def test_a_tree_is_handed_over_before_the_next_is_read(monkeypatch, line):
    events = []

    def typed():
        for _ in range(3):
            events.append("read")
            yield f"{line}\n"

    monkeypatch.setattr(sys, "stdin", typed())
    stream_trees("-", TreeReader(), None, lambda tree, location: events.append(location.sentence))
    assert events == ["read", 1, "read", 2, "read", 3]


def test_the_parsers_own_output(cli, model, tmp_path):
    for name in ("out.jsonl", "out.parquet"):
        assert cli("parse", "--text", "We left. It rained.", "--model", model, "-o", tmp_path / name)[0] == 0
        assert cli("grep", "TOP", tmp_path / name, "--format", "text") == (0, "We left .\nIt rained .\n", "")


def test_two_columns_of_trees(cli, tmp_path):
    (path := tmp_path / "a.jsonl").write_text(json.dumps({"gold": FIRST, "guess": SECOND}))
    assert "--column" in cli("grep", "DT", path)[2]
    assert cli("grep", "DT", path, "--column", "guess") == (0, "(DT the)\n", "")


def test_mistakes(cli, file):
    status, out, err = cli("grep", "NP < < PP", file)
    assert (status, out, err.splitlines()[1:]) == (2, "", ["  NP < < PP", "       ^"])
    assert "no such file" in cli("grep", "NP", file.with_name("absent"))[2]
    (path := file.with_name("a.jsonl")).write_text(f'{{"tree": "{SECOND}"}}\n{{"tree": "(NP"}}\n')
    status, _, err = cli("grep", "NP", path, "--column", "tree")
    assert status == 2 and "a.jsonl, line 2" in err
    assert cli("grep", "NP", path, "--skip-malformed", "--count")[:2] == (0, "1\n")


def test_a_terminal_gets_a_hint_and_no_control_codes(cli, file, monkeypatch):
    file.write_text("(TOP (NP-SBJ (NP (NN a\x1bc\x9b))))\n" * 2)
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    for form in ("ptb", "text", "jsonl"):
        _, out, err = cli("grep", "NP", file, "--format", form)
        assert out.isascii() and "\x1b" not in out and err.count("write @NP") == 1
