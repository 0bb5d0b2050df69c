"""What the look of a word says of its tag. The thesis has one unknown word, which is too few for open text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from mxtorch.features.lexicon import spelling
from mxtorch.runtime.jit import Array

Looks = Callable[[str], list[str]]

_FEWEST, _MOST = 8, 400  # words that must share a look, and looks in a vocabulary


def suffixes(word: str) -> list[str]:
    """
    >>> suffixes("Binding"), suffixes("is")
    (['ding', 'ing', 'ng', 'g'], ['s'])
    """
    return [word[-size:].lower() for size in (4, 3, 2, 1) if size < len(word)]


def shapes(word: str) -> list[str]:
    """
    >>> shapes("Bmp-247")
    ['Xxx-dd', 'X*d', '*d']
    """
    shape = str(spelling(word)[2])
    return [shape, f"{shape[0]}*{shape[-1]}", f"*{shape[-1]}"]


LOOKS = {"suffixes": suffixes, "shapes": shapes}


class Spellings:
    """A vocabulary of looks. A word's is the first of its `looks` that the vocabulary has, or else number 0."""

    def __init__(self, looks: Looks, known: Sequence[str], counts: Array) -> None:
        self.looks, self.known = looks, known
        self.counts = counts  # [1 + known, tags] of distinct words
        self._numbers = {look: number for number, look in enumerate(known, 1)}

    @classmethod
    def of(cls, looks: Looks, words: Sequence[str], counts: Array) -> Spellings:
        """From distinct `words`, and the `counts` [words, tags] of their tags."""
        common = Counter(chain.from_iterable(map(looks, words))).most_common(_MOST)
        known = [look for look, count in common if count >= _FEWEST]
        spellings = cls(looks, known, np.zeros((1 + len(known), counts.shape[1]), np.float32))
        np.add.at(spellings.counts, spellings.numbers(words), counts / counts.sum(1, keepdims=True))
        return spellings

    def numbers(self, words: Sequence[str]) -> Array:
        found = (next(filter(None, map(self._numbers.get, self.looks(word))), 0) for word in words)
        return np.fromiter(found, np.int64, len(words))

    @property
    def prior(self) -> Array:
        """[tags]: p(tag) of a new word."""
        return self.counts.sum(0) / self.counts.sum()

    def evidence(self, numbers: Array) -> Array:
        """[words, tags]: in proportion to p(look | tag)."""
        return self.counts[numbers] / self.prior + 1
