import tempfile
from random import Random
from typing import NamedTuple

import pytest
import torch

from mxtorch import MxtorchError
from mxtorch.runtime.spill import HOST, SpillStore


class Events(NamedTuple):
    rows: torch.Tensor
    weights: torch.Tensor
    flags: torch.Tensor


EVENTS = Events(
    torch.arange(400, dtype=torch.int32).view(100, 4), torch.linspace(0, 1, 100), torch.arange(100) % 3 == 0
)


@pytest.mark.parametrize("memory", [0, 2500, 1e9])
def test_records_come_back_as_they_were(memory):
    events, store = EVENTS, SpillStore(HOST, memory)
    records = [
        events,
        Events(*(each[:0] for each in events)),
        events._replace(rows=events.rows.T),
        Events(*(each[::2] for each in events)),
    ]
    fetches = [store.put(record) for record in records[:2]]
    fetches[0]()  # reading does not move the place of the next write
    fetches += map(store.put, records[2:])
    for place in (2, 0, 3, 1, 0):
        assert type(fetches[place]()) is type(events)
        torch.testing.assert_close(fetches[place](), records[place], rtol=0, atol=0)


def test_a_dropped_record_makes_room_and_a_failed_spill_is_a_clear_error(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    events = EVENTS
    store = SpillStore(HOST, sum(tensor.nbytes for tensor in events))
    fetch = store.put(events)
    with pytest.raises(MxtorchError, match=r"absent: .* TMPDIR"):
        store.put(events)
    del fetch
    assert torch.equal(store.put(events)().rows, events.rows)


def test_the_file_is_no_larger_than_the_most_that_was_wanted_at_once(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: (tmp_path / "spilled").open("w+b"))
    store, random, kept, most = SpillStore(HOST, 0), Random(0), [], 0
    for number in range(300):
        size = 8 * random.randrange(13)
        record = Events(EVENTS.rows[:size] + number, EVENTS.weights[:size] * number, EVENTS.flags[:size])
        kept.append((store.put(record), record))
        most = max(most, store.size)
        if len(kept) > 10:
            del kept[random.randrange(len(kept))]
    assert (tmp_path / "spilled").stat().st_size == most
    for fetch, record in kept:
        torch.testing.assert_close(fetch(), record, rtol=0, atol=0)
