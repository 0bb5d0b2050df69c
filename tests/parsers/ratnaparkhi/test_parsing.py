import math
from collections import Counter

import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mxtorch
from mxtorch.api import open_system
from mxtorch.core.system import Options
from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.oracle import derive, longest_unary_chain

SEARCHES = ["fast", "default", "paper"]
tokens = st.text(max_size=6) | st.sampled_from(["the", "dog", "saw", "(", "-RRB-", ",", ".", '"', "NASA", "\ud800"])


@pytest.fixture(scope="module")
def scrambled(model):
    """A model whose weights a test may replace."""
    return open_system(model, "cpu")


@pytest.fixture(scope="module")
def sentences(dev_trees):
    return [tree.tokens for tree in dev_trees] + [["dog"], [], ["zq"] * 30]


def assert_same(first, second):
    assert [str(parse) for parse in first] == [str(parse) for parse in second]
    assert [parse.log_prob for parse in first] == pytest.approx([parse.log_prob for parse in second], abs=1e-4)


@settings(max_examples=40)
@given(
    batch=st.lists(st.lists(tokens, min_size=1, max_size=8), min_size=1, max_size=4),
    search=st.sampled_from(SEARCHES),
    scale=st.sampled_from([0, 1, 100]),
    seed=st.integers(0, 1000),
)
@example(batch=[["🅰"], ["the", "dog"]], search="default", scale=1, seed=0)
def test_random_weights_give_trees_over_exactly_the_tokens(scrambled, batch, search, scale, seed):
    generator = torch.Generator().manual_seed(seed)
    for layer in scrambled.layers.values():
        layer.set_feature_weights(scale * torch.randn(len(layer.features), generator=generator))
    parses = mxtorch.Parser(scrambled).parse_many(batch, search=search, nbest=3)
    for sentence, best in zip(batch, parses, strict=True):
        for parse in best.nbest:
            assert (parse.tree.tokens, parse.tree.tags, str(parse.tree)) == (sentence, parse.tags, str(parse))
            assert longest_unary_chain(derive(parse.tree)) <= scrambled.grammar.unary_limit
            assert not parse.fallback
            assert -math.inf < parse.log_prob <= 0


def test_the_model_parses_unseen_sentences_well(parser, dev_trees):
    assert mxtorch.evaluate(dev_trees, parser.parse_many(tree.tokens for tree in dev_trees)).f1 > 75


def test_a_long_sentence_gets_a_tree(parser):
    sentence = ["the", "dog", "saw", "a", "cat", "and"] * 70
    assert parser.parse(sentence).tree.tokens == sentence


@pytest.mark.parametrize("search", SEARCHES)
def test_results_depend_on_neither_neighbours_nor_order(parser, sentences, search):
    together = parser.parse_many(sentences, search=search, nbest=5)
    backwards = list(parser.parse_many(sentences[::-1], search=search, nbest=5))[::-1]
    for sentence, first, second in zip(sentences, together, backwards, strict=True):
        assert_same(first.nbest, second.nbest)
        assert_same(first.nbest, parser.parse(sentence, search=search, nbest=5).nbest)


@pytest.mark.parametrize("search", SEARCHES)
def test_a_longer_nbest_list_starts_with_the_shorter(parser, sentences, search):
    for lists in zip(*(parser.parse_many(sentences, search=search, nbest=n) for n in (1, 4, 50)), strict=True):
        one, four, fifty = (parse.nbest for parse in lists)
        assert_same(one, fifty[:1])
        assert_same(four, fifty[:4])


def test_nbest_parses_are_distinct_and_sorted(parser, dev_trees):
    parses = list(parser.parse_many((tree.tokens for tree in dev_trees), search="paper", nbest=20))
    assert max(len(parse.nbest) for parse in parses) == 20
    for parse in parses:
        scores = [each.log_prob for each in parse.nbest]
        assert scores == sorted(scores, reverse=True)
        assert len(set(map(str, parse.nbest))) == len(scores)
        assert sum(map(math.exp, scores)) <= 1.0001


def test_beam_replaces_the_presets(parser, sentences):
    narrowed = parser.parse_many(sentences, search="default", beam=1)
    assert_same(list(narrowed), list(parser.parse_many(sentences, search="fast")))


def test_given_tags_are_kept_even_against_the_dictionary(parser):
    sentence, tags = ["the", "dog", "barked", "."], ["VBD", "DT", ".", "NN"]
    free, forced = parser.parse_many([sentence, sentence], tags=[None, tags], search="paper", nbest=10)
    assert {tuple(parse.tags) for parse in forced.nbest} == {tuple(tags)}
    assert_same([free], [parser.parse(sentence, search="paper")])


def test_the_tag_dictionary_binds_frequent_words_alone(model, train_trees):
    system = open_system(model, "cpu")
    seen = Counter(pair for tree in train_trees for pair in zip(tree.tokens, tree.tags, strict=True))
    counts = Counter(token for tree in train_trees for token in tree.tokens)
    words = [word for word in counts if word.islower()]
    system.settings.search["default"] = SearchSettings(beam=len(system.tags))
    assert {4, 5} <= {counts[word] for word in words}
    for word, [row] in zip(words, system.tag_distributions([[word] for word in words], Options()), strict=True):
        possible = {tag for tag, probability in zip(system.tags, row.tolist(), strict=True) if probability}
        assert possible == {tag for tag in system.tags if seen[word, tag] or counts[word] < 5}, word


def test_the_tagger_alone_gives_a_distribution_for_each_word(model):
    system = open_system(model, "cpu")
    batch = [["The", "dog", "blorped", "."], ["zq"]]
    distributions = system.tag_distributions(batch, Options("paper"))
    for sentence, rows in zip(batch, distributions, strict=True):
        torch.testing.assert_close(rows.sum(1), torch.ones(len(sentence)))
        torch.testing.assert_close(rows, system.tag_distributions([sentence], Options("paper"))[0])
    assert [list(system.tags)[tag] for tag in distributions[0].argmax(1)] == ["DT", "NN", "VBD", "."]
    assert distributions[1].count_nonzero() > 1


def test_capitals_are_parsed_as_ordinary_text_and_kept(parser):
    plain, shouted = parser.parse_many(["The dog chased the cat .", "THE DOG CHASED THE CAT ."])
    assert str(shouted) == str(plain).upper()
    assert shouted.log_prob == pytest.approx(plain.log_prob)
