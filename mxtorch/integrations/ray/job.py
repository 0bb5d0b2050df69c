"""`mxtorch parse` over shards: Ray Data hands them to a pool of actors, and hands one out again if its actor dies."""

import logging
import math
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from mxtorch.api import load
from mxtorch.core.parser import Parser
from mxtorch.errors import MxtorchError
from mxtorch.integrations.ray.actor import ShardParser
from mxtorch.integrations.ray.session import session
from mxtorch.integrations.ray.shards import Output, Shard, find_shards
from mxtorch.io.inputs import Reading
from mxtorch.pipeline.cells import Request, parse_cells
from mxtorch.pipeline.streaming import Done
from mxtorch.pipeline.workers import usable_cores

_log = logging.getLogger("mxtorch")


class Pool(NamedTuple):
    """Where the actors run. What is None is chosen from what there is."""

    address: str | None = None  # of a cluster; or else on this machine
    actors: int | None = None
    device: str | None = None

    def plan(self, resources: Mapping[str, float]) -> tuple[int, float]:
        """The number of actors, and the share of a GPU that each takes."""
        gpus = 0 if self.device == "cpu" else int(resources.get("GPU", 0))
        if self.device == "cuda" and not gpus:
            raise MxtorchError("device 'cuda' is absent: Ray finds no GPU; use the device cpu")
        actors = self.actors or gpus or max(int(resources.get("CPU", 0)), 1)
        return actors, 1 / math.ceil(actors / gpus) if gpus else 0


def parse_shards(
    paths: Sequence[str], folder: Path, model: str, reading: Reading, request: Request, pool: Pool
) -> Generator[Done, None, None]:
    """Parse into `folder` the shards that are not there yet, and tell of each as it ends."""
    if pool.device not in (None, "cpu", "cuda"):
        raise MxtorchError(f"--device {pool.device}: Ray gives each actor its own device; name cpu or cuda")
    if any(folder.resolve().is_relative_to(Path(path).resolve()) for path in paths):
        raise MxtorchError(f"{folder}: this is in the input; give -o a folder outside it")
    shards, parser = find_shards(paths), load(model, device="cpu")
    parse_cells(parser, [], request)  # refuses options that the model does not take
    output = Output(folder, _settings(parser, reading, request))
    left = output.unfinished(shards)
    if len(left) < len(shards):
        _log.info("%d of %d shards are finished already", len(shards) - len(left), len(shards))
    if not left:
        return
    left.sort(key=lambda shard: -shard.size)  # so that no large one begins when the other actors are nearly done
    with output.drafting(), closing(_run(left, (reading, request, output), pool)) as reports:
        parser.save(output.model)
        for report in reports:
            for message in report["warnings"]:
                _log.warning("%s", message)
            if report["failure"]:
                raise MxtorchError(report["failure"])
            yield Done([], report["rows"], report["fallbacks"], report["errors"])


def _settings(parser: Parser, reading: Reading, request: Request) -> dict[str, Any]:
    """All that the results depend on. Defaults are left out, so that a release with more options can resume the job."""
    options = {name: value for name, value in request._asdict().items() if value != Request._field_defaults[name]}
    return {"model": parser._handle.source.digest, "column": reading.column, "encoding": reading.encoding, **options}


def _run(shards: Sequence[Shard], arguments: tuple[Any, ...], pool: Pool) -> Generator[Any, None, None]:
    with session(pool.address, min(pool.actors or usable_cores(), len(shards))) as ray:
        actors, gpu_share = pool.plan(ray.cluster_resources())
        names = ray.data.from_items([shard._asdict() for shard in shards], override_num_blocks=len(shards))
        names.context.enable_progress_bars = False
        names.context.execution_no_progress_timeout_s = -1  # a large shard may take hours
        reports = names.map_batches(
            ShardParser,
            fn_constructor_args=("cuda" if gpu_share else "cpu", *arguments),
            batch_size=1,
            batch_format="pyarrow",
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
