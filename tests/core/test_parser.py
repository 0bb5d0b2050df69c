from concurrent.futures import CancelledError
from itertools import count, islice

import numpy as np
import pytest
import torch

from mxtorch import MxtorchError, Parser, Tree
from mxtorch.core.parse import Analysis
from mxtorch.text.tokenising import read_tagged


class Flat:
    """A system that puts each sentence in one phrase, and keeps the batches that it was given."""

    searches, tags = ("default",), ("NN",)

    def __init__(self):
        self.batches = []

    def batch_words(self, options):
        return 10

    def parse(self, sentences, tags, options):
        self.batches.append(sentences)
        return [[Analysis(["NN"] * len(tokens), [("NP", 0, len(tokens))], -len(tokens))] for tokens in sentences]


def test_results_come_in_input_order_across_batches():
    system, sentences = Flat(), [[str(n)] * (n * 7 % 13) for n in range(60)]
    parses = list(Parser(system).parse_many(sentences))
    assert [parse.tree.tokens for parse in parses] == sentences
    assert [parse.log_prob for parse in parses] == [-len(tokens) or None for tokens in sentences]
    assert len(system.batches) > 10
    assert all(all(batch) for batch in system.batches)


@pytest.mark.parametrize("sentence", [["dog"], []], ids=["words", "empty"])
def test_parse_many_is_lazy(sentence):
    read = count()
    parses = Parser(Flat()).parse_many(sentence for _ in islice(read, 100_000))
    assert next(read) == 0
    assert next(parses).tokens == sentence
    assert next(read) < 1000


def test_a_parse_gives_its_tree_and_spans(parser):
    parse = parser.parse(["The", "dog", "chased", "the", "café", "."])
    assert str(parse) == "(TOP (S (NP (DT The) (NN dog)) (VP (VBD chased) (NP (DT the) (NN café))) (. .)))"
    assert [(span.label, span.start, span.end, span.start_char, span.end_char, span.text) for span in parse.spans] == [
        ("S", 0, 6, 0, 25, "The dog chased the café ."),
        ("NP", 0, 2, 0, 7, "The dog"),
        ("VP", 2, 5, 8, 23, "chased the café"),
        ("NP", 3, 5, 15, 23, "the café"),
    ]
    assert [str(each) for each in parse.nbest] == [str(parse.tree)]


def test_tokens_keep_their_characters_and_are_printed_escaped():
    parse = Parser(Flat()).parse(("f(x)", "New York"))
    assert parse.tokens == parse.tree.tokens == ["f(x)", "New York"]
    assert str(parse) == "(TOP (NP (NN f-LRB-x-RRB-) (NN New_York)))"


@pytest.mark.parametrize("sentence", ["", " \t", []])
def test_an_empty_sentence_has_an_empty_parse(parser, sentence):
    parse = parser.parse(sentence)
    assert (str(parse), parse.tree, parse.tags, parse.spans, parse.log_prob) == ("", Tree("TOP"), [], [], None)


@pytest.mark.parametrize(
    ("sentence", "options", "message"),
    [
        (None, {}, "a string or a list of strings"),
        (b"dog", {}, "a string or a list of strings"),
        (["dog", 3], {}, "a string or a list of strings"),
        (["dog"], {"tags": "NN"}, "tags are a list of strings"),
        (["dog"], {"tags": []}, "0 tags for 1 tokens"),
        (["dog"], {"tags": ["NNX"]}, "no tag 'NNX'; did you mean 'NN"),
        (["dog"], {"search": "papers"}, "did you mean 'paper'"),
        (["dog"], {"search": ["fast"]}, "no search"),
        (["dog"], {"confidence": np.ones(2)}, "True or False"),
        (["dog"], {"nbest": None}, "nbest is None"),
        (["dog"], {"beam": 0}, "beam is 0"),
        (["dog"], {"beam": 2.5}, "beam is 2.5"),
        (["dog"], {"nbest": 10**9}, "nbest is 1000000000"),
    ],
)
def test_bad_input_is_refused(parser, sentence, options, message):
    with pytest.raises(MxtorchError, match=message):
        parser.parse(sentence, **options)


@pytest.mark.parametrize("lists", [1, 3])
def test_sentences_and_tags_must_agree_in_number(parser, lists):
    with pytest.raises(MxtorchError, match=r"sentence \d: .* differ in number"):
        list(parser.parse_many([["dog"]] * 2, tags=[["NN"]] * lists))


def test_parse_many_refuses_one_string_at_once(parser):
    with pytest.raises(MxtorchError, match="use parse"):
        parser.parse_many("Dogs bark .")


def test_a_string_is_one_sentence_with_offsets_into_it():
    parse = Parser(Flat()).parse(" It's  😀. Go")
    assert (parse.tokens, parse.text) == (["It", "'s", "😀", ".", "Go"], " It's  😀. Go")
    assert parse.offsets == [(1, 3), (3, 5), (7, 8), (8, 9), (10, 12)]
    assert parse.spans == [("NP", 0, 5, 1, 12, "It's  😀. Go", None)]


def test_parse_text_gives_offsets_into_the_document(parser):
    document = "A title\r\n\r\nThe dog chased\r\nthe café. The cat slept."
    parses = parser.parse_text(document, nbest=2)
    assert [parse.text for parse in parses] == ["A title", "The dog chased\r\nthe café.", "The cat slept."]
    assert [(span.text, span.start_char) for span in parses[1].spans if span.label == "NP"] == [
        ("The dog", 11),
        ("the café", 27),
    ]
    for parse in (each for best in parses for each in best.nbest):
        assert [document[start:end] for start, end in parse.offsets] == parse.tokens
        assert all(document[span.start_char : span.end_char] == span.text for span in parse.spans)


