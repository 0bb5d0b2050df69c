"""The base parser, which may be any system that gives n-best lists."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import torch

from mxtorch.core.system import System, TrainJob
from mxtorch.errors import MxtorchError, suggest
from mxtorch.runtime.config import Table, read_config
from mxtorch.runtime.storage import ModelState

_PREFIX = "base_"  # of the names of its tensor files


class Kind(Protocol):
    """An entry of `api.SYSTEMS`."""

    @property
    def check_config(self) -> Callable[[Mapping[str, Any], str], object]: ...

    @property
    def train(self) -> Callable[[TrainJob], System]: ...

    @property
    def open(self) -> Callable[[ModelState, torch.device], System]: ...

    @property
    def rerankable(self) -> bool: ...


Systems = Mapping[str, Kind]


class Base(NamedTuple):
    """A base parser that is yet to be trained."""

    kind: Kind
    config: Table

    @classmethod
    def named(cls, systems: Systems, name: str, overrides: Mapping[str, Any]) -> "Base":
        """The base that a config, bundled or a file, describes once `overrides` are laid over it."""
        config = read_config(name, overrides)
        kind = _kind(systems, config.get("system", "ratnaparkhi"))
        kind.check_config(config, name)
        return cls(kind, config)


def store_base(base: System) -> ModelState:
    """`base` as a part of another model."""
    description, tensors = base.store()
    return ModelState({"base": description}, {_PREFIX + name: file for name, file in tensors.items()})


def open_base(systems: Systems, stored: ModelState, device: torch.device) -> System:
    """The inverse of `store_base`."""
    description = dict(stored.description["base"])
    tensors = {name.removeprefix(_PREFIX): file for name, file in stored.tensors.items() if name.startswith(_PREFIX)}
    return _kind(systems, description["system"]).open(ModelState(description, tensors), device)


def _kind(systems: Systems, name: object) -> Kind:
    if not isinstance(name, str) or name not in systems:
        raise MxtorchError(f"this release has no system {name!r}; {suggest(str(name), systems)}")
    if not systems[name].rerankable:
        able = ", ".join(each for each, kind in systems.items() if kind.rerankable)
        raise MxtorchError(f"the system {name!r} gives no n-best lists of its own; choose a config of one of: {able}")
    return systems[name]
