import pickle
from itertools import product

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mxtorch import Parse
from mxtorch.core.parse import Analysis, join_parses
from mxtorch.text.sentence import Sentence
from mxtorch.text.splitting import split_sentences


def analysis(tokens, log_prob=-1.0, label="NP"):
    return Analysis(["NN"] * len(tokens), [(label, 0, len(tokens))], log_prob, log_prob is None)


@given(st.lists(st.text(st.sampled_from("a()\\ \n\x1c\x85\u00a0\u2028\u3000") | st.characters()), min_size=1))
@example(["\\", "a\\", "\\)", "", "-NONE-", "TOP"])
def test_nltk_reads_any_tokens_back(tokens):
    nltk = pytest.importorskip("nltk")
    parse = Parse(Sentence(tokens), [analysis(tokens)])
    assert str(parse).splitlines() == [str(parse.tree)]
    assert [tag for _, tag in nltk.Tree.fromstring(str(parse)).pos()] == parse.tags


def test_given_tokens_have_offsets_into_their_joined_text():
    parse = Parse(Sentence(["to", "San Jose"]), [analysis("ab")])
    assert (parse.text, parse.offsets) == ("to San Jose", [(0, 2), (3, 11)])


def test_a_parse_survives_pickling_and_draws_itself(parser):
    parse = parser.parse_text("Hello. The  dog barked.")[1]
    copy = pickle.loads(pickle.dumps(parse))
    assert (str(copy), copy.spans, copy.offsets) == (str(parse), parse.spans, parse.offsets)
    assert "barked" in parse._repr_svg_()


def joined(text, *log_probs):
    parses = [
        Parse(sentence, [analysis(sentence.tokens, each, f"X{rank}") for rank, each in enumerate(scores)])
        for sentence, scores in zip(split_sentences(text), log_probs, strict=True)
    ]
    return join_parses(parses, text)


def test_the_sentences_of_a_cell_share_one_root():
    parse = joined(" Go!\n Now go.", [-1.0], [-2.0])
    assert str(parse) == "(TOP (X0 (NN Go) (NN !)) (X0 (NN Now) (NN go) (NN .)))" == str(parse.tree)
    assert [span[1:6] for span in parse.spans] == [(0, 2, 1, 4, "Go!"), (2, 5, 6, 13, "Now go.")]
    assert (parse.text, parse.log_prob, parse.fallback) == (" Go!\n Now go.", -3.0, False)


def test_one_fallback_makes_the_cell_one():
    parse = joined("Go! Now!", [-1.0], [None])
    assert (parse.log_prob, parse.fallback) == (None, True)


def test_an_empty_cell_has_an_empty_parse():
    parse = joined(" ")
    assert (str(parse), parse.tokens, parse.spans, parse.log_prob, parse.fallback) == ("", [], [], None, False)


@given(st.lists(st.lists(st.integers(-20, 0), min_size=1, max_size=5), min_size=1, max_size=4))
def test_the_nbest_of_a_cell_are_the_best_combinations(lists):
    lists = [sorted(each, reverse=True) for each in lists]
    nbest = joined("Go! " * len(lists), *lists).nbest
    assert [each.log_prob for each in nbest] == sorted(map(sum, product(*lists)), reverse=True)[: max(map(len, lists))]
    assert len(set(map(str, nbest))) == len(nbest)
    assert {span.label for span in nbest[0].spans} == {"X0"}
