"""Where each node goes in a drawing, and how it is marked.

The words stand in a row, and each phrase just above its tallest child. Every node has a strip of the page to itself,
inside its parent's, so no two labels touch and no lines cross. A mark is also written after the label, so that none
rests on colour alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from mxtorch.trees.drawing.characters import visible
from mxtorch.trees.tree import Tree

Mark = Literal["wrong", "missed"] | float | None
"""A number is a confidence from 0 to 1, and None leaves the phrase plain."""

Marks = Sequence[Mark] | None
"""A mark for each of `tree.brackets()`, the root included; or None for a plain drawing."""

_SIGNS = {"wrong": "×", "missed": "?"}


def node_marks(tree: Tree, marks: Marks) -> list[Mark]:
    """A mark for each of `tree.subtrees()`."""
    leaves = [node.is_leaf for node in tree.subtrees()]
    if marks is None:
        return [None] * len(leaves)
    if len(marks) != leaves.count(False):
        raise ValueError(f"{len(marks)} marks for {leaves.count(False)} phrases")
    waiting = iter(marks)
    return [None if is_leaf else next(waiting) for is_leaf in leaves]


def marked_label(label: str, mark: Mark) -> str:
    """The label as it is shown.

    >>> [marked_label("NP", mark) for mark in (None, "wrong", "missed", 0.618)]
    ['NP', 'NP ×', 'NP ?', 'NP 62%']
    """
    if mark is None:
        return visible(label)
    return f"{visible(label)} {_SIGNS[mark] if isinstance(mark, str) else format(mark, '.0%')}"


@dataclass(slots=True)
class Place:
    """A node on the page. Its label and word are safe to show."""

    label: str
    word: str | None
    mark: Mark = None
    children: list["Place"] = field(default_factory=list, repr=False)
    level: int = 0  # the row, counted up from the tags
    own_width: int = 0  # of the label or the word, with a gap
    width: int = 0  # of the strip
    left: int = 0  # of the strip
    x: int = 0  # the middle of the label

    def bar(self) -> tuple[int, int]:
        """The ends of the level line that joins a phrase to its children."""
        ends = (self.x, self.children[0].x, self.children[-1].x)
        return min(ends), max(ends)


def lay_out(tree: Tree, measure: Callable[[str], int], marks: Marks = None) -> list[Place]:
    """A place for each node, in the order of `tree.subtrees()`. `measure` gives a text's width, gap included."""
    places = _places(tree, node_marks(tree, marks))
    for place in reversed(places):
        place.own_width = max(measure(place.label), measure(place.word or ""))
        place.width = max(place.own_width, sum(child.width for child in place.children))
        place.level = max((child.level + 1 for child in place.children), default=0)
    for place in places:
        left = place.left + (place.width - sum(child.width for child in place.children)) // 2
        for child in place.children:
            child.left, left = left, left + child.width
    for place in reversed(places):
        place.x = _middle(place)
    return places


def _places(tree: Tree, marks: list[Mark]) -> list[Place]:
    places: list[Place] = []
    unfinished: list[Place] = []
    for node, entering in tree.walk():
        if not entering:
            unfinished.pop()
            continue
        mark = marks[len(places)]
        places.append(Place(marked_label(node.label, mark), None if node.word is None else visible(node.word), mark))
        if unfinished:
            unfinished[-1].children.append(places[-1])
        if node.word is None:
            unfinished.append(places[-1])
    return places


def _middle(place: Place) -> int:
    """Halfway between the outer children, or as near to that as keeps the label in its strip."""
    least = place.left + place.own_width // 2
    if not place.children:
        return least
    halfway = (place.children[0].x + place.children[-1].x) // 2
    return min(max(halfway, least), least + place.width - place.own_width)
