"""A tree as numbered nodes, and Tregex's relations between them.

As in Tregex, a word is a node of its own below its tag, so `NN < dog` matches. A relation gives, for a node A, every
node B for which `A relation B` holds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate

from mxtorch.trees.constituents import Constituent, NodeTable
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.tree import Tree


class TreeIndex:
    """The nodes and words of a tree, numbered parents first and left to right. The root's parent is -1."""

    def __init__(self, root: Tree, rules: HeadRules) -> None:
        self.rules = rules
        self.nodes: list[Tree] = []  # for a word, the leaf that holds it
        self.labels: list[str] = []
        self.parents: list[int] = []
        self.children: list[Sequence[int]] = []
        nodes, labels, parents, children = self.nodes, self.labels, self.parents, self.children
        stack: list[tuple[int, list[int], Iterator[Tree]]] = [(-1, [], iter([root]))]
        while stack:
            parent, siblings, waiting = stack[-1]
            for node in waiting:
                number = len(nodes)
                siblings.append(number)
                if node.word is not None:
                    nodes += node, node
                    labels += node.label, node.word
                    parents += parent, number
                    children += (number + 1,), ()
                    continue
                own: list[int] = []
                nodes.append(node)
                labels.append(node.label)
                parents.append(parent)
                children.append(own)
                stack.append((number, own, iter(node.children)))
                break
            else:
                stack.pop()

    def is_word(self, number: int) -> bool:
        return number > 0 and self.nodes[number] is self.nodes[self.parents[number]]

    @cached_property
    def ends(self) -> list[int]:
        """For each node, the number after its last descendant's."""
        ends = list(range(1, len(self.nodes) + 1))
        for number in reversed(range(len(ends))):
            if children := self.children[number]:
                ends[number] = ends[children[-1]]
        return ends

    @cached_property
    def positions(self) -> list[int]:
        """For each node, its position among its parent's children."""
        positions = [0] * len(self.nodes)
        for children in self.children:
            for position, child in enumerate(children):
                positions[child] = position
        return positions

    def constituent(self, number: int) -> Constituent:
        """The node with its place in the tree; for a word, its leaf."""
        table, numbers = self._table
        return Constituent(table, numbers[number])

    @cached_property
    def _table(self) -> tuple[NodeTable, list[int]]:
        """The table has no numbers for words."""
        counts = accumulate(not self.is_word(number) for number in range(len(self.nodes)))
        return NodeTable(self.nodes[0], self.rules), [count - 1 for count in counts]


Relation = Callable[[TreeIndex, int], Iterable[int]]


def _children(index: TreeIndex, node: int) -> Sequence[int]:
    return index.children[node]


def _parent(index: TreeIndex, node: int) -> Sequence[int]:
    return (index.parents[node],) if node else ()


def _descendants(index: TreeIndex, node: int) -> Iterable[int]:
    return range(node + 1, index.ends[node])


def _words(index: TreeIndex, node: int) -> Sequence[int]:
    return list(filter(index.is_word, _descendants(index, node)))


def _only_child(index: TreeIndex, node: int) -> Sequence[int]:
    children = index.children[node]
    return children if len(children) == 1 else ()


def _head_child(index: TreeIndex, node: int) -> Sequence[int]:
    """A tag's head is its word."""
    children = index.children[node]
    return children if len(children) < 2 else (children[index.rules.head_of(index.nodes[node])],)


def _left_sisters(index: TreeIndex, node: int) -> Sequence[int]:
    return index.children[index.parents[node]][: index.positions[node]] if node else ()


def _right_sisters(index: TreeIndex, node: int) -> Sequence[int]:
    return index.children[index.parents[node]][index.positions[node] + 1 :] if node else ()


def _sister(offset: int) -> Relation:
    def sister(index: TreeIndex, node: int) -> Sequence[int]:
        sisters, position = index.children[index.parents[node]], index.positions[node] + offset
        return (sisters[position],) if node and 0 <= position < len(sisters) else ()

    return sister


