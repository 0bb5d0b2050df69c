import gc
import pickle
import sys

import numpy as np
import pytest

from mxtorch import MxtorchError, Tree
from mxtorch.trees.brackets import parse_raw
from mxtorch.trees.tree import as_tree, is_tree

(TREE,) = parse_raw(["(TOP (S (NP (DT The) (NN dog)) (VP (VBD ran) (PP (IN to) (NP (NNP New) (NNP York))))))"], "test")


def test_phrases_are_found_by_label():
    assert [(each.text, each.start, each.end) for each in TREE.phrases("NP")] == [("The dog", 0, 2), ("New York", 4, 6)]
    assert [each.label for each in TREE.phrases("PP", "VP")] == ["VP", "PP"]
    assert TREE.phrases("NN") == TREE.phrases("SBAR") == []
    with pytest.raises(MxtorchError, match="each label as a string"):
        TREE.phrases(["NP", "PP"])


def test_all_phrases_are_the_brackets(dev_trees):
    for tree in dev_trees:
        assert [(each.label, each.start, each.end) for each in tree.phrases()] == tree.brackets()


def test_parents_and_children():
    (phrase,) = TREE.phrases("PP")
    assert [(child.label, child.text, child.start) for child in phrase.children] == [
        ("IN", "to", 3),
        ("NP", "New York", 4),
    ]
    assert {child.parent for child in phrase.children} == {phrase}
    assert phrase.parent == TREE.phrases("VP")[0] != phrase
    assert str(phrase.tree) == "(PP (IN to) (NP (NNP New) (NNP York)))"
    assert TREE.phrases()[0].parent is None


def test_a_node_used_twice_has_two_places():
    twice = Tree("NP", [Tree("NN", word="tea")])
    first, second = Tree("S", [twice, Tree("VP", [twice])]).phrases("NP")
    assert (first.start, first.parent.label, second.start, second.parent.label) == (0, "S", 1, "VP")


def test_head_words():
    assert [each.head.text for each in TREE.phrases()] == ["ran", "ran", "dog", "ran", "to", "York"]
    assert [each.head.text for each in TREE.phrases("S", "PP", heads={"*": "right: *"})] == ["York", "York"]
    head = TREE.phrases("NP")[1].head
    assert (head.label, head.start, head.head, head.children) == ("NNP", 5, head, [])
    with pytest.raises(MxtorchError, match="did you mean 'english'"):
        TREE.phrases(heads="englsh")


def test_an_empty_tree():
    (root,) = Tree("TOP").phrases()
    assert (root.text, root.start, root.end, root.children, root.head) == ("", 0, 0, [], root)


def test_a_deep_tree_and_its_phrases_pickle():
    tree = Tree.from_brackets(["a"] * 5000, ["NN"] * 5000, [("NP", 0, end) for end in range(5000, 0, -1)])
    copy, phrases = pickle.loads(pickle.dumps((tree, tree.phrases())))
    assert copy == tree and phrases == copy.phrases()
    assert [each.head.end for each in phrases] == list(range(5000, 0, -1))


def test_phrases_leave_nothing_for_the_cycle_collector():
    TREE.phrases()
    gc.collect()
    assert all(each.head and each.children[0].parent for each in TREE.phrases())
    assert gc.collect() == 0


def test_to_nltk():
    nltk = pytest.importorskip("nltk")
    assert TREE.to_nltk() == nltk.Tree.fromstring(str(TREE))
    assert Tree("X", [Tree("-LRB-", word="(")]).to_nltk().pos() == [("(", "-LRB-")]
    assert Tree("TOP").to_nltk() == nltk.Tree("TOP", [])


def test_to_nltk_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "nltk", None)
    with pytest.raises(MxtorchError, match=r'pip install "\.\[nltk\]"'):
        TREE.to_nltk()


def test_from_string_is_the_inverse_of_str(dev_trees):
    odd = [Tree("TOP"), Tree("NN", word="f(x)"), Tree("NP-SBJ-1", [Tree("-NONE-", word="*"), Tree("X", word="a\\")])]
    for tree in [*dev_trees, *odd]:
        assert Tree.from_string(str(tree)) == tree
    assert str(Tree.from_string("\r\n    ( (NP\r\n(NN a)\r\n  (NN b)) )")) == "(TOP (NP (NN a) (NN b)))"


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "0 trees"), ("(A a) (B b)", "2 trees"), ("(A (B b)", "never closed"), ("dog", "outside"), (None, "NoneType")],
)
def test_from_string_refuses(text, cause):
    with pytest.raises(MxtorchError, match=cause):
        Tree.from_string(text)


