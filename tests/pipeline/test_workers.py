import math
import multiprocessing

import pytest

from mxtorch.pipeline import workers


@pytest.mark.parametrize("start", sorted({workers._START, "spawn"}))
def test_results_come_in_order_and_few_tasks_are_held(monkeypatch, start):
    monkeypatch.setattr(workers, "_START", start)
    tasks, results = [20_000, 1, 2, 9_000, 3], []
    pool = workers.Workers(math.factorial, 2, results.append)
    try:
        for number, task in enumerate(tasks, 1):
            pool.submit(task)
            assert len(results) == max(number - 2, 0)
        pool.collect(wait=True)
    finally:
        pool.stop()
    assert results == list(map(math.factorial, tasks))
    assert not multiprocessing.active_children()
