from collections import Counter
from types import SimpleNamespace

import pytest
from everyday import Result, read_example, read_examples, table

from mxtorch import Tree

EXAMPLE = read_example("short\tS SQ\tIt['s] [raining].")


def result(brackets):
    tree = Tree.from_string(f"(TOP {brackets})")
    return Result(EXAMPLE, SimpleNamespace(tree=tree, tags=tree.tags, offsets=[(0, 2), (2, 4), (5, 12), (12, 13)]))


RIGHT = result("(S (NP (PRP It)) (VP (VBZ 's) (VP (VBG raining))) (. .))")
NO_VERB = result("(S (NP (PRP It)) (VP (VBZ 's) (NP (NN raining))) (. .))")
TWO_ROOTS = result("(S (NP (PRP It)) (VP (VBZ 's) (VP (VBG raining)))) (. .)")
BOTH = result("(NP (NP (PRP It) (POS 's)) (VBG raining) (. .))")


def test_brackets_mark_the_verbs():
    assert EXAMPLE == ("short", ["S", "SQ"], "It's raining.", [3, 11])


@pytest.mark.parametrize(
    ("found", "faults"),
    [(RIGHT, (False, False)), (NO_VERB, (False, True)), (TWO_ROOTS, (True, False)), (BOTH, (True, True))],
)
def test_each_fault_is_found(found, faults):
    assert (found.wrong_root, found.missed_verb) == faults


def test_a_sentence_with_both_faults_fails_once():
    assert table([RIGHT, NO_VERB, NO_VERB, TWO_ROOTS, BOTH]).splitlines()[-1] == "| all | 5 | 2 | 3 | 4 |"


def test_there_are_200_sentences_and_every_clause_has_a_verb():
    examples = read_examples()
    assert list(Counter(each.kind for each in examples).values()) == [25] * 8
    assert len({each.text.lower() for each in examples}) == 200
    assert all(each.verbs for each in examples if "FRAG" not in each.roots)
    assert all(each.text[verb].isalpha() for each in examples for verb in each.verbs)
