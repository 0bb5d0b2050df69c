"""Training: the trees are reduced, a tagger is fitted, and the rest is counting."""

import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mxtorch.core.parser import Parser
from mxtorch.core.system import TrainJob
from mxtorch.errors import MxtorchError
from mxtorch.evaluation.parseval import evaluate
from mxtorch.parsers.collins import distance, punctuation
from mxtorch.parsers.collins.chart.search import LONGEST
from mxtorch.parsers.collins.config import CollinsSettings
from mxtorch.parsers.collins.counting import Example, count_dependencies, count_gaps, count_unaries
from mxtorch.parsers.collins.grammar import Grammar
from mxtorch.parsers.collins.inner import InnerBrackets, Tags
from mxtorch.parsers.collins.model import CollinsParser
from mxtorch.parsers.collins.reduction import START, Reduction, reduce_tree
from mxtorch.parsers.collins.tagger import tagger_config, train_tagger
from mxtorch.parsers.collins.words import LatticeBuilder
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import validate
from mxtorch.trees.heads import choose_head_rules
from mxtorch.trees.tree import ROOT, Bracket, Tree

log = logging.getLogger("mxtorch")


def check_config(config: Mapping[str, object], source: str) -> CollinsSettings:
    settings = validate(config, CollinsSettings, source)
    tagger_config(settings.tagger)
    return settings


def train(job: TrainJob) -> CollinsParser:
    """Every rank counts all the trees, which takes seconds."""
    settings = check_config(job.config, "config")
    treebank = Treebank(settings, job.trees)  # first, since it may refuse them
    log.info("Training the tagger")
    tagger = train_tagger(settings.tagger, job)
    with paused_collector():
        parser = treebank.count(settings, tagger)
    log.info("Counted the dependencies of %d trees, which have %d relations", len(job.trees), len(treebank.relations))
    if job.dev and job.group.rank == 0:
        log.info("Dev F1 %.2f", evaluate(job.dev, Parser(parser).parse_many(tree.tokens for tree in job.dev)).f1)
    return parser


class Treebank:
    """Trees, reduced. Those of punctuation alone teach only the tagger."""

    def __init__(self, settings: CollinsSettings, trees: Sequence[Tree]) -> None:
        self.heads = choose_head_rules(settings.heads, trees)
        self.sentences: list[tuple[list[str], list[str], Reduction]] = []  # tokens, tags and the rest
        votes: list[tuple[str, int]] = []
        with paused_collector():
            for tree in trees:
                reduction = reduce_tree(tree, self.heads, settings.kinds)
                if reduction.words:
                    self.sentences.append((tree.tokens, tree.tags, reduction))
                    votes += punctuation.votes(tree, reduction.words)
        if not self.sentences:
            raise MxtorchError("the trees hold only punctuation, so there is nothing to learn; give a treebank")
        reductions = [reduction for *_, reduction in self.sentences]
        self.relations = sorted({r for each in reductions for _, head, r in each.dependencies if head != START})
        self.unaries = sorted({(c.label, p) for each in reductions for c, p in each.unaries if p is not None})
        self.punctuated = punctuation.elect(votes)

    def count(self, settings: CollinsSettings, tagger: RatnaparkhiParser) -> CollinsParser:
        """The parser for `settings.model`, with a tagger that was trained on these trees."""
        phrases = {ROOT, settings.kinds.noun_phrase}.union(*self.relations, *self.unaries).difference(tagger.tags)
        labels = [*tagger.tags, *sorted(phrases)]
        grammar = Grammar(labels, self.relations, self.unaries, self.heads.rules, self.punctuated)
        reader = LatticeBuilder(settings, tagger.grammar.tags, self.heads)
        examples = [
            Example(reader.tagged(tagger.lexicon.normalise(tokens), np.array([grammar.numbers[t] for t in tags])), tree)
            for tokens, tags, tree in self.sentences
        ]
        tables = {
            "dependencies": count_dependencies(examples, grammar, distance.questions(settings.model.distance), LONGEST),
            "gaps": count_gaps(examples),
            "unaries": count_unaries(examples, grammar),
        }
        data = {**tagger.data, "credits": settings.credits}
        return CollinsParser(settings, tagger, grammar, tables, InnerBrackets.of(self._base_nps()), data)

    def _base_nps(self) -> Iterator[tuple[Tags, list[Bracket]]]:
        for _, tags, (words, base_nps, *_) in self.sentences:
            for start, end, _, inner in base_nps:
                first = words[start]
                brackets = [(label, words[i] - first, words[j - 1] + 1 - first) for label, i, j in inner]
                yield tuple(tags[first : words[end - 1] + 1]), brackets