def _following(index: TreeIndex, node: int) -> Iterable[int]:
    return range(index.ends[node], len(index.nodes))


def _preceding(index: TreeIndex, node: int) -> Iterable[int]:
    ends = index.ends
    return (other for other in range(node) if ends[other] <= node)


def _just_after(index: TreeIndex, node: int) -> Iterator[int]:
    """The nodes that start with the word after this node's last."""
    if (highest := index.ends[node]) < len(index.nodes):
        yield highest
        yield from _leftmost(index, highest)


def _just_before(index: TreeIndex, node: int) -> Iterator[int]:
    """The nodes that end with the word before this node's first."""
    while node and not index.positions[node]:
        node = index.parents[node]
    for highest in _sister(-1)(index, node):
        yield highest
        yield from _rightmost(index, highest)


def nth(among: Callable[[TreeIndex, int], Sequence[int]], place: int) -> Relation:
    """The one at this place, counted from 1; or from -1 at the right."""
    position = place - 1 if place > 0 else place

    def chosen(index: TreeIndex, node: int) -> Sequence[int]:
        nodes = among(index, node)
        return (nodes[position],) if abs(place) <= len(nodes) else ()

    return chosen


def inverse(child: Relation) -> Relation:
    """Of a relation that picks a child: the parent that picks this node."""
    return lambda index, node: [parent for parent in _parent(index, node) if node in child(index, parent)]


def repeated(step: Relation) -> Relation:
    """One or more steps of a relation that gives at most one node."""

    def chain(index: TreeIndex, node: int) -> Iterator[int]:
        while found := list(step(index, node)):
            node = found[0]
            yield node

    return chain


def through(step: Relation, passes: Mapping[str, bool]) -> Relation:
    """One or more steps, where the label of every node on the way `passes`."""

    def reached(index: TreeIndex, node: int) -> Iterator[int]:
        seen, stack = set(), list(step(index, node))[::-1]
        while stack:
            if (other := stack.pop()) not in seen:
                seen.add(other)
                yield other
                if passes[index.labels[other]]:
                    stack += list(step(index, other))[::-1]

    return reached


def nth_child(place: int) -> Relation:
    return nth(_children, place)


_first, _last = nth_child(1), nth_child(-1)
_leftmost, _rightmost = repeated(_first), repeated(_last)

RELATIONS: dict[str, Relation] = {
    "<": _children,
    ">": _parent,
    "<<": _descendants,
    ">>": repeated(_parent),
    "<<<": _words,
    "$": lambda index, node: [*_left_sisters(index, node), *_right_sisters(index, node)],
    **dict.fromkeys(["$+", "$."], _sister(1)),
    **dict.fromkeys(["$-", "$,"], _sister(-1)),
    **dict.fromkeys(["$++", "$.."], _right_sisters),
    **dict.fromkeys(["$--", "$,,"], _left_sisters),
    ".": _just_after,
    "..": _following,
    ",": _just_before,
    ",,": _preceding,
    "==": lambda index, node: (node,),
    "<=": lambda index, node: (node, *index.children[node]),
    ":": lambda index, node: range(len(index.nodes)),
}
# Each way to pick one child gives four relations: down or up, and one step or several.
for _mark, _child in {",": _first, "-": _last, "`": _last, ":": _only_child, "#": _head_child}.items():
    RELATIONS[f"<{_mark}"], RELATIONS[f"<<{_mark}"] = _child, repeated(_child)
    RELATIONS[f">{_mark}"], RELATIONS[f">>{_mark}"] = inverse(_child), repeated(inverse(_child))

NUMBERED: dict[str, Callable[[int], Relation]] = {
    "<": nth_child,
    ">": lambda place: inverse(nth_child(place)),
    "<<<": lambda place: nth(_words, place),
}
"""The relations that take a place, as in `<2` and `<-1`."""
