"""Room for more than fits: tensors go to the device, then to the host, and then to a file; other objects to a file."""

import logging
import math
import os
import pickle
import tempfile
import weakref
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any, Generic, TypeVar

import torch
from torch import Tensor

from mxtorch.errors import MxtorchError

Record = TypeVar("Record", bound=tuple[Tensor, ...])
"""A named tuple of tensors."""

T = TypeVar("T")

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
        start = _append(self._file, (tensor.cpu().contiguous().numpy().data for tensor in record))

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
        logging.getLogger("mxtorch").info("Past training.memory: the rest goes to a file in %s", tempfile.gettempdir())
        return _temporary_file(self)


class SpilledList(Generic[T]):
    """A list that only grows, and holds 8 bytes of memory for each item. An item is built anew whenever it is read.

    >>> squares = SpilledList[int](number**2 for number in range(4))
    >>> len(squares), squares[2], list(squares)
    (4, 4, [0, 1, 4, 9])
    """

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._starts = array("q")
        for item in items:
            self.append(item)

    def append(self, item: T) -> None:
        self._starts.append(_append(self._file, [memoryview(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))]))

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, place: int) -> T:
        self._file.seek(self._starts[place])
        item: T = pickle.load(self._file)  # only this object has written to the file
        return item

    @cached_property
    def _file(self) -> IO[bytes]:
        return _temporary_file(self)


def _temporary_file(owner: object) -> IO[bytes]:
    """It has no name, so it goes with its `owner` or with the process, however that ends."""
    with _writing():
        file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


def _append(file: IO[bytes], parts: Iterable[memoryview]) -> int:
    """Returns where the parts start."""
    with _writing():
        start = file.seek(0, os.SEEK_END)
        file.writelines(parts)
        file.flush()
    return start


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MxtorchError(
            f"{tempfile.gettempdir()}: cannot keep the training events here ({error.strerror}); "
            "set TMPDIR to a folder with more room, or raise training.memory"
        ) from error
