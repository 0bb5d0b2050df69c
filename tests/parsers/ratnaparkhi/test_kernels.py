"""The compiled kernels against the torch functions that they stand in for."""

import copy

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mxtorch
from mxtorch.parsers.ratnaparkhi import search as beam
from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.features import Scorer, SparseLayer
from mxtorch.parsers.ratnaparkhi.kernels import selection
from mxtorch.runtime import jit as compiling

searches = st.builds(
    SearchSettings, st.integers(1, 12), st.sampled_from([1.0, 0.951, 0.301]), st.sampled_from([None, 0.5, 3.0])
)


@given(st.integers(0, 10_000), st.integers(1, 30), st.integers(1, 9), searches)
def test_select_keeps_the_same_hypotheses_in_the_same_order(seed, hypotheses, actions, settings):
    generator = torch.Generator().manual_seed(seed)

    def draw(below, *shape):
        return torch.randint(below, shape, generator=generator)

    # So few distinct scores that ties are everywhere.
    log_probs = (draw(4, hypotheses, actions) + (torch.arange(actions) == 0)).log().log_softmax(1)
    sentence = draw(5, hypotheses).sort().values
    live = beam.Beam(sentence, -draw(3, hypotheses).float(), sentence[None], sentence)
    bar = -draw(9, 5).float()
    for mine, theirs in zip(*(each.select(live, log_probs, bar, settings) for each in (selection, beam)), strict=True):
        torch.testing.assert_close(mine, theirs, rtol=0, atol=0)


@pytest.mark.parametrize("name", ["small", "english"])
def test_every_state_of_a_search_gets_the_same_probabilities(name, model, dev_trees, monkeypatch):
    parser = mxtorch.load(model if name == "small" else name, device="cpu")
    system, score, seen = parser._system, Scorer.__call__, set()
    system.compiled = True
    plain = Scorer({each: [SparseLayer(system.predicates[each], layer)] for each, layer in system.layers.items()})

    def both(scorer, procedure, state):
        log_probs = score(scorer, procedure, state)
        torch.testing.assert_close(log_probs, score(plain, procedure, state), rtol=0, atol=2e-5)
        seen.add((procedure.name, type(scorer.logits[procedure.name][0]).__name__))
        return log_probs

    monkeypatch.setattr(Scorer, "__call__", both)
    list(parser.parse_many([tree.tokens for tree in dev_trees], beam=9))
    assert seen == {(each, "FusedLayer") for each in ("tag", "chunk", "build", "check")}


def test_a_layer_with_no_features_adds_nothing(train_trees):
    parser = mxtorch.train("paper", train_trees[:5], overrides={"features.prune": 1e9, "training.iterations": 1})
    plain = copy.deepcopy(parser._system)
    plain.compiled = False
    assert str(parser.parse("a b c")) == str(mxtorch.Parser(plain).parse("a b c"))


def test_with_the_kernels_off_numba_is_never_imported(python, model):
    code = f"import sys, mxtorch; mxtorch.load({str(model)!r}).parse('a dog'); print('numba' in sys.modules)"
    assert python("-c", code, MXTORCH_KERNELS="0").stdout == "False\n"


def test_a_kernel_runs_where_it_cannot_be_cached():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # with no file, as with no writable folder, Numba has no cache
    assert compiling.kernel(namespace["double"])(4) == 8
