import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch.text.spelling import normalise_tokens, plain_spelling
from mxtorch.trees.tree import escape


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("(", ["(", "-LRB-", "（"]),
        ("f(x)", ["f-LRB-x-RRB-"]),
        ("]", ["-RSB-"]),
        ("and/or", ["and\\/or"]),
        ("``", ["“", "«"]),
        ("''", ["”", "»"]),
        ("'", ["`", "‘", "’"]),
        ("--", ["–", "—", "---"]),
        ("café", ["café", "cafe\u0301", "ca\u00adfé", "\ufeffcafé"]),
        ("a_b", ["a b", "a\u00a0b", "a\u200ab", "a\nb"]),
        ("_", ["", " ", "\u200b"]),
        ("a?", ["a\udc80"]),
        ("日本語", ["日本語"]),
    ],
)
def test_ways_to_type_a_token_share_a_spelling(plain, typed):
    assert set(map(plain_spelling, typed)) == {plain}


@given(st.text(st.characters(exclude_categories=())))
def test_a_spelling_is_one_run_of_encodable_characters(token):
    word = plain_spelling(token)
    assert word.encode().decode().split() == [word]


@given(st.text("ab() \t"))
def test_a_token_is_spelt_alike_in_and_out_of_brackets(token):
    assert plain_spelling(escape(token)) == plain_spelling(token)


@pytest.mark.parametrize(
    ("typed", "seen"),
    [('" a " " b "', "`` a '' `` b ''"), ('“ a " b', "`` a '' b"), ('a . "', "a . ''"), ('"', "``"), ("", "")],
)
def test_straight_quotes_open_and_close_by_turns(typed, seen):
    assert normalise_tokens(typed.split()) == seen.split()
