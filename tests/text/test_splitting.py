import json
from itertools import groupby, islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch.text import splitting
from mxtorch.text.splitting import split_lazily, split_sentences
from mxtorch.text.tokenising import tokenise

# A bar marks the start of a sentence.
CASES = [
    "It rained. |Did it? |Yes! |So we left.",
    "Mrs. Diaz got £2.75 at 6 a.m. in the U.K. today. |Eq. 4 says how.",
    "We flew to the U.S. |Then we met J. Chen of Acme Inc. and the U.N. Secretary.",
    "They sell ink, pens, etc. |Nobody knows more than I. |Ask Dr. Who.",
    'She said "Go." |"Why?" he asked. |"Why not?" Ann replied. |(Nobody moved.) |It was (wow!) Tuesday.',
    "It is old.[3][4] |It is big. [5] |It is shut.",
    "Well... maybe. |I wonder… |Others do not . . . and will not.",
    "great phone. |would buy again! |ok",
    "Lovely! 😀 |Thanks. :) |Bye.",
    "They use Yahoo! every day, at a temp. of ten.",
    "It broke.|We sent it back.",
    "1. Mix the flour. |2. Bake it. |Figure 3. A cake.",
    "The council sat on\nTuesday with Mr.\nBell, see Fig.\n2, and read\nfrom\nThe Times.",
    "A heading\n \n|no stop here\r\n\r\n|nor\r\nhere\r\r|End",
    "It sold. |In 2015\nThe Post said so.",
    "Our Results\n|The test passed.",
    "Bring these:\n|- a pen\n|- some ink\n|• paper",
    "He said . '' |Then he left .",
    "It was ok... |I left. |Well... I think so. |We ran and... I fell.",
    "We met at 5 p.m. |John was late. |At 6 p.m. Ann left. |It opens at 9 a.m. Monday.",
    "I got an A. |Mom smiled. |Take vitamin C. |Doctors say so. |Ask J. Smith or Ann B. Lee.",
    "Loved it 😍 |Will come back 👍🏽👍 |The staff was nice :) |I ❤️ Paris and the 🍕 there",
    "It has:\n|✅ Fast cars\n|✅ Cheap fuel",
    "雨です。|晴れです。",
]


@pytest.mark.parametrize("case", CASES)
def test_boundaries(case):
    assert [each.text for each in split_sentences(case.replace("|", ""))] == list(map(str.strip, case.split("|")))


@pytest.mark.parametrize("case", CASES)
def test_a_sentence_has_the_same_tokens_alone(case):
    for sentence in split_sentences(case.replace("|", "")):
        assert tokenise(sentence.text, sentence.base) == sentence


@pytest.mark.parametrize("document", ["", " \n\t\n", "\u200b"])
def test_no_text_has_no_sentences(document):
    assert split_sentences(document) == []


@given(st.lists(st.sampled_from([*" ".join(CASES).split("|"), *"\n.\"') "]) | st.text(max_size=4)).map("".join))
def test_sentences_are_slices_that_hold_every_token(document):
    sentences = split_sentences(document)
    for sentence in sentences:
        assert document.startswith(sentence.text, sentence.base)
        assert all(map(document.startswith, sentence.tokens, sentence.starts))
    assert "".join(token for each in sentences for token in each.tokens) == "".join(tokenise(document).tokens)


@pytest.mark.parametrize("space", [" ", "\n"])
def test_the_size_of_a_block_changes_nothing(monkeypatch, space):
    document = " ".join(CASES[:10] * 20).replace("|", "").replace(" ", space)
    monkeypatch.setattr(splitting, "_BLOCK", len(document))
    whole = split_sentences(document)
    for block in (1, 50, 1000):
        monkeypatch.setattr(splitting, "_BLOCK", block)
        assert split_sentences(document) == whole


def test_an_endless_sentence_is_cut(monkeypatch):
    monkeypatch.setattr(splitting, "MAX_SENTENCE_CHARACTERS", 20_000)
    first, second = islice(split_lazily("and on\n" * 50_000), 2)
    assert 20_000 <= len(first.text) == second.base - 1 < 50_000


@pytest.mark.parametrize("unit", ["a-", "a.", "a@", "www.(", "1,", "'", ".[1]", ".)", "a\u00ad", "\u0301", "anti-"])
def test_long_runs_are_read_whole(unit):
    text = unit * 5000 + "z"
    assert "".join(token for each in split_sentences(text) for token in each.tokens).count(unit[0]) >= 5000


def test_accuracy_on_gum(data):
    lines = (data / "conformance/tokens/gum-dev.jsonl").read_bytes().splitlines()
    rows = list(map(json.loads, lines))
    assert sum(tokenise(row["text"]).tokens == row["tokens"] for row in rows) > 0.97 * len(rows)
    paragraphs = [
        [row["text"] for row in group] for _, group in groupby(rows, lambda r: (r["document"], r["paragraph"]))
    ]
    found = {each.text for texts in paragraphs for each in split_sentences(" ".join(texts))}
    assert sum(row["text"] in found for row in rows) > 0.95 * len(rows)
