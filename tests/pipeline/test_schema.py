import json

import msgspec
import numpy as np
import pytest

from mxtorch import MxtorchError
from mxtorch.pipeline.cells import Request, parse_cells
from mxtorch.pipeline.schema import arrow_schema, result_names, to_arrow, to_records

CELLS = ["The man ran. A dog barked.", None, np.array(["a", "dog"]), " ", float("nan"), 7]


def result_columns(parser, cells, request):
    records = msgspec.to_builtins(list(to_records(parse_cells(parser, cells, request), request)))
    return {name: [record[name] for record in records] for name in result_names(request)}


def test_the_schema_never_changes():
    spans = "label: string, start: int64, end: int64, start_char: int64, end_char: int64, text: string"
    assert {field.name: str(field.type) for field in arrow_schema(Request(nbest=2, skip_errors=True))} == {
        "tokens": "list<item: string>",
        "offsets": "list<item: list<item: int64>>",
        "tags": "list<item: string>",
        "tree": "string",
        "spans": f"list<item: struct<{spans}>>",
        "log_prob": "double",
        "fallback": "bool",
        "nbest": "list<item: struct<tree: string, log_prob: double>>",
        "error": "string",
    }


def test_columns_are_aligned_and_alike_in_json_and_arrow(parser):
    request = Request(nbest=2, skip_errors=True, prefix="p_")
    columns = result_columns(parser, CELLS, request)
    assert [tokens and len(tokens) for tokens in columns["p_tokens"]] == [8, None, 2, [], None, None]
    assert [error and error[:6] for error in columns["p_error"]] == [None] * 5 + ["row 6:"]
    assert columns["p_nbest"][0][0] == {"tree": columns["p_tree"][0], "log_prob": columns["p_log_prob"][0]}
    assert to_arrow(parse_cells(parser, CELLS, request), request).to_pydict() == json.loads(json.dumps(columns))


def test_a_cell_is_sentences_or_one_sentence(parser):
    whole = result_columns(parser, CELLS[:1], Request())
    assert whole["log_prob"] == [pytest.approx(sum(parse.log_prob for parse in parser.parse_text(CELLS[0])))]
    assert result_columns(parser, CELLS[:1], Request("lines"))["tree"] == [str(parser.parse(CELLS[0]))]


def test_a_bad_cell_is_named(parser):
    with pytest.raises(MxtorchError, match="row 6: the cell holds 7"):
        result_columns(parser, CELLS, Request())


def test_only_the_named_columns_are_computed(parser, monkeypatch):
    monkeypatch.setattr("mxtorch.pipeline.rows.Rows.spans", lambda _: pytest.fail("spans were built"))
    request = Request(skip_errors=True, prefix="p_", columns=["tree", "p_tokens"])
    assert list(result_columns(parser, CELLS, request)) == ["p_tree", "p_tokens", "p_error"]
    assert arrow_schema(request).names == ["p_tree", "p_tokens", "p_error"]


@pytest.mark.parametrize(
    ("columns", "searches"), [(["tokens", "text"], []), (["tree"], [1]), (["nbest"], [3]), (["expected_f1"], [1, 20])]
)
def test_no_search_runs_that_no_column_shows(parser, monkeypatch, columns, searches):
    system, sizes = type(parser._system), []
    parse = system.parse_flat
    monkeypatch.setattr(system, "parse_flat", lambda *given: sizes.append(given[3].nbest) or parse(*given))
    request = Request(search="fast", nbest=3, confidence=True)
    found = result_columns(parser, CELLS[:4], request._replace(columns=columns))
    assert sizes == searches
    whole = result_columns(parser, CELLS[:4], request._replace(columns=[*columns, "nbest", "spans"]))
    assert found == {name: whole[name] for name in columns}


def test_no_object_is_built_for_a_bracket(parser, monkeypatch):
    monkeypatch.setattr("mxtorch.core.flat.FlatParses._analyses", lambda *_: pytest.fail("objects were built"))
    table = to_arrow(parse_cells(parser, CELLS[:4], Request()), Request())
    assert [spans and spans[0]["text"] for spans in table["spans"].to_pylist()] == ["The man ran.", None, "a dog", []]


@pytest.mark.parametrize(
    ("columns", "message"), [(["tre"], "did you mean 'tree'"), (["nbest"], "needs the option"), ("tree", "give a list")]
)
def test_bad_columns_are_refused(columns, message):
    with pytest.raises(MxtorchError, match=message):
        arrow_schema(Request(columns=columns))


def test_offsets_of_a_cell_with_markup_point_into_the_cell(parser):
    cell = "Tom &amp; Ann didn&#39;t run<br /><br />It <i>barked</i>."
    columns = result_columns(parser, [cell], Request())
    assert columns["tokens"] == [["Tom", "&", "Ann", "did", "n't", "run", "It", "barked", "."]]
    typed = ["Tom", "&amp;", "Ann", "did", "n&#39;t", "run", "It", "barked", "."]
    assert [cell[start:end] for start, end in columns["offsets"][0]] == typed
    assert all(cell[span["start_char"] :].startswith(typed[span["start"]]) for span in columns["spans"][0])
    assert "&amp;" in result_columns(parser, [cell], Request(markup="none"))["tokens"][0]


def test_a_cell_may_hold_words_with_their_tags(parser):
    assert result_columns(parser, [[["the", "NN"], ["dog", "DT"]]], Request())["tags"] == [["NN", "DT"]]
