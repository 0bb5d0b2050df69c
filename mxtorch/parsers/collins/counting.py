"""Training is counting: of pairs of words in reduced sentences, of gaps, and of unary rules."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.collins import distance
from mxtorch.parsers.collins.counts import Counts
from mxtorch.parsers.collins.estimates import UNRELATED, observe, pair_contexts, unary_contexts
from mxtorch.parsers.collins.gaps import gap_tags
from mxtorch.parsers.collins.grammar import NO_PARENT, Grammar
from mxtorch.parsers.collins.reduction import START, Reduction
from mxtorch.parsers.collins.words import INSIDE, TAG_0, WORD_0, Lattice
from mxtorch.runtime.jit import Array


class Example(NamedTuple):
    lattice: Lattice  # with one reading for each word
    tree: Reduction


_REDUCED = np.dtype([(name, np.int64) for name in ("word", "tag", "verb", "commas", "following", "arrow", "relation")])
"""A word of a reduced sentence. So many words are `following` it, and its head is `arrow` places to its right."""


def count_dependencies(examples: Sequence[Example], grammar: Grammar, questions: int, farthest: int) -> Counts:
    """Equations 5 and 6, with Δ, for all words that are no further apart than `farthest`."""
    text = np.array([word for example in examples for word in _reduced_sentence(example, grammar)], _REDUCED)
    return Counts.of(_pairs(text, questions, farthest))


def _reduced_sentence(example: Example, grammar: Grammar) -> Iterator[tuple[int, ...]]:
    """Word 0, and then the words that are outside the base NPs or are their heads."""
    (readings, *_), (_, base_nps, dependencies, _) = example
    words, tags, verbs, commas = (readings[name].tolist() for name in ("word", "tag", "verb", "commas"))
    starts = {base_np.head: base_np.start for base_np in base_nps}
    places = {START: 0} | {each.modifier: place for place, each in enumerate(dependencies, 1)}
    yield WORD_0, TAG_0, False, 0, len(dependencies), 0, UNRELATED
    for place, (j, head, relation) in enumerate(dependencies, 1):
        following, arrow = len(dependencies) - place, places[head] - place
        yield words[j], tags[j], verbs[j], commas[starts.get(j, j)], following, arrow, grammar.outcome(relation)


def _pairs(text: Array, questions: int, farthest: int) -> Iterator[Array]:
    """The keys to count: of all the pairs that are neighbours, then of all those with one word between, and so on."""
    firsts = np.arange(len(text))
    between = np.full(len(text), distance.EMPTY)
    for apart in range(1, farthest + 1):
        reaching = text["following"][firsts] >= apart
        firsts = firsts[reaching]
        first, second = text[firsts], text[firsts + apart]
        between = distance.concatenate(between[reaching], distance.of_commas(second["commas"]))
        yield from _arrows(second, first, -apart, distance.delta(between, True, questions))
        real = first["tag"] != TAG_0  # which modifies nothing
        yield from _arrows(first[real], second[real], apart, distance.delta(between[real], False, questions))
        between = distance.concatenate(between, distance.of_word(second["verb"]))


def _arrows(modifier: Array, head: Array, arrow: int, delta: Array) -> Iterator[Array]:
    contexts = pair_contexts(modifier["word"], modifier["tag"], head["word"], head["tag"], delta)
    return observe(contexts, np.where(modifier["arrow"] == arrow, modifier["relation"], UNRELATED))


def count_gaps(examples: Sequence[Example]) -> Counts:
    """For equation 19."""
    left = np.concatenate([lattice.readings[:-1] for lattice, _ in examples])
    right = np.concatenate([lattice.readings[1:] for lattice, _ in examples])
    gaps = np.array([gap for _, tree in examples for gap in gap_tags(tree.base_nps, len(tree.words))], np.int64)
    contexts = pair_contexts(left["word"], left["tag"], right["word"], right["tag"], right["commas"] > 0)
    return Counts.of(observe(contexts, gaps))


def count_unaries(examples: Sequence[Example], grammar: Grammar) -> Counts:
    """For the term P(U | B, S) of the paper's footnote 9."""
    heads = np.concatenate([lattice.readings[[child.head for child, _ in tree.unaries]] for lattice, tree in examples])
    events = [
        (
            grammar.numbers[child.label],
            lattice.place if child.end - child.start == len(tree.words) else INSIDE,
            NO_PARENT if parent is None else grammar.numbers[parent],
        )
        for lattice, tree in examples
        for child, parent in tree.unaries
    ]
    labels, places, parents = np.array(events, np.int64).T
    return Counts.of(observe(unary_contexts(heads["word"], heads["tag"], labels, places), parents))
