"""Workers, threads or processes, that give results back in order and hold one task each, which bounds memory.

Each process has a pipe of its own. The standard library's pools share one, so they can hang when a worker is killed as
it writes; and they cannot stop a running task, which Ctrl-C and a closed pipe must.
"""

import math
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Generic, TypeVar

from mxtorch.errors import MxtorchError, is_out_of_memory

Task = TypeVar("Task")
Result = TypeVar("Result")

# A forked worker starts at once and shares the model's memory, but only on Linux is that safe.
_START = "fork" if sys.platform == "linux" else "spawn"
_CGROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if its container has a CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *(max(math.ceil(quota), 1) for quota in _cpu_quotas())])


def _cpu_quotas() -> Iterator[float]:
    """In cores: those of this process's control groups and of their ancestors, under cgroup v2 or v1."""
    groups = {Path()}  # a container sees its own group as the root
    with suppress(OSError):
        lines = (line.split(":", 2) for line in _OWN_GROUPS.read_text(errors="replace").splitlines())
        groups |= {Path(path.lstrip("/")) for _, names, path in lines if not names or "cpu" in names.split(",")}
    for group in groups.union(*(own.parents for own in groups)):
        v1 = _CGROUPS / "cpu" / group
        for files in ([_CGROUPS / group / "cpu.max"], [v1 / "cpu.cfs_quota_us", v1 / "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such controller, or the quota is "max"
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0 and period > 0:
                    yield quota / period


def _serve(work: Callable[[Any], object], pipe: Connection, parents_end: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    parents_end.close()  # or this process would never see the parent go
    with suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            try:
                result = work(task)
            except MxtorchError as error:
                result = error
            except (MemoryError, RuntimeError) as error:
                if not is_out_of_memory(error):
                    raise
                result = MemoryError()
            pipe.send(result)
            del task, result


class Process:
    """Calls `work` in a process of its own. One that is to use a GPU must be `fresh`, as CUDA cannot be forked."""

    def __init__(self, work: Callable[[Any], object], fresh: bool = False) -> None:
        context: Any = multiprocessing.get_context("spawn" if fresh else _START)
        self._pipe, other_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(work, other_end, self._pipe), daemon=True)
        self._process.start()
        other_end.close()

    def send(self, task: object) -> None:
        with self._watching():
            self._pipe.send(task)

    def is_ready(self) -> bool:
        return bool(self._pipe.poll())

    def receive(self) -> Any:
        with self._watching():
            result = self._pipe.recv()
        if isinstance(result, Exception):
            raise result
        return result

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            self._process.join(5)
            code = self._process.exitcode or 0
            cause = f"was killed by signal {-code}, perhaps for lack of memory" if code < 0 else "failed"
            raise MxtorchError(f"a worker process {cause}; run again with fewer --threads") from None

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


class Thread:
    """Calls `work` in a thread of this process. `stop` waits for a running task, so first make that give up."""

    def __init__(self, work: Callable[[Any], object]) -> None:
        self._work, self._executor = work, ThreadPoolExecutor(1)

    def send(self, task: object) -> None:
        self._future = self._executor.submit(self._work, task)

    def is_ready(self) -> bool:
        return self._future.done()

    def receive(self) -> Any:
        return self._future.result()

    def stop(self) -> None:
        self._executor.shutdown()


Starter = Callable[[], Process | Thread]


class Workers(Generic[Task, Result]):
    """A worker for each of the `starters`, started when it is first needed. `deliver` gets the results."""

    def __init__(self, starters: Sequence[Starter], deliver: Callable[[Result], None]) -> None:
        self._starters, self._deliver = starters, deliver
        self._all: list[Process | Thread] = []
        self._busy: deque[Process | Thread] = deque()  # oldest task first

    def submit(self, task: Task) -> None:
        """Waits for the oldest task if all workers are busy."""
        results = []
        if len(self._busy) == len(self._starters):
            results.append(self._busy.popleft().receive())
        elif len(self._busy) == len(self._all):
            self._all.append(self._starters[len(self._all)]())
        worker = next(worker for worker in self._all if worker not in self._busy)
        worker.send(task)  # before delivering, so that it does not stand idle meanwhile
        self._busy.append(worker)
        for result in results:
            self._deliver(result)

    def collect(self, wait: bool) -> None:
        """Deliver all results or, if not to `wait`, those that are ready."""
        while self._busy and (wait or self._busy[0].is_ready()):
            self._deliver(self._busy.popleft().receive())

    def stop(self) -> None:
        for worker in self._all:
            worker.stop()
