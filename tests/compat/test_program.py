"""A program written against release 0.1.0. Change it only to add to it."""

from pathlib import Path

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError, Parse, Parser, Scores, Span, Tree, evaluate, load, read_trees, train
from mxtorch.integrations.datasets import parse_dataset
from mxtorch.integrations.ray import BatchParser, portable
from tests.compat import released
from tests.compat.released import ROWS, SENTENCE, assert_holds

MODEL = released.MODELS / "calibrated" / "model"
RESULTS = released.recorded("pickles")
WORDS, TAGS = ["The", "dog", "barked"], ["DT", "NN", "VBD"]
BRACKETS = [("S", 0, 3), ("NP", 0, 2), ("VP", 2, 3)]

pytestmark = pytest.mark.usefixtures("inputs")


@pytest.fixture(scope="module")
def stored():
    return load(model=MODEL, device=torch.device("cpu"))


def test_load_and_save(stored):
    stored.save("first")
    load("first", device="cpu").save(folder=Path("second"))
    assert isinstance(stored, Parser)
    assert_holds(released.describe_parser(load(Path("second"))), RESULTS["parser-portable"])
    assert load().parse("Dogs bark").tokens == ["Dogs", "bark"]


def test_the_three_ways_to_parse(stored):
    options = {"search": "paper", "beam": 10, "nbest": 2, "confidence": True}
    many = stored.parse_many(sentences=iter([WORDS, "The dog barked"]), tags=[TAGS, None], **options)
    parses = [next(many), *many, stored.parse(sentence=WORDS, tags=TAGS, **options)]
    parses += stored.parse_text(document="The dog barked", **options)
    assert [(type(parse), parse.tokens, parse.tags) for parse in parses] == [(Parse, WORDS, TAGS)] * 4
    assert all(len(parse.nbest) == 2 and 0 < parse.expected_f1 <= 1 for parse in parses)
    assert stored.parse(WORDS, tags=["NN", "NN", "NN"]).tags == ["NN", "NN", "NN"]
    plain = next(stored.parse_many([WORDS]))
    assert (len(plain.nbest), plain.expected_f1, plain.spans[0].confidence) == (1, None, None)


def test_a_parse(stored):
    parse = stored.parse_text(f"Hi. {SENTENCE}", nbest=2, confidence=True)[1]
    assert_holds(released.describe_parse(parse), RESULTS["parse-fresh"])
    assert_holds(released.describe_parse(stored.parse("")), RESULTS["parse-empty"])
    assert (str(parse), str(stored.parse(""))) == (RESULTS["parse-fresh"]["tree"], "")
    assert (type(parse.tree), type(parse.spans[0]), type(parse.nbest[0])) == (Tree, Span, Parse)
    assert "<svg" in parse._repr_svg_()


def test_a_span_is_a_tuple_of_seven():
    span = Span(label="NP", start=0, end=2, start_char=4, end_char=11, text="The dog", confidence=None)
    assert span == Span("NP", 0, 2, 4, 11, "The dog") == ("NP", 0, 2, 4, 11, "The dog", None)
    assert list(span._asdict()) == ["label", "start", "end", "start_char", "end_char", "text", "confidence"]


def test_a_tree():
    the, dog, barked = (Tree(tag, word=word) for word, tag in zip(WORDS, TAGS, strict=True))
    tree = Tree("S", [Tree(label="NP", children=iter([the, dog]), word=None), Tree("VP", [barked])])
    built = {Tree.from_brackets(WORDS, TAGS, BRACKETS), Tree.from_brackets(tokens=WORDS, tags=TAGS, brackets=BRACKETS)}
    assert built == {tree}
    assert str(tree) == "(S (NP (DT The) (NN dog)) (VP (VBD barked)))"
    assert (tree.label, tree.word, tree.is_leaf, dog.word, dog.is_leaf) == ("S", None, False, "dog", True)
    assert (tree.tokens, tree.tags, tree.brackets(), tree.children[0].children) == (WORDS, TAGS, BRACKETS, (the, dog))
    assert [node.label for node in tree.subtrees()] == ["S", "NP", "DT", "NN", "VP", "VBD"]
    assert list(tree.children[1].walk()) == [(tree.children[1], True), (barked, True), (tree.children[1], False)]
    assert "<svg" in tree._repr_svg_()


def test_a_tree_with_no_children_is_true():
    """Programs write `if tree:`, and a `__len__` alone would make a leaf false."""
    assert Tree("NN", word="dog") and Tree("TOP")


