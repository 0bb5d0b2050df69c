"""A tree's one derivation, and the way back. This is section 2 of the paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.trees.tree import ROOT, Tree

OTHER, NO, YES = "Other", "No", "Yes"


def start(label: str) -> str:
    return f"Start {label}"


def join(label: str) -> str:
    return f"Join {label}"


def label_of(action: str) -> str:
    """The X of `Start X` or `Join X`."""
    return action.partition(" ")[2]


class Derivation(NamedTuple):
    """The actions of the three passes."""

    tags: list[str]  # TAG: one for each word
    chunks: list[str]  # CHUNK: one for each word
    steps: list[str]  # BUILD and CHECK by turns; the last is the BUILD that completes the root


def is_chunk(node: Tree) -> bool:
    """Whether `node` is flat: a phrase of words alone. The root never counts, since only BUILD may make it."""
    return not node.is_leaf and node.label != ROOT and all(child.is_leaf for child in node.children)


def derive(tree: Tree) -> Derivation:
    """The derivation of a tree under the root `TOP`.

    >>> from mxtorch.treebanks.reader import parse_tree
    >>> tags, chunks, steps = derive(parse_tree("(S (NP (PRP I)) (VP (VBD saw) (NP (DT the) (NN man))))"))
    >>> chunks
    ['Start NP', 'Other', 'Start NP', 'Join NP']
    >>> steps
    ['Start S', 'No', 'Start VP', 'No', 'Join VP', 'Yes', 'Join S', 'Yes', 'Start TOP']
    """
    if tree.label != ROOT or not tree.children:
        raise MxtorchError(f"a tree to train on needs words under the root {ROOT}; read it with read_trees")
    tags: list[str] = []
    chunks: list[str] = []
    steps: list[str] = []
    path = [(tree, 0)]  # the phrases above the current tree, each with the number of its children already built
    while path:
        parent, built = path[-1]
        node = parent.children[built] if built < len(parent.children) else None
        if node is None:
            path.pop()
        elif node.is_leaf:
            tags.append(node.label)
            chunks.append(OTHER)
        elif node.label == ROOT or not node.children:
            raise MxtorchError(f"the tree of '{' '.join(tree.tokens[:8])}' has an empty phrase or an inner {ROOT}")
        elif is_chunk(node):
            tags += [child.label for child in node.children]
            chunks += [start(node.label)] + [join(node.label)] * (len(node.children) - 1)
        else:
            path.append((node, 0))
            continue
        if path:  # a tree is finished: BUILD hangs it under its parent, and CHECK says whether that is complete
            parent, built = path[-1]
            steps.append(join(parent.label) if built else start(parent.label))
            steps.append(YES if built + 1 == len(parent.children) else NO)
            path[-1] = (parent, built + 1)
    return Derivation(tags, chunks, steps[:-1])


def rebuild(tokens: Sequence[str], derivation: Derivation) -> Tree:
    """The inverse of `derive`."""
    forest: list[Tree] = []
    for token, tag, action in zip(tokens, derivation.tags, derivation.chunks, strict=True):
        leaf = Tree(tag, word=token)
        if action == OTHER:
            forest.append(leaf)
        else:
            earlier = () if action == start(label_of(action)) else forest.pop().children
            forest.append(Tree(label_of(action), [*earlier, leaf]))
    forest.reverse()  # the current tree is the last
    unfinished: list[tuple[str, list[Tree]]] = []
    for build, check in zip(derivation.steps[::2], [*derivation.steps[1::2], YES], strict=True):
        if build == start(label_of(build)):
            unfinished.append((label_of(build), []))
        unfinished[-1][1].append(forest.pop())
        if check == YES:
            forest.append(Tree(*unfinished.pop()))
    return forest.pop()


def longest_unary_chain(derivation: Derivation) -> int:
    """The most phrases of one child that BUILD and CHECK put directly on top of each other."""
    longest = chain = 0
    for build, check in zip(derivation.steps[::2], derivation.steps[1::2], strict=False):
        chain = chain + 1 if check == YES and build.startswith("Start ") else 0
        longest = max(longest, chain)
    return longest
