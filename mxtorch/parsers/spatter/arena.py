"""Where the nodes of a batch of sentences live. A node never changes, so any number of states may share it."""

import numpy as np

from mxtorch.parsers.spatter.nodes import NODE, TAG
from mxtorch.runtime.jit import Array

NULL, SIBLINGS, SENTENCE = range(3)
"""The addresses of a node of zeros, and of two that are written anew for each history."""

_MARGIN = 3  # NULL nodes on each side of a sentence, so that a question may look past its ends


class Arena:
    """The words come first, in order, so a word's address is also its position."""

    def __init__(self, words: Array, lengths: Array) -> None:
        """`words` [N] are the nodes that the lexicon made, and `lengths` [S] those of the sentences."""
        self.lengths = lengths
        self.starts = SENTENCE + 1 + (lengths + _MARGIN).cumsum() - lengths  # [S]
        self.words = np.arange(len(words)) + (self.starts - (lengths.cumsum() - lengths)).repeat(lengths)  # [N]
        self.nodes = np.zeros(self.words[-1] + 1 + _MARGIN, NODE)
        self.nodes[self.words] = words
        for name, value in (("start", self.words), ("end", self.words + 1), ("span", 1), ("due", TAG)):
            self.nodes[name][self.words] = value
        self.children = np.zeros(0, np.int32)  # the addresses of each phrase's, side by side
        self.used = np.array([len(self.nodes), 0])  # of `nodes` and of `children`

    def reserve(self, nodes: int, children: int) -> None:
        """Make room for so many more."""
        self.nodes = _with_room(self.nodes, self.used[0], nodes)
        self.children = _with_room(self.children, self.used[1], children)


def _with_room(array: Array, used: int, more: int) -> Array:
    if used + more <= len(array):
        return array
    larger = np.empty(4 * (used + more), array.dtype)  # pages that are never written cost nothing
    larger[:used].view(np.uint8)[:] = array[:used].view(np.uint8)  # NumPy would copy records field by field
    return larger
