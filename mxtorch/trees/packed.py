"""A whole treebank in memory, in a small part of the room that its `Tree` objects would take."""

from __future__ import annotations

import copy
import hashlib
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import overload

from mxtorch.trees.tree import TaggedTree, Tree, _unflatten


class PackedTrees(Sequence[Tree]):
    """Each distinct node is kept once, and a tree is the numbers of its nodes. It is built anew whenever it is read.

    >>> trees = PackedTrees(Tree("NP", [Tree("NN", word=word)]) for word in ("dog", "cat", "dog"))
    >>> len(trees), list(trees[1:])
    (3, [<Tree (NP (NN cat))>, <Tree (NP (NN dog))>])
    """

    def __init__(self, trees: Iterable[Tree]) -> None:
        numbers: dict[tuple[str, str | None, int], int] = {}
        self._trees: list[array[int]] = []
        self.keep_functions = False  # whether any was read with `functions=True`
        for tree in trees:
            self._trees.append(array("i", [numbers.setdefault(node, len(numbers)) for node in tree._flatten()]))
            self.keep_functions |= isinstance(tree, TaggedTree)
        self._nodes = list(numbers)

    def __len__(self) -> int:
        return len(self._trees)

    def __iter__(self) -> Iterator[Tree]:
        return map(self._unpack, self._trees)

    @overload
    def __getitem__(self, place: int) -> Tree: ...

    @overload
    def __getitem__(self, place: slice) -> PackedTrees: ...

    def __getitem__(self, place: int | slice) -> Tree | PackedTrees:
        if not isinstance(place, slice):
            return self._unpack(self._trees[place])
        part = copy.copy(self)
        part._trees = self._trees[place]
        return part

    def phrase_labels(self) -> set[str]:
        """For a slice, those of the whole."""
        return {label for label, word, _ in self._nodes if word is None}

    def relabelled(self, new_label: Callable[[str], str]) -> PackedTrees:
        """As if each phrase's label had been replaced before packing."""
        nodes = [(new_label(label) if word is None else label, word, size) for label, word, size in self._nodes]
        if nodes == self._nodes:
            return self
        numbers: dict[tuple[str, str | None, int], int] = {}
        renumbered = [numbers.setdefault(node, len(numbers)) for node in nodes]
        packed = PackedTrees([])
        packed._trees = [array("i", map(renumbered.__getitem__, tree)) for tree in self._trees]
        packed._nodes = list(numbers)
        return packed

    def digest(self) -> str:
        """The same for treebanks that were packed from the same trees in the same order."""
        digest = hashlib.sha256(ascii(self._nodes).encode())
        for numbers in self._trees:
            digest.update(numbers)
        return digest.hexdigest()

    def _unpack(self, numbers: Iterable[int]) -> Tree:
        return _unflatten([self._nodes[number] for number in numbers])
