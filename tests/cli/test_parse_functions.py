"""Function tags through `Parser`, the command and the integrations. The tagger's own tests are with the parsers."""

import json
import re

import pyarrow as pa
import pytest

import mxtorch
from mxtorch import MxtorchError
from mxtorch.integrations.batches import BatchParser

TEXT = "The dog chased the cat. We left yesterday."


@pytest.fixture(scope="module")
def english():
    return mxtorch.load("english-sparse", device="cpu")


def bare(parse):
    return [(span.label.split("-")[0], *span[1:]) for span in parse.spans]


def subjects(parse):
    return [span.text for span in parse.spans if span.label == "NP-SBJ"]


def test_function_tags_change_only_labels(english):
    options = {"nbest": 3, "confidence": True}
    tagged, plain = english(TEXT, functions=True, **options), english(TEXT, **options)
    assert (subjects(tagged), subjects(plain)) == (["The dog", "We"], [])
    assert [bare(each) for each in tagged.nbest] == [each.spans for each in plain.nbest]
    assert list(map(subjects, english.parse_text(TEXT, functions=True))) == [["The dog"], ["We"]]
    assert list(map(subjects, english.parse_many(["", "We left.", ""], functions=True))) == [[], ["We"], []]
    assert subjects(english.parse("The dog barked.", constraints=[("NP", 0, 2)], functions=True)) == ["The dog"]
    assert str(english.parse("", functions=True)) == ""


def test_the_command_and_a_batch_give_the_same_tags(cli, english):
    tree = str(english(TEXT, functions=True))
    (row, null) = BatchParser(model=english, functions=True)(pa.table({"text": [TEXT, None]})).to_pylist()
    assert (row["tree"], null["tree"]) == (tree, None)
    assert [span["label"] for span in row["spans"]] == re.findall(r"\((\S+) (?=\()", tree)[1:]
    out = cli("parse", "--model", "english-sparse", "--text", TEXT, "--functions", "--format", "jsonl")[1]
    assert [span for line in out.splitlines() for span in json.loads(line)["spans"]][1] == row["spans"][1]


def test_a_model_without_a_tagger_refuses_at_once(cli, model, parser):
    status, out, err = cli("parse", "--model", model, "--text", TEXT, "--functions")
    assert (status, out, err.count("\n"), "no function tagger" in err) == (2, "", 1, True)
    with pytest.raises(MxtorchError, match="no function tagger"):
        BatchParser(model=parser, functions=True)
    with pytest.raises(MxtorchError, match="functions is 'SBJ'; give True or False"):
        parser.parse_many([], functions="SBJ")
