import math
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pytest

from mxtorch import Tree
from mxtorch.core.parser import Parser
from mxtorch.core.system import Options
from mxtorch.parsers.spatter.config import SpatterSearchSettings
from mxtorch.parsers.spatter.corpus import SpatterExample, _number_nodes
from mxtorch.parsers.spatter.grammar import gold_nodes
from mxtorch.parsers.spatter.lattice import DerivationLattice, RoutedLattice, _accumulate
from mxtorch.parsers.spatter.search import DecoderStep, StackEntries, live_states, merge_derivations, prune
from mxtorch.treebanks.reader import parse_tree
from tests.parsers.spatter import toy

TREES = [
    parse_tree(text)
    for text in [
        "(S (NP (N a)) (N b) (N c))",
        "(S (NP (N a) (CC b) (N c)) (N b))",
        "(NP (S (N c) (N a)) (NP (N b)))",
        "(TOP (N a) (S (CC c)))",
    ]
]
NONE = StackEntries.initial(0)
SEARCHES = {"all": {"beam": 10**7, "budget": 10**9}, "narrow": {"beam": 1}, "poor": {"beam": 1, "budget": 9}}


@cache
def system(window):
    return toy.train(TREES, derivation={"window": window}, search=SEARCHES)


def all_trees(words, tags):
    """Every tree whose unary chains are no longer than those of `TREES`."""

    def bare(start, end, labels):
        if end - start == 1:
            return [Tree(tag, word=words[start]) for tag in tags[start]]
        cuts = [cut for count in range(1, end - start) for cut in combinations(range(start + 1, end), count)]
        families = [each for cut in cuts for each in product(*(below(*part) for part in pairwise([start, *cut, end])))]
        return [Tree(label, family) for family in families for label in labels]

    @cache
    def below(start, end):
        trees = bare(start, end, ["NP", "S"])
        return trees + [Tree(label, [tree]) for tree in trees for label in ("NP", "S")]

    wrapped = [Tree("TOP", [tree]) for tree in bare(0, len(words), ["NP", "S"])]
    return wrapped + (bare(0, len(words), ["TOP"]) if len(words) > 1 else [])


def log_probs(spatter, trees):
    """Of each tree, summed over the lattice of its derivations."""
    transitions, models = spatter.transitions, spatter.models
    words = transitions.words.encode([trees[0].tokens])[0]
    lattice = DerivationLattice(
        transitions,
        [SpatterExample(words, _number_nodes(gold_nodes(tree), transitions.grammar)[:, :5]) for tree in trees],
    )
    routed, of_moves = RoutedLattice.of(lattice, models), np.zeros(len(lattice.futures))
    for name, model in models.items():
        of_moves[routed.moves[name]] += model.log_probs.take(routed.cells[name])
    sources, targets = (column[::-1].copy() for column in lattice.edges)
    at_goals = np.where(np.bincount(sources, minlength=len(lattice.states.first)), -np.inf, 0)
    return _accumulate(at_goals, targets, sources, of_moves[::-1].copy())[: len(trees)]


@pytest.mark.parametrize("window", [1, 2])
@pytest.mark.parametrize(
    ("words", "tags", "count"), [("a", None, 2), ("c x", None, 108), ("a b c", ["N", "CC", "N"], 1053)], ids=str
)
def test_the_unpruned_decoder_equals_brute_force(window, words, tags, count):
    spatter, words = system(window), words.split()
    trees = all_trees(words, [[tag] for tag in tags] if tags else [["CC", "N"]] * len(words))
    expected = dict(zip(trees, log_probs(spatter, trees).tolist(), strict=True))
    found = Parser(spatter).parse(words, tags=tags, search="all", nbest=10_000).nbest
    assert len(found) == len(expected) == count
    assert {parse.tree: parse.log_prob for parse in found} == pytest.approx(expected)
    assert all(better.log_prob >= worse.log_prob for better, worse in pairwise(found))
    assert sum(math.exp(parse.log_prob) for parse in found) <= 1


