"""From a tree to what the model sees of it (section 2.1): base NPs B, dependencies D and unary rules U."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.parsers.collins.config import CollinsKinds
from mxtorch.runtime.jit import compilable
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.tree import ROOT, Bracket, Tree

POSITION_0 = -1
"""The position of the paper's word 0, which the head of the sentence modifies."""


class HeadedSpan(NamedTuple):
    """A constituent with the position of its head word."""

    label: str
    start: int
    end: int
    head: int


class BaseNP(NamedTuple):
    """A noun phrase with no noun phrase anywhere below it."""

    start: int
    end: int
    head: int
    inner: list[Bracket]  # the phrases inside it, parents first


class Dependency(NamedTuple):
    """AF(modifier) = (head, relation), equation 3."""

    modifier: int
    head: int
    relation: tuple[str, str, str]  # the labels of the modifier, the parent and the head-child


class Reduction(NamedTuple):
    """A tree as the model sees it."""

    words: list[int]  # the token position of each word
    base_nps: list[BaseNP]
    dependencies: list[Dependency]  # one for each word of the reduced sentence, in order
    unaries: list[tuple[HeadedSpan, str | None]]  # each constituent, and its parent if it is an only child


def root_relation(label: str) -> tuple[str, str, str]:
    """How the head of the sentence modifies word 0. `label` is that of the lowest constituent over all the words."""
    return label, ROOT, ROOT


def reduce_tree(tree: Tree, heads: HeadRules, kinds: CollinsKinds) -> Reduction:
    """The reduction of `tree`. Punctuation is skipped, as is any phrase that holds nothing else."""
    if tree.label != ROOT or tree.is_leaf or not tree.children:
        raise MxtorchError(f"a tree to train on needs words under the root {ROOT}; read it with read_trees")
    tags = tree.tags
    words = [token for token, tag in enumerate(tags) if kinds.is_word(tag)]
    if not words:
        return Reduction([], [], [], [])
    reduction = Reduction(words, [], [], [])
    word_tags = [tags[token] for token in words]
    for parent, children, inner in _productions(tree, heads, kinds, word_tags):
        if not children:
            reduction.base_nps.append(BaseNP(parent.start, parent.end, parent.head, inner))
            continue
        head = next(child for child in children if child.head == parent.head)
        reduction.unaries.extend((child, parent.label if len(children) == 1 else None) for child in children)
        reduction.dependencies.extend(
            Dependency(child.head, head.head, (child.label, parent.label, head.label))
            for child in children
            if child is not head
        )
    lowest = next((child for child, _ in reduction.unaries if child.end - child.start == len(words)), parent)
    reduction.dependencies.append(Dependency(lowest.head, POSITION_0, root_relation(lowest.label)))
    reduction.dependencies.sort()
    return reduction


class _Production(NamedTuple):
    parent: HeadedSpan
    children: list[HeadedSpan]  # none, for a base NP
    inner: list[Bracket]  # only for a base NP


def _productions(tree: Tree, heads: HeadRules, kinds: CollinsKinds, tags: list[str]) -> list[_Production]:
    """The productions of the phrases that are not inside a base NP, children first."""
    productions: list[_Production] = []
    # For each phrase that the walk is in: its children so far, and where their productions begin in `productions`.
    path: list[tuple[list[HeadedSpan], int]] = [([], 0)]
    position, last_np = 0, -1  # the latter is a place in `productions`
    for node, entering in tree.walk():
        if node.is_leaf:
            if kinds.is_word(node.label):
                path[-1][0].append(HeadedSpan(node.label, position, position + 1, position))
                position += 1
        elif entering:
            if node.label == ROOT and len(path) > 1:
                raise MxtorchError(f"the tree of '{' '.join(tree.tokens[:8])}' has an inner {ROOT}; relabel that")
            path.append(([], len(productions)))
        else:
            children, below = path.pop()
            if not children:
                continue
            start, inner = children[0].start, []
            if node.label == kinds.noun_phrase and last_np < below:
                # The parser finds a base NP without its inner brackets, so its head must come from the tags alone.
                head = start + heads.head_child(node.label, tags[start:position])
                inner = sorted((each.parent[:3] for each in reversed(productions[below:])), key=lambda b: (b[1], -b[2]))
                children, productions[below:], last_np = [], [], below
            else:
                head = children[heads.head_child(node.label, [child.label for child in children])].head
            productions.append(_Production(HeadedSpan(node.label, start, position, head), children, inner))
            path[-1][0].append(productions[-1].parent)
    return productions


# The base NP model of section 2.5: a tag for each gap between two words says where the base NPs start and end.
GAP_NULL, GAP_START, GAP_END, GAP_BETWEEN, GAP_CONTINUE = range(5)
GAP_LETTERS = "NSEBC"


@compilable
def boundary_tag(ends: bool, starts: bool) -> int:
    """The tag of a gap that is not inside a base NP, from whether one `ends` at it and whether one `starts`."""
    if ends:
        return GAP_BETWEEN if starts else GAP_END
    return GAP_START if starts else GAP_NULL


def gap_tags(base_nps: Iterable[BaseNP], words: int) -> list[int]:
    """The tag of each gap of a sentence with this many `words`.

    >>> base_nps = [BaseNP(0, 2, 1, []), BaseNP(2, 3, 2, []), BaseNP(5, 6, 5, [])]
    >>> "".join(GAP_LETTERS[gap] for gap in gap_tags(base_nps, 6))
    'CBENS'
    """
    owners: list[int | None] = [None] * words
    for start, end, *_ in base_nps:
        owners[start:end] = [start] * (end - start)
    return [
        GAP_CONTINUE if left == right and left is not None else boundary_tag(left is not None, right is not None)
        for left, right in pairwise(owners)
    ]
