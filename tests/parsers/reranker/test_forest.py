"""The arrays are held to walks over trees."""

import random
from collections import Counter

import pytest
import torch

from mxtorch import Tree
from mxtorch.core.parse import Analysis
from mxtorch.evaluation.parseval import count
from mxtorch.parsers.reranker.features import FeatureFormatter, extract
from mxtorch.parsers.reranker.forest import CandidateForest
from mxtorch.parsers.reranker.sample import count_errors
from mxtorch.parsers.reranker.search import NBestLists
from mxtorch.parsers.reranker.templates import LINKS, VALUES
from mxtorch.treebanks.reader import parse_tree
from mxtorch.trees.heads import HeadRules
from tests.parsers.reranker.toy import formatted_features, spoil


@pytest.fixture(scope="module")
def vocabulary(prepared):
    return prepared["reranker"][0].vocabulary


def forest_of(trees, vocabulary):
    return CandidateForest(NBestLists.of_trees(trees, vocabulary.numbers), [tree.tokens for tree in trees], vocabulary)


def spoilt(tree, dice):
    tags, brackets = spoil(tree, dice)
    return Tree.from_brackets(tree.tokens, tags, [("TOP", 0, len(tags)), *brackets])


def test_links_and_heads_are_those_of_the_trees(vocabulary, train_trees):
    dice, rules = random.Random(0), HeadRules(vocabulary.heads)
    trees = [spoilt(tree, dice) for tree in train_trees[:40]] + [parse_tree("(TOP (NN word))")]
    forest = forest_of(trees, vocabulary)
    nodes = list(trees)
    for node in nodes:  # level by level
        nodes += node.children
    expected = {id(node): dict.fromkeys(LINKS) for node in nodes}
    for tree in trees:
        leaves = [None, *(node for node in tree.subtrees() if node.is_leaf), None]
        for place, leaf in enumerate(leaves[1:-1], 1):
            expected[id(leaf)].update(first=leaf, last=leaf, head=leaf, prev=leaves[place - 1], next=leaves[place + 1])
    for node in reversed([node for node in nodes if node.children]):
        children = node.children
        main = children[rules.head_child(node.label, [child.label for child in children])]
        first, last = expected[id(children[0])], expected[id(children[-1])]
        expected[id(node)].update(begin=children[0], end=children[-1], main=main, head=expected[id(main)]["head"])
        expected[id(node)].update(first=first["first"], prev=first["prev"], last=last["last"], next=last["next"])
        for left, child, right in zip([None, *children], children, [*children[1:], None], strict=False):
            expected[id(child)].update(parent=node, left=left, right=right)
    for node in nodes:
        parent = expected[id(node)]["parent"]
        heads_it = parent is not None and expected[id(parent)]["main"] is node
        expected[id(node)]["top"] = expected[id(parent)]["top"] if heads_it else node

    numbers = {id(None): 0} | {id(node): number for number, node in enumerate(nodes, 1)}
    assert [vocabulary.names[label] for label in forest.label[1:]] == [node.label for node in nodes]
    for link in set(LINKS) - {"partner", "content"}:
        assert getattr(forest, link).tolist() == [0, *(numbers[id(expected[id(node)][link])] for node in nodes)], link
    assert [getattr(forest, field)[0] for field in LINKS + VALUES] == [0] * len(LINKS + VALUES)


