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
from itertools import accumulate
from typing import IO, Any, Generic, TypeVar

import torch
from torch import Tensor

from mxtorch.errors import MxtorchError
from mxtorch.runtime.native import round_up

Record = TypeVar("Record", bound=tuple[Tensor, ...])
"""A named tuple of tensors."""

T = TypeVar("T")

Extent = tuple[int, int]
"""The start and the size of a stretch of a file."""

HOST = torch.device("cpu")
_ALIGNMENT = 8  # bytes, those of the widest type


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
        starts = list(accumulate((round_up(tensor.nbytes, _ALIGNMENT) for tensor in record), initial=0))

        def views(content: Tensor) -> Iterator[Tensor]:
            for start, (shape, dtype) in zip(starts, layout, strict=False):
                yield content[start:].view(dtype)[: shape.numel()].view(shape)

        def fetch() -> Record:
            # Reading, unlike mapping, leaves nothing resident. The system caches the file if it has memory to spare.
            content = torch.empty(starts[-1], dtype=torch.uint8, device=HOST)
            self._file.read(extents, content.numpy().data)
            return moved(kind(*views(content)), self.device)

        packed = torch.empty(starts[-1], dtype=torch.uint8, device=HOST)
        for view, tensor in zip(views(packed), record, strict=True):
            view.copy_(tensor)
        extents = self._file.write(packed.numpy().data)
        weakref.finalize(fetch, self._file.free.extend, extents)
        return fetch

    @cached_property
    def _file(self) -> "_ExtentFile":
        logging.getLogger("mxtorch").info("Past training.memory: the rest goes to a file in %s", tempfile.gettempdir())
        return _ExtentFile()


class _ExtentFile:
    """A temporary file that grows only when no room in it is `free`. Shuffling writes every event three times."""

    def __init__(self) -> None:
        self._file, self._end = _temporary_file(self), 0
        self.free: list[Extent] = []

    def write(self, content: memoryview) -> list[Extent]:
        extents = []
        with _writing():
            while content:
                start, size = self._allocate(len(content))
                self._file.seek(start)
                self._file.write(content[:size])
                extents.append((start, size))
                content = content[size:]
            self._file.flush()
        return extents

    def read(self, extents: Iterable[Extent], content: memoryview) -> None:
        for start, size in extents:
            self._file.seek(start)
            self._file.readinto(content[:size])  # type: ignore[attr-defined]
            content = content[size:]

    def _allocate(self, most: int) -> Extent:
        if not self.free:
            self._end += most
            return self._end - most, most
        start, size = self.free.pop()
        if size > most:
            self.free.append((start + most, size - most))
        return start, min(size, most)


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
        with _writing():
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
            self._file.flush()
        self._starts.append(start)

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


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MxtorchError(
            f"{tempfile.gettempdir()}: cannot keep the training events here ({error.strerror}); "
            "set TMPDIR to a folder with more room, or raise training.memory"
        ) from error
