"""Training: reduce the trees, train a tagger, and count word pairs, gaps and unary rules."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.core.system import TrainJob
from mxtorch.core.training import dev_f1
from mxtorch.errors import MxtorchError
from mxtorch.parsers.collins import distance
from mxtorch.parsers.collins.config import CollinsSettings
from mxtorch.parsers.collins.estimates import UNRELATED, CountTable, observe, pair_contexts, unary_contexts
from mxtorch.parsers.collins.model import CollinsParser
from mxtorch.parsers.collins.postprocessing import InnerBrackets, Tags, end_punctuation_votes, punctuated_labels
from mxtorch.parsers.collins.reduction import POSITION_0, Reduction, gap_tags, reduce_tree
from mxtorch.parsers.collins.scores import NO_PARENT, CollinsGrammar
from mxtorch.parsers.collins.search import MAX_WORDS
from mxtorch.parsers.collins.tagger import (
    INSIDE,
    TAG_0,
    WORD_0,
    LatticeBuilder,
    TagLattice,
    tagger_config,
    train_tagger,
)
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import validate
from mxtorch.runtime.jit import Array
from mxtorch.trees.heads import choose_head_rules
from mxtorch.trees.tree import ROOT, Bracket, Tree

log = logging.getLogger("mxtorch")


def check_config(config: Mapping[str, object], source: str) -> CollinsSettings:
    """`config` as settings, or an error that names `source`. The tagger's config is checked too."""
    settings = validate(config, CollinsSettings, source)
    tagger_config(settings.tagger)
    return settings


def train(job: TrainJob) -> CollinsParser:
    """Every rank counts all the trees, which takes seconds."""
    settings = check_config(job.config, "config")
    treebank = ReducedTreebank(settings, job.trees)  # first, since it may refuse them
    log.info("Training the tagger")
    tagger = train_tagger(settings.tagger, job)
    with paused_collector():
        parser = treebank.count(settings, tagger)
    log.info("Counted the dependencies of %d trees, which have %d relations", len(job.trees), len(treebank.relations))
    if job.dev and job.group.rank == 0:
        log.info("Dev F1 %.2f", dev_f1(parser, job, alone=True))
    return parser


class ReducedTreebank:
    """The reductions of the training trees. A tree of punctuation alone is used only by the tagger."""

    def __init__(self, settings: CollinsSettings, trees: Sequence[Tree]) -> None:
        self.heads = choose_head_rules(settings.heads, trees)
        self.sentences: list[tuple[list[str], list[str], Reduction]] = []  # tokens, tags and reduction
        votes: list[tuple[str, int]] = []
        with paused_collector():
            for tree in trees:
                reduction = reduce_tree(tree, self.heads, settings.kinds)
                if reduction.words:
                    self.sentences.append((tree.tokens, tree.tags, reduction))
                    votes += end_punctuation_votes(tree, reduction.words)
        if not self.sentences:
            raise MxtorchError("the trees hold only punctuation, so there is nothing to learn; give a treebank")
        reductions = [reduction for *_, reduction in self.sentences]
        self.relations = sorted({r for each in reductions for _, head, r in each.dependencies if head != POSITION_0})
        self.unaries = sorted({(c.label, p) for each in reductions for c, p in each.unaries if p is not None})
        self.punctuated = punctuated_labels(votes)

    def count(self, settings: CollinsSettings, tagger: RatnaparkhiParser) -> CollinsParser:
        """The parser for `settings.model`, with a tagger that was trained on these trees."""
        phrases = {ROOT, settings.kinds.noun_phrase}.union(*self.relations, *self.unaries).difference(tagger.tags)
        labels = [*tagger.tags, *sorted(phrases)]
        grammar = CollinsGrammar(labels, self.relations, self.unaries, self.heads.rules, self.punctuated)
        builder = LatticeBuilder(settings, tagger.grammar.tags, self.heads)
        examples = [
            CollinsExample(
                builder.from_tags(tagger.lexicon.normalise(tokens), np.array([grammar.numbers[t] for t in tags])), tree
            )
            for tokens, tags, tree in self.sentences
        ]
        tables = {
            "dependencies": count_dependencies(
                examples, grammar, distance.questions(settings.model.distance), MAX_WORDS
            ),
            "gaps": count_gaps(examples),
            "unaries": count_unaries(examples, grammar),
        }
        data = {**tagger.data, "credits": settings.credits}
        return CollinsParser(settings, tagger, grammar, tables, InnerBrackets.of(self._base_nps()), data)

    def _base_nps(self) -> Iterator[tuple[Tags, list[Bracket]]]:
        """The tags and the inner brackets of every base NP."""
        for _, tags, (words, base_nps, *_) in self.sentences:
            for start, end, _, inner in base_nps:
                first = words[start]
                brackets = [(label, words[i] - first, words[j - 1] + 1 - first) for label, i, j in inner]
                yield tuple(tags[first : words[end - 1] + 1]), brackets


