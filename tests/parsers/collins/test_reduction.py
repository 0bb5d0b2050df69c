import pytest

from mxtorch import Tree
from mxtorch.parsers.collins.reduction import GAP_LETTERS, POSITION_0, BaseNP, gap_tags, reduce_tree
from mxtorch.treebanks.reader import parse_tree
from tests.parsers.collins.reference import HEADS, KINDS

SUBJECT = "(NP (NP (NNP John) (NNP Smith)) (, ,) (NP (NP (DT the) (NN president)) (PP (IN of) (NP (NNP IBM)))) (, ,))"
PREDICATE = "(NP (PRP$ his) (NN resignation)) (NP (NN yesterday))"
FIGURE_1 = parse_tree(f"(S {SUBJECT} (VP (VBD announced) {PREDICATE}) (. .))")


def reduced(tree):
    reduction = reduce_tree(tree, HEADS, KINDS)
    return reduction, [tree.tokens[token] for token in reduction.words]


def test_the_papers_sentence_has_the_papers_base_nps():
    reduction, words = reduced(FIGURE_1)
    base_nps = [" ".join(words[each.start : each.end]) for each in reduction.base_nps]
    assert base_nps == ["John Smith", "the president", "IBM", "his resignation", "yesterday"]


def test_the_papers_sentence_has_the_papers_dependencies():
    reduction, words = reduced(FIGURE_1)
    assert [(words[j], None if h == POSITION_0 else words[h], " ".join(r)) for j, h, r in reduction.dependencies] == [
        ("Smith", "announced", "NP S VP"),
        ("president", "Smith", "NP NP NP"),
        ("of", "president", "PP NP NP"),
        ("IBM", "of", "NP PP IN"),
        ("announced", None, "S TOP TOP"),
        ("resignation", "announced", "NP VP VBD"),
        ("yesterday", "announced", "NP VP VBD"),
    ]


def test_the_gaps_are_those_of_section_2_5():
    reduction, words = reduced(parse_tree(f"(S {SUBJECT} (VP (VBZ has) (VP (VBN announced) {PREDICATE})))"))
    assert "".join(GAP_LETTERS[gap] for gap in gap_tags(reduction.base_nps, len(words))) == "CBCESENSCB"


def test_a_base_np_has_no_np_at_any_depth_and_keeps_its_inner_brackets():
    base = "(NP (DT a) (ADJP (NML (NN wild) (NN type)) (JJ like)) (NML (NML (NN cell))) (NN line))"
    reduction, _ = reduced(parse_tree(base))
    assert reduction.base_nps == [BaseNP(0, 6, 5, [("ADJP", 1, 4), ("NML", 1, 3), ("NML", 4, 5), ("NML", 4, 5)])]
    reduction, _ = reduced(parse_tree("(NP (ADJP (NP (CD 6) (NN wk)) (JJ old)) (NNS mice))"))
    assert reduction.base_nps == [BaseNP(0, 2, 1, [])]


def test_a_rule_is_unary_once_its_punctuation_has_gone():
    reduction, _ = reduced(parse_tree("(CAPTION (S (PRN (: -)) (VP (VB Click) (ADVP (RB here))) (. .)))"))
    unaries = [(child.label, parent) for child, parent in reduction.unaries]
    assert unaries == [("RB", "ADVP"), ("VB", None), ("ADVP", None), ("VP", "S"), ("S", "CAPTION"), ("CAPTION", "TOP")]
    assert reduction.dependencies[0] == (0, POSITION_0, ("VP", "TOP", "TOP"))


@pytest.mark.parametrize(("text", "lowest"), [("(TOP (UH Oh) (NP (NN dear)))", "TOP"), ("(TOP (UH Oh) (. !))", "UH")])
def test_a_root_needs_no_phrase_under_it(text, lowest):
    reduction, _ = reduced(parse_tree(text))
    assert [each.relation[0] for each in reduction.dependencies if each.head == POSITION_0] == [lowest]


def test_a_tree_may_be_deeper_than_pythons_stack():
    tree = Tree("VB", word="go")
    for _ in range(1500):
        tree = Tree("VP", [Tree("MD", word="may"), tree])
    assert len(reduce_tree(Tree("TOP", [tree]), HEADS, KINDS).dependencies) == 1501
