"""There is no grammar as such. But only the relations seen in training have a probability, so no others are tried."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from mxtorch.runtime.jit import Array, compilable
from mxtorch.trees.tree import ROOT


class Parents(NamedTuple):
    """Lists of labels: the nth is `labels[starts[n] : starts[n + 1]]`."""

    labels: Array
    starts: Array

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, int]], lists: int) -> Parents:
        """From pairs of a list's number and a label."""
        numbers, labels = np.array(sorted(pairs), np.int64).reshape(-1, 2).T
        return cls(labels.copy(), np.searchsorted(numbers, np.arange(lists + 1)))


class Grammar(msgspec.Struct, frozen=True, dict=True):
    labels: list[str]  # the tagger's tags, in its order, and then the labels of phrases
    relations: list[tuple[str, str, str]]  # modifier, parent and head-child
    unaries: list[tuple[str, str]]  # child and parent
    head_rules: dict[str, str]
    punctuated: list[str]  # the labels that, over a whole sentence, mostly hold the punctuation at its ends too

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {label: number for number, label in enumerate(self.labels)}

    @property
    def root(self) -> int:
        return self.numbers[ROOT]

    def outcome(self, labels: Sequence[str]) -> int:
        """The number of the relation with these three labels."""
        return relation(*map(self.numbers.__getitem__, labels))

    def relation_parents(self) -> Parents:
        """By the modifier's label × the number of labels + the head-child's."""
        number, size = self.numbers, len(self.labels)
        return Parents.of(((number[m] * size + number[h], number[p]) for m, p, h in self.relations), size * size)

    def unary_parents(self) -> Parents:
        """By the child's label."""
        return Parents.of(((self.numbers[c], self.numbers[p]) for c, p in self.unaries), len(self.labels))


@compilable
def relation(modifier: int, parent: int, head_child: int) -> int:
    """A triple of labels as an outcome."""
    return (modifier << 40) + (parent << 20) + head_child


NO_PARENT = 1 << 20
"""The outcome of the unary model for a constituent that is not an only child. Any other is its parent's label."""
