"""A node together with its place in a tree.

A `Tree` knows only what is below it, which keeps it cheap to build, free of cycles, and fit to be shared between trees.
What depends on the surroundings is worked out once, in a table that the constituents of one tree share.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from mxtorch.errors import MxtorchError
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.normalise import bare_label, function_tags
from mxtorch.trees.tree import Tree

_named_rules = cache(HeadRules.named)


class NodeTable:
    """Facts about each node, by its number in the order of `Tree.subtrees`."""

    def __init__(self, root: Tree, rules: HeadRules) -> None:
        self.rules = rules
        self.nodes = list(root.subtrees())
        self.parents: list[int | None] = [None] * len(self.nodes)
        self.children: list[list[int]] = [[] for _ in self.nodes]
        self.starts: list[int] = []
        self.ends = [0] * len(self.nodes)
        self.tokens: list[str] = []
        unfinished: list[int] = []
        for node, entering in root.walk():
            if entering:
                number = len(self.starts)
                self.starts.append(len(self.tokens))
                if unfinished:
                    self.parents[number] = unfinished[-1]
                    self.children[unfinished[-1]].append(number)
                unfinished.append(number)
            if node.word is not None:
                self.tokens.append(node.word)
            if node.word is not None or not entering:
                self.ends[unfinished.pop()] = len(self.tokens)

    @cached_property
    def heads(self) -> list[int]:
        heads = list(range(len(self.nodes)))
        for number, node in reversed(list(enumerate(self.nodes))):
            if node.children:
                heads[number] = heads[self.children[number][self.rules.head_of(node)]]
        return heads

    def __reduce__(self) -> tuple[Any, ...]:
        return NodeTable, (self.nodes[0], self.rules)


_Table = NodeTable  # its name in pickled phrases


@dataclass(frozen=True, slots=True, repr=False)
class Constituent:
    """A phrase or a word of a tree, from `Tree.phrases`. `start` and `end` count tokens, and `end` is exclusive."""

    _table: NodeTable
    _number: int

    @property
    def tree(self) -> Tree:
        return self._table.nodes[self._number]

    @property
    def label(self) -> str:
        return self.tree.label

    @property
    def start(self) -> int:
        return self._table.starts[self._number]

    @property
    def end(self) -> int:
        return self._table.ends[self._number]

    @property
    def text(self) -> str:
        """The tokens, with a space between each two."""
        return " ".join(self._table.tokens[self.start : self.end])

    @property
    def parent(self) -> Constituent | None:
        number = self._table.parents[self._number]
        return None if number is None else Constituent(self._table, number)

    @property
    def children(self) -> list[Constituent]:
        return [Constituent(self._table, number) for number in self._table.children[self._number]]

    @property
    def head(self) -> Constituent:
        """The head word. A word is its own head, and so is the root of an empty sentence."""
        return Constituent(self._table, self._table.heads[self._number])

    def __eq__(self, other: object) -> bool:
        """The same place in the same tree, even if found by another call."""
        return isinstance(other, Constituent) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[int, int]:
        return id(self._table.nodes[0]), self._number

    def __repr__(self) -> str:
        return f"<Constituent {self.label} {self.start}:{self.end} {self.text!r}>"


def head_rules(heads: str | Mapping[str, str]) -> HeadRules:
    """The rules that the argument `heads` names or lists."""
    if not isinstance(heads, str | Mapping):
        raise MxtorchError(f"heads must be a name such as 'english', or a table of head rules, not {heads!r:.60}")
    return _named_rules(heads) if isinstance(heads, str) else HeadRules(heads)


def find_phrases(tree: Tree, labels: Collection[str], heads: str | Mapping[str, str]) -> list[Constituent]:
    if not all(isinstance(label, str) for label in labels):
        raise MxtorchError("phrases takes each label as a string of its own, as in phrases('NP', 'PP')")
    table = NodeTable(tree, head_rules(heads))
    return [
        Constituent(table, number)
        for number, node in enumerate(table.nodes)
        if not node.is_leaf and (not labels or any(_is_kind_of(node.label, label) for label in labels))
    ]


def _is_kind_of(label: str, wanted: str) -> bool:
    """Whether it is the label `wanted`, or that with further function tags or an index.

    >>> [_is_kind_of("PP-LOC-PRD", wanted) for wanted in ("PP", "PP-PRD", "PP-TMP", "P", "PP-1")]
    [True, True, False, False, False]
    """
    if label == wanted or bare_label(label) != bare_label(wanted):
        return label == wanted
    return set(wanted.split("-")) <= {bare_label(label), *function_tags(label)}
