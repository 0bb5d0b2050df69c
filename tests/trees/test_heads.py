from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxtorch
from mxtorch.errors import MxtorchError
from mxtorch.treebanks.reader import read_trees
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.tree import Tree

ENGLISH = HeadRules.named("english")


def head(rules, production):
    parent, *children = production.replace("[", "").replace("]", "").split()
    position = rules.head_child(parent, children)
    children[position] = f"[{children[position]}]"
    return " ".join([parent, *children])


@pytest.mark.parametrize(
    "production",
    [
        "S PP , NP [VP] .",
        "S [S] , CC S .",
        "NP DT NN [NNS]",
        "NP [NP] , NP ,",
        "NP DT [NN] POS",
        "NML NN HYPH [NN]",
        "VP [MD] RB VP",
        "PP [IN] NP",
        "PRN -LRB- [NP] -RRB-",
        "FRAG NP [PP] .",
        "CAPTION LST [NP] .",
        "UNKNOWN `` [FOO] BAR",
        "UNKNOWN [,] .",
    ],
)
def test_english(production):
    assert head(ENGLISH, production) == production


@pytest.mark.parametrize(
    "production", ["P A [B] C", "P [C] C D", "P Y [Z] ,", "P [Y] E", "P [E] ,", "P Y [.]", "P Y [>]", "Q , [Y] Z"]
)
def test_syntax(production):
    rules = HeadRules({"P": r"right: A B left: C > D > . \> right: * > E", "*": "left: * > , ."})
    assert head(rules, production) == production


@pytest.mark.parametrize(
    "rule", ["", "NN", "left:", "left: A >", "left: > A", "left: A right: A", "left: * *", "left: A right:B", ["NN"]]
)
def test_bad_syntax(rule):
    with pytest.raises(MxtorchError, match="the head rule for 'NP'"):
        HeadRules({"NP": rule})


def test_unknown_name():
    with pytest.raises(MxtorchError, match="did you mean 'english'"):
        HeadRules.named("English")


def test_rules_build_the_same_rules():
    assert HeadRules(ENGLISH.rules) == ENGLISH != HeadRules({})


def test_equal_ranks_have_equal_flags():
    labels = {word for rule in ENGLISH.rules.values() for word in rule.split()} | {"UNKNOWN"}
    for parent in ENGLISH.rules:
        ranks = {ENGLISH.rank(parent, child) for child in labels}
        assert len(ranks) == len(dict(ranks))


@pytest.mark.parametrize("production", ["S NP [VP] .", "PP [IN] NP", "VP [VBD] NP PP", "PRN -LRB- [NP] -RRB-"])
def test_inferred_rules_find_the_usual_heads(production):
    rules = HeadRules.infer(read_trees(Path(mxtorch.__file__).with_name("examples")))
    assert head(rules, production) == production


@given(st.sampled_from(["*", ">", "left:", "right", "\\", "\\*"]) | st.text("ab:*>\\-", min_size=1))
def test_inference_takes_any_label_and_puts_punctuation_last(label):
    rules = HeadRules.infer([Tree("P", [Tree("MARK", word="。"), Tree(label, word="犬"), Tree("MARK", word="。")])])
    assert rules.rank("P", label) < rules.rank("P", "unseen") < rules.rank("P", "MARK")
