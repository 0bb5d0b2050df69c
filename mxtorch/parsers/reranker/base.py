"""The base parser, which may be any system that gives n-best lists."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch

from mxtorch.core.system import System
from mxtorch.errors import MxtorchError
from mxtorch.parsers import DEFAULT_SYSTEM, SYSTEMS, SystemType, find_system
from mxtorch.runtime.config import Table, read_config
from mxtorch.runtime.storage import ModelState

_PREFIX = "base_"  # of the names of its tensor files


class Base(NamedTuple):
    """A base parser that is yet to be trained."""

    kind: SystemType
    config: Table

    @classmethod
    def named(cls, name: str, overrides: Mapping[str, Any]) -> "Base":
        """The base that a config, bundled or a file, describes once `overrides` are laid over it."""
        config = read_config(name, overrides)
        kind = _rerankable(config.get("system", DEFAULT_SYSTEM), name)
        kind.check_config(config, name)
        return cls(kind, config)


def store_base(base: System) -> ModelState:
    """`base` as a part of another model."""
    description, tensors = base.store()
    return ModelState({"base": description}, {_PREFIX + name: file for name, file in tensors.items()})


def open_base(stored: ModelState, device: torch.device) -> System:
    """The inverse of `store_base`."""
    description = dict(stored.description["base"])
    tensors = {name.removeprefix(_PREFIX): file for name, file in stored.tensors.items() if name.startswith(_PREFIX)}
    return _rerankable(description["system"], "the base").open(ModelState(description, tensors), device)


def _rerankable(name: object, source: str) -> SystemType:
    system_type = find_system(name, source)
    if not system_type.rerankable:
        able = ", ".join(each for each in SYSTEMS if SYSTEMS[each].rerankable)
        raise MxtorchError(f"the system {name!r} gives no n-best lists of its own; choose a config of one of: {able}")
    return system_type
