"""The constituency tree. No method recurses, so a tree may be as deep as memory allows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any, overload

from mxtorch.errors import MxtorchError

if TYPE_CHECKING:
    from mxtorch.trees.constituents import Constituent
    from mxtorch.trees.patterns import Match

ROOT = "TOP"

Bracket = tuple[str, int, int]
"""A phrase's label, its first token, and the token after its last."""

_SPACE = re.compile(r"\s")
_PARENTHESIS = re.compile(r"-([LR])RB-")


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


def unescape(word: str) -> str:
    """A word of bracketed text with its parentheses back.

    >>> unescape("f-LRB-x-RRB-")
    'f(x)'
    """
    return _PARENTHESIS.sub(lambda match: "(" if match[1] == "L" else ")", word)


def token_line(tree: Tree) -> str:
    """The words on one line, with `_` for white space inside a word."""
    return " ".join(_SPACE.sub("_", token) for token in tree.tokens)


class BracketError(MxtorchError, ValueError):
    """Brackets that do not form a tree over their tokens."""


class Tree:
    """A phrase, which has `children`, or a leaf, which has a `word` and its part-of-speech tag as `label`.

    Indexing and iteration go over the children. A tree has no `len`, so NumPy and pandas hold it as one value, and
    every tree is true, a leaf too. Trees are equal if their labels, words and shapes are.

    Args:
        label: The phrase's label, or the leaf's tag.
        children: A phrase's children, left to right.
        word: A leaf's word.

    Raises:
        MxtorchError: A word is given as the children.

    >>> tree = Tree("NP", [Tree("DT", word="the"), Tree("NN", word="dog")])
    >>> print(tree)
    (NP (DT the) (NN dog))
    >>> tree.tokens, tree.tags
    (['the', 'dog'], ['DT', 'NN'])
    >>> tree[1].word, [child.label for child in tree]
    ('dog', ['DT', 'NN'])
    """

    __slots__ = ("children", "label", "word")

    def __init__(self, label: str, children: Iterable[Tree] = (), *, word: str | None = None) -> None:
        self.label = label
        self.children: tuple[Tree, ...] = tuple(children)
        self.word = word
        if self.children and isinstance(self.children[0], str):
            raise MxtorchError("a tree's children are trees, not strings; write a leaf as Tree('NN', word='dog')")

    @classmethod
    def from_string(cls, text: str) -> Tree:
        """The inverse of `str`: the one tree in this bracketed text, with its labels and traces as they are written.

        An unlabelled root becomes `TOP`, and `-LRB-` and `-RRB-` in words become parentheses. `read_trees` is for
        treebanks, whose trees it also normalises.

        Args:
            text: Brackets, on one line or several.

        Returns:
            The tree.

        Raises:
            MxtorchError: The text is not exactly one well-formed tree.

        >>> Tree.from_string("(S (NP-SBJ (NNS dogs)) (VP (VBP bark)))")[0]
        <Tree (NP-SBJ (NNS dogs))>
        """
        from mxtorch.trees.brackets import parse_string

        return parse_string(text)

    @classmethod
    def from_brackets(cls, tokens: Sequence[str], tags: Sequence[str], brackets: Iterable[Bracket]) -> Tree:
        """The inverse of `brackets`: the tree with these phrases, which come parents first, left to right.

        Args:
            tokens: The words.
            tags: A part-of-speech tag for each word.
            brackets: Each phrase as `(label, start, end)`, counted in tokens; `end` is exclusive.

        Returns:
            The tree, whose root is the first bracket.

        Raises:
            MxtorchError: The brackets do not form one tree over the tokens. It is a `ValueError` too.

        >>> print(Tree.from_brackets(["dogs", "bark"], ["NNS", "VBP"], [("S", 0, 2), ("NP", 0, 1), ("VP", 1, 2)]))
        (S (NP (NNS dogs)) (VP (VBP bark)))
        """
        _check_words(tokens, tags)
        opening = _by_start(brackets, len(tokens))
        stack: list[tuple[str, int, list[Tree]]] = [("", -1, [])]
        for position, (token, tag) in enumerate(zip(tokens, tags, strict=True)):
            stack.extend((label, end, []) for label, end in opening[position])
            stack[-1][2].append(cls(tag, word=token))
            while stack[-1][1] == position + 1:
                label, _, children = stack.pop()
                stack[-1][2].append(cls(label, children))
        if len(stack) != 1 or len(stack[0][2]) != 1:
            raise BracketError(f"the brackets do not form one tree over the tokens: {_why_no_tree(opening)}")
        return stack[0][2][0]

    @property
    def is_leaf(self) -> bool:
        """Whether this is a word with its tag, and not a phrase."""
        return self.word is not None

    @property
    def tokens(self) -> list[str]:
        """The words, left to right."""
        return [node.word for node in self.subtrees() if node.word is not None]

    @property
    def tags(self) -> list[str]:
        """The part-of-speech tag of each word."""
        return [node.label for node in self.subtrees() if node.word is not None]

    def subtrees(self) -> Iterator[Tree]:
        """This node and all below it, leaves too.

        Returns:
            The nodes, parents first and left to right.

        >>> [node.label for node in Tree.from_string("(S (NP (NNS dogs)) (VBP bark))").subtrees()]
        ['S', 'NP', 'NNS', 'VBP']
        """
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(node.children[::-1])

    def walk(self) -> Iterator[tuple[Tree, bool]]:
        """A depth-first walk.

        Returns:
            `(node, True)` on entering any node, and `(node, False)` on leaving a phrase.

        >>> [(node.label, entering) for node, entering in Tree.from_string("(NP (NNS dogs))").walk()]
        [('NP', True), ('NNS', True), ('NP', False)]
        """
        stack = [(self, True)]
        while stack:
            node, entering = step = stack.pop()
            yield step
            if entering and node.word is None:
                stack.append((node, False))
                stack.extend([(child, True) for child in node.children[::-1]])

    def brackets(self) -> list[Bracket]:
        """Every phrase, this one included.

        Returns:
            `(label, start, end)` in tokens, with `end` exclusive; parents first and left to right.

        >>> Tree.from_string("(S (NP (NNS dogs)) (VBP bark))").brackets()
        [('S', 0, 2), ('NP', 0, 1)]
        """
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

        Args:
            *labels: Such as "NP", which finds NP-SBJ too; or "NP-SBJ", which finds the NPs with that function tag.
            heads: The name of the rules that find a phrase's head word, or a table of rules.

        Returns:
            The phrases, each of which knows its place in this tree.

        Raises:
            MxtorchError: A label is not a string, or the head rules are unknown or malformed.

        >>> tree = Tree.from_brackets(["the", "dog", "ran"], ["DT", "NN", "VBD"], [("S", 0, 3), ("NP", 0, 2)])
        >>> [(np.text, np.start, np.end, np.head.text, np.parent.label) for np in tree.phrases("NP")]
        [('the dog', 0, 2, 'dog', 'S')]
        """
        from mxtorch.trees.constituents import find_phrases

        return find_phrases(self, labels, heads)

    def search(self, pattern: str, *, heads: str | Mapping[str, str] = "english") -> Iterator[Match]:
        """Find the nodes that match a pattern in Tregex's syntax.

        As in Tregex, a word is a node below its tag, and `NP` matches only that label, while `@NP` matches NP-SBJ too.

        Args:
            pattern: Such as "NP < PP", or "@S < NP-SBJ=subject".
            heads: The name of the rules for head relations such as `<#`, or a table of rules.

        Returns:
            One match for each matching node, parents first and left to right. Where its names could be bound in
            several ways, it has the first.

        Raises:
            MxtorchError: The pattern is malformed; the message has a caret under the fault.

        >>> tree = Tree.from_string("(S (NP (DT the) (NN dog)) (VP (VBD saw) (NP (PRP us))))")
        >>> [(match.node.tokens, match["verb"].word) for match in tree.search("NP $- /^VB/=verb")]
        [(['us'], 'saw')]
        """
        from mxtorch.trees import patterns

        return patterns.search(self, patterns.compile_pattern(pattern), heads)

    def to_nltk(self) -> Any:
        """The same tree as an `nltk.Tree`.

        Returns:
            A tree whose leaves equal the tokens. A leaf that holds a parenthesis or a space prints as in `str(self)`,
            so NLTK can read back what it prints.

        Raises:
            MxtorchError: NLTK is not installed.

        >>> print(Tree.from_string("(PRN (-LRB- -LRB-) (NN sic))").to_nltk())  # doctest: +SKIP
        (PRN (-LRB- -LRB-) (NN sic))
        """
        from mxtorch.trees.nltk_trees import to_nltk

        return to_nltk(self)

    def _repr_svg_(self) -> str:
        """The drawing that Jupyter shows."""
        from mxtorch.trees.drawing import svg

        return svg(self)

    @overload
    def __getitem__(self, index: int | tuple[int, ...]) -> Tree: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Tree, ...]: ...

    def __getitem__(self, index: int | tuple[int, ...] | slice) -> Tree | tuple[Tree, ...]:
        """A child, or a slice of them. As in NLTK, `tree[0, 1]` is `tree[0][1]`."""
        if not isinstance(index, tuple):
            return self.children[index]
        node = self
        for step in index:
            node = node.children[step]
        return node

    def __iter__(self) -> Iterator[Tree]:
        return iter(self.children)

    def __reversed__(self) -> Iterator[Tree]:
        return reversed(self.children)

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


class TaggedTree(Tree):
    """The root of a tree that was read with `functions=True`.

    Training takes what follows a hyphen in its labels for function tags. Any other tree's labels are learned whole.
    """

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return TaggedTree, (self.label, self.children)


def _check_words(tokens: Sequence[str], tags: Sequence[str]) -> None:
    for name, strings in (("tokens", tokens), ("tags", tags)):
        if (
            isinstance(strings, str)
            or not hasattr(strings, "__len__")
            or not all(map(isinstance, strings, repeat(str)))
        ):
            raise BracketError(f"{name} must be a list of strings, one for each word, not {strings!r:.60}")
    if len(tokens) != len(tags):
        raise BracketError(f"there are {len(tokens)} tokens and {len(tags)} tags; give one tag for each token")


def _by_start(brackets: Iterable[Bracket], length: int) -> list[list[tuple[str, int]]]:
    """For each token, the label and end of each bracket that starts at it."""
    opening: list[list[tuple[str, int]]] = [[] for _ in range(length)]
    bracket: object = brackets
    try:
        for bracket in brackets:
            label, start, end = bracket
            if not (isinstance(label, str) and 0 <= start < end <= length):
                raise ValueError
            opening[start].append((label, end))
    except (TypeError, ValueError):
        raise BracketError(
            f"{bracket!r:.80} is no bracket over {length} tokens; give (label, start, end) with "
            f"0 <= start < end <= {length}"
        ) from None
    return opening


def _why_no_tree(opening: Sequence[Sequence[tuple[str, int]]]) -> str:
    unclosed: list[Bracket] = []
    for start, starting in enumerate(opening):
        while unclosed and unclosed[-1][2] <= start:
            unclosed.pop()
        for label, end in starting:
            bracket = (label, start, end)
            if unclosed and end > unclosed[-1][2]:
                if start == unclosed[-1][1]:
                    return f"{bracket} comes after {unclosed[-1]}, which it contains; give parents first"
                return f"{bracket} crosses {unclosed[-1]}; remove one of them"
            unclosed.append(bracket)
    return f"none covers all {len(opening)} tokens; put a root such as {(ROOT, 0, len(opening))} first"


def _unflatten(nodes: Sequence[tuple[str, str | None, int]]) -> Tree:
    stack: list[Tree] = []
    for label, word, size in reversed(nodes):
        stack.append(Tree(label, [stack.pop() for _ in range(size)], word=word))
    return stack[0]


def is_tree(given: object) -> bool:
    """Whether it is one tree of a kind that `as_tree` takes. Some of those are iterable, as a list of trees is."""
    return isinstance(given, Tree) or is_nltk(given) or isinstance(getattr(given, "tree", None), Tree)


def as_tree(given: object, functions: bool = False) -> Tree:
    """A `Tree` as it is, the tree of a `Parse`, or an NLTK tree normalised as `read_trees` would.

    With `functions`, an NLTK tree keeps its function tags.

    Raises:
        MxtorchError: It is none of these, or an NLTK tree has a word with no tag.

    >>> as_tree(Tree("NN", word="dog"))
    <Tree (NN dog)>
    """
    if isinstance(given, Tree):
        return given
    if is_nltk(given):
        from mxtorch.trees.nltk_trees import from_nltk
        from mxtorch.trees.normalise import normalise

        return normalise(from_nltk(given), functions) or Tree(ROOT)
    tree = getattr(given, "tree", given)
    if isinstance(tree, Tree):
        return tree
    if tree is None and given is not None:  # the result of an empty sentence
        return Tree(ROOT)
    raise MxtorchError(
        f"expected a Tree, a Parse or an NLTK tree, not {type(given).__name__} {given!r:.60}; "
        "read files with mxtorch.read_trees, and bracketed text with Tree.from_string"
    )


def is_nltk(given: object) -> bool:
    return isinstance(given, list) and callable(getattr(given, "label", None))
