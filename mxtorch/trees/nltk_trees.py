"""Conversion to and from NLTK's trees. Only `to_nltk` imports NLTK."""

from typing import Any

from mxtorch.errors import MxtorchError, import_extra
from mxtorch.trees.tree import Tree, _unflatten, escape, is_nltk


class _NltkText(str):
    """A word or label that equals its plain text, and prints as bracketed text spells it.

    NLTK prints strings as they are, so it could not read back a plain `(`, or a word with a space.
    """

    __slots__ = ()

    def __str__(self) -> str:
        return escape(self[:])

    def __format__(self, specification: str) -> str:
        return format(str(self), specification)


def _for_nltk(text: str) -> str:
    return text if escape(text) == text else _NltkText(text)


def to_nltk(tree: Tree) -> Any:
    nltk = import_extra("nltk", "nltk")
    stack: list[Any] = []
    for label, word, size in reversed(tree._flatten()):
        children = [stack.pop() for _ in range(size)] if word is None else [_for_nltk(word)]
        stack.append(nltk.Tree(_for_nltk(label), children))
    return stack[0]


def _nltk_label(node: Any) -> str:
    label = node.label()
    return label[:] if isinstance(label, str) else str(label)


def from_nltk(root: Any) -> Tree:
    """The same tree, with its labels and traces."""
    nodes: list[tuple[str, str | None, int]] = []
    stack = [root]
    while stack:
        node = stack.pop()
        if isinstance(node, tuple) and len(node) == 2 and all(isinstance(part, str) for part in node):
            nodes.append((node[1], node[0], 0))  # a chunker's (word, tag)
        elif not is_nltk(node):
            raise MxtorchError(f"{node!r:.40} in the NLTK tree has no tag; give each word one, as in (NN dog)")
        elif len(node) == 1 and isinstance(node[0], str):
            nodes.append((_nltk_label(node), node[0][:], 0))  # a slice is a plain `str`
        else:
            nodes.append((_nltk_label(node), None, len(node)))
            stack.extend(reversed(node))
    return _unflatten(nodes)