TREE = """(TOP (S (NP (NP (DT The) (NN dog)) (, ,) (NP (DT a) (JJ big) (NN dog)) (, ,) (CC and) (NP (DT a) (JJ Xq7)
(NN zzyzx))) (VP (MD will) (VP (VB run) (PP (IN in) (NP (DT the) (NN park))))) (. .)))"""
SUBJECT, PP = "begin.begin.", "begin.main.end.end."


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("begin.subtree", "[NP NP , NP , CC NP NP] [VP MD VP VP] ."),
        ("begin.outline", "[NP NP * NP] [VP MD * VP] ."),
        ("begin.tag", "MD"),
        ("begin.content.tag", "VB"),
        ("begin.verbs", "1"),
        ("begin.rightmost", "1"),
        ("parent.label", "none"),
        (SUBJECT + "production", "NP , NP , CC NP"),
        (SUBJECT + "coordinated", "1"),
        (SUBJECT + "commas", "2"),
        (SUBJECT + "length", "9"),
        (SUBJECT + "remaining", "6"),
        (SUBJECT + "rightmost", "0"),
        (SUBJECT + "side", "before"),
        (SUBJECT + "first.word", "the"),
        (SUBJECT + "end.word", "<xx>"),
        (SUBJECT + "end.suffix", "yzx"),
        (SUBJECT + "end.begin.right.shape", "Xxd"),
        (SUBJECT + "end.likeness", "tags"),
        (SUBJECT + "end.partner.tags", "DT JJ NN"),
        (SUBJECT + "end.partner.likeness", "head-tag"),
        (SUBJECT + "end.partner.imbalance", "1"),
        (SUBJECT + "end.partner.echo", "word"),
        (SUBJECT + "end.partner.partner.partner.label", "none"),
        (SUBJECT + "end.distance", "6"),
        (PP + "word", "in"),
        (PP + "content.tag", "NN"),
        (PP + "distance", "0"),
        (PP + "dependent", "1"),
    ],
)
def test_values(vocabulary, path, value):
    assert FeatureFormatter(forest_of([parse_tree(TREE)], vocabulary)).atom(tuple(path.split(".")), 1) == value


def test_a_very_deep_tree_finds_its_head(vocabulary):
    found = [[Analysis(["NN"], [("NP", 0, 1)] * 3000, 0.0)]]
    forest = CandidateForest(NBestLists.of(found, vocabulary.numbers), [["dog"]], vocabulary)
    assert forest.head[1:].unique().tolist() == [3002]
    assert forest.top[1:].unique().tolist() == [1]


@pytest.mark.parametrize("config", ["reranker", "reranker-paper"])
def test_each_candidate_has_the_features_that_a_walk_finds(prepared, config):
    trainer, _ = prepared[config]
    chosen = [
        n for n, tokens in enumerate(trainer.sentences) if "and" in tokens and trainer.lists.sizes[n] in (2, 3, 4)
    ]
    forest, binary = trainer.forest(torch.tensor(chosen[:2])), trainer.settings.features.binary
    keys, sizes, _, part, candidate = extract(forest, trainer.families, binary)
    of_part, counts = keys.split(sizes.tolist()), [Counter() for _ in forest.lists.log_prob]
    for each, owner in zip(part.tolist(), candidate.tolist(), strict=True):
        counts[owner].update(filter(None, of_part[each].tolist()))

    def profiles(counters, most):
        """How often each feature is in each candidate, whatever it is called."""
        return sorted([min(each[feature], most) for each in counters] for feature in set().union(*counters))

    walked = formatted_features(forest, trainer.families, FeatureFormatter(forest))
    assert len(walked) >= 4
    assert profiles(counts, 10_000) == profiles(walked, 1 if binary else 10_000)


def test_errors_are_those_of_parseval(vocabulary, train_trees):
    dice, gold = random.Random(1), train_trees[:40]
    guesses = [[spoilt(tree, dice) for _ in range(3)] for tree in gold]
    found = [[Analysis(tree.tags, tree.brackets()[1:], 0.0) for tree in trees] for trees in guesses]
    numbers = vocabulary.numbers
    brackets, tags = count_errors(NBestLists.of(found, numbers), NBestLists.of_trees(gold, numbers), vocabulary)
    counts = [count(tree, guess) for tree, trees in zip(gold, guesses, strict=True) for guess in trees]
    assert brackets.tolist() == [each.gold + each.predicted - 2 * each.matched for each in counts]
    assert tags.tolist() == [each.tags - each.correct_tags for each in counts]
    assert brackets.max() > 3