def test_children_by_index_and_iteration():
    subject, predicate = TREE[0]
    assert (TREE[0][0], TREE[0, -1], TREE[0][:1], TREE[()]) == (subject, predicate, (subject,), TREE)
    assert list(reversed(TREE[0])) == [predicate, subject]
    leaf = subject[1]
    assert leaf and Tree("TOP") and list(leaf) == []
    with pytest.raises(IndexError):
        leaf[0]
    assert np.array([TREE, TREE]).shape == (2,)


def test_nltk_trees_are_normalised():
    nltk = pytest.importorskip("nltk")
    raw = nltk.Tree.fromstring("( (S (NP-SBJ (-NONE- *)) (VP-1 (VB Go) (-LRB- -LRB-))))")
    expected = Tree.from_string("(TOP (S (VP (VB Go) (-LRB- -LRB-))))")
    assert as_tree(raw) == as_tree(nltk.ParentedTree.convert(raw)) == as_tree(expected.to_nltk()) == expected
    assert str(as_tree(nltk.Tree("NP", [("the", "DT"), ("dog", "NN")]))) == "(TOP (NP (DT the) (NN dog)))"
    assert is_tree(raw) and not is_tree([raw])
    with pytest.raises(MxtorchError, match="'the' in the NLTK tree has no tag"):
        as_tree(nltk.Tree.fromstring("(NP the dog)"))


def test_as_tree_takes_what_has_a_tree():
    assert as_tree(TREE) is as_tree(TREE.phrases()[0]) is TREE
    for other in (None, "(NN dog)", [TREE]):
        with pytest.raises(MxtorchError, match="expected a Tree"):
            as_tree(other)


@pytest.mark.parametrize("word", ["(", ")", ":-)", "New York", "a\\"])
@pytest.mark.parametrize("length", [1, 30])
def test_nltk_reads_back_what_it_prints(word, length):
    nltk = pytest.importorskip("nltk")
    tree = Tree("TOP", [Tree("$(", word=word)] * length)
    converted = tree.to_nltk()
    assert converted.pos() == [(word, "$(")] * length
    assert nltk.Tree.fromstring(str(converted)) == nltk.Tree.fromstring(str(tree))
    assert as_tree(pickle.loads(pickle.dumps(converted))) == tree and str(as_tree(converted)) == str(tree)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"brackets": [("S", 0, 3), ("NP", -1, 3)]}, "no bracket over 3 tokens"),
        ({"brackets": [("S", 0, 4)]}, "no bracket"),
        ({"brackets": [("S", 0, 3), ("NP", 3, 3)]}, "no bracket"),
        ({"brackets": [(0, 3)]}, "no bracket"),
        ({"brackets": [(0, 3, "S")]}, "no bracket"),
        ({"brackets": ("S", 0, 3)}, "no bracket"),
        ({"brackets": None}, "no bracket"),
        ({"brackets": [("S", 0, 3), ("A", 0, 2), ("B", 1, 3)]}, "crosses"),
        ({"brackets": [("NP", 0, 1), ("S", 0, 3)]}, "parents first"),
        ({"brackets": [("NP", 0, 1)]}, "none covers all 3"),
        ({"tokens": "abc"}, "tokens must be a list"),
        ({"tags": None}, "tags must be a list"),
        ({"tags": ["X"]}, "3 tokens and 1 tags"),
    ],
)
def test_bad_brackets_are_explained(changes, cause):
    with pytest.raises(MxtorchError, match=cause) as error:
        Tree.from_brackets(**{"tokens": list("abc"), "tags": list("XYZ"), "brackets": [("S", 0, 3)], **changes})
    assert isinstance(error.value, ValueError)


def test_words_are_not_children():
    with pytest.raises(MxtorchError, match="word='dog'"):
        Tree("NN", ["dog"])


def test_function_tags_change_no_phrase_and_no_head():
    tagged = Tree.from_string(
        str(TREE).replace("(NP", "(NP-SBJ-TTL", 1).replace("(VP", "(VP-TPC").replace("(S", "(S-1")
    )
    assert [each.head.text for each in tagged.phrases()] == [each.head.text for each in TREE.phrases()]
    assert [each.label for each in tagged.phrases("NP")] == ["NP-SBJ-TTL", "NP"]
    assert tagged.phrases("NP-SBJ") == tagged.phrases("NP-TTL") == tagged.phrases("NP")[:1]
    assert tagged.phrases("NP-TMP") == []
    assert tagged.phrases("S", heads={"S": "left: VP-TPC", "VP-TPC": "right: *"})[0].head.text == "to"
