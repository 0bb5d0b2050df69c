from collections import Counter

import pytest
import torch

from mxtorch.maxent.counting import KeyCounter
from mxtorch.maxent.index import NO_PREDICATE
from mxtorch.runtime.spill import HOST, SpillStore


def test_the_counter_sums_over_parts_and_puts_the_commonest_first():
    counter = KeyCounter(SpillStore(HOST))
    for part in ([5], [7, 7, NO_PREDICATE], [], [9, 5, 11, 12, 13, NO_PREDICATE], [7, NO_PREDICATE]):
        counter.add(torch.tensor(part, dtype=torch.long))
    assert counter.frequent(2).tolist() == [7, 5]
    assert counter.frequent(4).tolist() == []


@pytest.mark.parametrize("memory", [0, 3000, 1e9])
def test_keys_of_every_pile_and_on_their_bounds_are_counted(memory):
    distinct = torch.tensor([(n << 60) + offset for n in range(-8, 8) for offset in (0, 1, (1 << 60) - 1)])
    keys = distinct[torch.randint(len(distinct), (300,), generator=torch.Generator().manual_seed(0))]
    counter, counts = KeyCounter(SpillStore(HOST, memory)), Counter(keys.tolist())
    for part in keys.split(40):
        counter.add(part)
    expected = sorted((key for key in counts if key and counts[key] >= 5), key=lambda key: (-counts[key], key))
    assert counter.frequent(5).tolist() == expected
