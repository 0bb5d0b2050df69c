import gc
import pickle
import sys

import pytest

from mxtorch import MxtorchError, Tree
from mxtorch.trees.brackets import parse_raw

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
