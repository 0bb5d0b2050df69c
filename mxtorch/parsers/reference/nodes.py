"""The trees of the third pass. Each field of `ratnaparkhi.state.Node` is worked out afresh from the children."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from mxtorch.parsers.ratnaparkhi.grammar import Grammar
from mxtorch.parsers.ratnaparkhi.oracle import OTHER, join, label_of, start
from mxtorch.parsers.ratnaparkhi.state import LENGTH_BUCKETS, MAX_CHILDREN
from mxtorch.parsers.reference.values import Annotation, Kind, Label, Tag
from mxtorch.parsers.reference.words import Kinds, Leaf, kinds_of
from mxtorch.trees.heads import HeadRules


class Syntax(NamedTuple):
    """What is the same for all sentences."""

    grammar: Grammar
    heads: HeadRules
    kinds: Kinds
    run: Sequence[str]


@dataclass(frozen=True, eq=False)
class Node:
    """A word, a chunk, or a constituent of BUILD's, open or complete."""

    label: Tag | Label
    trees: tuple[Node, ...]  # its children so far
    leaves: tuple[Leaf, ...]
    syntax: Syntax = field(repr=False)
    forest: Sequence[Node] = field(repr=False)  # as the second pass left it
    outer: Node | None = field(default=None, repr=False)  # the open constituent that encloses it

    def with_children(self, label: str, trees: tuple[Node, ...], outer: Node | None) -> Node:
        """Another constituent over the same forest."""
        leaves = tuple(leaf for tree in trees for leaf in tree.leaves)
        return Node(Label(label), trees, leaves, self.syntax, self.forest, outer)

    @property
    def is_word(self) -> bool:
        return not self.trees

    @property
    def is_flat(self) -> bool:
        return all(tree.is_word for tree in self.trees)

    @property
    def unary(self) -> int:
        """How many constituents of one child stand on top of each other here. A chunk is not one of them."""
        node, chain = self, 0
        while len(node.trees) == 1 and not node.is_flat:
            node, chain = node.trees[0], chain + 1
        return chain

    @cached_property
    def head(self) -> Leaf:
        node = self
        while not node.is_word:
            node = node.trees[self.syntax.heads.head_child(node.label, node.production)]
        return node.first

    @property
    def first(self) -> Leaf:
        return self.leaves[0]

    @property
    def last(self) -> Leaf:
        return self.leaves[-1]

    @cached_property
    def production(self) -> tuple[Tag | Label, ...]:
        return tuple(tree.label for tree in self.trees)

    @property
    def children(self) -> int:
        return min(len(self.trees), MAX_CHILDREN)

    @property
    def length(self) -> int:
        return sum(len(self.leaves) >= fewest for fewest in LENGTH_BUCKETS)

    @cached_property
    def kind(self) -> frozenset[Kind]:
        return kinds_of(self.label, self.syntax.kinds)

    @cached_property
    def holds(self) -> frozenset[Kind]:
        return frozenset(kind for tree in self.trees for kind in tree.kind)

    @cached_property
    def following(self) -> list[Node]:
        """The trees of the forest to its right."""
        return [tree for tree in self.forest if tree.first.position > self.last.position]

    @property
    def next(self) -> Node | None:
        return self.following[0] if self.following else None

    # The remaining fields tell how BUILD made the constituent, so a word or a chunk has none of them.

    @cached_property
    def is_built(self) -> bool:
        return not self.is_word and self not in self.forest

    @property
    def action(self) -> Annotation | None:
        """The annotation on its last child."""
        if not self.is_built:
            return None
        return Annotation(start(self.label) if len(self.trees) == 1 else join(self.label))

    @property
    def begin(self) -> Node | None:
        return self.trees[0] if self.is_built else None

    @property
    def child(self) -> Node | None:
        return self.trees[-1] if self.is_built else None

    @cached_property
    def rest(self) -> Node | None:
        """This constituent as it was before its last child joined."""
        if not self.is_built or len(self.trees) == 1:
            return None
        return self.with_children(self.label, self.trees[:-1], self.outer)

    @property
    def left(self) -> Node | None:
        """The constituent that was open when its last child was the current tree."""
        return self.rest or self.outer


def detect_chunks(leaves: Sequence[Leaf], chunk_tags: Sequence[str], syntax: Syntax) -> list[Node]:
    """Section 2.2: a Start X and the Join X after it become one tree, and an Other stays a word."""
    forest: list[Node] = []
    for leaf, chunk_tag in zip(leaves, chunk_tags, strict=True):
        word, label = Node(leaf.tag, (), (leaf,), syntax, forest), label_of(chunk_tag)
        if chunk_tag == OTHER:
            forest.append(word)
        else:
            earlier = () if chunk_tag == start(label) else forest.pop().trees
            forest.append(word.with_children(label, (*earlier, word), None))
    return forest