class CollinsExample(NamedTuple):
    """A training sentence."""

    lattice: TagLattice  # with one reading for each word
    tree: Reduction


_REDUCED = np.dtype([(name, np.int64) for name in ("word", "tag", "verb", "commas", "following", "offset", "relation")])
"""A word of a reduced sentence. `following` counts the words after it, and its head is `offset` places to its right."""


def count_dependencies(
    examples: Sequence[CollinsExample], grammar: CollinsGrammar, questions: int, max_distance: int
) -> CountTable:
    """Equations 5 and 6, with Δ, for all words that are no further apart than `max_distance`."""
    text = np.array([word for example in examples for word in _reduced_sentence(example, grammar)], _REDUCED)
    return CountTable.of(_pairs(text, questions, max_distance))


def _reduced_sentence(example: CollinsExample, grammar: CollinsGrammar) -> Iterator[tuple[int, ...]]:
    """Word 0, and then the words that are outside the base NPs or are their heads."""
    (readings, *_), (_, base_nps, dependencies, _) = example
    words, tags, verbs, commas = (readings[name].tolist() for name in ("word", "tag", "verb", "commas"))
    starts = {base_np.head: base_np.start for base_np in base_nps}
    places = {POSITION_0: 0} | {each.modifier: place for place, each in enumerate(dependencies, 1)}
    yield WORD_0, TAG_0, False, 0, len(dependencies), 0, UNRELATED
    for place, (j, head, relation) in enumerate(dependencies, 1):
        following, offset = len(dependencies) - place, places[head] - place
        yield words[j], tags[j], verbs[j], commas[starts.get(j, j)], following, offset, grammar.outcome(relation)


def _pairs(text: Array, questions: int, max_distance: int) -> Iterator[Array]:
    """The keys to count: of all the pairs that are neighbours, then of all those with one word between, and so on."""
    firsts = np.arange(len(text))
    between = np.full(len(text), distance.EMPTY)
    for apart in range(1, max_distance + 1):
        reaching = text["following"][firsts] >= apart
        firsts = firsts[reaching]
        first, second = text[firsts], text[firsts + apart]
        between = distance.concatenate(between[reaching], distance.of_commas(second["commas"]))
        yield from _directed_keys(second, first, -apart, distance.delta(between, True, questions))
        not_word_0 = first["tag"] != TAG_0  # word 0 modifies nothing
        yield from _directed_keys(
            first[not_word_0], second[not_word_0], apart, distance.delta(between[not_word_0], False, questions)
        )
        between = distance.concatenate(between, distance.of_word(second["verb"]))


def _directed_keys(modifier: Array, head: Array, offset: int, delta: Array) -> Iterator[Array]:
    """The keys for these pairs, where each `head` is `offset` places to the right of its `modifier`."""
    contexts = pair_contexts(modifier["word"], modifier["tag"], head["word"], head["tag"], delta)
    return observe(contexts, np.where(modifier["offset"] == offset, modifier["relation"], UNRELATED))


def count_gaps(examples: Sequence[CollinsExample]) -> CountTable:
    """The counts of gap tags, for equation 19."""
    left = np.concatenate([lattice.readings[:-1] for lattice, _ in examples])
    right = np.concatenate([lattice.readings[1:] for lattice, _ in examples])
    gaps = np.array([gap for _, tree in examples for gap in gap_tags(tree.base_nps, len(tree.words))], np.int64)
    contexts = pair_contexts(left["word"], left["tag"], right["word"], right["tag"], right["commas"] > 0)
    return CountTable.of(observe(contexts, gaps))


def count_unaries(examples: Sequence[CollinsExample], grammar: CollinsGrammar) -> CountTable:
    """The counts of unary rules, for the term P(U | B, S) of the paper's footnote 9."""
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
    return CountTable.of(observe(unary_contexts(heads["word"], heads["tag"], labels, places), parents))
