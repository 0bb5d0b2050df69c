"""The tensor GIS is GIS: it is the plain one step for step, it finds the optimum, and it gives OpenNLP's figures."""

import math
import random
from itertools import pairwise, product

import pytest
import torch

from mxtorch.diagnostics.compare_gis import TensorSample, compare_gis
from mxtorch.maxent.adagrad import AdaGrad
from mxtorch.maxent.events import new_layer
from mxtorch.maxent.gis import GIS
from mxtorch.parsers.reference import gis as plain

CPU = torch.device("cpu")
ACTIONS = ["a", "b", "c", "d"]


def random_events(*, illegal=False, duplicates=False):
    """Contexts of none to five predicates, so that the correction has work to do."""
    draw = random.Random(1)
    events = []
    for _ in range(40):
        legal = draw.sample(ACTIONS, draw.randint(1, 4)) if illegal else ACTIONS
        events.append(plain.Event(draw.choice(legal), draw.sample(range(12), draw.randint(0, 5)), legal))
    if duplicates:
        # Some repeat whole, and some but for their legal actions: only the first kind may be merged.
        events += draw.choices(events, k=30) + [event._replace(legal=ACTIONS) for event in events[:10]]
    return events


def finite_events():
    """Every context is seen with each of its legal actions, so no weight runs off to infinity."""
    draw = random.Random(2)
    events = []
    for context in product(["p", "q", None], ["r", "s", None]):
        legal = ACTIONS[1:] if context == ("p", "s") else ACTIONS
        for action in legal:
            events += [plain.Event(action, ["bias", *filter(None, context)], legal)] * draw.randint(1, 6)
    # Under a cutoff of 2, "t" makes features with two actions only, which gives the correction work to do.
    return events + [plain.Event(action, ["bias", "t"], ACTIONS) for action in "aaabbcd"]


def untrained(events, actions=ACTIONS, **cutoff):
    sample = TensorSample(events, actions, CPU)
    return sample, new_layer(sample.index, sample.events, dtype=torch.float64, **cutoff)


def log_probs(layer, events):
    return layer(events.rows).masked_fill(~events.legal, -torch.inf).log_softmax(1)


def fitted_by_gis(events, **options):
    sample, layer = untrained(events, cutoff=2)
    gis = GIS(layer, sample.events, **options)
    for _ in range(500):
        gis.step()
    return sample, layer, gis


def fitted_by_lbfgs(events, variance):
    sample, layer = untrained(events, cutoff=2)
    optimizer = torch.optim.LBFGS(
        layer.parameters(), max_iter=300, tolerance_change=0, tolerance_grad=1e-7, line_search_fn="strong_wolfe"
    )

    def loss():
        optimizer.zero_grad()
        total = -log_probs(layer, sample.events).gather(1, sample.events.action[:, None]).sum()
        if variance:
            total = total + layer.weight.square().sum() / (2 * variance)
        total.backward()
        return total

    optimizer.step(loss)
    return layer


@pytest.mark.parametrize("correction", [False, True])
@pytest.mark.parametrize("variance", [None, 0.05, 50.0])
@pytest.mark.parametrize(("illegal", "duplicates"), list(product([False, True], repeat=2)))
def test_the_two_agree_on_every_weight_at_every_iteration(correction, variance, illegal, duplicates):
    events = random_events(illegal=illegal, duplicates=duplicates)
    sample = TensorSample(events, ACTIONS, CPU)
    found = compare_gis(events, sample, 20, correction=correction, variance=variance, dtype=torch.float64)
    assert found.features > 30
    assert found.weight < 1e-9
    assert found.log_likelihood < 1e-9


@pytest.mark.parametrize("counted", ["feature", "predicate"])
def test_the_two_agree_under_a_cutoff(counted):
    events = random_events(illegal=True, duplicates=True)
    cutoff = {"feature": 5, "predicate": 16}[counted]
    sample = TensorSample(events, ACTIONS, CPU)
    found = compare_gis(events, sample, 20, cutoff=cutoff, counted=counted, correction=True, dtype=torch.float64)
    assert 0 < found.features < len(plain.select_features(events))
    assert found.weight < 1e-9


def test_events_that_differ_are_not_merged():
    """The second and the third have the same sum of action and row."""
    events = [plain.Event(action, [word], ACTIONS) for word, action in ("xa", "xb", "ya", "xa")]
    sample = TensorSample(events, ACTIONS, CPU)
    assert sample.events.merged().weight.tolist() == [2, 1, 1]
    assert compare_gis(events, sample, 5, dtype=torch.float64).weight < 1e-9


def test_the_correction_tops_every_action_up_to_the_constant():
    events = random_events()
    gis = plain.GIS(events, plain.select_features(events), correction=True)
    assert {sum(value for _, value in gis.values(event, action)) for event in events for action in ACTIONS} == {5}
    gis.step()
    assert gis.weights[plain.CORRECTION] != 0


