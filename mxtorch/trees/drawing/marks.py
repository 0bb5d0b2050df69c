"""What a drawing may say of a phrase. Each mark is also written after the label, so none rests on colour alone."""

from collections.abc import Sequence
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
