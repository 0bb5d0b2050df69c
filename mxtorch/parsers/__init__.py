"""One folder for each parsing system, and the table from a system's name to its code.

Each folder has config.py (the keys of its configs), model.py (the trained parser, which implements
`core.system.System`), search.py and train.py. A folder is imported only when its system is used.
"""

from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any, NamedTuple

import torch

from mxtorch.core.system import System, TrainJob
from mxtorch.errors import MxtorchError, suggest
from mxtorch.runtime.storage import ModelState

DEFAULT_SYSTEM = "ratnaparkhi"
"""The system of a config that names none."""


class SystemType(NamedTuple):
    """How one kind of parser is configured, trained and opened."""

    check_config: Callable[[Mapping[str, Any], str], object]  # given a config, and its name for error messages
    train: Callable[[TrainJob], System]
    open: Callable[[ModelState, torch.device], System]
    rerankable: bool = False  # it gives n-best lists of its own, and so can be a reranker's base
    takes_silver: bool = False


def _lazy(folder: str, model_class: str, **abilities: bool) -> SystemType:
    """The system in `folder`. Each of its functions imports its module when it is called."""

    def function(name: str) -> Callable[..., Any]:
        return lambda *arguments: resolve_name(f"{__name__}.{folder}.{name}")(*arguments)

    return SystemType(
        function("train:check_config"), function("train:train"), function(f"model:{model_class}.open"), **abilities
    )


SYSTEMS = {
    "ratnaparkhi": _lazy("ratnaparkhi", "RatnaparkhiParser", rerankable=True, takes_silver=True),
    "collins": _lazy("collins", "CollinsParser"),
    "span": _lazy("span", "SpanParser"),
    "spatter": _lazy("spatter", "SpatterParser", rerankable=True),
    "reranker": _lazy("reranker", "Reranker"),
}


def find_system(name: object, source: str) -> SystemType:
    """The system called `name`, or an error that starts with `source`: the config or model that gave the name."""
    if not isinstance(name, str) or name not in SYSTEMS:
        raise MxtorchError(f"{source}: this release has no system {name!r}; {suggest(str(name), SYSTEMS)}")
    return SYSTEMS[name]
