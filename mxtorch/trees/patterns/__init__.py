"""Pattern search in the syntax of Tregex (Levy and Andrew 2006).

`syntax` turns a pattern into `conditions` on a node, which reach other nodes through `relations`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache

from mxtorch.errors import MxtorchError, suggest
from mxtorch.trees.constituents import Constituent, head_rules
from mxtorch.trees.patterns.conditions import Bindings, Search
from mxtorch.trees.patterns.relations import TreeIndex
from mxtorch.trees.patterns.syntax import Pattern, PatternError, parse_pattern
from mxtorch.trees.tree import Tree

__all__ = ["Match", "Pattern", "PatternError", "compile_pattern", "search"]

_parsed = lru_cache(maxsize=256)(parse_pattern)


class UnknownNameError(MxtorchError, LookupError):
    """A name that the pattern gives to no node."""


class Match:
    """A node that matches a pattern, from `Tree.search`.

    `match.node` is the node, and `match["name"]` is the one that the pattern calls `=name`. That is None if it is in
    an optional part or an alternative that did not match. Where a word matches, its node is the leaf that holds it.

    >>> tree = Tree.from_string("(S (NP-SBJ (DT the) (NN dog)) (VP (VBD ran)))")
    >>> (match,) = tree.search("S < NP-SBJ=subject ?< ADVP=adverb")
    >>> match.node.label, match["subject"].tokens, match["adverb"]
    ('S', ['the', 'dog'], None)
    """

    __slots__ = ("_bindings", "_index", "_names", "_number")

    _index: TreeIndex
    _number: int
    _bindings: Bindings
    _names: tuple[str, ...]

    @property
    def node(self) -> Tree:
        """The node that the pattern's first description matched."""
        return self._index.nodes[self._number]

    @property
    def names(self) -> tuple[str, ...]:
        """The names that the pattern gives to nodes."""
        return self._names

    def __getitem__(self, name: str) -> Tree | None:
        number = self._find(name)
        return None if number is None else self._index.nodes[number]

    def constituent(self, name: str | None = None) -> Constituent | None:
        """A node with its place in the tree, as `Tree.phrases` gives it: `start`, `end`, `text`, `head` and `parent`.

        Args:
            name: A named node; by default, `node`.

        Returns:
            The constituent, or None where `match[name]` is.

        Raises:
            MxtorchError: The pattern has no such name.

        >>> (match,) = Tree.from_string("(S (NP (DT the) (NN dog)) (VP (VBD ran)))").search("VP $ NP=subject")
        >>> match.constituent().start, match.constituent("subject").head.text
        (2, 'dog')
        """
        number = self._number if name is None else self._find(name)
        return None if number is None else self._index.constituent(number)

    def _find(self, name: str) -> int | None:
        if name not in self._names:
            cure = suggest(str(name), self._names) if self._names else "name one as in NP=subject"
            raise UnknownNameError(f"the pattern names no node {name!r}; {cure}")
        return self._bindings.get(name)

    def __repr__(self) -> str:
        return f"<Match {self.node}>"


def compile_pattern(text: str) -> Pattern:
    """The pattern, parsed once however often it is used."""
    if not isinstance(text, str):
        raise PatternError(f"a pattern is a string such as 'NP < PP', not {type(text).__name__}")
    return _parsed(text)


def search(tree: Tree, pattern: Pattern, heads: str | Mapping[str, str] = "english") -> Iterator[Match]:
    """`Tree.search` with a compiled pattern."""
    return _matches(TreeIndex(tree, head_rules(heads)), pattern)


def _matches(index: TreeIndex, pattern: Pattern) -> Iterator[Match]:
    state, condition = Search(index, pattern.backtracks), pattern.condition
    may_match = condition.label
    for number in [number for number, label in enumerate(index.labels) if may_match[label]]:
        for bindings in condition.solve(state, number, {}):
            match = Match()
            match._index, match._number, match._bindings, match._names = index, number, bindings, pattern.names
            yield match
            break
