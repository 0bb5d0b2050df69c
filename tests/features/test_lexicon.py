import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxtorch
from mxtorch.features.clusters import cluster_words
from mxtorch.features.lexicon import Lexicon, LexiconSettings, Token

SETTINGS = LexiconSettings(rare=2, dictionary=3)
TEXT = [["the", "dog", "runs"], ["the", "runs", "end"], ["The", "café", "runs"]]
TAGS = np.array([0, 1, 2, 0, 1, 2, 0, 1, 2], np.int32)
WORDS = ["the", "The", "dog", "runs", "café", "unseen"]


@pytest.fixture
def lexicon():
    return Lexicon.of(SETTINGS, TEXT, TAGS, 3)


def described(lexicon):
    return [table.tolist() for table in lexicon.describe(WORDS)]


def test_rarity_and_the_dictionary_have_their_own_thresholds(lexicon):
    fields, allowed = described(lexicon)
    assert Token(*fields).rare == [0, 1, 1, 0, 1, 1]
    assert allowed == [[word != "runs", True, True] for word in WORDS]


def test_a_lexicon_without_a_fold_is_that_of_the_other_folds(lexicon):
    whole = described(lexicon)
    assert described(lexicon.without(TEXT[:1], TAGS[:3])) == described(Lexicon.of(SETTINGS, TEXT[1:], TAGS[3:], 3))
    assert described(lexicon) == whole


TYPED = st.sampled_from([*WORDS, "THE", "RUNS", '"', "``", "“", "-LRB-", "(", "ŉ", "ʼn", "", "a b", "7"])


@given(st.lists(st.lists(st.lists(TYPED, max_size=4), max_size=3), min_size=1, max_size=4))
def test_remembered_words_are_described_as_new_ones_are(batches):
    lexicon = Lexicon.of(SETTINGS, TEXT, TAGS, 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mxtorch.features.lexicon._MAX_REMEMBERED", 8)
        for sentences in ([["dog"], *batch] for batch in batches):
            table, normalised = lexicon.look_up(sentences, None), list(map(lexicon.normalise, sentences))
            fields, allowed = lexicon.describe([word for words in normalised for word in words])
            found = Token(*table.fields[:, table.rows].tolist())
            assert (table.sentences, found._replace(choices=0)) == (
                normalised,
                Token(*fields.tolist())._replace(choices=0),
            )
            assert table.allowed[found.choices].tolist() == allowed.tolist()
            assert all(len(memory.rows) <= 8 for memory in lexicon._memories)


def test_nothing_is_remembered_across_a_change(lexicon):
    def allowed(lexicon):
        table = lexicon.look_up([["runs", "👍"]], None)
        return table.allowed[table.rows].tolist()

    assert allowed(lexicon) == [[False, True, True], [True] * 3]
    assert allowed(lexicon.without(TEXT[:1], TAGS[:3]))[0] == [True] * 3
    lexicon.emoji_tags = [0]
    assert allowed(lexicon)[1] == [True, False, False]


def test_packing_loses_nothing():
    settings = LexiconSettings(clusters=2, groups=1)
    lexicon = Lexicon.of(settings, [*TEXT, ["a\nb", "", "\ud800"]], np.concatenate([TAGS, TAGS[:3]]), 3)
    unpacked = Lexicon.unpack(settings, lexicon.pack(), 3)
    assert unpacked.words == lexicon.words
    assert described(unpacked) == described(lexicon)


@pytest.mark.parametrize(
    ("typed", "seen"),
    [
        ('" DOG RUNS TO ROME', "`` Dog runs To Rome"),
        ("the DOG runs", "the DOG runs"),
        ("1 + 2", "1 + 2"),
        ("🅰 !", "🅰 !"),  # a capital that has no small form
    ],
)
def test_only_a_sentence_all_in_capitals_is_recased(lexicon, typed, seen):
    assert lexicon.normalise(typed.split()) == seen.split()


def test_words_in_the_same_company_share_a_cluster():
    # Two determiners, two nouns and two verbs in every combination, and word 7 too seldom to get a class.
    sentences = [[first, second, third] for first in (1, 2) for second in (3, 4) for third in (5, 6)] + [[7]]
    sentences.append([1, 3, 5])  # the commonest words seed the clusters
    text = np.concatenate(sentences).astype(np.int32)
    classes = cluster_words(text, list(map(len, sentences)), np.zeros_like(text), [3, 0, 100])
    three, none, many = classes.T.tolist()
    assert three[1:7:2] == three[2:7:2]
    assert sorted(three[1:7:2]) == [1, 2, 3]
    assert three[7] == many[7] == 0
    assert all(many[1:7])
    assert not any(none)


def test_an_unknown_emoji_takes_a_tag_for_symbols():
    parse = mxtorch.load("english-sparse").parse("Loved it 😍 will come back 👍🏽")
    assert {parse.tags[2], parse.tags[-1]} <= {"NFP", "SYM"}
