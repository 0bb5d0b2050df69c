import math
import multiprocessing
from functools import partial

import pytest

from mxtorch.pipeline import workers


@pytest.mark.parametrize("kind", [workers.Thread, workers.Process, partial(workers.Process, fresh=True)])
def test_results_come_in_order_and_few_tasks_are_held(kind):
    tasks, results = [20_000, 1, 2, 9_000, 3], []
    pool = workers.Workers([partial(kind, math.factorial)] * 2, results.append)
    try:
        for number, task in enumerate(tasks, 1):
            pool.submit(task)
            assert len(results) == max(number - 2, 0)
        pool.collect(wait=True)
    finally:
        pool.stop()
    assert results == list(map(math.factorial, tasks))
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"jobs/cpu.max": "10000 100000", "jobs/7/cpu.max": "800000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ({"cpu/old/cpu.cfs_quota_us": "400000", "cpu/old/cpu.cfs_period_us": "100000"}, 4),
    ],
)
def test_a_cpu_quota_limits_the_workers(monkeypatch, tmp_path, files, cores):
    for name, content in (files | {"own": "3:cpu,cpuacct:/old\n0::/jobs/7"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(workers, "_CGROUPS", tmp_path)
    monkeypatch.setattr(workers, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert workers.usable_cores() == cores