@pytest.mark.parametrize("window", [1, 2])
def test_no_state_is_a_dead_end(window):
    """With random probabilities and one state at a time, any dead end would be a fallback."""
    spatter, random = toy.train(TREES, derivation={"window": window}, search=SEARCHES), np.random.default_rng(0)
    sentences = [random.choice(list("abcx"), 1 + length % 12).tolist() for length in range(60)]
    for _ in range(5):
        for model in spatter.models.values():
            model.log_probs = -random.random(model.log_probs.shape, np.float32)
        for words, parse in zip(sentences, Parser(spatter).parse_many(sentences, search="narrow"), strict=True):
            assert (parse.fallback, parse.tree.tokens) == (False, words)


def test_a_search_past_its_budget_keeps_what_it_has_built():
    parser, tags = Parser(system(1)), ["N", "CC", "N", "N", "CC", "N", "CC"]
    short, long = parser.parse_many([["a"], list("abcbabc")], tags=[None, tags], search="poor", nbest=3)
    assert not short.fallback
    assert (long.fallback, long.log_prob, len(long.nbest)) == (True, None, 1)
    assert str(long) == "(TOP (NP (N a) (CC b) (N c)) (N b) (CC a) (N b) (CC c))"


@pytest.mark.parametrize("budget", range(1, 30))
def test_a_fallback_is_a_tree_wherever_the_search_stops(budget):
    spatter, words = system(2), list("abcbxabcbabca")
    spatter.transitions.settings.search["cut"] = SpatterSearchSettings(beam=1, budget=budget)
    ((analysis,),) = spatter.parse([words], [None], Options("cut"))
    assert analysis.fallback
    assert Tree.from_brackets(words, analysis.tags, [("TOP", 0, len(words)), *analysis.brackets]).tokens == words


def test_derivations_of_one_state_are_summed():
    entries = StackEntries(np.zeros(4, int), np.log([0.1, 0.2, 0.3, 0.05]), np.array([9, 4, 9, 9], np.uint64))
    places, scores = merge_derivations(entries)
    assert (places.tolist(), np.exp(scores).tolist()) == ([0, 1], pytest.approx([0.45, 0.2]))


def test_the_threshold_compares_only_within_a_stack_and_the_beam_within_a_sentence():
    stacks = StackEntries.initial(2).stack[[0, 0, 0, 0, 1]] + [0, 0, 1, 1, 0]
    entries = StackEntries(stacks, np.log([0.04, 0.5, 0.002, 0.01, 1e-9]), np.zeros(5, np.uint64))
    assert prune(entries, SpatterSearchSettings(beam=9, threshold=0.1), NONE).tolist() == [1, 3, 2, 4]
    assert prune(entries, SpatterSearchSettings(beam=2), NONE).tolist() == [1, 0, 4]


def test_a_state_without_descendants_no_longer_sets_the_threshold():
    entries = StackEntries(np.zeros(4, int), np.log([0.5, 0.06, 0.01, 0.005]), np.arange(4, dtype=np.uint64))
    settings = SpatterSearchSettings(beam=9, threshold=0.1)
    assert prune(entries, settings, NONE).tolist() == [0, 1]
    start = DecoderStep(StackEntries.initial(1), np.zeros(4, int), entries.signature)
    onward = DecoderStep(entries.take([0, 1]), np.array([0, 1]), np.array([7, 8], np.uint64))
    first, second = live_states([start, onward], goals=np.array([8], np.uint64))
    assert (first.score.tolist(), second.signature.tolist()) == ([0], [1])
    assert prune(entries, settings, second).tolist() == [0, 1, 2]


def test_revival_repairs_search_errors_and_makes_none(train_trees, dev_trees):
    searches = {name: {"beam": 99, "threshold": 0.1, "revivals": n} for n, name in enumerate(["once", "twice"])}
    parser = Parser(toy.train(train_trees[:15], derivation={"window": 1}, search=searches))
    sentences = [tree.tokens[::-1] for tree in (*train_trees, *dev_trees)]  # backwards, they are full of blind alleys
    once, twice = (np.array([each.log_prob for each in parser.parse_many(sentences, search=name)]) for name in searches)
    assert (twice >= once).all()
    assert (twice > once + 0.1).any()
