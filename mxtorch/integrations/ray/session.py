"""Joining a Ray cluster, or starting one that keeps to this machine's loopback interface."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any
from unittest.mock import patch

from mxtorch.errors import MxtorchError, import_extra

_NO_STATISTICS = {"RAY_USAGE_STATS_ENABLED": "0"}
# Despite its name this holds on Linux too. It is the only way to loopback: Ray replaces the address 127.0.0.1, if it
# is given that, with the one that faces the internet.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


@contextmanager
def session(address: str | None, cpus: int) -> Iterator[Any]:
    """The module `ray`, connected: as it is already, or to `address`, or to a new local cluster with so many `cpus`."""
    with patch.dict(os.environ, _NO_STATISTICS | ({} if address else _LOOPBACK)):
        ray = import_extra("ray", "ray")
        import_extra("ray.data", "ray")
        if ray.is_initialized():
            yield ray
            return
        logging.getLogger("ray.data").setLevel(logging.CRITICAL)
        try:
            if address:
                _join(ray, address)
            else:
                _start(ray, cpus)
            with redirect_stdout(sys.stderr):  # Ray prints its warnings, such as of a dead actor
                yield ray
        finally:
            ray.shutdown()


def autoscaling_limits(ray: Any) -> dict[str, float] | None:
    """The most of each resource that the cluster may grow to. None if it is fixed, or its autoscaler does not tell."""
    # Ray has no public way to ask, so a later release may lack this one.
    ask = getattr(ray._private.state.state, "get_max_resources_from_cluster_config", None)
    return ask() if ask else None


def _join(ray: Any, address: str) -> None:
    if "://" in address or address == "local":
        raise MxtorchError(f"--ray-address {address}: run this on a machine of the cluster, with HOST:PORT or auto")
    _init(ray, address, f"--ray-address {address}: cannot join the cluster", "check it with 'ray status'")


def _start(ray: Any, cpus: int) -> None:
    with (
        patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),  # in case Ray had been imported already
        # Even with the dashboard and the statistics off, this process would ask three clouds' metadata services
        # where it is. Ray Data does not need it, and no option leaves it out.
        patch("ray._private.node.Node.start_api_server"),
    ):
        _init(ray, "local", "Ray did not start", "see its logs, under /tmp/ray", num_cpus=cpus, include_dashboard=False)


def _init(ray: Any, address: str, failure: str, cure: str, **options: Any) -> None:
    try:
        ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False, **options)  # its log files keep all
    except Exception as error:  # some are of that very class
        raise MxtorchError(f"{failure} ({' '.join(str(error).split())[:200]}); {cure}") from None
