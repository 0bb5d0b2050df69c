from itertools import islice

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mxtorch.core.flat import FlatParses
from mxtorch.core.parse import Analysis, Confidence, Parse, join_parses
from mxtorch.text.sentence import Sentence

EMPTY = Analysis([], [], None)


@st.composite
def analyses(draw, confidence=True):
    tags = draw(st.lists(st.sampled_from(["DT", "NN", "X"]), min_size=1, max_size=3))
    brackets = [(label, 0, len(tags)) for label in draw(st.lists(st.sampled_from(["NP", "S", "X"]), max_size=2))]
    log_prob = draw(st.sampled_from([None, 0.0, -0.1, -2.5]))
    rating = Confidence([0.5] * len(brackets), 0.5, 1.0, True) if confidence and draw(st.booleans()) else None
    return Analysis(tags, brackets, log_prob, log_prob is None, rating)


BATCHES = st.lists(st.lists(analyses(), min_size=1, max_size=2) | st.just([EMPTY]), max_size=3)


@given(st.lists(BATCHES, max_size=3), st.randoms())
def test_arrays_do_what_lists_do(batches, random):
    lists, flat = [each for batch in batches for each in batch], FlatParses.concatenate([*map(FlatParses.of, batches)])
    assert flat.analyses() == [flat.analyses_of(place) for place in range(len(lists))] == lists
    assert flat.best().analyses() == [each[:1] for each in lists]
    order = random.sample(range(len(lists)), len(lists))
    assert flat.take(np.array(order, int)).analyses() == [lists[place] for place in order]


@given(st.lists(st.lists(analyses(confidence=False) | st.just(EMPTY), max_size=3), max_size=3))
def test_sentences_are_joined_as_parses_are(groups):
    flat = FlatParses.of([each] for group in groups for each in group)
    parses = (Parse(Sentence(each.tags), [each]) for group in groups for each in group)
    expected = [list(join_parses(list(islice(parses, len(group))), "")._analyses) for group in groups]
    assert flat.joined(np.array([len(group) for group in groups], int)).analyses() == expected
