from itertools import combinations, pairwise

import numpy as np
import pytest
import torch

from mxtorch.parsers.spatter import decision_tree
from mxtorch.parsers.spatter.decision_tree import DecisionTree, DecisionTreeModel, descend
from mxtorch.parsers.spatter.growing import WeightedEvents, grow
from mxtorch.parsers.spatter.hierarchy import NO_PARENT, Hierarchy, bit_events, cross_counts, exchange, merge_clusters

CPU = torch.device("cpu")
BIT, FOUR = Hierarchy.of([2, 2, NO_PARENT]), Hierarchy.of([4, 4, 5, 5, 6, 6, NO_PARENT])
STUMP = DecisionTree(np.array([[0, 1, 2, 1], [0, 0, 0, 0], [0, 0, 0, 0]], np.int32), CPU)


def events(histories, futures, weights, unit=1):
    return WeightedEvents(np.array(histories, np.int16), np.array(futures, np.int32), np.array(weights, np.int32), unit)


def noisy(seed, count=300):
    random = np.random.default_rng(seed)
    histories = random.integers(4, size=(count, 5))
    futures = (histories[:, 0] // 2 + (histories[:, 1] == 3) + (random.random(count) < 0.2)) % 3
    return events(histories, futures, random.integers(1, 4, count))


def at_leaves(tree, sample):
    return cross_counts(tree.leaves(sample.histories), sample.futures, (len(tree), 3), sample.weights)


def test_a_class_of_values_beats_any_one_value():
    sample = events([[0, 0], [0, 1], [0, 2], [1, 3]], [0, 0, 1, 1], [1, 1, 1, 1])
    root, *leaves = grow(sample, [BIT, FOUR], 9).tolist()
    assert root in ([1, 0, 2, 1], [1, 2, 4, 1])
    assert leaves == [[0, 0, 0, 0]] * 2


@pytest.mark.parametrize(
    ("unit", "significance", "nodes"), [(1, 1.50, 3), (1, 1.52, 1), (2, 0.75, 3), (2, 0.76, 1), (1, 0, 3)]
)
def test_the_stopping_rule_counts_bit_events(unit, significance, nodes):
    """Futures of 4:4 are parted into 3:1 and 1:3, which saves 8 × (1 - 0.8113) = 1.51."""
    sample = events([[0], [0], [1], [1]], [0, 1, 0, 1], [3, 1, 1, 3], unit)
    assert len(grow(sample, [BIT], 9, significance)) == nodes


def test_no_question_is_asked_that_reduces_nothing():
    either_or = events([[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 0], [1, 1, 1, 1])
    assert len(grow(either_or, [BIT, BIT], 9)) == 1
    assert len(grow(events(np.zeros((0, 1)), [], []), [BIT], 9)) == 1


def test_caution_prefers_the_question_that_is_easier_to_name():
    """One of four values saves 4.53 bit-events and takes 2 bits to name. The bit saves 2.53 and takes 1."""
    sample = events([[0, 0], [0, 1], [1, 1], [1, 2], [1, 3]], [1, 0, 0, 0, 0], [1, 1, 1, 3, 3])
    assert [grow(sample, [BIT, FOUR], 1, caution=caution)[0, 0] for caution in (0, 1.9, 2.1)] == [1, 1, 0]


@pytest.mark.parametrize("seed", range(3))
def test_every_node_asks_the_best_question_and_a_leaf_has_none(seed):
    sample = noisy(seed)
    tree = DecisionTree(grow(sample, [FOUR] * 5, 99), CPU)

    def reduction(members, atom, low, high):
        answers = (low <= sample.histories[members, atom]) & (sample.histories[members, atom] < high)
        counts = cross_counts(answers, sample.futures[members], (2, 3), sample.weights[members])
        return bit_events(counts.sum(0)) - bit_events(counts).sum(), answers

    members = {0: np.arange(len(sample.futures))}
    for node, (*question, child) in enumerate(tree.questions):
        classes = list(zip(FOUR.low, FOUR.high, strict=True))
        best = max(reduction(members[node], atom, *each)[0] for atom in range(5) for each in classes)
        own, answers = reduction(members[node], *question)
        assert own == pytest.approx(best, abs=1e-6)
        if child:
            members[child], members[child + 1] = members[node][~answers], members[node][answers]
        else:
            assert (tree.leaves(sample.histories[members[node]]) == node).all()
    assert len(tree.levels) > 6
    assert len(DecisionTree(grow(sample, [FOUR] * 5, 3), CPU).levels) == 3


def test_tensor_operations_and_their_kernel_reach_the_same_leaves():
    tree, histories = DecisionTree(grow(noisy(0), [FOUR] * 5, 99), CPU), noisy(1).histories
    leaves = descend(torch.from_numpy(tree.questions), torch.from_numpy(histories))
    assert leaves.tolist() == tree.leaves(histories).tolist()
    assert len(leaves.unique()) > 50


def test_smoothing_by_hand():
    counts, lambdas = np.array([[0.0, 0], [3, 0], [0, 1]]), np.array([0.8, 0.5, 0.25])
    # The root has 0.8 × (3/4, 1/4) + 0.2 × (1/2, 1/2), and each leaf mixes its own with that.
    expected = [[0.7, 0.3], [0.85, 0.15], [0.525, 0.475]]
    assert np.exp(DecisionTreeModel(STUMP, counts, lambdas).log_probs) == pytest.approx(np.array(expected))

    # Held out: each future once, at the first leaf. The first is emitted there with odds of 0.5 in 0.85, and the second
    # never. The root is visited 0.35 / 0.85 + 1 times, and emits 0.3 / 0.85 + 0.1 / 0.15 of them.
    empirical = decision_tree.relative_frequencies(STUMP.sum_upwards(counts))
    held_out = np.array([[0.0, 0], [1, 1], [0, 0]])
    root, leaf = (0.3 / 0.85 + 0.1 / 0.15) / (0.35 / 0.85 + 1), 0.5 / 0.85 / 2
    apart, tied = (
        decision_tree.reestimate(STUMP, empirical, lambdas, held_out, np.array(b)) for b in ([0, 1, 2], [0, 1, 1])
    )
    assert apart == pytest.approx([root, leaf, 0.25])
    assert tied == pytest.approx([root, leaf, leaf])


@pytest.mark.parametrize("bucket", [1, 100, 10**6])
def test_em_never_lowers_the_held_out_likelihood_and_distributions_sum_to_one(bucket):
    tree = DecisionTree(grow(noisy(0), [FOUR] * 5, 99), CPU)
    counts, held_out = at_leaves(tree, noisy(0)), at_leaves(tree, noisy(1))
    empirical, likelihoods = decision_tree.relative_frequencies(tree.sum_upwards(counts)), []
    for iterations in range(12):
        smoothed = decision_tree.interpolate(
            tree, empirical, decision_tree.smooth(tree, counts, held_out, bucket, iterations)
        )
        assert smoothed.sum(1) == pytest.approx(1)
        assert smoothed.min() > 0
        likelihoods.append((held_out * np.log(smoothed)).sum())
    assert all(later > earlier for earlier, later in pairwise(likelihoods))


def test_buckets_are_full_and_hold_nodes_of_like_count():
    tree = DecisionTree(grow(noisy(0), [FOUR] * 5, 99), CPU)
    counts, held_out = tree.sum_upwards(at_leaves(tree, noisy(0))), at_leaves(tree, noisy(1))
    buckets = decision_tree.wall_of_bricks(tree, counts, held_out, 100)
    visits = np.bincount(buckets, tree.sum_upwards(held_out).sum(1))
    assert len(visits) > 10
    assert visits.min() >= 100
    events = counts.sum(1)
    assert all(events[buckets == n].max() < 1.42 * events[buckets == n + 1].min() for n in range(len(visits) - 1))


def test_merging_loses_the_least_information_at_each_step():
    contexts = np.random.default_rng(0).integers(20, size=(7, 4))
    parents, classes = merge_clusters(contexts), dict(enumerate(contexts))

    def loss(pair):
        return bit_events(classes[pair[0]] + classes[pair[1]]) - sum(bit_events(classes[each]) for each in pair)

    for union in range(7, 13):
        one, other = min(combinations(classes, 2), key=loss)
        assert parents[one] == parents[other] == union
        classes[union] = classes.pop(one) + classes.pop(other)


def test_a_word_moves_to_the_class_of_its_like():
    random = np.random.default_rng(0)
    text = np.stack([np.zeros(200, int), *(random.integers(low, low + 3, 200) for low in (1, 4, 7))], 1).ravel()
    assert exchange(text, np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 3])).tolist() == [0, 1, 1, 1, 2, 2, 2, 3, 3, 3]


def test_the_classes_of_numbers_are_groups_and_thresholds():
    numbers = Hierarchy.of_numbers([0, 1, 2, 5])
    classes = {
        tuple(np.flatnonzero((low <= numbers.leaves) & (numbers.leaves < high)).tolist())
        for low, high in zip(numbers.low, numbers.high, strict=True)
    }
    assert classes == {(0,), (1,), (2, 3, 4), (5,), (0, 1), (0, 1, 2, 3, 4), (0, 1, 2, 3, 4, 5)}
