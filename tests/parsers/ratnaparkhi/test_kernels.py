"""The kernels against the torch engine, which defines what they must give."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import mxtorch
from mxtorch.core.system import Options
from mxtorch.diagnostics.compare_search import difference, untie
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi import model as ratnaparkhi
from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.kernels import decoder, layout

searches = st.builds(
    SearchSettings, st.integers(1, 12), st.sampled_from([1.0, 0.951, 0.301]), st.sampled_from([None, 0.5, 3.0])
)


@pytest.fixture(scope="module")
def rich(train_trees):
    """Its weights are exact in 16 bits, and it has rows of every kind."""
    overrides = {"features.cutoff": 2, "features.prune": 0.01, "lexicon.clusters": 8, "lexicon.groups": 3}
    return mxtorch.train("rich", train_trees, overrides=overrides, device="cpu")._system


@pytest.fixture(scope="module")
def untied(rich):
    system = copy.deepcopy(rich)
    untie(system)
    return system


@pytest.fixture(scope="module")
def sentences(dev_trees):
    return [["Go"], *(tree.tokens for tree in dev_trees[:6])]


def rankings(system, compiled, sentences, options, tags=None):
    before, system.compiled = system.compiled, compiled
    found = system.parse(sentences, tags or [None] * len(sentences), options)
    system.compiled = before
    return [[(repr(each[:2]), each.log_prob) for each in analyses] for analyses in found]


def assert_agreement(system, sentences, options, tags=None, tolerance=1e-4):
    both = (rankings(system, compiled, sentences, options, tags) for compiled in (True, False))
    for by_kernels, by_torch in zip(*both, strict=True):
        assert difference(by_kernels, by_torch) < tolerance


@settings(max_examples=25)
@given(searches, st.integers(1, 8), st.randoms(use_true_random=True))
def test_any_search_gives_the_same_lists_for_any_words(untied, train_trees, search, nbest, random):
    pairs = [pair for tree in train_trees[:30] for pair in zip(tree.tokens, tree.tags, strict=True)]
    drawn = [random.choices([*pairs, ("Unseen-1", "NN")], k=random.randint(1, 9)) for _ in range(3)]
    tags = [[tag for _, tag in each] if random.random() < 0.3 else None for each in drawn]
    untied.settings = msgspec.structs.replace(untied.settings, search=untied.settings.search | {"drawn": search})
    assert_agreement(untied, [[word for word, _ in each] for each in drawn], Options("drawn", None, nbest), tags)


@pytest.mark.parametrize("name", ["english", "english-sparse"])
def test_every_preset_of_the_bundled_models_gives_the_same_lists(name, sentences, monkeypatch):
    monkeypatch.setenv("MXTORCH_PRECISION", "float32")
    system = mxtorch.load(name, device="cpu")._system
    for preset in system.searches:
        assert_agreement(system, sentences, Options(preset, None, 4))


def test_fixed_point_changes_a_bundled_networks_scores_little(sentences):
    system = mxtorch.load("english", device="cpu")._system
    found = rankings(system, True, sentences, Options())
    system.context.encoder.recurrent.fixed_point = False
    exact = rankings(system, False, sentences, Options())
    assert 0 < max(map(difference, found, exact)) < 0.01


@pytest.mark.parametrize(("name", "value"), [("_PER_BUCKET", 3.3), ("_PER_BUCKET", 7.9), ("ACTION_BITS", 2)])
@pytest.mark.parametrize("factor", [1, 1.0001], ids=["float16", "float32"])
def test_every_layout_of_the_weights_gives_the_same_scores(rich, sentences, monkeypatch, name, value, factor):
    """With buckets that overflow, and with too many actions for a sparse row."""
    monkeypatch.setattr(layout, name, value)
    system = copy.deepcopy(rich)
    for procedure, layer in list(system.layers.items()):
        layer.set_feature_weights(layer.feature_weights() * factor)
        system.set_layer(procedure, layer)
    assert_agreement(system, sentences, Options("fast"), tolerance=2e-5)


def test_the_tagger_alone_gives_the_same_distributions(untied, sentences, monkeypatch):
    by_kernels = untied.tag_distributions(sentences, Options("paper"))
    monkeypatch.setattr(untied, "compiled", False)
    torch.testing.assert_close(by_kernels, untied.tag_distributions(sentences, Options("paper")), atol=1e-5, rtol=0)


@pytest.mark.parametrize("name", ["_CELLS", "_BRACKETS", "_MAX_GUESS", "_MAX_MEMO_SLOTS"])
def test_too_little_room_changes_nothing(untied, sentences, monkeypatch, name):
    expected = rankings(untied, True, sentences, Options("paper", None, 20))
    monkeypatch.setattr(decoder, name, 1)
    assert rankings(untied, True, sentences, Options("paper", None, 20)) == expected


def test_a_search_past_the_last_address_is_refused(rich, sentences, monkeypatch):
    monkeypatch.setattr(decoder, "MAX_ADDRESS", 2000)
    with pytest.raises(mxtorch.MxtorchError, match="smaller beam"):
        rankings(rich, True, sentences, Options("paper"))


def test_scores_that_are_not_numbers_are_refused(rich):
    system = copy.deepcopy(rich)
    layer = MaxentLayer(system.layers["build"].index, system.layers["build"].actions, system.layers["build"].features)
    layer.set_feature_weights(torch.full((len(layer.features),), torch.nan))
    system.set_layer("build", layer)
    with pytest.raises(mxtorch.MxtorchError, match="not numbers"):
        mxtorch.Parser(system).parse("The dog barked.")


def test_threads_and_neighbours_change_nothing(rich, sentences, monkeypatch):
    alone = [rankings(rich, True, [sentence], Options(nbest=3))[0] for sentence in sentences]
    monkeypatch.setattr(ratnaparkhi, "_PART", 20)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    fresh = pickle.loads(pickle.dumps(rich))  # whose kernels the threads race to make
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda _: rankings(fresh, True, sentences, Options(nbest=3)), range(3))) == [alone] * 3


def test_both_give_flat_arrays_with_offsets(rich, monkeypatch):
    for compiled in (True, False):
        monkeypatch.setattr(rich, "compiled", compiled)
        flat = rich.parse_flat([["the", "dog"], ["it"]], [["DT", "NN"], ["PRP"]], Options("paper", None, 2))
        assert (flat.parse_offsets.tolist(), flat.tag_offsets.tolist()) == ([0, 2, 4], [0, 2, 4, 5, 6])
        assert [flat.symbols[tag] for tag in flat.tags] == ["DT", "NN"] * 2 + ["PRP"] * 2
        assert flat.bracket_offsets[-1] == len(flat.labels) == len(flat.starts) == len(flat.ends) > 0
        assert {each.dtype.name for each in flat[1:] if each is not None} == {"int32", "float32"}


def test_a_layer_with_no_features_adds_nothing(train_trees):
    parser = mxtorch.train("paper", train_trees[:5], overrides={"features.prune": 1e9, "training.iterations": 1})
    assert_agreement(parser._system, [["a", "b", "c"]], Options("fast"))


@pytest.mark.parametrize("kernels", ["0", "1"])
def test_a_parse_imports_no_numba_and_unpacks_no_layer_for_the_kernels(python, parser, model, kernels):
    parser.parse("This fills the cache.")
    code = f"""
import sys, mxtorch
parser = mxtorch.load({str(model)!r}, device="cpu")
parser.parse("a dog")
print("numba" in sys.modules, len(parser._system._layers))
"""
    run = python("-c", code, MXTORCH_KERNELS=kernels)
    assert (run.stdout, run.stderr) == ("False 0\n" if kernels == "1" else "False 4\n", "")
