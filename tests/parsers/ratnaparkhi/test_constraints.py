"""Constraints in the kernels, the torch engine and the reference: all find just the trees that obey."""

import copy
import random
from collections import Counter
from functools import cache

import pytest

import mxtorch
from mxtorch.core.constraints import Uncrossed, check_constraints
from mxtorch.core.system import Options
from mxtorch.diagnostics.compare_search import difference, reference_ranking, untie
from mxtorch.parsers.reference.constraints import ConstraintMask
from mxtorch.parsers.reference.model import ReferenceModel
from mxtorch.text.sentence import Sentence
from mxtorch.treebanks.reader import parse_tree
from mxtorch.trees.tree import ROOT, Tree
from tests.parsers.reference.test_search import trained

EVERYTHING = Options("all", None, 10_000)


def rankings(system, compiled, sentences, givens, options):
    constraints = [check_constraints(given, len(words), system) for words, given in zip(sentences, givens, strict=True)]
    before, system.compiled = system.compiled, compiled
    found = system.parse(sentences, [None] * len(sentences), options, constraints)
    system.compiled = before
    return found


def as_text(words, analyses):
    trees = (Tree.from_brackets(words, each.tags, [(ROOT, 0, len(words)), *each.brackets]) for each in analyses)
    return [(str(tree), each.log_prob) for tree, each in zip(trees, analyses, strict=True)]


def obeys(brackets, given):
    spans = {bracket[1:] for bracket in brackets}
    for i, j in (each for each in given if isinstance(each, Uncrossed)):
        if any(start < i < end < j or i < start < j < end for start, end in spans):
            return False
    required = [each for each in given if not isinstance(each, Uncrossed)]
    return all(each in (spans if len(each) == 2 else brackets) for each in required)


def nested_spans(draw, words, labels, count):
    """Constraints of all three kinds that do not cross. No labelled one comes twice."""
    given = []
    for _ in range(count):
        i, j = sorted(draw.sample(range(words + 1), 2))
        new = draw.choice([(i, j), Uncrossed(i, j), (draw.choice(labels), i, j), (draw.choice(labels), i, j)])
        if obeys([("", *each[-2:]) for each in given], [Uncrossed(i, j)]) and new not in given:
            given.append(new)
    return given


@cache
def toy(chain):
    """A is only ever flat, C never is, and B is both."""
    texts = ["(C (A (T x)) (B (B (T x) (T x)) (T x)))", "(C " * chain + "(A (T x))" + ")" * chain]
    system = trained(list(map(parse_tree, texts)), {})
    untie(system)
    assert system.grammar.unary_limit == chain
    return system


def finishes(model, mask, state):
    """How many derivations the reference's masks allow from `state`. Asserts that no state on the way is a dead end."""
    if state is None:
        return 1
    actions = [action for action in model.legal(state) if mask.allows(state, action)]
    assert actions
    return sum(finishes(model, mask, state.after(action)) for action in actions)


@pytest.mark.parametrize(
    ("chain", "length", "cases"), [(0, 1, 8), (0, 3, 60), (0, 4, 25), (1, 2, 60), (2, 1, 20), (2, 2, 8)]
)
def test_with_no_pruning_they_give_the_enumeration_filtered(chain, length, cases):
    system, words, draw = toy(chain), ["x"] * length, random.Random(chain + length)
    model, every = ReferenceModel(system), system.parse([words], [None], EVERYTHING)[0]
    assert len(every) < EVERYTHING.nbest
    givens, expected = [], []
    for _ in range(cases):
        given = nested_spans(draw, length, "ABC", draw.randint(1, 4))
        if obeying := [each for each in every if obeys(each.brackets, given)]:
            givens.append(given)
            expected.append([(repr(each[:2]), each.log_prob) for each in obeying])
        else:
            with pytest.raises(mxtorch.MxtorchError, match="cannot make"):
                check_constraints(given, length, system)
    assert len(givens) > cases / 3
    for compiled in (True, False):
        found = rankings(system, compiled, [words] * len(givens), givens, EVERYTHING)
        for given, analyses, right in zip(givens, found, expected, strict=True):
            assert difference([(repr(each[:2]), each.log_prob) for each in analyses], right) < 1e-4, given
    for given, right in zip(givens, expected, strict=True):
        if len(right) < 60:
            mask = ConstraintMask(check_constraints(given, length, system), system.phrase_rules)
            assert finishes(model, mask, model.start(words)) == len(right), given


@pytest.mark.parametrize("chain", [0, 1, 2])
def test_greedy_search_meets_no_dead_end_whatever_the_weights(chain):
    system, draw = copy.deepcopy(toy(chain)), random.Random(chain)
    sentences, givens = [], []
    while len(givens) < 150:
        length = draw.randint(2, 12)
        given = nested_spans(draw, length, "ABBCC", draw.randint(1, 12))
        try:
            check_constraints(given, length, system)
        except mxtorch.MxtorchError:
            continue
        sentences.append(["x"] * length)
        givens.append(given)
    for compiled in (True, True, True, True, False):
        for name, layer in list(system.layers.items()):
            weights = layer.feature_weights()
            layer.set_feature_weights(weights.new_tensor([draw.gauss(0, 3) for _ in weights]))
            system.set_layer(name, layer)
        for given, found in zip(givens, rankings(system, compiled, sentences, givens, Options("fast")), strict=True):
            assert obeys(found[0].brackets, given), given


@pytest.fixture(scope="module")
def paper(train_trees):
    system = trained(train_trees, {})
    untie(system)
    return system


@pytest.mark.parametrize("preset", ["fast", "narrow", "paper"])
def test_all_three_give_the_same_lists_with_pruning(paper, dev_trees, preset):
    draw, sentences = random.Random(preset), [tree.tokens[:8] for tree in dev_trees[:4]]
    givens = [nested_spans(draw, len(words), ["NP", "VP"], 4) for words in sentences[1:]]
    givens.insert(0, None)
    model, settings = ReferenceModel(paper), paper.settings.search[preset]
    both = [rankings(paper, compiled, sentences, givens, Options(preset, None, 3)) for compiled in (True, False)]
    for words, given, *found in zip(sentences, givens, *both, strict=True):
        constraints = check_constraints(given, len(words), paper)
        plain = reference_ranking(model, Sentence(words), settings, 3, constraints=constraints)
        assert max(difference(as_text(words, each), plain) for each in found) < 1e-4
        assert all(obeys(each.brackets, given or []) for each in found[0])


@pytest.mark.parametrize("compiled", [True, False])
def test_given_all_gold_brackets_it_finds_them_all(paper, train_trees, compiled):
    trees = [*train_trees[::3], parse_tree("(S (NP (NP (NN dogs))) (VP (VBD ran)))")]
    found = rankings(paper, compiled, [t.tokens[::-1] for t in trees], [t.brackets() for t in trees], Options("fast"))
    for tree, analyses in zip(trees, found, strict=True):
        assert Counter(tree.brackets()[1:]) <= Counter(analyses[0].brackets)


def test_a_context_model_obeys_them_in_every_part_of_a_batch():
    system, draw = mxtorch.load("english-context", device="cpu")._system, random.Random(0)
    sentences = [["the", "old", "dog", "barked", ","] * size for size in (1, 300, 2, 200, 5)]
    givens = [nested_spans(draw, len(words), ["NP", "VP", "PP"], len(words) // 2) for words in sentences]
    for given, found in zip(givens, rankings(system, True, sentences, givens, Options()), strict=True):
        assert obeys(found[0].brackets, given)
