"""Reading and refusing users' constraints."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from mxtorch import MxtorchError, Span
from mxtorch.core.constraints import Constraint, PhraseRules, Uncrossed, check_constraints, constrainable

SYSTEM = SimpleNamespace(phrase_rules=PhraseRules({"NP", "PRT"}, {"NP", "S", "VP"}, 1), tags={"NN"})


def check(given):
    return check_constraints(given, 5, SYSTEM)


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        ([(1, 3)], ()),
        ([[None, 1, 3], (1, 3), Uncrossed(1, 3), ("TOP", 0, 5)], ()),
        (np.array([[1, 3]]), ()),
        (iter([{"start": 1, "end": 3}]), ()),
        ({("NP", np.int64(1), 3), (1, 3)}, ("NP",)),
        ([{"label": "NP", "start": 1, "end": 3, "text": "a b"}], ("NP",)),
        ([Span("NP", 1, 3, 2, 5, "a b")], ("NP",)),
        ([("VP", 1, 3), ("S", 1, 3)], ("S", "VP")),
        ([("NP", 1, 3)] * 2, ("NP", "NP")),
        ([("NP", 1, 3)] * 9, ("NP", "NP")),
        ([("PRT", 1, 3)] * 2, ("PRT",)),
    ],
)
def test_every_form_gives_one_constraint_for_a_span(given, labels):
    assert check(given) == [Constraint(1, 3, labels, True)]


def test_they_come_left_to_right_and_the_outer_first():
    found = check([(3, 4), (0, 2), Uncrossed(3, 5), (0, 5)])
    assert [(*each[:2], each.required) for each in found] == [(0, 5, True), (0, 2, True), (3, 5, False), (3, 4, True)]
    assert check(None) == check([]) == []


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("NP 0 2", "the constraints are 'NP 0 2'; give a list"),
        (3, "the constraints are 3"),
        (np.array(3), "the constraints are array(3)"),
        ({"start": 0, "end": 2}, "give a list"),
        ((0, 2), "a constraint is 0; give a list of (start, end) or (label, start, end)"),
        (["ab"], "a constraint is 'ab'"),
        ([(0, 2, "NP")], "a constraint is (0, 2, 'NP')"),
        ([(0, 1, 2)], "a constraint is"),
        ([(0.0, 2.5)], "whole numbers"),
        ([(False, True)], "whole numbers"),
        ([{"begin": 0, "end": 2}], "a constraint is"),
        ([(0, 6)], "(0, 6) is out of range, as the sentence has 5 tokens"),
        ([(-2, -1)], "out of range"),
        ([Uncrossed(4, 9)], "out of range"),
        ([(2, 2)], "(2, 2) holds no token"),
        ([(3, 1)], "holds no token"),
        ([(0, 5), (2, 4), (0, 1), (0, 3)], "(0, 3) and (2, 4) cross"),
        ([Uncrossed(0, 3), (2, 4)], "cross"),
        ([("NPP", 0, 2)], "no phrase label 'NPP'; did you mean 'NP'?"),
        ([("NN", 0, 1)], "among the tags"),
        ([("TOP", 0, 2)], "only the whole sentence"),
        ([("PRT", 0, 3), (1, 2)], "cannot make (0, 3) PRT with (1, 2) inside it"),
        ([("S", 0, 1), ("VP", 0, 1)], "cannot make (0, 1) S and VP"),
    ],
)
def test_what_no_tree_could_obey_is_refused_in_one_line(given, message):
    with pytest.raises(MxtorchError, match=re.escape(message)) as error:
        check(given)
    assert "\n" not in str(error.value)


def test_a_system_with_no_phrase_rules_refuses():
    assert constrainable(SYSTEM) is SYSTEM
    with pytest.raises(MxtorchError, match="cannot honour constraints"):
        constrainable(SimpleNamespace())
