"""Room for more tensors than fit: on the device while there is room, then on the host, and then in a file."""

import logging
import math
import os
import tempfile
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import IO, Any, TypeVar

import torch
from torch import Tensor

from mxtorch.errors import MxtorchError

Record = TypeVar("Record", bound=tuple[Tensor, ...])
"""A named tuple of tensors."""

HOST = torch.device("cpu")


def moved(record: Record, device: torch.device, *, copy: bool = False) -> Record:
    """`record` with each of its tensors on `device`."""
    return type(record)(*(tensor.to(device, copy=copy) for tensor in record))


class SpillStore:
    """Holds records for `device`, within budgets in bytes. By default a GPU gives half of its free memory."""

    def __init__(self, device: torch.device, memory: float = math.inf, device_memory: float | None = None) -> None:
        if device_memory is None:
            device_memory = torch.cuda.mem_get_info(device)[0] / 2 if device.type == "cuda" else math.inf
        self.device = device
        self.room = {device: device_memory, HOST: memory}  # one entry, if the device is the host
        self.size = 0  # of the records that are still wanted, wherever they lie

    def put(self, record: Record) -> Callable[[], Record]:
        """A function that fetches `record` to the device. Its room in memory is free again once that is dropped."""
        size = sum(tensor.nbytes for tensor in record)
        place = next((place for place, room in self.room.items() if size <= room), None)
        fetch = self._spill(record) if place is None else self._hold(record, place)
        self._count(place, size)
        weakref.finalize(fetch, self._count, place, -size)
        return fetch

    def _count(self, place: torch.device | None, size: int) -> None:
        self.size += size
        if place is not None:
            self.room[place] -= size

    def _hold(self, record: Record, place: torch.device) -> Callable[[], Record]:
        held = moved(record, place, copy=True)  # a view would keep a larger tensor alive
        return lambda: moved(held, self.device)

    def _spill(self, record: Record) -> Callable[[], Record]:
        kind: Any = type(record)
        layout = [(tensor.shape, tensor.dtype) for tensor in record]
        try:
            start = self._file.seek(0, os.SEEK_END)
            self._file.writelines(tensor.cpu().contiguous().numpy().data for tensor in record)
            self._file.flush()
        except OSError as error:
            raise MxtorchError(
                f"{tempfile.gettempdir()}: cannot keep the training events here ({error.strerror}); "
                "set TMPDIR to a folder with more room, or raise training.memory"
            ) from error

        def fetch() -> Record:
            # Reading, unlike mapping, leaves nothing resident. The system caches the file if it has memory to spare.
            tensors = [torch.empty(shape, dtype=dtype, device=HOST) for shape, dtype in layout]
            self._file.seek(start)
            for tensor in tensors:
                self._file.readinto(tensor.numpy().data)  # type: ignore[attr-defined]
            return moved(kind(*tensors), self.device)

        return fetch

    @cached_property
    def _file(self) -> IO[bytes]:
        """It has no name, so it goes when the process does, however that ends."""
        logging.getLogger("mxtorch").info("Past training.memory: the rest goes to a file in %s", tempfile.gettempdir())
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file
