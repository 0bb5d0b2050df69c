from mxtorch import Tree
from mxtorch.trees.packed import PackedTrees


def test_trees_come_back_as_they_were(train_trees):
    trees = [*train_trees, Tree("TOP", [Tree("(", word="a b\ud800"), Tree("X", word=""), Tree("X")])]
    packed = PackedTrees(iter(trees))
    assert (list(packed), packed[-1], list(packed[3::7])) == (trees, trees[-1], trees[3::7])
    assert packed.digest() == PackedTrees(packed).digest()


def test_the_digest_tells_treebanks_apart(train_trees):
    first, second = train_trees[:2]
    dog, cat = (Tree("NP", [Tree("NN", word=word)]) for word in ("dog", "cat"))
    treebanks = [[], [first], [first, first], [first, second], [second, first], [dog], [cat]]
    assert len({PackedTrees(trees).digest() for trees in treebanks}) == len(treebanks)
