"""From a tree to what the model sees of it: its base NPs B, dependencies D and unary rules U. This is section 2.1."""

from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.parsers.collins.config import Kinds
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.tree import ROOT, Bracket, Tree

START = -1
"""The position of the paper's word 0, which the head of the sentence modifies."""


class Constituent(NamedTuple):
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
    words: list[int]  # the token at which each stands
    base_nps: list[BaseNP]
    dependencies: list[Dependency]  # one for each word of the reduced sentence, in order
    unaries: list[tuple[Constituent, str | None]]  # each constituent, and its parent if it is an only child


def root_relation(label: str) -> tuple[str, str, str]:
    """How the head of the sentence modifies word 0. `label` is that of the lowest constituent over all the words."""
    return label, ROOT, ROOT


def reduce_tree(tree: Tree, heads: HeadRules, kinds: Kinds) -> Reduction:
    """Punctuation is passed over, as is any phrase that holds nothing else."""
    if tree.label != ROOT or tree.is_leaf or not tree.children:
        raise MxtorchError(f"a tree to train on needs words under the root {ROOT}; read it with read_trees")
    tags = tree.tags
    words = [token for token, tag in enumerate(tags) if kinds.is_word(tag)]
    if not words:
        return Reduction([], [], [], [])
    found = Reduction(words, [], [], [])
    word_tags = [tags[token] for token in words]
    for parent, children, inner in _productions(tree, heads, kinds, word_tags):
        if not children:
            found.base_nps.append(BaseNP(parent.start, parent.end, parent.head, inner))
            continue
        head = next(child for child in children if child.head == parent.head)
        found.unaries.extend((child, parent.label if len(children) == 1 else None) for child in children)
        found.dependencies.extend(
            Dependency(child.head, head.head, (child.label, parent.label, head.label))
            for child in children
            if child is not head
        )
    lowest = next((child for child, _ in found.unaries if child.end - child.start == len(words)), parent)
    found.dependencies.append(Dependency(lowest.head, START, root_relation(lowest.label)))
    found.dependencies.sort()
    return found


class _Production(NamedTuple):
    parent: Constituent
    children: list[Constituent]  # none, for a base NP
    inner: list[Bracket]  # only for a base NP


def _productions(tree: Tree, heads: HeadRules, kinds: Kinds, tags: list[str]) -> list[_Production]:
    """Those of the phrases that are not inside a base NP, children first."""
    done: list[_Production] = []
    # For each phrase that the walk is in: its children so far, and where their productions begin in `done`.
    path: list[tuple[list[Constituent], int]] = [([], 0)]
    position, last_np = 0, -1  # the latter is a place in `done`
    for node, entering in tree.walk():
        if node.is_leaf:
            if kinds.is_word(node.label):
                path[-1][0].append(Constituent(node.label, position, position + 1, position))
                position += 1
        elif entering:
            if node.label == ROOT and len(path) > 1:
                raise MxtorchError(f"the tree of '{' '.join(tree.tokens[:8])}' has an inner {ROOT}; relabel that")
            path.append(([], len(done)))
        else:
            children, below = path.pop()
            if not children:
                continue
            start, inner = children[0].start, []
            if node.label == kinds.noun_phrase and last_np < below:
                # The parser finds a base NP without its inner brackets, so its head must come from the tags alone.
                head = start + heads.head_child(node.label, tags[start:position])
                inner = sorted((each.parent[:3] for each in reversed(done[below:])), key=lambda b: (b[1], -b[2]))
                children, done[below:], last_np = [], [], below
            else:
                head = children[heads.head_child(node.label, [child.label for child in children])].head
            done.append(_Production(Constituent(node.label, start, position, head), children, inner))
            path[-1][0].append(done[-1].parent)
    return done
