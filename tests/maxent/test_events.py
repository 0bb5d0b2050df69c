import pytest
import torch

from mxtorch.maxent.events import Events, new_layer
from mxtorch.maxent.index import NO_PREDICATE, PredicateIndex

A, B, C, STRANGER = (n * 0x0123456789ABCDEF for n in (3, -5, 7, 11))


def sample(*events):
    index = PredicateIndex(torch.tensor([A, B, C]))
    keys, actions = zip(*events, strict=True)
    return index, Events.of(index, torch.tensor(keys), torch.tensor(actions), torch.ones(len(keys), 2, dtype=bool))


def test_unknown_and_idle_templates_give_no_predicate():
    _, events = sample(([C, STRANGER, NO_PREDICATE, -STRANGER, A], 0))
    assert events.rows.tolist() == [[3, 0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("cutoff", "counted", "expected"),
    [
        (1, "feature", {(A, 0), (A, 1), (B, 0), (B, 1), (C, 1)}),
        (3, "feature", {(A, 0)}),
        (3, "predicate", {(A, 0), (A, 1), (B, 0), (B, 1)}),
        (2, "predicate", {(A, 0), (A, 1), (B, 0), (B, 1), (C, 1)}),
        (4, "feature", set()),
        (4, "predicate", {(A, 0), (A, 1)}),
    ],
)
def test_cutoffs(cutoff, counted, expected):
    seen = [([A], 0)] * 3 + [([A], 1)] + [([B], 0)] * 2 + [([B], 1)] + [([C], 1)] * 2 + [([STRANGER], 0)] * 9
    layer = new_layer(*sample(*seen), cutoff, counted)
    assert {(int(layer.index.keys[row - 1]), action) for row, action in layer.mask().nonzero().tolist()} == expected


def test_only_identical_events_merge():
    _, events = sample(([A, B], 0), ([A, B], 1), ([A, C], 0), ([A, B], 0), ([A, B], 0))
    events.legal[4, 1] = False
    merged = events.merged()
    assert merged.weight.tolist() == [2, 1, 1, 1]
    assert torch.equal(merged.pair_counts(5), events.pair_counts(5))


def test_a_block_sums_by_predicate_as_the_transposed_product_does(random_sample):
    index, events = random_sample
    [block] = events.blocks(1000)
    values = torch.rand(60, 4, generator=torch.Generator().manual_seed(1))
    dense = torch.zeros(60, index.rows).scatter(1, events.rows.long(), 1) * events.weight[:, None]
    assert block.predicates.tolist() == events.rows[events.rows > 0].unique().tolist()
    torch.testing.assert_close(block.sum_by_predicate(values), (dense.T @ values)[block.predicates])
