"""Constraints through the command, `Parser` and `BatchParser`. The search's own tests are with the parsers."""

import csv
import json
import pickle

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mxtorch import MxtorchError, Parser
from mxtorch.integrations.batches import BatchParser

TEXT = "The man saw a dog. The cat ran. It barked."
SPANS = [("VP", 0, 2), ("PP", 7, 9)]  # which no model would choose
STRUCTS = [dict(zip(("label", "start", "end"), span, strict=True)) for span in SPANS]


def brackets(row):
    return {(span["label"], span["start"], span["end"]) for span in row["spans"]}


@pytest.fixture
def parse(cli, model, tmp_path):
    def run(kind, rows, *arguments, column="Must"):
        path = tmp_path / f"in.{kind}"
        if kind == "parquet":
            pq.write_table(pa.Table.from_pylist(rows), path)
        elif kind == "jsonl":
            path.write_text("".join(json.dumps(row) + "\n" for row in rows))
        else:
            with path.open("w", newline="") as file:
                csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
        return cli("parse", path, "--model", model, "--column", "text", "--constraints", column, *arguments)

    return run


@pytest.mark.parametrize(("kind", "cell"), [("jsonl", SPANS), ("csv", json.dumps(SPANS)), ("parquet", STRUCTS)])
def test_constraints_count_the_tokens_of_the_whole_cell(parse, parser, tmp_path, kind, cell):
    rows = [{"text": TEXT, "must": cell}, {"text": TEXT, "must": None}, {"text": "", "must": []}]
    held, free, empty = map(json.loads, parse(kind, rows, "--format", "jsonl")[1].splitlines())
    assert (brackets(held) >= set(SPANS), free["tree"], empty["tree"]) == (True, str(parser(TEXT)), "")
    assert parse(kind, rows)[1].splitlines() == [held["tree"], free["tree"], ""]
    status, out, err = parse(kind, rows, "-o", tmp_path / "out", column="mist")
    assert (status, out, err.count("\n"), "'mist'" in err) == (2, "", 1, True)


def test_a_constraint_over_a_full_stop_joins_two_sentences(parser):
    table = pa.table({"text": [TEXT] * 2, "must": [[[3, 8], [4, 5], [10, 12]], [[3, 11]]]})
    for row, ends in zip(
        BatchParser(model=parser, constraints="must")(table).to_pylist(), [{10, 13}, {13}], strict=True
    ):
        spans = {(start, end) for _, start, end in brackets(row)}
        assert spans >= {*map(tuple, row["must"]), (0, min(ends))}
        assert all(TEXT[span["start_char"] : span["end_char"]] == span["text"] for span in row["spans"])
    with pytest.raises(MxtorchError, match="no column 'mist'; did you mean 'must'"):
        BatchParser(model=parser, constraints="mist")(table)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ([[0, 2], [1, 3]], "cross"),
        ([[0, 14]], "out of range"),
        ([["NPP", 0, 1]], "'NPP'"),
        ("(0, 2)", "JSON"),
        (7, "list"),
    ],
)
def test_a_bad_constraint_names_its_row_or_is_skipped(parse, cell, message):
    rows = [{"text": "It ran."}, {"text": TEXT, "must": cell}]
    status, _, err = parse("jsonl", rows)
    assert (status, "line 2: " in err, message in err) == (2, True, True)
    assert [bool(line) for line in parse("jsonl", rows, "--on-error", "skip")[1].splitlines()] == [True, False]


def test_constraints_need_a_table(cli):
    assert "with --column" in cli("parse", "--text", "a", "--constraints", "must")[2]


def test_each_sentence_keeps_its_constraints_across_batches(parser):
    sentences = [["the", "dog", "ran", *["far"] * (n % 5)] for n in range(12)]
    given = [[("PP", 1, 3)] if n % 3 else None for n in range(12)]
    parses = list(parser.parse_many(sentences, constraints=given, search="fast", nbest=2, confidence=True))
    for parse, own in zip(parses, given, strict=True):
        assert all((("PP", 1, 3) in each.tree.brackets()) == bool(own) for each in parse.nbest)
    assert next(span.confidence for span in parses[1].spans if span[:3] == ("PP", 1, 3)) == 1
    alone = parser.parse(sentences[1], constraints=given[1], search="fast")
    assert (str(alone), b"constraints" in pickle.dumps(alone)) == (str(parses[1]), False)


def test_mistakes_in_python_name_the_sentence(parser):
    with pytest.raises(MxtorchError, match=r"sentence 2: .* out of range"):
        list(parser.parse_many(["It ran", ""], constraints=[[(0, 2)], [(0, 1)]]))
    with pytest.raises(MxtorchError, match=r"sentence 2: .* lists of constraints differ in number"):
        list(parser.parse_many(["It ran"] * 2, constraints=[None]))


def test_a_model_that_cannot_honour_constraints_refuses_at_once():
    system = type("Plain", (), {"searches": ["default"], "batch_words": lambda *_: 9})()
    for call in (
        lambda each: each.parse_many([], constraints=[]),
        lambda each: BatchParser(model=each, constraints="c"),
    ):
        with pytest.raises(MxtorchError, match="cannot honour constraints"):
            call(Parser(system))
