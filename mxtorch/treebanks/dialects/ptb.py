"""The Penn Treebank's conventions, which CRAFT and GUM follow too. There is nothing to clean."""

from collections.abc import Callable

from mxtorch.trees.tree import Tree


def recognises(name: str, sample: str) -> bool:
    return True


def cleaner(sample: str) -> Callable[[Tree], Tree | None]:
    return lambda tree: tree
