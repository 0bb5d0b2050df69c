import math
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from mxtorch import Tree
from mxtorch.parsers.spatter.corpus import prepare
from mxtorch.parsers.spatter.decision_tree import DecisionTreeModel
from mxtorch.parsers.spatter.grammar import gold_nodes
from mxtorch.parsers.spatter.histories import Questions
from mxtorch.parsers.spatter.lattice import (
    DerivationLattice,
    LatticeEdges,
    RoutedLattice,
    collect_events,
    initial_log_probs,
    leaf_counts,
)
from mxtorch.parsers.spatter.nodes import EXTENSION, FEATURES, FIELDS, LEFT, RIGHT, ROOT, UNARY, UP
from mxtorch.parsers.spatter.states import legal_futures, read_state
from mxtorch.treebanks.reader import parse_tree
from tests.parsers.spatter import toy

ORDERS = [{"window": 1}, {"window": 2, "reach": 2}, {"window": 2, "reach": 10_000}]
ORDER_IDS = ["fixed", "near", "unbounded"]


def lattice_of(trees, **derivation):
    corpus = prepare(toy.settings(**derivation), trees)
    return DerivationLattice(corpus.transitions, corpus.examples)


def goals(lattice):
    """The row of each state that has no move, in the order of the sentences."""
    cells, bounds, first = lattice.states
    rows = [cells[bounds[state] : bounds[state + 1]] for state in np.setdiff1d(range(len(first)), lattice.moves.state)]
    return sorted(rows, key=lambda row: lattice.arena.nodes[row[0]]["start"])


@pytest.mark.parametrize("order", ORDERS, ids=ORDER_IDS)
def test_tree_to_decisions_to_tree_is_the_identity(order, train_trees):
    trees = [*toy.AWKWARD, *train_trees[:12]]
    lattice = lattice_of(trees, **order)
    arena, grammar = lattice.arena, lattice.transitions.grammar
    for sentence, (tree, row) in enumerate(zip(trees, goals(lattice), strict=True)):
        tags, brackets, *_ = read_state(arena, grammar, sentence, row, 0.0)
        assert Tree.from_brackets(tree.tokens, tags, [("TOP", 0, len(tags)), *brackets]) == tree
    for name, feature in FEATURES.items():
        moves, futures = lattice.events(name)
        any_tag = np.ones((len(arena.nodes), len(grammar.tags)), bool)
        legal = legal_futures(feature, arena.nodes, lattice.moves.node[moves], grammar, any_tag)
        assert legal[range(len(moves)), futures].all()


def count_derivations(tree, window, reach=math.inf):
    """By 5.3, with no state but how many features each node has been given."""
    nodes = sorted(gold_nodes(tree))
    needs = [2 if node.is_word else 3 for node in nodes]

    def is_below(low, high):
        return high.start <= low.start and low.end <= high.end and (low[:2] != high[:2] or low.chain < high.chain)

    @cache
    def count(given):
        waiting = [n for n in range(len(nodes)) if given[n] < needs[n]]
        built = [n for n in waiting if not any(is_below(nodes[other], nodes[n]) for other in waiting)]
        fresh = [n for n in built if not nodes[n].is_word and given[n] < 2]
        active = fresh or [n for n in built[:window] if nodes[n].start - nodes[built[0]].end < reach]
        return sum(count((*given[:n], given[n] + 1, *given[n + 1 :])) for n in active) if waiting else 1

    return count((0,) * len(nodes))


@pytest.mark.parametrize("order", ORDERS, ids=ORDER_IDS)
@pytest.mark.parametrize("tree", toy.AWKWARD[:4], ids=range(4))
def test_the_lattice_holds_each_derivation_that_the_window_allows(order, tree):
    lattice = lattice_of([tree], **order)
    _, log_count = lattice.edges.forward_backward(np.zeros(len(lattice.futures)))
    assert math.exp(log_count) == pytest.approx(count_derivations(tree, **order))
    _, log_prob = lattice.edges.forward_backward(
        initial_log_probs(lattice.moves, lattice.transitions.settings.derivation)
    )
    assert log_prob == pytest.approx(0, abs=1e-9)


def test_forward_backward_by_hand():
    """Two ways round a diamond, of 0.5 × 0.6 and 0.5 × 0.2, and then one move more."""
    diamond = LatticeEdges(np.array([0, 0, 1, 2, 3], np.int32), np.array([1, 2, 3, 3, 4], np.int32))
    counts, log_prob = diamond.forward_backward(np.log([0.5, 0.5, 0.6, 0.2, 0.1]))
    assert counts == pytest.approx([0.75, 0.25, 0.75, 0.25, 1])
    assert math.exp(log_prob) == pytest.approx(0.04)


