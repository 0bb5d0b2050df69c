import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import MxtorchError
from mxtorch.text.sentence import MAX_CHARACTERS, MAX_TOKENS, check_limits
from mxtorch.text.spelling import normalise_tokens
from mxtorch.text.tokenising import read_tagged, tokenise

# A bar marks a cut where the text has no space.
CASES = [
    "I ca|n't|, wo|n’t and can|not|; they|'re gon|na say we|'d|'ve left|.",
    "DO|N'T touch Ann|'S or the boys|' bikes|, O'Neill|’s rock'n'roll or the '80s|!",
    "i do|nt want the front one",
    "\"|Stop|,|\" he said|, '|now|' (|“|twice|”|)|.",
    "A well|-|known co-author e-mailed an anti-war|, non-stop all|-|over|-|town ten-fold X-ray|.",
    "both pre- and post-war|, short|- and long|-|term",
    "wait|--|no|—|well|...|yes|…|really|?!",
    "Prof. Ruiz|, Ph.D.|, met J. R. Okoye at 9 a.m. on St. Ann Ave. (|e.g.|, Fig. 3|, no. 4|)|.",
    "She said no|. Then a fig|. Then the end|.|Next came notes.txt|.",
    "They make pens|, ink|, etc|.",
    'He said "|the U.K|.|"',
    "2.1. Methods",
    "It rose 4.5|% to $|1,250.75 or €|.50|, 3/4 of HK$|9|, by 10:30|pm on 2020-01-31 [|1|,|2|]|.",
    "The 1990s|, the 21st|, E13.5|, v1.2.3|, 5|kg|, 37|°C|, pages 3|-|9 and|/|or 4|–|8",
    "See https://a.example/x_(y)?q=1&r=2#z|, (|www.b.example/c|) or my-shop.com|.",
    "Write to a.b+c@d-e.example|, @ann or #help at AT&T about C++ :-)",
    "Buy Zing|(|tm|) at store.example/p(1) on (|020|)|555|-|0101 {|x|} (",
    "<|b|>|bold|<|/|b|> &amp; =|MAX|(|B2|)",
    "`` Already cut , '' he said -LRB- did n't he -RRB- ; Ann 's U.S. trip .",
    "We saw 大阪|。 👍🏽|👩‍👩‍👧|🇫🇷|❤️ great|😀 नमस्ते мир|!",
    "A nai\u0308ve E\u0301. Zola|'s re\u0301sume\u0301|, hy\u00adphen",
    "?!",
]


@pytest.mark.parametrize("case", CASES)
def test_conventions(case):
    assert tokenise(case.replace("|", "")).tokens == case.replace("|", " ").split()


@pytest.mark.parametrize("case", CASES)
def test_composition_does_not_move_a_cut(case):
    one, other = (tokenise(unicodedata.normalize(form, case.replace("|", ""))).tokens for form in ("NFC", "NFD"))
    assert normalise_tokens(one) == normalise_tokens(other)


def test_typography_does_not_change_what_the_model_sees():
    curly, plain = "“We’re off,” he said—and wasn’t seen…", "\"We're off,\" he said--and wasn't seen..."
    assert normalise_tokens(tokenise(curly).tokens) == normalise_tokens(tokenise(plain).tokens)


def test_invisible_characters_are_no_tokens():
    sentence = tokenise("\ufeffUp\u200b 2\u202f%\u00a0so\u00ad \u200d far\u200e.", 100)
    assert (sentence.tokens, sentence.starts) == (["Up", "2", "%", "so", "far", "."], [101, 105, 107, 109, 115, 119])
    assert tokenise(" \t\u2003\u200b").tokens == []


@given(st.text() | st.lists(st.sampled_from("".join(CASES).split("|"))).map("".join), st.integers(0, 99))
def test_tokens_are_slices_and_nothing_visible_is_lost(text, base):
    sentence, end = tokenise(text, base), 0
    for token, start in zip(sentence.tokens, [start - base for start in sentence.starts], strict=True):
        assert token.split() == [token] == [text[start : start + len(token)]]
        assert start >= end
        assert all(each.isspace() or unicodedata.category(each) == "Cf" for each in text[end:start])
        end = start + len(token)
    assert all(each.isspace() or unicodedata.category(each) == "Cf" for each in text[end:])


def test_limits():
    check_limits(tokenise("word " * MAX_TOKENS).tokens)
    check_limits(["a" * MAX_CHARACTERS] * 2)
    with pytest.raises(MxtorchError, match=r"begins 'bbb.* over 10,000 characters"):
        check_limits(["a", "b" * (MAX_CHARACTERS + 1)])


@pytest.mark.parametrize(("read", "item"), [(tokenise, "1. word "), (read_tagged, "word/NN ")])
def test_too_long_a_sentence_is_not_cut_to_its_end(read, item):
    tokens = read(item * 10 * MAX_TOKENS).tokens
    assert len(tokens) <= MAX_TOKENS + 2
    with pytest.raises(MxtorchError, match="over 10,000 tokens"):
        check_limits(tokens)


def test_tagged_words_may_hold_the_marks():
    sentence = read_tagged("3/4/CD a_b/NN and/or_CC //SYM __SYM ./.")
    assert sentence.tokens == ["3/4", "a_b", "and/or", "/", "_", "."]
    assert sentence.tags == ["CD", "NN", "CC", "SYM", "SYM", "."]


@pytest.mark.parametrize("item", ["dog", "dog/", "/NN", "_"])
def test_a_word_without_a_tag_is_refused(item):
    with pytest.raises(MxtorchError, match=f"'{item}' is not a word with a tag"):
        read_tagged(f"the/DT {item}")
