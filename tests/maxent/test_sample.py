import pytest
import torch

from mxtorch.maxent.events import Events, Sample
from mxtorch.runtime.spill import HOST, SpillStore


def in_parts(events, memory):
    sample = Sample(events.legal.shape[1], SpillStore(HOST, memory))
    for places in torch.arange(len(events.action)).tensor_split([7, 7, 40]):
        sample.add(events.take(places))
    return sample


@pytest.mark.parametrize("memory", [0, 1e9])
@pytest.mark.parametrize("size", [1, 7, 25, 100])
def test_shuffling_by_piles_gives_the_blocks_of_a_plain_shuffle(random_sample, monkeypatch, size, memory):
    monkeypatch.setattr("mxtorch.maxent.events._SHUFFLED", 16)
    events, order = random_sample[1], torch.randperm(60, generator=torch.Generator().manual_seed(0))
    blocks = [fetch() for fetch in in_parts(events, memory).shuffled_blocks(size, order)]
    torch.testing.assert_close(blocks, list(events.blocks(size, order)), rtol=0, atol=0)


def test_merging_by_stretches_keeps_every_count(random_sample, monkeypatch):
    monkeypatch.setattr("mxtorch.maxent.events._MERGED", 30)
    index, events = random_sample
    events = Events.concatenate([events] * 3)
    sample, counts = in_parts(events, 0), torch.zeros(index.rows, 4)
    assert torch.equal(sample.pair_counts(index.rows), events.pair_counts(index.rows))
    blocks = [fetch() for fetch in sample.merged_blocks(16)]
    for block in blocks:
        counts[block.predicates] += block.sum_by_predicate(torch.eye(4)[block.action])
    assert torch.equal(counts.int(), events.pair_counts(index.rows))
    assert 60 < sum(len(block.action) for block in blocks) <= 100
