"""The shapes of argument that the methods of `Parser` take, refuse, or warn of."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from mxtorch import MxtorchError, Tree

TOKENS, TAGS = ["The", "dog", "slept"], ["DT", "VBD", "NN"]  # not the tags that the model would choose
PAIRS = list(zip(TOKENS, TAGS, strict=True))
TEXTS = ["The dog barked.", "We like tea."]
TREE = Tree("NP", [Tree("DT", word="the"), Tree("NN", word="dog")])


def refusal(call, *arguments, **options):
    with pytest.raises(MxtorchError) as caught:
        call(*arguments, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("shape", [list, tuple, iter, np.array, lambda pairs: list(map(list, pairs))])
def test_pairs_are_tokens_with_their_tags(parser, shape, caplog):
    expected = str(parser.parse(TOKENS, tags=TAGS))
    assert str(parser.parse(shape(PAIRS))) == str(parser(shape(PAIRS))) == expected
    assert [str(parse) == expected for parse in parser.parse_many([shape(PAIRS), TOKENS])] == [True, False]
    assert not caplog.messages


@pytest.mark.parametrize("column", [np.array, pa.array, lambda values: pa.chunked_array([values]), iter])
def test_any_column_holds_sentences_tokens_or_tags(parser, column):
    assert [parse.text for parse in parser.parse_many(column(TEXTS))] == TEXTS
    (parse,) = parser.parse_many(column([TOKENS]), tags=column([TAGS]))
    assert (parse.tokens, parse.tags) == (TOKENS, TAGS)
    assert parser.parse(column(TOKENS)).tokens == TOKENS


@pytest.mark.parametrize(
    ("library", "make"),
    [
        ("builtins", lambda builtins, columns: builtins.dict(columns)),
        ("pyarrow", lambda pyarrow, columns: pyarrow.table(columns)),
        ("pandas", lambda pandas, columns: pandas.DataFrame(columns)),
        ("datasets", lambda datasets, columns: datasets.Dataset.from_dict(columns)),
        ("datasets", lambda datasets, columns: datasets.Dataset.from_dict(columns).to_iterable_dataset()),
    ],
)
def test_a_table_is_refused_and_its_column_is_parsed(parser, library, make):
    table = make(pytest.importorskip(library), {"id": [1, 2], "text": TEXTS})
    assert "pass a column" in refusal(parser.parse_many, table)
    assert "pass a column" in refusal(parser.parse_many, TEXTS, tags=table)
    assert "the column that holds the text" in refusal(parser.parse, table)
    assert [parse.text for parse in parser.parse_many(table["text"])] == TEXTS


@pytest.mark.parametrize("given", [None, 3, b"Dogs bark.", Path("a.txt"), TREE, np.array("a")], ids=range(6))
def test_parse_many_refuses_at_once_what_holds_no_sentences(parser, given):
    assert "takes its sentences in a list" in refusal(parser.parse_many, given)
    assert "takes its tags in a list" in refusal(parser.parse_many, TEXTS, tags="NN" if given is None else given)


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({"text": "Dogs bark."}, "holds the text"),
        (float("nan"), "missing value"),
        (pa.scalar(None, pa.string()), "missing value"),
        (b"Dogs bark.", "decode it"),
        (Path("a.txt"), "to parse_text"),
        (TREE, "pass its tokens"),
        ([TOKENS, TOKENS], "to parse_many"),
        ({"dogs", "bark"}, "a list of strings"),
        ([("dogs", "NNS"), "bark"], "a list of strings"),
        ([("dogs", None)], "a list of strings"),
        (np.zeros((9, 9)), "a list of strings"),
    ],
    ids=range(11),
)
def test_what_is_no_sentence_is_refused_with_a_cure(parser, given, cure):
    assert cure in refusal(parser.parse, given)
    assert refusal(list, parser.parse_many(["Fine.", given])).startswith("sentence 2: ")
    assert "takes one string" in refusal(parser.parse_text, given)


def test_an_nltk_tree_is_not_taken_for_pairs(parser):
    nltk = pytest.importorskip("nltk")
    tree = nltk.Tree.fromstring("(S (NP dogs NNS) (VP bark VBP))")
    assert "leaves()" in refusal(parser.parse, tree)


def test_tags_are_given_once(parser):
    assert "one or the other" in refusal(parser.parse, PAIRS, tags=TAGS)


@pytest.mark.parametrize("sentences", [TEXTS, TEXTS[:1], ["Hi!", "Dogs bark."], ["we like tea", "so do they"]])
def test_a_list_of_sentences_is_parsed_as_tokens_with_a_warning(parser, sentences, caplog):
    assert parser.parse(sentences).tokens == sentences
    assert ["parse_many" in message for message in caplog.messages] == [True]


def test_pairs_given_as_many_sentences_get_one_warning(parser, caplog):
    assert len(list(parser.parse_many(PAIRS))) == 3
    assert ["(word, tag) pair" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    "tokens",
    [["New York", "slept"], ["New York City", "slept", "."], ["Hello", "."], ["Mr.", "Jr."], ["Hi", "BBC"], []],
)
def test_ordinary_tokens_get_no_warning(parser, tokens, caplog):
    assert parser.parse(tokens).tokens == tokens
    assert not caplog.messages


def test_other_tools_spellings_of_tags_are_understood(parser):
    assert parser.parse([("Dogs", "nns"), ("bark", "VVP"), (".", "SENT")]).tags == ["NNS", "VBP", "."]
