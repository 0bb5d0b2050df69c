"""What a treebank fixes for the parser: its gold nodes, its tags and labels, and the Tree Head Table (5.2.2)."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from mxtorch.parsers.spatter.config import SpatterKinds
from mxtorch.parsers.spatter.nodes import LEFT, RIGHT, ROOT, UNARY, UP
from mxtorch.runtime.jit import Array
from mxtorch.trees import tree as trees
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.tree import Tree


class GoldNode(NamedTuple):
    """A treebank's node as feature values (Figure 5.2). The first three fields identify it within its tree."""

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
    """The nodes of `tree`. Siblings are adjacent, and the root is last. A phrase without words is left out.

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
            nodes += [
                GoldNode(*child, extension, node.label) for child, extension in zip(children, extensions, strict=True)
            ]
            chain = children[0][2] + 1 if len(children) == 1 else 0
            families[-1].append((children[0][0], position, chain, node.label))
    return nodes + [GoldNode(*root, ROOT, trees.ROOT) for root in families[0]]


KINDS = np.dtype([(name, np.int16) for name in SpatterKinds.__struct_fields__])


class SpatterGrammar(msgspec.Struct, frozen=True, dict=True):
    """The values of the field `label` are NULL, the labels and then the tags. Those of `tag` are NULL and the tags."""

    tags: Annotated[list[str], msgspec.Meta(min_length=1)]
    labels: Annotated[list[str], msgspec.Meta(min_length=1)]  # the root's is first, and no other node has that value
    unary_limit: Annotated[int, msgspec.Meta(ge=1)]  # the longest unary chain that the search may make
    head_rules: dict[str, str]

    @classmethod
    def of(cls, nodes: Collection[GoldNode], head_rules: dict[str, str]) -> SpatterGrammar:
        """The grammar of a treebank with these distinct nodes."""
        labels = {node.label for node in nodes if not node.is_word and node.extension != ROOT}
        tags = {node.label for node in nodes if node.is_word}
        return cls(sorted(tags), [trees.ROOT, *sorted(labels)], max(1, *(node.chain for node in nodes)), head_rules)

    @cached_property
    def symbols(self) -> list[str]:
        return ["", *self.labels, *self.tags]

    @cached_property
    def tag_numbers(self) -> dict[str, int]:
        return {tag: number for number, tag in enumerate(self.tags)}

    @cached_property
    def futures(self) -> dict[str, int]:
        """The number of futures of each model."""
        return {"tag": len(self.tags), "label": len(self.labels), "conjunction": 2, "extension": ROOT, "derivation": 2}

    @cached_property
    def head_table(self) -> Array:
        """[1 + labels, symbols]: twice a child's priority under a parent, less 1 if the rightmost of equals wins."""
        rules = HeadRules(self.head_rules)
        ranks = np.array([[rules.rank(parent, child) for child in self.symbols] for parent in ["", *self.labels]])
        return 2 * ranks[..., 0] - ranks[..., 1]

    def kinds(self, kinds: SpatterKinds) -> Array:
        """[symbols]: for each, a record of whether it is of each kind."""
        members = msgspec.structs.astuple(kinds)
        return np.array([tuple(symbol in each for each in members) for symbol in self.symbols], KINDS)

    def tag_kinds(self, kinds: SpatterKinds) -> Array:
        """The same, by the values of the field `tag`."""
        return np.delete(self.kinds(kinds), slice(1, 1 + len(self.labels)))
