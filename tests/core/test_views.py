import pickle
import weakref

import pytest

from mxtorch.core.flat import FlatParses
from mxtorch.core.parse import Analysis
from mxtorch.core.views import views
from mxtorch.text.sentence import Sentence


def batch(words):
    """The views, and a reference that tells whether their arrays are still held."""
    flat = FlatParses.of([[Analysis(["NN"], [(label, 0, 1)], -1.0) for label in ("NP", "X")]] * len(words))
    return views(flat, [Sentence([word]) for word in words]), weakref.ref(flat.tags)


@pytest.mark.parametrize("odd", ["f(x)", "a\0b", "", "\ud800"])
def test_trees_are_the_same_together_and_alone(odd):
    parses = list(batch([odd, *map(str, range(40))])[0])
    assert list(map(str, parses)) == [str(parse.tree) for parse in parses] == list(map(str, parses))


def test_printing_a_batch_builds_no_brackets(monkeypatch):
    monkeypatch.setattr(FlatParses, "analyses_of", lambda *_: pytest.fail("objects were built"))
    assert list(map(str, list(batch(["a"] * 40)[0]))) == ["(TOP (NP (NN a)))"] * 40


def test_the_few_parses_that_a_filter_keeps_do_not_hold_their_batch():
    parses, arrays = batch(list(map(str, range(100))))
    kept = [parse for parse in parses if " 7)" in str(parse)]
    assert (arrays(), [parse.tags for parse in kept]) == (None, [["NN"]])


def test_a_pickle_holds_one_parse_in_plain_objects():
    pickled = pickle.dumps(next(batch(["a"] * 1000)[0]))
    assert (len(pickled) < 500, b"views" in pickled, len(pickle.loads(pickled).nbest)) == (True, False, 2)