def test_parse_text_takes_one_string(parser):
    assert parser.parse_text(" \n") == []
    with pytest.raises(MxtorchError, match="use parse_many"):
        parser.parse_text(["Dogs bark."])


def test_a_sentence_keeps_its_tags(parser):
    assert parser.parse(read_tagged("The/DT dog/VBD 1/2/NN")).tags == ["DT", "VBD", "NN"]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("The dog (a cat) slept.", ["The", "dog", "-LRB-", "a", "cat", "-RRB-", "slept", "."]),
        ("“The dog didn’t bark” — twice…", '"The dog didn\'t bark" -- twice...'),
        ("The dog chased the cafe\u0301.", "The dog chased the café."),
        ("THE DOG CHASED THE CAT.", "The dog chased the cat."),
        ("The\u00a0dog\u200b cha\u00adsed the cat.", "The dog chased the cat."),
    ],
)
def test_spelling_does_not_change_the_tree(parser, one, other):
    first, second = parser.parse_many([one, other])
    assert (first.tags, first.tree.brackets()) == (second.tags, second.tree.brackets())


@pytest.mark.parametrize("sentence", ["Hi", "!?", ["S", "*", "-NONE-", "TOP", "0"], ["a" * 2000, "b c", ""]])
def test_odd_tokens_are_all_leaves(parser, sentence):
    parse = parser.parse(sentence)
    assert parse.tree.tokens == parse.tokens == ([sentence] if isinstance(sentence, str) else sentence)


@pytest.mark.parametrize("long", [["a"] * 10_001, "a " * 100_000, "a" * 10_001], ids=["list", "string", "token"])
def test_a_sentence_past_the_limits_is_refused_by_number(long):
    with pytest.raises(MxtorchError, match=r"sentence 2: .* over 10,000"):
        list(Parser(Flat()).parse_many(["Fine.", long]))


@pytest.mark.parametrize(("length", "together"), [(100, 8), (400, 8), (800, 4)])
def test_long_sentences_fill_a_batch_to_at_most_four_times_the_budget(length, together):
    system = Flat()
    system.batch_words = lambda options: 800
    list(Parser(system).parse_many([["a"] * length] * 16))
    assert {len(batch) for batch in system.batches} == {together}


@pytest.mark.parametrize("text", [" The dog chased the cat. ", "", ["Go", ".", "Go", "."], [("dogs", "NNS")]])
def test_calling_a_parser_on_one_sentence_is_parse(parser, text):
    called, parsed = parser(text, nbest=2), parser.parse(text, nbest=2)
    assert (called.text, called.spans, *map(str, called.nbest)) == (parsed.text, parsed.spans, *map(str, parsed.nbest))


def test_calling_a_parser_on_several_sentences_gives_their_trees_one_root(parser):
    text = "The dog chased the cat.  The cat slept."
    whole, parts = parser(text, confidence=True), parser.parse_text(text, confidence=True)
    assert whole.tree.children == parts[0].tree.children + parts[1].tree.children
    assert [span[3:] for span in whole.spans] == [span[3:] for part in parts for span in part.spans]
    assert (whole.text, whole.log_prob) == (text, parts[0].log_prob + parts[1].log_prob)
    assert parser("Go. Go.", tags=["VB", ".", "VB", "."]).tags == ["VB", ".", "VB", "."]


def test_numpys_integers_are_numbers(parser):
    assert len(parser.parse("The dog chased the cat.", beam=np.int64(20), nbest=np.int32(2)).nbest) == 2


@pytest.mark.parametrize(("system", "cure"), [("english", r"load\('english'\)"), (None, r"load\(\)"), ({}, "load")])
def test_a_parser_is_not_made_from_a_name(system, cure):
    with pytest.raises(MxtorchError, match=cure):
        Parser(system)


def raise_(error):
    raise error


FAILED_ALLOCATIONS = {
    "torch": lambda: torch.empty(1 << 60, dtype=torch.uint8),
    "numpy": lambda: np.empty(1 << 60, np.uint8),
    "windows": lambda: raise_(RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate 9 bytes.")),
    "cuda": lambda: raise_(torch.OutOfMemoryError()),
}


@pytest.mark.parametrize("name", FAILED_ALLOCATIONS)
def test_a_batch_is_split_when_an_allocation_fails(name):
    class Small(Flat):
        def parse(self, sentences, tags, options):
            if sum(map(len, sentences)) > 4:
                FAILED_ALLOCATIONS[name]()
            return super().parse(sentences, tags, options)

    sentences = [[str(number)] * 2 for number in range(9)]
    assert [parse.tree.tokens for parse in Parser(Small()).parse_many(sentences)] == sentences
    with pytest.raises(MxtorchError, match="5 tokens does not fit in memory"):
        Parser(Small()).parse(["a"] * 5)


def test_another_runtime_error_is_not_taken_for_lack_of_memory():
    system = Flat()
    system.parse = lambda *_: torch.ones(2) @ torch.ones(3)
    with pytest.raises(RuntimeError, match="size"):
        Parser(system).parse("Hi")


def test_a_cancelled_parser_stops_before_its_next_batch():
    system = Flat()
    parser, parse = Parser(system), system.parse
    system.parse = lambda *given: parser._batches.cancelled.set() or parse(*given)
    with pytest.raises(CancelledError):
        list(parser.parse_many([["a"] * 5] * 20))
    assert len(system.batches) == 1
