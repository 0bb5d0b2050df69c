"""Counts small enough to do by hand."""

from functools import reduce

import numpy as np
import pytest

import mxtorch
from mxtorch.parsers.collins import distance
from mxtorch.parsers.collins.distance import COMMA, COMMA_FIRST, COMMA_LAST, HEAD_FIRST, VERB, WORD
from mxtorch.parsers.collins.estimates import UNRELATED, CountTable, count, estimate, observe, pair_contexts, symbol
from mxtorch.parsers.collins.postprocessing import InnerBrackets
from mxtorch.treebanks.reader import parse_tree

R, OTHER = 0, 1
SEEN = [("of", "sales", R), ("of", "sales", UNRELATED), ("of", "cost", R), ("in", "sales", OTHER), ("at", "end", R)]


def contexts(modifiers, heads, tags=(1, 2), delta=0):
    words = [np.array([symbol(word) for word in each]) for each in (modifiers, heads)]
    tag, head_tag, delta = (np.full(len(heads), value) for value in (*tags, delta))
    return pair_contexts(words[0], tag, words[1], head_tag, delta)


def estimated(table, modifier, head, outcome, **more):
    with np.errstate(over="ignore"):
        return estimate(table, np.concatenate(contexts([modifier], [head], **more)), np.int64(outcome))


@pytest.mark.parametrize(
    ("modifier", "head", "outcome", "more", "expected"),
    [
        ("of", "sales", R, {}, 2 / 3 * 1 / 2 + 1 / 3 * (2 + 1) / (3 + 3)),  # equation 15
        ("of", "sales", OTHER, {}, 2 / 3 * 0 + 1 / 3 * (0 + 1) / (3 + 3)),
        ("at", "end", OTHER, {}, 0),  # which has no E4 in it
        ("in", "cost", R, {}, 2 / 3 * (0 + 1) / (1 + 1) + 1 / 3 * 3 / 5),  # equation 16
        ("of", "new", R, {}, 3 / 4 * 2 / 3 + 1 / 4 * 3 / 5),
        ("new", "new", R, {}, 3 / 5),  # equation 17
        ("of", "sales", R, {"delta": 1}, 1e-4),  # the distance is never backed off
        ("of", "sales", R, {"tags": (3, 4)}, 2 / 3 * 1 / 2 + 1 / 3 * 1e-4),  # words that ignore their tags
    ],
)
def test_an_estimate_backs_off_as_the_paper_says(modifier, head, outcome, more, expected):
    modifiers, heads, outcomes = zip(*SEEN, strict=True)
    table = CountTable.of(observe(contexts(modifiers, heads), np.array(outcomes)))
    assert estimated(table, modifier, head, outcome, **more) == pytest.approx(expected)


@pytest.mark.parametrize("size", [0, 1, 9, 2000])
def test_a_table_finds_every_key_and_no_other(size):
    keys = np.random.default_rng(size).integers(-(1 << 63), (1 << 63) - 1, size)
    table = CountTable.unpack(CountTable.of([keys, keys[::2]]).pack())
    assert [count(table, key) for key in keys.tolist()] == [2 - n % 2 for n in range(size)]
    assert not any(count(table, key) for key in [*(keys + 1).tolist(), 0, -(1 << 63), (1 << 63) - 1])


@pytest.mark.parametrize(
    ("between", "answers"),
    [
        ("", 0),
        (",", COMMA | COMMA_FIRST | COMMA_LAST),
        ("n", WORD),
        (", n v", WORD | VERB | COMMA | COMMA_FIRST),
        ("n , n ,", WORD | 2 * COMMA | COMMA_LAST),
        ("v , n , , n , n", WORD | VERB | 3 * COMMA),
    ],
)
def test_the_six_questions(between, answers):
    parts = [distance.of_commas(1) if each == "," else distance.of_word(each == "v") for each in between.split()]
    rightwards = reduce(distance.concatenate, parts, distance.EMPTY)
    leftwards = reduce(lambda right, left: distance.concatenate(left, right), parts[::-1], distance.EMPTY)
    assert rightwards == leftwards == answers
    assert distance.delta(answers, True, distance.questions(True)) == answers | HEAD_FIRST
    assert distance.delta(answers, True, distance.questions(False)) == HEAD_FIRST


def test_each_pair_in_a_sentence_counts_and_the_distance_tells_them_apart():
    """As in the paper's Example 2: of three `of`, only the nearest modifies `sales`."""
    tree = parse_tree(
        "(NP (NP (NNS sales)) (PP (IN of) (NP (NP (NN one)) (PP (IN of) (NP (NP (NN two)) (PP (IN of) (NP (NN x))))))))"
    )

    def attachment(uses_distance, delta):
        system = mxtorch.train("collins", [tree], overrides={"model.distance": uses_distance})._system
        number, outcome = system.grammar.numbers, system.grammar.outcome(["PP", "NP", "NP"])
        tags = number["IN"], number["NNS"]
        return estimated(system.tables.dependencies, "of", "sales", outcome, tags=tags, delta=delta)

    assert attachment(False, HEAD_FIRST) == pytest.approx(1 / 3)
    assert (attachment(True, HEAD_FIRST), attachment(True, HEAD_FIRST | WORD)) == (1, 0)


def test_inner_brackets_follow_the_majority_and_back_off_to_their_neighbours():
    compound, hyphened = ("NN", "NN", "NN"), ("NN", "HYPH", "JJ", "NN")
    seen = [(compound, [("NML", 0, 2)])] * 3 + [(compound, [("NML", 1, 3)]), (("DT", "NN"), [])]
    inner = InnerBrackets.of([*seen, (hyphened, [("ADJP", 0, 3), ("NML", 0, 1)])])
    assert inner.restore(compound) == [("NML", 0, 2)]
    assert inner.restore(hyphened) == [("ADJP", 0, 3), ("NML", 0, 1)]
    assert ("ADJP", 1, 4) in inner.restore(("DT", *hyphened))
    assert inner.restore(("DT", "NN")) == inner.restore(("XX",)) == InnerBrackets.of([]).restore(compound) == []


def test_inner_brackets_never_cross():
    tags = ("NN", "NN", "NN")
    assert InnerBrackets.of([(tags, [("NML", 0, 2)]), (tags, [("NML", 1, 3)])]).restore(tags) == [("NML", 0, 2)]
