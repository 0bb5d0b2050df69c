"""The terms of a parse's score, equation 20, as the chart asks for them. Each takes the readings that it is about."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mxtorch.parsers.collins.counts import Counts
from mxtorch.parsers.collins.distance import Stretch, delta
from mxtorch.parsers.collins.estimates import MEMO, MEMO_BITS, log_estimate, pair_contexts, unary_contexts
from mxtorch.parsers.collins.grammar import Parents, relation
from mxtorch.parsers.collins.words import TAG_0, WORD_0
from mxtorch.runtime.jit import Array, Record, compilable


class Model(NamedTuple):
    """All that the chart reads, in a form that compiled code can take."""

    dependencies: Counts
    gaps: Counts
    unaries: Counts
    relation_parents: Parents
    unary_parents: Parents
    labels: int  # how many there are
    noun_phrase: int  # two of them
    root: int
    questions: int  # those of the distance measure that are asked
    comma_rule: bool
    memos: Array  # [3, slots] for the three tables of counts. Threads must not share them.


def new_memos() -> Array:
    return np.zeros((3, 1 << MEMO_BITS), MEMO)


@compilable
def dependency_score(
    model: Model, modifier: Record, head: Record, between: Stretch, head_first: bool, outcome: int
) -> float:
    """log F(R | modifier, head, Δ), a term of equation 11."""
    given = delta(between, head_first, model.questions)
    contexts = pair_contexts(modifier.word, modifier.tag, head.word, head.tag, given)
    return log_estimate(model.dependencies, model.memos[0], contexts, outcome)


@compilable
def root_score(model: Model, head: Record, before: Stretch, label: int) -> float:
    """The same for the head of the sentence, which modifies word 0."""
    contexts = pair_contexts(head.word, head.tag, WORD_0, TAG_0, delta(before, True, model.questions))
    return log_estimate(model.dependencies, model.memos[0], contexts, relation(label, model.root, model.root))


@compilable
def gap_score(model: Model, left: Record, right: Record, gap: int) -> float:
    """log P(G | the words on each side, whether there is a comma), a term of equation 19."""
    contexts = pair_contexts(left.word, left.tag, right.word, right.tag, right.commas > 0)
    return log_estimate(model.gaps, model.memos[1], contexts, gap)


@compilable
def unary_score(model: Model, head: Record, label: int, place: int, parent: int) -> float:
    """log P(parent | the child's label, head and place)."""
    return log_estimate(model.unaries, model.memos[2], unary_contexts(head.word, head.tag, label, place), parent)
