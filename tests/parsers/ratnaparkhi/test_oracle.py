import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import MxtorchError, Tree, read_trees
from mxtorch.parsers.ratnaparkhi.oracle import derive, longest_unary_chain, rebuild
from mxtorch.parsers.ratnaparkhi.sample import replay
from mxtorch.parsers.ratnaparkhi.train import check_config, prepare
from mxtorch.runtime.config import read_config
from mxtorch.treebanks.reader import parse_tree

# X is both a tag and a phrase label, and the others look like actions.
leaves = st.builds(Tree, st.sampled_from(["NN", "X", "Other", "Yes"]), word=st.sampled_from(["a", "b", "("]))
nodes = st.recursive(
    leaves,
    lambda below: st.builds(Tree, st.sampled_from(["NP", "X", "Start"]), st.lists(below, min_size=1, max_size=3)),
    max_leaves=12,
)
trees = st.builds(Tree, st.just("TOP"), st.lists(nodes, min_size=1, max_size=3))

BARE = read_config("paper", {f"templates.{name}": ["bias"] for name in ("tag", "chunk", "build", "check")})


def illegal_gold_actions(treebank):
    parser, examples = prepare(check_config(BARE, "config"), treebank, torch.device("cpu"))
    decisions = replay(parser, parser.lexicon, examples).decisions
    assert {each.procedure.name for each in decisions} == {"tag", "chunk", "build", "check"}
    return sum(int((~each.legal.gather(1, each.action[:, None])).sum()) for each in decisions)


@given(trees)
def test_a_derivation_rebuilds_its_tree(tree):
    assert rebuild(tree.tokens, derive(tree)) == tree


@given(st.lists(trees, min_size=1, max_size=3))
def test_gold_actions_are_legal(treebank):
    assert illegal_gold_actions(treebank) == 0


@pytest.mark.parametrize("before", [[], [Tree("DT", word="a")]], ids=["unary", "right-branching"])
def test_depth_meets_no_recursion_limit(before):
    tree = Tree("NN", word="dog")
    for _ in range(5000):
        tree = Tree("NP", [*before, tree])
    tree = Tree("TOP", [tree])
    assert rebuild(tree.tokens, derive(tree)) == tree


@pytest.mark.parametrize("name", ["craft", "masc", "gum"])
def test_every_training_tree_is_rebuilt_from_legal_actions(data, name):
    treebank = list(read_trees(data / "treebanks" / name / "train", skip_malformed=True))
    assert len(treebank) > 2000
    assert [tree for tree in treebank if rebuild(tree.tokens, derive(tree)) != tree] == []
    assert illegal_gold_actions(treebank) == 0


@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("(TOP (NN a))", 0),
        ("(TOP (NP (NN a)))", 0),
        ("(TOP (S (VP (NP (NN a)))))", 2),
        ("(TOP (S (VP (NP (NN a))) (VP (NP (NN b)))))", 1),
    ],
)
def test_chunks_and_the_root_are_no_part_of_a_unary_chain(text, length):
    assert longest_unary_chain(derive(parse_tree(text))) == length


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (Tree("NP", [Tree("NN", word="a")]), "under the root TOP"),
        (Tree("TOP"), "needs words"),
        (Tree("TOP", [Tree("NN", word="a"), Tree("NP")]), "empty phrase"),
        (Tree("TOP", [Tree("TOP", [Tree("NN", word="a")])]), "inner TOP"),
    ],
)
def test_a_tree_with_no_derivation_is_refused(tree, message):
    with pytest.raises(MxtorchError, match=message):
        derive(tree)
