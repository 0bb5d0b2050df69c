"""How a model reaches another process: as the name of its folder, or else as its stored bytes.

Either form is the same in every process, so libraries that key a cache by a pickle's hash can rely on it.
"""

from __future__ import annotations

import hashlib
import json
import os
import threading
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import safetensors.torch
import torch

from mxtorch.core.system import System
from mxtorch.errors import MxtorchError
from mxtorch.runtime.devices import FORK_CURE, means_cuda
from mxtorch.runtime.storage import ModelState


class Reference(NamedTuple):
    """A model that lies in a folder."""

    model: str  # a bundled name or an absolute path
    digest: str  # of its model.json, which names each tensor file by its checksum


class Contents(NamedTuple):
    """A model as bytes: its description in JSON, and its safetensors files."""

    description: str
    files: dict[str, bytes]
    digest: str

    @classmethod
    def of(cls, stored: ModelState) -> Contents:
        description = json.dumps(stored.description)
        files = {
            name: safetensors.torch.save({key: tensor.cpu().contiguous() for key, tensor in tensors.items()})
            for name, tensors in stored.tensors.items()
        }
        return cls(description, files, digest_of(b"".join([description.encode(), *files.values()])))

    def stored(self) -> ModelState:
        tensors = {name: safetensors.torch.load(content) for name, content in self.files.items()}
        return ModelState(json.loads(self.description), tensors)


Source = Reference | Contents
Device = str | torch.device | None  # None is the best that the opening process has
Opener = Callable[[Source, Device], System]


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Handle:
    """A system, with what `opener` needs to open it again. With no `source`, that is made when first asked for.

    An unpickled handle opens its system at the first use. An error then reaches the caller, where one in unpickling
    would kill a pool's worker; and a worker can first move to a device of its own.

    A forked process shares its parent's open system, unless that is on a GPU: CUDA does not survive a fork. It then
    opens the model again, on the CPU if no device was named.
    """

    def __init__(
        self, system: System | None, opener: Opener | None = None, source: Source | None = None, device: Device = None
    ) -> None:
        self._system, self._opener = system, opener
        self._device = None if device is None else str(device)
        self._opening = threading.Lock()
        self._cuda_process = self._process_if_on_cuda() if system is not None and opener else None
        if source:
            self.source = self._shared(source)

    @property
    def system(self) -> System:
        _use_one_thread_if_forked()
        if self._cuda_process not in (None, _process):
            self._abandon_system()
        if self._system is None:
            with self._opening:
                assert self._opener
                if self._system is None:
                    self._system = self._opener(self.source, self._device)
                    self._cuda_process = self._process_if_on_cuda()
        return self._system

    @cached_property
    def source(self) -> Source:
        return self._shared(Contents.of(self.system.store()))

    def on(self, device: Device) -> Handle:
        """The same model on another device."""
        return _find(self._opener, self.source, device)

    def portable(self, device: Device) -> Handle:
        """The same model as one that pickles with its bytes."""
        source = self.source if isinstance(self.source, Contents) else Contents.of(self.system.store())
        return Handle(None, self._opener, source, device)

    def __reduce__(self) -> tuple[Any, ...]:
        return (_find, (self._opener, self.source, self._device)) if self._opener else (Handle, (self._system,))

    def _process_if_on_cuda(self) -> int | None:
        return os.getpid() if means_cuda(self._device) else None

    def _abandon_system(self) -> None:
        if "source" not in vars(self):
            raise MxtorchError(
                f"a forked process cannot read a model that was trained on a GPU and not loaded; {FORK_CURE}"
            )
        _abandoned.append(self._system)
        self._system = self._cuda_process = None

    def _shared(self, source: Source) -> Source:
        """Let a copy that is unpickled in this process find this handle, and so share its open system."""
        _alive[_key(source, self._device)] = self
        return source


_alive: WeakValueDictionary[object, Handle] = WeakValueDictionary()  # a forked worker inherits these, already open
_recent: deque[Handle] = deque(maxlen=2)  # kept alive, since a worker unpickles the parser anew for each task
_abandoned: list[System | None] = []  # never freed, since freeing a GPU's tensors may call CUDA
_process = os.getpid()


def _key(source: Source, device: Device) -> object:
    return source if isinstance(source, Reference) else source.digest, str(device)


def _find(opener: Opener | None, source: Source, device: Device) -> Handle:
    """What a pickle calls, so its name and its module are fixed."""
    handle = _alive.get(_key(source, device)) or Handle(None, opener, source, device)
    if handle not in tuple(_recent):
        _recent.append(handle)
    return handle


def _use_one_thread_if_forked() -> None:
    """A pool of torch's threads does not come through a fork, and the child would wait for it for ever."""
    global _process
    if _process != os.getpid():
        torch.set_num_threads(1)
        _process = os.getpid()
