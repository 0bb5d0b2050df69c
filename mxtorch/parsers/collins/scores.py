"""The relations that the chart may try, and the terms of a parse's score (equation 20) as log-probabilities."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from mxtorch.parsers.collins.distance import Interval, delta
from mxtorch.parsers.collins.estimates import (
    CACHE_BITS,
    CACHE_ENTRY,
    CountTable,
    log_estimate,
    pair_contexts,
    unary_contexts,
)
from mxtorch.parsers.collins.tagger import TAG_0, WORD_0
from mxtorch.runtime.jit import Array, Record, compilable
from mxtorch.trees.tree import ROOT


class ParentLists(NamedTuple):
    """Lists of labels: the nth is `labels[starts[n] : starts[n + 1]]`."""

    labels: Array
    starts: Array

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, int]], lists: int) -> ParentLists:
        """From pairs of a list's number and a label."""
        numbers, labels = np.array(sorted(pairs), np.int64).reshape(-1, 2).T
        return cls(labels.copy(), np.searchsorted(numbers, np.arange(lists + 1)))


class CollinsGrammar(msgspec.Struct, frozen=True, dict=True):
    """The labels, relations and unary rules seen in training. No others have a probability, so none are tried."""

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

    def relation_parents(self) -> ParentLists:
        """The possible parents, indexed by the modifier's label × the number of labels + the head-child's."""
        number, size = self.numbers, len(self.labels)
        return ParentLists.of(((number[m] * size + number[h], number[p]) for m, p, h in self.relations), size * size)

    def unary_parents(self) -> ParentLists:
        """The possible parents of an only child, indexed by its label."""
        return ParentLists.of(((self.numbers[c], self.numbers[p]) for c, p in self.unaries), len(self.labels))


@compilable
def relation(modifier: int, parent: int, head_child: int) -> int:
    """A triple of labels as an outcome."""
    return (modifier << 40) + (parent << 20) + head_child


NO_PARENT = 1 << 20
"""The outcome of the unary model for a constituent that is not an only child. Any other is its parent's label."""


class ChartTables(NamedTuple):
    """All that the chart reads, in a form that compiled code can take."""

    dependencies: CountTable
    gaps: CountTable
    unaries: CountTable
    relation_parents: ParentLists
    unary_parents: ParentLists
    labels: int  # how many there are
    noun_phrase: int  # the numbers of these two labels
    root: int
    questions: int  # the bit mask of the distance measure
    comma_rule: bool
    caches: Array  # [3, slots] for the three tables of counts. Threads must not share them.


def new_caches() -> Array:
    """An empty cache of estimates for each table of counts."""
    return np.zeros((3, 1 << CACHE_BITS), CACHE_ENTRY)


@compilable
def dependency_score(
    tables: ChartTables, modifier: Record, head: Record, between: Interval, head_first: bool, outcome: int
) -> float:
    """log F(R | modifier, head, Δ), a term of equation 11."""
    given = delta(between, head_first, tables.questions)
    contexts = pair_contexts(modifier.word, modifier.tag, head.word, head.tag, given)
    return log_estimate(tables.dependencies, tables.caches[0], contexts, outcome)


@compilable
def root_score(tables: ChartTables, head: Record, before: Interval, label: int) -> float:
    """The same for the head of the sentence, which modifies word 0."""
    contexts = pair_contexts(head.word, head.tag, WORD_0, TAG_0, delta(before, True, tables.questions))
    return log_estimate(tables.dependencies, tables.caches[0], contexts, relation(label, tables.root, tables.root))


@compilable
def gap_score(tables: ChartTables, left: Record, right: Record, gap: int) -> float:
    """log P(G | the words on each side, whether there is a comma), a term of equation 19."""
    contexts = pair_contexts(left.word, left.tag, right.word, right.tag, right.commas > 0)
    return log_estimate(tables.gaps, tables.caches[1], contexts, gap)


@compilable
def unary_score(tables: ChartTables, head: Record, label: int, place: int, parent: int) -> float:
    """log P(parent | the child's label, head and place)."""
    return log_estimate(tables.unaries, tables.caches[2], unary_contexts(head.word, head.tag, label, place), parent)
