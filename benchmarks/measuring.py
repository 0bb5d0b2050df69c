"""What a command costs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

MXTORCH = (sys.executable, "-m", "mxtorch")


class Cost(NamedTuple):
    cpu: float  # seconds, of all its threads and child processes
    wall: float  # seconds
    megabytes: float  # the peak resident memory of its largest process


def measure(command: Sequence[object], source: Path | None = None, target: Path | None = None, cores: int = 1) -> Cost:
    """Run `command` on so many cores, reading `source` and writing `target`. A failure ends the benchmark."""

    def confine() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])

    arguments = list(map(str, command))
    with (
        Path(source or os.devnull).open("rb") as stdin,
        Path(target or os.devnull).open("wb") as stdout,
        tempfile.TemporaryFile() as stderr,
    ):
        started = time.perf_counter()
        process = subprocess.Popen(arguments, stdin=stdin, stdout=stdout, stderr=stderr, preexec_fn=confine)
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - started, status
        if status:
            stderr.seek(0)
            sys.exit(f"{' '.join(arguments)} failed:\n{stderr.read()[-2000:].decode(errors='replace')}")
    return Cost(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
