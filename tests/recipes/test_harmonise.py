import pytest
from harmonise import harmonise
from hyphens import join_hyphens

from mxtorch.treebanks.reader import parse_tree


@pytest.mark.parametrize(
    ("published", "expected"),
    [
        ("(HEADING (NP (NNS Results)))", "(NP (NNS Results))"),
        ("(CAPTION (NP (NN Mouse)) (. .))", "(FRAG (NP (NN Mouse)) (. .))"),
        ("(TITLE (NN Mice))", "(FRAG (NN Mice))"),
        ("(S (EDITED (NP (PRP I))) (NP (PRP we)) (VP (VBD won)))", "(S (NP (PRP I)) (NP (PRP we)) (VP (VBD won)))"),
        ("(REF (REF (NP (ADD example.org))))", "(NP (NN example.org))"),
        ("(NP (JJ (RBS most) (JJ odd)) (NN cat))", "(NP (RBS most) (JJ odd) (NN cat))"),
        ("(NP (-LSB- [) (PRO$ its) (AFX non) (-RSB- ]))", "(NP (-LRB- [) (PRP$ its) (JJ non) (-RRB- ]))"),
        ("(X (, ;) (, ,) (, —) (NFP ...) (NFP ***))", "(X (: ;) (, ,) (: —) (: ...) (SYM ***))"),
        ("(NP (NML (JJ red) (HYPH -) (NN tape)) (NN war))", "(NP (NML (JJ red) (HYPH -) (NN tape)) (NN war))"),
    ],
)
def test_harmonising(published, expected):
    tree = harmonise(parse_tree(published))
    assert tree == parse_tree(expected)
    assert harmonise(tree) == tree


def test_a_tree_with_a_label_for_a_tag_is_left_out():
    assert harmonise(parse_tree("(S (NP this) (VP (VBZ works)))")) is None


@pytest.mark.parametrize(
    ("split", "joined"),
    [
        ("(NP (DT a) (NML (JJ long) (HYPH -) (NN term)) (NN plan))", "(NP (DT a) (JJ long-term) (NN plan))"),
        ("(NP (NN oil) (HYPH -) (VBN based) (NN paint))", "(NP (JJ oil-based) (NN paint))"),
        ("(NP (DT a) (NN follow) (HYPH -) (RP up))", "(NP (DT a) (NN follow-up))"),
        ("(S (ADJP (RB well) (HYPH -) (VBN fed)))", "(S (ADJP (JJ well-fed)))"),
        ("(NP (NML (NNP Oslo) (HYPH -) (NNP Bergen)) (NN line))", "(NP (NNP Oslo-Bergen) (NN line))"),
        ("(NP (NML (NP (NN door)) (HYPH -) (PP (IN to) (HYPH -) (NP (NN door)))) (NNS sales))",
         "(NP (JJ door-to-door) (NNS sales))"),
        ("(NP (NN tea) (CC and) (SYM /) (CC or) (NN milk))", "(NP (NN tea) (CC and/or) (NN milk))"),
        ("(VP (VB re) (HYPH -) (VB read) (NP (PRP it)))", "(VP (VB re-read) (NP (PRP it)))"),
    ],
)  # fmt: skip
def test_joining_hyphens(split, joined):
    assert join_hyphens(parse_tree(split)) == parse_tree(joined)


@pytest.mark.parametrize(
    "text",
    [
        "(NP (ADJP (NML (NNP New) (NNP York)) (HYPH -) (VBN based)) (NN firm))",
        "(NP (NN tea) (: -) (NN milk))",
        "(NP (JJ pre) (HYPH -))",
        "(NP (SYM +) (HYPH /) (SYM -))",
    ],
)
def test_what_is_no_compound_or_would_cross_a_bracket_stays_split(text):
    assert join_hyphens(parse_tree(text)) == parse_tree(text)