def test_a_correction_that_never_fires_is_left_out():
    events = [plain.Event(action, [word], ["a", "b"]) for word, action in ("xa", "xa", "xb", "ya")]
    assert plain.CORRECTION not in plain.GIS(events, plain.select_features(events), correction=True).weights
    sample = TensorSample(events, ACTIONS, CPU)
    assert compare_gis(events, sample, 10, correction=True, dtype=torch.float64).weight < 1e-9


@pytest.mark.parametrize("correction", [False, True])
def test_the_log_likelihood_never_falls(correction):
    events = random_events(illegal=True, duplicates=True)
    sample, layer = untrained(events)
    slow = plain.GIS(events, plain.select_features(events), correction=correction)
    for gis in (slow, GIS(layer, sample.events, correction=correction)):
        history = [gis.step() for _ in range(60)]
        assert history[0] == pytest.approx(-sum(math.log(len(event.legal)) for event in events))
        assert all(after > before for before, after in pairwise(history))


@pytest.mark.parametrize("correction", [False, True])
def test_expected_counts_converge_to_observed_ones(correction):
    events = finite_events()
    sample, layer, gis = fitted_by_gis(events, correction=correction)
    observed = plain.GIS(events, plain.select_features(events, 2)).observed
    expected = dict(zip(sample.weights(layer), gis.expected_counts()[0].tolist(), strict=True))
    assert expected == pytest.approx(observed, abs=1e-5)
    assert gis.corrected == correction


@pytest.mark.parametrize("variance", [None, 0.5])
def test_gradient_optimizers_reach_the_same_distribution(variance):
    events = finite_events()
    sample, by_gis, _ = fitted_by_gis(events, variance=variance)
    _, by_adagrad = untrained(events, cutoff=2)
    adagrad = AdaGrad(by_adagrad, sample.events, lr=0.5, variance=variance)
    for _ in range(500):
        adagrad.step()
    wanted = log_probs(by_gis, sample.events).exp()
    assert (wanted - 0.25).abs()[sample.events.legal].max() > 0.1
    for layer in (fitted_by_lbfgs(events, variance), by_adagrad):
        torch.testing.assert_close(log_probs(layer, sample.events).exp(), wanted, rtol=0, atol=1e-5)


def test_with_a_prior_all_reach_the_map_weights():
    """The prior makes the optimum unique, and finite even on a sample that has pairs which are no features."""
    events, variance = random_events(illegal=True, duplicates=True), 0.5
    sample, layer, gis = fitted_by_gis(events, variance=variance)
    weights = layer.feature_weights()
    torch.testing.assert_close(gis.observed - gis.expected_counts()[0], weights / variance, rtol=0, atol=1e-7)

    by_lbfgs = fitted_by_lbfgs(events, variance)
    torch.testing.assert_close(by_lbfgs.weight.data, layer.weight.data, rtol=0, atol=1e-5)

    # In minibatches, AdaGrad has to share the prior out among them.
    adagrad = AdaGrad(
        untrained(events, cutoff=2)[1], sample.events, lr=0.2, batch_size=16, variance=variance, average=True
    )
    for _ in range(200):
        adagrad.step()
    torch.testing.assert_close(adagrad.feature_weights(), weights, rtol=0, atol=0.01)


@pytest.fixture(scope="module")
def ppattach(data):
    def read(name):
        rows = map(str.split, (data / "conformance" / "ppattach" / name).read_text().splitlines())
        return [plain.Event(label, list(enumerate(words)), ["V", "N"]) for _, *words, label in rows]

    return read("training"), read("devset")


@pytest.mark.parametrize(("cutoff", "right"), [(1, 3230), (5, 3266)])
def test_ppattach_gives_the_figures_of_opennlp(ppattach, cutoff, right):
    training, dev = ppattach
    sample, layer = untrained(training, ["V", "N"], cutoff=cutoff, counted="predicate")
    gis = GIS(layer, sample.events)
    history = [gis.step() for _ in range(100)]
    held_out = sample.encode(dev)
    verb, noun = layer(held_out.rows).unbind(1)
    assert (gis.constant, len(dev)) == (4, 4039)
    assert int(((noun > verb) == held_out.action).sum()) == right
    if cutoff == 1:
        assert len(layer.features) == 17932
        assert [history[0], history[1], history[99]] == pytest.approx([-14418.15, -8810.96, -2130.82], abs=0.005)


def test_the_plain_gis_starts_ppattach_as_opennlp_does(ppattach):
    training, _ = ppattach
    gis = plain.GIS(training, plain.select_features(training))
    assert (gis.constant, len(gis.weights)) == (4, 17932)
    assert [gis.step(), gis.step()] == pytest.approx([-14418.15, -8810.96], abs=0.005)
