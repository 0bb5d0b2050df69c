import pytest

from mxtorch.text.tags import is_emoji, respell_tags
from mxtorch.text.tokenising import read_tagged, tokenise

PENN = "-LRB- -RRB- `` '' . : $ PRP PRP$ NN NNP JJ SYM VBD VBZ".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("(/( [/-LSB- ]/] )/)", "-LRB- -LRB- -RRB- -RRB-"),
        ('"/" a/NN "/" \'/" b/NN \'/"', "`` NN '' `` NN ''"),
        ("It/PP has/VHZ her/PP$ Ann/NP ran/VVD ./SENT", "PRP VBZ PRP$ NNP VBD ."),
        ("dog/nn worn/JJ|VBN", "NN JJ"),
        (":)/NFP a@b.org/ADD -/HYPH £/#", "SYM NN : $"),
        ("dog/NOUN", "NOUN"),
    ],
)
def test_other_spellings_of_penn_tags(line, expected):
    assert respell_tags(read_tagged(line), PENN).tags == expected.split()


def test_a_tag_that_the_model_knows_is_never_changed():
    assert respell_tags(read_tagged("a/NP b/nn (/-LRB-"), ["NP", "NNP", "nn", "NN", "("]).tags == ["NP", "nn", "("]


def test_emoji():
    assert all(map(is_emoji, tokenise("😍 👍🏽 ❤️ ⭐ 🇮🇸 👩‍👧 ⌛").tokens))
    assert not any(map(is_emoji, ["a", "€", "→", "❝", "日", "❶"]))