def test_phrases():
    tree = list(read_trees("dev.ptb"))[1]
    assert_holds(released.describe_phrase(tree.phrases("VP")[0]), RESULTS["phrase"])
    assert [phrase.label for phrase in tree.phrases()] == ["TOP", "S", "NP", "VP", "NP"]
    assert [phrase.head.text for phrase in tree.phrases("NP", "VP", heads="english")] == ["John", "chased", "dog"]
    assert [phrase.head.text for phrase in tree.phrases("NP", heads={"*": "left: *"})] == ["John", "the"]
    assert tree.phrases()[0].parent is None


def test_to_nltk():
    nltk = pytest.importorskip("nltk")
    tree = Tree.from_brackets(WORDS, TAGS, BRACKETS)
    assert tree.to_nltk() == nltk.Tree.fromstring(str(tree))


def test_read_trees():
    trees = read_trees("raw.mrg", Path("dev.ptb"), dialect="ptb", skip_malformed=True, encoding="utf-8")
    assert str(next(trees)) == "(TOP (S (NP (NNS Dogs)) (VP (VBP bark))))"
    assert list(map(str, trees)) == Path("dev.ptb").read_text().splitlines()
    examples = Path(mxtorch.__file__).with_name("examples")
    assert all(list(read_trees(examples / name)) for name in ("train.ptb", "dev.ptb"))


def test_train_and_evaluate():
    gold, small = list(read_trees("dev.ptb")), released.SMALL["paper"]
    by_name = train(config="paper", trees=read_trees("few.ptb"), dev=gold[:3], overrides=small, device="cpu")
    assert by_name.calibrated
    assert not train("paper", gold, overrides=small).calibrated
    assert evaluate(gold, by_name.parse_many(tree.tokens for tree in gold)).sentences == 15
    scores = evaluate(gold=gold, predicted=read_trees("guess.ptb"))
    assert isinstance(scores, Scores)
    assert_holds(released.describe_scores(scores), RESULTS["scores"])


@pytest.mark.parametrize(
    "mistake",
    [
        lambda _: load("absent"),
        lambda _: train("absent", []),
        lambda _: list(read_trees("raw.mrg")),
        lambda _: evaluate(read_trees("dev.ptb"), read_trees("few.ptb")),
        lambda parser: parser.parse(WORDS, search="absent"),
        lambda parser: parser.parse(WORDS, tags=["DT"]),
    ],
)
def test_a_mistake_is_an_mxtorch_error(mistake, stored):
    with pytest.raises(MxtorchError):
        mistake(stored)


OPTIONS = {"input": "text", "search": "default", "beam": None, "prefix": ""}
OPTIONS |= {"nbest": 2, "confidence": True, "skip_errors": True}


def test_a_batch_parser(stored):
    for batch_parser in (
        BatchParser("text", model=portable(str(MODEL)), **OPTIONS),
        BatchParser(column="text", model=portable(model=stored, device="cpu"), **OPTIONS),
        BatchParser(model=MODEL, **OPTIONS),
    ):
        assert_holds(released.describe_table(batch_parser(ROWS)), RESULTS["batch-parser"])


def test_datasets(stored):
    datasets = pytest.importorskip("datasets")
    rows = datasets.Dataset(ROWS)
    parsed = parse_dataset(dataset=rows, column="text", model=MODEL, batch_size=2, num_proc=None, **OPTIONS)
    assert_holds(released.describe_table(parsed.with_format("arrow")[:]), RESULTS["batch-parser"])
    splits = parse_dataset(datasets.DatasetDict(test=rows), "text", model=stored, devices=["cpu"], prefix="p_")
    assert list(splits["test"]["p_tree"]) == list(parsed["tree"])
    assert [row["tree"] for row in parse_dataset(rows.to_iterable_dataset(), model=stored)] == list(parsed["tree"])
    treebank = datasets.Dataset.from_dict({"gold": Path("few.ptb").read_text().splitlines()[:4]})
    assert train("paper", treebank, dev=treebank, overrides=released.SMALL["paper"]).calibrated


def test_spacy():
    nlp, expected = pytest.importorskip("spacy").blank("xx"), released.recorded("spacy")
    nlp.add_pipe("mxtorch", config={"model": str(MODEL), "device": "cpu", "search": "paper", "beam": 5})
    assert_holds(released.describe_doc(nlp(expected["text"])), expected["doc"])
    defaults = {"model": "english", "device": None, "search": "default", "beam": None}
    assert_holds(dict(nlp.get_factory_meta("mxtorch").default_config), defaults)
