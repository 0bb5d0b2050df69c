import pytest
import torch

from mxtorch.maxent.index import NO_PREDICATE, PredicateIndex


def hashes(count, seed=0):
    return torch.randint(-(1 << 63), (1 << 63) - 1, (count,), generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("count", [0, 1, 2, 7, 8, 9, 1023, 1024, 131_071])
def test_every_key_has_its_row_and_no_stranger_has_one(count):
    keys = hashes(count)
    index = PredicateIndex(keys)
    assert torch.equal(index(keys), torch.arange(1, count + 1))
    assert index.knows(index(keys)).all()
    strangers = torch.cat([hashes(50_000, seed=1), torch.tensor([NO_PREDICATE, -(1 << 63), (1 << 63) - 1])])
    assert set(index(strangers).tolist()) <= {0, index.rows - 1}
    assert not index.knows(index(strangers)).any()


def test_keys_that_share_their_low_bits_keep_their_rows():
    keys = hashes(12) << 20
    assert PredicateIndex(keys)(keys).tolist() == list(range(1, 13))


def test_a_look_up_keeps_the_shape_and_leaves_the_keys_alone():
    keys = hashes(6)
    asked = keys.clone().view(2, 3).T
    assert PredicateIndex(keys)(asked).tolist() == [[1, 4], [2, 5], [3, 6]]
    assert torch.equal(asked, keys.view(2, 3).T)


def test_a_repeated_key_is_refused():
    with pytest.raises(ValueError, match="not distinct"):
        PredicateIndex(hashes(3).repeat(2))
