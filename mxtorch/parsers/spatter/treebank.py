"""A treebank's tree as the feature values of its nodes (Figure 5.2)."""

from typing import NamedTuple

from mxtorch.parsers.spatter.nodes import LEFT, RIGHT, ROOT, UNARY, UP
from mxtorch.trees import tree as trees
from mxtorch.trees.tree import Tree


class GoldNode(NamedTuple):
    """Its first three fields tell it from the other nodes of its tree."""

    start: int
    end: int
    chain: int  # the unary phrases from here down
    label: str  # or a word's tag
    extension: int
    parent: str  # the label

    @property
    def is_word(self) -> bool:
        return self.end - self.start == 1 and not self.chain


def gold_nodes(tree: Tree) -> list[GoldNode]:
    """Siblings are side by side, and the root is last. A phrase without words is left out.

    >>> nodes = gold_nodes(Tree("NP", [Tree("DT", word="a"), Tree("JJ", word="brown"), Tree("NN", word="cow")]))
    >>> [(node.label, node.extension) for node in nodes] == [
    ...     ("DT", RIGHT), ("JJ", UP), ("NN", LEFT), ("NP", UNARY), ("TOP", ROOT)]
    True
    """
    rooted = tree if tree.label == trees.ROOT and not tree.is_leaf else Tree(trees.ROOT, [tree])
    nodes, position = [], 0
    families: list[list[tuple[int, int, int, str]]] = [[]]  # the children so far of each open phrase
    for node, entering in rooted.walk():
        if node.is_leaf:
            families[-1].append((position, position + 1, 0, node.label))
            position += 1
        elif entering:
            families.append([])
        elif children := families.pop():
            extensions = [UNARY] if len(children) == 1 else [RIGHT, *[UP] * (len(children) - 2), LEFT]
            nodes += [GoldNode(*child, way, node.label) for child, way in zip(children, extensions, strict=True)]
            chain = children[0][2] + 1 if len(children) == 1 else 0
            families[-1].append((children[0][0], position, chain, node.label))
    return nodes + [GoldNode(*root, ROOT, trees.ROOT) for root in families[0]]
