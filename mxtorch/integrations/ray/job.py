"""`mxtorch parse` over shards: Ray Data hands them to a pool of actors, and hands one out again if its actor dies."""

import logging
import math
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import torch

from mxtorch.api import load
from mxtorch.core.parser import Parser
from mxtorch.errors import MxtorchError
from mxtorch.integrations.ray.actor import ShardParser
from mxtorch.integrations.ray.session import autoscaling_limits, session
from mxtorch.integrations.ray.shards import Output, Shard, find_shards
from mxtorch.io.inputs import ReadOptions
from mxtorch.pipeline.cells import Request, parse_cells
from mxtorch.pipeline.streaming import TaskResult
from mxtorch.pipeline.workers import usable_cores

MAX_GROWTH = 256
"""The most actors for which an autoscaling cluster is asked to grow, unless `--actors` says more."""

_log = logging.getLogger("mxtorch")

Resources = Mapping[str, float]


class Pool(NamedTuple):
    """Where the actors run. What is None is chosen from what there is."""

    address: str | None = None  # of a cluster; or else on this machine
    actors: int | None = None
    device: str | None = None

    def plan(self, present: Resources, limits: Resources | None = None) -> tuple[int, float]:
        """The number of actors, and the share of a GPU that each takes.

        `limits` are what the cluster's autoscaler may grow to, if it tells. It adds machines for actors that wait.
        """
        at_zero = not present.get("CPU")  # only a cluster that scales up has no machine to work on
        if limits is None and at_zero:
            limits = {"CPU": math.inf, "GPU": math.inf if self.device == "cuda" else 0}

        def capacity(name: str) -> int:
            return int(max(present.get(name, 0), min((limits or {}).get(name, 0), max(MAX_GROWTH, self.actors or 0))))

        # By default, no machine with a GPU is started for a cluster that is working without one.
        wanted = self.device == "cuda" or (self.device is None and (at_zero or present.get("GPU")))
        gpus = capacity("GPU") if wanted and self._can_use_gpus() else 0
        if self.device == "cuda" and not gpus:
            raise MxtorchError("device 'cuda' is absent: Ray finds no GPU that torch can use; use the device cpu")
        actors = self.actors or gpus or max(capacity("CPU"), 1)
        return actors, 1 / math.ceil(actors / gpus) if gpus else 0

    def _can_use_gpus(self) -> bool:
        """Ray counts any GPU, such as Apple's, whatever the build of torch."""
        if not self.address:
            return torch.cuda.is_available()
        # A cluster's head often has no GPU itself. Its build stands for the workers', unless the user knows better.
        return self.device == "cuda" or torch.backends.cuda.is_built()


def parse_shards(
    paths: Sequence[str], folder: Path, model: str, read_options: ReadOptions, request: Request, pool: Pool
) -> Generator[TaskResult, None, None]:
    """Parse into `folder` the shards that are not there yet, and tell of each as it ends."""
    if pool.device not in (None, "cpu", "cuda"):
        raise MxtorchError(f"--device {pool.device}: Ray gives each actor its own device; name cpu or cuda")
    if any(folder.resolve().is_relative_to(Path(path).resolve()) for path in paths):
        raise MxtorchError(f"{folder}: this is in the input; give -o a folder outside it")
    shards, parser = find_shards(paths), load(model, device="cpu")
    parse_cells(parser, [], request)  # refuses a wrong option before Ray starts
    output = Output(folder, _settings(parser, read_options, request))
    left = output.unfinished(shards)
    if len(left) < len(shards):
        _log.info("%d of %d shards are finished already", len(shards) - len(left), len(shards))
    if not left:
        return
    left.sort(key=lambda shard: -shard.size)  # so that no large one begins when the other actors are nearly done
    with output.drafting(), closing(_run(left, (read_options, request, output), pool)) as reports:
        parser.save(output.model)
        for report in reports:
            for message in report["warnings"]:
                _log.warning("%s", message)
            if report["failure"]:
                raise MxtorchError(report["failure"])
            yield TaskResult([], report["rows"], report["fallbacks"], report["errors"], report["stray_markup"])


def _settings(parser: Parser, read_options: ReadOptions, request: Request) -> dict[str, Any]:
    """All that the results depend on. Defaults are left out, so that a release with more options can resume the job."""
    changed = _without_defaults(request)
    if request.columns is not None:
        changed["columns"] = ",".join(request.columns)  # the stamps are compared as sets of items
    reading = _without_defaults(read_options)
    changed |= {name: reading[name] for name in ("header", "quoting", "sheet") if name in reading}
    return {
        "model": parser._handle.source.digest,
        "column": read_options.column,
        "encoding": read_options.encoding,
        **changed,
    }


def _without_defaults(options: Request | ReadOptions) -> dict[str, Any]:
    return {name: value for name, value in options._asdict().items() if value != options._field_defaults[name]}


def _run(shards: Sequence[Shard], arguments: tuple[Any, ...], pool: Pool) -> Generator[Any, None, None]:
    with session(pool.address, min(pool.actors or usable_cores(), len(shards))) as ray:
        actors, gpu_share = pool.plan(ray.cluster_resources(), autoscaling_limits(ray) if pool.address else None)
        names = ray.data.from_items([shard._asdict() for shard in shards], override_num_blocks=len(shards))
        names.context.enable_progress_bars = False
        names.context.execution_no_progress_timeout_s = -1  # a large shard may take hours
        reports = names.map_batches(
            ShardParser,
            fn_constructor_args=(pool.device if gpu_share else "cpu", *arguments),  # None is the best that it can use
            batch_size=1,
            batch_format="pyarrow",
            # A fixed size, since Ray Data grows a pool only when its actors have tasks queued, and these have none.
            compute=ray.data.ActorPoolStrategy(size=min(actors, len(shards)), max_tasks_in_flight_per_actor=1),
            num_cpus=1,
            num_gpus=gpu_share,
        )
        try:
            for batch in reports.iter_batches(batch_size=None, batch_format="pyarrow", prefetch_batches=0):
                yield from batch.to_pylist()
        except ray.exceptions.RayError as error:
            cause = str(error).strip().splitlines()[-1].strip()[:300]
            raise MxtorchError(f"an actor failed ({cause}); finished shards are kept, so run this again") from None
