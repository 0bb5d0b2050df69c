import pytest
import torch
from torch.nn.functional import cross_entropy

from mxtorch.maxent.events import new_layer
from mxtorch.maxent.index import PredicateIndex
from mxtorch.maxent.layer import MaxentLayer


@pytest.fixture
def layer(random_sample):
    layer = new_layer(*random_sample)
    layer.set_feature_weights(torch.randn(len(layer.features), generator=torch.Generator().manual_seed(0)))
    return layer


def weights_of(layer, keys):
    """[keys, A], through the layer's own index."""
    with torch.no_grad():
        return layer(layer.index(keys)[:, None])


def test_logits_are_sums_of_rows(layer, random_sample):
    rows = random_sample[1].rows
    expected = layer.weight.data[rows].sum(1)
    torch.testing.assert_close(layer(rows), expected)
    torch.testing.assert_close(layer(rows.view(-1), torch.arange(0, rows.numel(), 3).int()), expected)


def test_an_unknown_predicate_weighs_nothing(layer):
    assert not weights_of(layer, ~layer.index.keys).any()


@pytest.mark.parametrize(
    "optimizer",
    [
        lambda weights: torch.optim.SGD(weights, lr=0.1, momentum=0.9, weight_decay=0.01),
        lambda weights: torch.optim.AdamW(weights, lr=0.1),
        lambda weights: torch.optim.Adagrad(weights, lr=0.1),
        lambda weights: torch.optim.LBFGS(weights, max_iter=3),
    ],
    ids=["SGD", "AdamW", "Adagrad", "LBFGS"],
)
def test_torch_optimizers_move_features_alone(layer, random_sample, optimizer):
    events, optimizer = random_sample[1], optimizer(layer.parameters())

    def loss():
        optimizer.zero_grad()
        value = cross_entropy(layer(events.rows), events.action)
        value.backward()
        return value.item()

    losses = [optimizer.step(loss) for _ in range(5)]
    assert losses[-1] < losses[0]
    assert not layer.weight[layer.mask() == 0].any()


@pytest.mark.parametrize("threshold", [0.0, 1.0, 100.0])
def test_pruning_drops_small_weights_and_bare_predicates(layer, threshold):
    keys = layer.index.keys
    before = weights_of(layer, keys)
    expected = before * (before.abs() >= threshold)
    pruned = layer.pruned(layer.feature_weights(), threshold)
    assert torch.equal(weights_of(pruned, keys), expected)
    assert len(pruned.features) == expected.count_nonzero()
    assert pruned.index.keys.tolist() == keys[expected.any(1)].tolist()
    assert torch.equal(weights_of(layer, keys), before)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16])
def test_packing_loses_nothing(layer, dtype):
    layer.set_feature_weights(layer.feature_weights().to(dtype))
    packed = layer.pack()
    unpacked = MaxentLayer.unpack(packed, layer.actions)
    assert packed["weights"].dtype == dtype
    assert torch.equal(unpacked.features, layer.features)
    assert torch.equal(weights_of(unpacked, layer.index.keys), weights_of(layer, layer.index.keys))


@pytest.mark.parametrize("actions", [255, 256, 257])
def test_packing_a_predicate_with_more_actions_than_a_byte_counts(actions):
    layer = MaxentLayer(PredicateIndex(torch.tensor([7 << 50])), actions, actions + torch.arange(actions))
    layer.set_feature_weights(torch.arange(1.0, actions + 1))
    assert torch.equal(MaxentLayer.unpack(layer.pack(), actions).weight, layer.weight)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("keys", lambda keys: keys[1:], "differ in number"),
        ("weights", lambda weights: weights[1:], "differ in number"),
        ("weights", lambda weights: weights / 0, "out of range"),
        ("actions", lambda actions: actions + 1, "out of range"),
    ],
)
def test_unpacking_refuses_tensors_that_do_not_fit(layer, name, damage, message):
    packed = layer.pack()
    with pytest.raises(ValueError, match=message):
        MaxentLayer.unpack(packed | {name: damage(packed[name])}, layer.actions)