def test_each_decision_counts_once_over_all_derivations():
    system = toy.train(toy.AWKWARD)
    examples = prepare(system.transitions.settings, toy.AWKWARD).examples
    counts, _ = leaf_counts(
        [RoutedLattice.of(DerivationLattice(system.transitions, examples), system.models)], system.models
    )
    words, phrases = (sum(len(part(tree)) for tree in toy.AWKWARD) for part in (lambda t: t.tokens, Tree.brackets))
    expected = [words, phrases, phrases, words + phrases]
    assert [counts[name].sum() for name in FEATURES] == pytest.approx(expected)
    rounded = collect_events(system.transitions, examples * 40, system.models, np.random.default_rng(0))
    assert [rounded[name].weights.sum() / rounded[name].unit / 40 for name in FEATURES] == pytest.approx(expected, 0.03)


def test_reestimation_never_lowers_the_likelihood_of_unsmoothed_leaves(train_trees):
    system = toy.train(train_trees[:12], **{"training.held_out": 0, "training.significance": 3})
    lattice = DerivationLattice(system.transitions, prepare(system.transitions.settings, train_trees[:12]).examples)
    models, routed, likelihoods = system.models, RoutedLattice.of(lattice, system.models), []
    for _ in range(6):
        counts, log_prob = leaf_counts([routed], models)
        models = {
            name: DecisionTreeModel(model.tree, counts[name], np.ones(len(model.tree)))
            for name, model in models.items()
        }
        likelihoods.append(log_prob)
    assert all(later > earlier for earlier, later in pairwise(likelihoods))


def test_a_history_by_hand():
    tree = parse_tree(
        "(S (NP (DT Each) (NN sign)) (VP (VBZ is) (, ,) (ADVP (RB still))"
        " (NP (JJ big) (NNS cats) (CC and) (-LRB- -LRB-) (NNS dogs) (RB too)) (RB here)) (. .))"
    )
    lattice = lattice_of([tree], window=1)
    grammar, nodes = lattice.transitions.grammar, lattice.arena.nodes
    tag, label = ({name: value for value, name in enumerate(names)} for names in (["", *grammar.tags], grammar.symbols))
    expected = {
        "node": {"label": label["NP"], "tag": tag["NNS"], "conjunction": 2, "children": 6, "span": 6, "unclosed": 1},
        "left1": {"label": label["ADVP"], "extension": UP, "chain": 1, "conjunction": 1, "penult_tag": 0},
        "left2": {"label": label[","]},
        "right1": {"tag": 0, "usual": tag["RB"], "remaining": 1},
        "right2": {"usual": tag["."]},
        "first_child": {"tag": tag["JJ"], "extension": RIGHT},
        "second_child": {"tag": tag["NNS"]},
        "penult_child": {"tag": tag["NNS"], "remaining": 3},
        "last_child": {"tag": tag["RB"], "extension": LEFT},
        "first": {"usual": tag["JJ"], "verbs_ahead": 0},
        "last": {"remaining": 2},
        "before1": {"usual": tag["RB"]},
        "before2": {"usual": tag[","]},
        "after1": {"remaining": 1},
        "after2": {"usual": tag["."]},
        "after3": {"word": 0},
        "opener": {"tag": tag["VBZ"], "extension": RIGHT},
        "outer": {"label": label["NP"], "tag": tag["NN"], "first_tag": tag["DT"], "penult_tag": tag["DT"]},
        "siblings": {"children": 3, "verbs": 1},
        "sentence": {"children": 7},
    }
    atoms = [(place, name) for place, fields in expected.items() for name in fields]
    as_they_are = dict.fromkeys(FIELDS.values(), np.arange(100))
    questions = Questions(atoms, as_they_are, grammar.kinds(lattice.transitions.settings.kinds))
    move = np.flatnonzero((lattice.moves.feature == EXTENSION) & (nodes["span"][lattice.moves.node] == 6))
    (history,) = questions.histories(lattice.arena, lattice.states, lattice.moves.take(move)).tolist()
    assert dict(zip(atoms, history, strict=True)) == {atom: expected[atom[0]][atom[1]] for atom in atoms}


def test_a_conjunction_counts_only_between_other_children():
    trees = [parse_tree(f"(NP {inside})") for inside in ("(CC a) (NN b) (CC c)", "(NN a) (CONJP (CC b)) (NN c)")]
    lattice = lattice_of(trees, window=1)
    below_roots = [lattice.arena.children[lattice.arena.nodes[row[0]]["child_start"]] for row in goals(lattice)]
    assert lattice.arena.nodes["conjunction"][below_roots].tolist() == [1, 2]


def test_a_tree_without_a_root_gets_one_and_an_empty_phrase_goes():
    found = gold_nodes(Tree("NP", [Tree("X"), Tree("NN", word="dog")]))
    assert [node[:5] for node in found] == [(0, 1, 0, "NN", UNARY), (0, 1, 1, "NP", UNARY), (0, 1, 2, "TOP", ROOT)]
