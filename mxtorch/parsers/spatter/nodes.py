"""The nodes of a parse tree (5.2): their fields, their storage, and how they join into a constituent with a head."""

from typing import Any

import numpy as np

from mxtorch.runtime.jit import Array, kernel

# The features that are predicted, in the order in which they are assigned. A word gets a tag and an extension. A phrase
# gets a label, a conjunction bit and an extension, and takes its word and tag from its head.
COMPLETE, TAG, LABEL, CONJUNCTION, EXTENSION = range(5)
FEATURES = {"tag": TAG, "label": LABEL, "conjunction": CONJUNCTION, "extension": EXTENSION}
MODELS = (*FEATURES, "derivation")

# An extension is the way that a node's edge goes to its parent (Figure 5.1): a first child's goes right.
# In every field 0 is NULL, so a model's future is the value less 1.
RIGHT, UP, LEFT, UNARY, ROOT = range(1, 6)
ROOT_LABEL = 1

# Each field that a question may ask about, with the vocabulary of its answers.
FIELDS = {
    # The five features. A word's label is its tag.
    "word": "words",
    "tag": "tags",
    "label": "labels",
    "conjunction": "numbers",
    "extension": "extensions",
    # What the lexicon says of the word.
    "suffix": "suffixes",
    "shape": "shapes",
    "usual": "tags",  # its likeliest tag
    "rival": "tags",  # the next likeliest
    "seen": "numbers",  # how often it occurred in training
    # The words after it.
    "remaining": "numbers",
    "verbs_ahead": "numbers",
    # What the node covers.
    "due": "numbers",  # the next feature to assign
    "children": "numbers",
    "span": "numbers",
    "chain": "numbers",  # the unary phrases from here down
    "first_tag": "tags",
    "last_tag": "tags",
    "penult_tag": "tags",
    "conjunctions": "numbers",  # among its children, but for the first and the last
    "verbs": "numbers",
    "unclosed": "numbers",  # brackets
    "unopened": "numbers",
}
MAX_COUNT = 99
"""Counts are capped at this."""

# `start` and `end` are the addresses of words, and `child_start` and `child_end` places in `NodeArena.children`.
NODE = np.dtype(
    [(name, np.int16) for name in FIELDS] + [(name, np.int32) for name in ("start", "end", "child_start", "child_end")]
)

# The nodes that a history holds. `histories.py` finds them.
PLACES = (
    *("node", "left1", "left2", "right1", "right2"),  # the five-node window
    *("first_child", "second_child", "penult_child", "last_child"),
    *("first", "last", "before1", "before2", "after1", "after2", "after3"),  # words, as they were before any decision
    *("opener", "outer"),  # the first of the siblings to the node's left, and the node before that
    *("siblings", "sentence"),  # those siblings as if they were a phrase, and all nodes as if they were
)


NULL, SIBLINGS, SENTENCE = range(3)
"""The addresses of a node of zeros, and of two that are written anew for each history."""

_MARGIN = 3  # NULL nodes on each side of a sentence, so that a question may look past its ends


class NodeArena:
    """The nodes of a batch of sentences. A node never changes, so any number of states may share it.

    A node's address is its index in `nodes`. The words come first, in order, so a word's address is also its position.
    """

    def __init__(self, words: Array, lengths: Array) -> None:
        """`words` [N] are the nodes that the lexicon made, and `lengths` [S] those of the sentences."""
        self.lengths = lengths
        self.starts = SENTENCE + 1 + (lengths + _MARGIN).cumsum() - lengths  # [S]
        self.words = np.arange(len(words)) + (self.starts - (lengths.cumsum() - lengths)).repeat(lengths)  # [N]
        self.nodes = np.zeros(self.words[-1] + 1 + _MARGIN, NODE)
        self.nodes[self.words] = words
        for name, value in (("start", self.words), ("end", self.words + 1), ("span", 1), ("due", TAG)):
            self.nodes[name][self.words] = value
        self.children = np.zeros(0, np.int32)  # the addresses of each phrase's children, contiguous
        self.used = np.array([len(self.nodes), 0])  # of `nodes` and of `children`

    def reserve(self, nodes: int, children: int) -> None:
        """Make room for this many more nodes and children."""
        self.nodes = _grown(self.nodes, self.used[0], nodes)
        self.children = _grown(self.children, self.used[1], children)


def _grown(array: Array, used: int, more: int) -> Array:
    if used + more <= len(array):
        return array
    larger = np.empty(4 * (used + more), array.dtype)  # pages that are never written cost nothing
    larger[:used].view(np.uint8)[:] = array[:used].view(np.uint8)  # NumPy would copy records field by field
    return larger


@kernel
def find_constituent(nodes: Array, row: Array, position: int) -> tuple[int, int]:
    """The range of `row` around `position` that is one unary node, or right, up, ..., up, left; else an empty one."""
    first = last = position
    extension = nodes[row[position]].extension
    if extension == UNARY:
        return position, position + 1
    if extension != LEFT:
        last += 1
        while last < len(row) and nodes[row[last]].extension == UP:
            last += 1
    if last == len(row) or nodes[row[last]].extension != LEFT:
        return position, position
    if extension != RIGHT:
        first -= 1
        while nodes[row[first]].extension == UP:
            first -= 1
    return (first, last + 1) if nodes[row[first]].extension == RIGHT else (position, position)


@kernel
def summarise_children(parent: Any, nodes: Array, children: Array, kinds: Array) -> None:
    """Fill in the fields of an empty node `parent` that follow from its children."""
    first, last = nodes[children[0]], nodes[children[-1]]
    parent.due, parent.start, parent.end = LABEL, first.start, last.end
    parent.children, parent.span = min(len(children), MAX_COUNT), min(last.end - first.start, MAX_COUNT)
    parent.chain = first.chain + 1 if len(children) == 1 else 0
    parent.first_tag = first.first_tag
    for place in range(len(children)):
        child = nodes[children[place]]
        parent.penult_tag = child.penult_tag if child.span > 1 else parent.last_tag
        parent.last_tag = child.last_tag
        if 0 < place < len(children) - 1:
            parent.conjunctions = min(parent.conjunctions + kinds[child.label].conjunction, MAX_COUNT)
        parent.verbs = min(parent.verbs + child.verbs, MAX_COUNT)
        matched = min(parent.unclosed, child.unopened)
        parent.unclosed = min(parent.unclosed - matched + child.unclosed, MAX_COUNT)
        parent.unopened = min(parent.unopened - matched + child.unopened, MAX_COUNT)


@kernel
def take_head(parent: Any, nodes: Array, children: Array, priorities: Array) -> None:
    """Copy the word and the tag of the child that the parent's row of the Tree Head Table puts first."""
    head = nodes[children[0]]
    for address in children:
        priority, best = priorities[nodes[address].label], priorities[head.label]
        if priority < best or (priority == best and priority % 2):
            head = nodes[address]
    parent.word, parent.tag, parent.suffix, parent.shape = head.word, head.tag, head.suffix, head.shape
