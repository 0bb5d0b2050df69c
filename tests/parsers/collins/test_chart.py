"""The chart, and the counts that it reads, against brute force over a reference model."""

import math
from functools import cache
from random import Random

import msgspec
import numpy as np
import pytest

import mxtorch
from mxtorch import Tree
from mxtorch.core.parser import Parser
from mxtorch.parsers.collins import model, search
from mxtorch.parsers.collins.config import CollinsModelSettings, CollinsSearchSettings
from mxtorch.parsers.collins.train import ReducedTreebank
from tests.parsers.collins.reference import KINDS, ReferenceModel

RULES = {
    "TOP": ["S", "S", "S", "NP"],
    "S": ["NP VP", "NP VP .", "VP", "PP , NP VP"],
    "VP": ["VBD", "VBD NP", "VBD NP", "VBD PP", "VBD NP PP", "VBD , PP"],
    "NP": ["NN", "NN", "NN", "NN", "NN NN", "VBD NN", "NN , NN", "NP PP", "NP , NP", "NP VP"],
    "PP": ["IN NP"],
}
WORDS = {"NN": ["saw", "fish", "dog"], "VBD": ["saw", "fish", "like"], "IN": ["like", "of"], ",": [","], ".": ["."]}
VARIANTS = {
    "1": {"comma_rule": False, "ignore_tags": False, "tag_distributions": False},
    "2": {"ignore_tags": False, "tag_distributions": False},
    "3": {"tag_distributions": False},
    "4": {},
    "no words": {"words": False},
    "no distance": {"distance": False},
}


def grow(label, random):
    if label in WORDS:
        return Tree(label, word=random.choice(WORDS[label]))
    return Tree(label, [grow(child, random) for child in random.choice(RULES[label]).split()])


GROWN = [tree for seed in range(500) if len((tree := grow("TOP", Random(seed))).tokens) < 14]
TREES, UNSEEN = GROWN[:250], GROWN[250:]


@cache
def trained():
    return mxtorch.train("collins", TREES, overrides={"tagger.overrides": {"training.iterations": 1}})._system


def variant(name, **search):
    changes = {"model": CollinsModelSettings(**VARIANTS[name]), "search": {"default": CollinsSearchSettings(**search)}}
    settings = msgspec.structs.replace(trained().settings, **changes)
    return Parser(ReducedTreebank(settings, TREES).count(settings, trained().tagger))


@cache
def sentences_of(words, has_comma):
    return [tree for tree in GROWN if (sum(map(KINDS.is_word, tree.tags)), "," in tree.tags) == (words, has_comma)]


def tag_distributions(tree, random):
    """A distribution for each token, in which some words have a second tag."""
    return [
        {tag: 0.7, random.choice(sorted({"NN", "VBD", "IN"} - {tag})): 0.3}
        if KINDS.is_word(tag) and random.random() < 0.3
        else {tag: 1.0}
        for tag in tree.tags
    ]


@pytest.mark.parametrize("name", VARIANTS)
def test_the_unpruned_chart_finds_the_best_of_all_trees(name, monkeypatch):
    monkeypatch.setattr(search, "MAX_CELL_ITEMS", 5000)
    parser, random = variant(name, beam=1e300, threshold=0), Random(name)
    reference, parsed = ReferenceModel(TREES, parser._system.settings.model), 0
    for size, has_comma in [(1, False), (2, False), (2, True), *[(3, False), (3, True), (4, False), (4, True)] * 2]:
        tree = random.choice(sentences_of(size, has_comma))
        tokens, tags = [random.choice([word, word, "new"]) for word in tree.tokens], tag_distributions(tree, random)
        table = np.array([[each.get(tag, 0) for tag in trained().tags] for each in tags])
        monkeypatch.setattr(model, "tag", lambda *_, table=table: [table])
        kept = 2 if reference.model.tag_distributions else 1
        words = [(word, list(each)[:kept]) for word, each in zip(tokens, tags, strict=True) if KINDS.is_word(min(each))]
        best = max((reference.score(each, tokens, tags) for each in reference.trees(words)), default=0)
        parse = parser.parse(tokens)
        assert parse.fallback == (best == 0)
        if best:
            assert math.exp(parse.log_prob) == pytest.approx(best, rel=1e-6, abs=0)
            assert reference.score(parse.tree, tokens, tags) == pytest.approx(best, rel=1e-6, abs=0)
            parsed += 1
    assert parsed >= 8


def test_a_long_sentence_scores_as_the_plain_model_says():
    reference, trees = ReferenceModel(TREES, CollinsModelSettings()), [tree for tree in UNSEEN if len(tree.tokens) > 7]
    parses = variant("4").parse_many([tree.tokens for tree in trees], tags=[tree.tags for tree in trees])
    found = [parse for parse in parses if not parse.fallback]
    expected = [reference.score(each.tree, each.tokens, [{tag: 1} for tag in each.tags]) for each in found]
    assert len(found) > 15
    assert [parse.log_prob for parse in found] == pytest.approx(list(map(math.log, expected)))


def scores(parser, **options):
    parses = parser.parse_many([tree.tokens for tree in UNSEEN], tags=[tree.tags for tree in UNSEEN], **options)
    return np.array([-math.inf if parse.fallback else parse.log_prob for parse in parses])


@pytest.mark.parametrize("threshold", [0.9, 0.3, 1e-3])
def test_the_threshold_loses_no_parse(threshold):
    assert scores(variant("4", threshold=threshold)) == pytest.approx(scores(variant("4", threshold=0)))


def test_a_narrow_beam_or_a_small_cell_can_only_lose(monkeypatch):
    parser = variant("4", beam=1e300)
    exact, narrow = scores(parser), scores(parser, beam=2)
    monkeypatch.setattr(search, "MAX_CELL_ITEMS", 3)
    for pruned in (narrow, scores(parser)):
        assert (pruned <= exact + 1e-6).all()
        assert 0 < (pruned < exact - 1e-6).sum() < len(exact)
