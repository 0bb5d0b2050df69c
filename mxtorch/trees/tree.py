"""The constituency tree. No method recurses, so a tree may be as deep as memory allows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mxtorch.errors import import_extra

if TYPE_CHECKING:
    from mxtorch.trees.constituents import Constituent

ROOT = "TOP"

Bracket = tuple[str, int, int]
"""A phrase's label, its first token, and the token after its last."""

_SPACE = re.compile(r"\s")


def escape(token: str) -> str:
    """A token as bracketed text spells it.

    >>> escape("f(x) = 1")
    'f-LRB-x-RRB-_=_1'
    """
    if token.isalnum():
        return token
    spelled = _SPACE.sub("_", token.replace("(", "-LRB-").replace(")", "-RRB-")) or "_"
    # NLTK takes a bracket straight after a backslash for part of the word.
    return f"{spelled} " if spelled[-1] == "\\" else spelled


class Tree:
    """A phrase, which has `children`, or a leaf, which has a `word` and its part-of-speech tag as `label`.

    >>> tree = Tree("NP", [Tree("DT", word="the"), Tree("NN", word="dog")])
    >>> print(tree)
    (NP (DT the) (NN dog))
    >>> tree.tokens, tree.tags
    (['the', 'dog'], ['DT', 'NN'])
    """

    __slots__ = ("children", "label", "word")

    def __init__(self, label: str, children: Iterable[Tree] = (), *, word: str | None = None) -> None:
        self.label = label
        self.children = tuple(children)
        self.word = word

    @classmethod
    def from_brackets(cls, tokens: Sequence[str], tags: Sequence[str], brackets: Iterable[Bracket]) -> Tree:
        """The inverse of `brackets`: the tree with these phrases, which come parents first, left to right.

        >>> print(Tree.from_brackets(["dogs", "bark"], ["NNS", "VBP"], [("S", 0, 2), ("NP", 0, 1), ("VP", 1, 2)]))
        (S (NP (NNS dogs)) (VP (VBP bark)))
        """
        opening: list[list[tuple[str, int]]] = [[] for _ in tokens]
        for label, start, end in brackets:
            opening[start].append((label, end))
        stack: list[tuple[str, int, list[Tree]]] = [("", -1, [])]
        for position, (token, tag) in enumerate(zip(tokens, tags, strict=True)):
            stack.extend((label, end, []) for label, end in opening[position])
            stack[-1][2].append(cls(tag, word=token))
            while stack[-1][1] == position + 1:
                label, _, children = stack.pop()
                stack[-1][2].append(cls(label, children))
        if len(stack) != 1 or len(stack[0][2]) != 1:
            raise ValueError("the brackets do not form one tree over the tokens")
        return stack[0][2][0]

    @property
    def is_leaf(self) -> bool:
        return self.word is not None

    @property
    def tokens(self) -> list[str]:
        return [node.word for node in self.subtrees() if node.word is not None]

    @property
    def tags(self) -> list[str]:
        return [node.label for node in self.subtrees() if node.word is not None]

    def subtrees(self) -> Iterator[Tree]:
        """This node and all below it, leaves too, parents first and left to right."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(node.children[::-1])

    def walk(self) -> Iterator[tuple[Tree, bool]]:
        """A depth-first walk: `(node, True)` on entering any node, and `(node, False)` on leaving a phrase."""
        stack = [(self, True)]
        while stack:
            node, entering = step = stack.pop()
            yield step
            if entering and node.word is None:
                stack.append((node, False))
                stack.extend([(child, True) for child in node.children[::-1]])

    def brackets(self) -> list[Bracket]:
        """Every phrase, this one included, parents first and left to right."""
        found: list[Bracket] = []
        unfinished: list[int] = []
        position = 0
        for node, entering in self.walk():
            if node.word is not None:
                position += 1
            elif entering:
                unfinished.append(len(found))
                found.append((node.label, position, position))
            else:
                index = unfinished.pop()
                found[index] = (node.label, found[index][1], position)
        return found

    def phrases(self, *labels: str, heads: str | Mapping[str, str] = "english") -> list[Constituent]:
        """The phrases with any of these labels, or all of them, in the order of `brackets`.

        Each knows its place in this tree. `heads` names the rules for its head word, or is a table of them.

        >>> tree = Tree.from_brackets(["the", "dog", "ran"], ["DT", "NN", "VBD"], [("S", 0, 3), ("NP", 0, 2)])
        >>> [(np.text, np.start, np.end, np.head.text, np.parent.label) for np in tree.phrases("NP")]
        [('the dog', 0, 2, 'dog', 'S')]
        """
        from mxtorch.trees.constituents import find_phrases

        return find_phrases(self, labels, heads)

    def to_nltk(self) -> Any:
        """The same tree as an `nltk.Tree`, with the words as they are, not escaped."""
        nltk = import_extra("nltk", "nltk")
        stack: list[Any] = []
        for label, word, size in reversed(self._flatten()):
            stack.append(nltk.Tree(label, [stack.pop() for _ in range(size)] if word is None else [word]))
        return stack[0]

    def _repr_svg_(self) -> str:
        """The drawing that Jupyter shows."""
        from mxtorch.trees.drawing import svg

        return svg(self)

    def __str__(self) -> str:
        """The tree in brackets, on one line."""
        parts = []
        for node, entering in self.walk():
            if node.word is not None:
                parts.append(f" ({escape(node.label)} {escape(node.word)})")
            else:
                parts.append(f" ({escape(node.label)}" if entering else ")")
        return "".join(parts)[1:]

    def __repr__(self) -> str:
        return f"<Tree {self}>"

    def _flatten(self) -> tuple[tuple[str, str | None, int], ...]:
        return tuple((node.label, node.word, len(node.children)) for node in self.subtrees())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._flatten() == other._flatten()

    def __hash__(self) -> int:
        return hash(self._flatten())

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (self._flatten(),)


def _unflatten(nodes: Sequence[tuple[str, str | None, int]]) -> Tree:
    stack: list[Tree] = []
    for label, word, size in reversed(nodes):
        stack.append(Tree(label, [stack.pop() for _ in range(size)], word=word))
    return stack[0]
