"""From a treebank's trees to those that the parser learns and is scored on."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache

from mxtorch.trees.tree import ROOT, TaggedTree, Tree, unescape

_ROOT_LABELS = frozenset({"", ROOT, "ROOT", "VROOT", "S1"})
_FUNCTION_TAGS = re.compile(r"[-=].*")
_FEATURES = re.compile(r"(?<=.)##.*##")  # SPMRL's morphology, as in NC##lem=four|n=s##


def normalise(tree: Tree, functions: bool = False) -> Tree | None:
    """The tree under one `TOP`, without traces, function tags, indices and features; None if it holds no word.

    With `functions` the function tags stay. Part-of-speech tags keep their hyphens, which outside the Penn Treebank
    may be part of one. Normalising twice changes nothing.

    >>> print(normalise(Tree("S-1", [Tree("NP-SBJ", [Tree("-NONE-", word="*")]), Tree("VB", word="Go")])))
    (TOP (S (VB Go)))
    """
    top = rewrite(tree, _normalise_leaf, _without_indices if functions else bare_label)
    if top is None:
        return None
    children: tuple[Tree, ...] = (top,)
    while len(children) == 1 and not children[0].is_leaf and is_root_label(bare_label(children[0].label)):
        children = children[0].children
    return (TaggedTree if functions else Tree)(ROOT, children)


def without_functions(tree: Tree) -> Tree:
    """A normalised tree that has words, with bare labels."""
    return rewrite(tree, lambda leaf: leaf, bare_label) or Tree(ROOT)


def is_root_label(label: str) -> bool:
    """Whether it is one that treebanks and parsers put above a whole sentence, in any case."""
    return label.upper() in _ROOT_LABELS


def without_features(label: str) -> str:
    """
    >>> without_features("NC##lem=four|n=s##"), without_features("#")
    ('NC', '#')
    """
    return _FEATURES.sub("", label) if "##" in label else label


@lru_cache(maxsize=4096)
def bare_label(label: str) -> str:
    """A label without its function tags and indices.

    >>> bare_label("NP-SBJ=2"), bare_label("-LRB-")
    ('NP', '-LRB-')
    """
    label = without_features(label)
    return label if label.startswith(("-", "=")) else _FUNCTION_TAGS.sub("", label)


@lru_cache(maxsize=4096)
def function_tags(label: str) -> tuple[str, ...]:
    """A phrase label's function tags, each once and in order.

    >>> function_tags("PP-LOC-PRD-1=2"), function_tags("NP=2"), function_tags("-LRB-")
    (('LOC', 'PRD'), (), ())
    """
    _, *parts = without_features(label).removeprefix(bare_label(label)).split("-")
    tags = (part.partition("=")[0] for part in parts)
    return tuple(dict.fromkeys(tag for tag in tags if tag and not tag.isdecimal()))


@lru_cache(maxsize=4096)
def _without_indices(label: str) -> str:
    return "-".join([bare_label(label), *function_tags(label)])


def _normalise_leaf(leaf: Tree) -> Tree | None:
    tag, word = leaf.label, leaf.word or ""
    if "##" in tag or "RB-" in word:
        leaf = Tree(without_features(tag), word=unescape(word))
    return None if leaf.label == "-NONE-" else leaf


def rewrite(tree: Tree, new_leaf: Callable[[Tree], Tree | None], new_label: Callable[[str], str] = str) -> Tree | None:
    """A copy with each leaf, left to right, and each phrase's label replaced.

    A leaf goes if `new_leaf` gives None, and so does any phrase that this empties.
    """
    # Each open phrase's label, its children still to visit, and its new children.
    stack: list[tuple[str, Iterator[Tree], list[Tree]]] = [("", iter([tree]), [])]
    while True:
        label, waiting, kept = stack[-1]
        for child in waiting:
            if child.word is None:
                stack.append((child.label, iter(child.children), []))
                break
            if (leaf := new_leaf(child)) is not None:
                kept.append(leaf)
        else:
            stack.pop()
            if not stack:
                return kept[0] if kept else None
            if kept:
                stack[-1][2].append(Tree(new_label(label), kept))
