"""The processes that train one model together, as `torchrun` starts them. A process on its own is a group of one."""

import atexit
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from mxtorch.errors import MxtorchError, is_out_of_memory
from mxtorch.runtime.devices import refusing_unsupported

T = TypeVar("T")

_TIMEOUT = timedelta(minutes=30)  # for a process that is alive but silent; a dead one is noticed at once


@dataclass(frozen=True)
class ProcessGroup:
    """Every rank must make the same exchanges in the same order. Tensors inside objects should be on the CPU.

    >>> ProcessGroup().gather("mine"), ProcessGroup(rank=1, size=2).share("abcde")
    (['mine'], 'cde')
    """

    rank: int = 0
    size: int = 1

    def share(self, items: Sequence[T]) -> Sequence[T]:
        """This rank's slice. The slices of all ranks, in order, are `items`."""
        return items[len(items) * self.rank // self.size : len(items) * (self.rank + 1) // self.size]

    def sum_(self, tensor: Tensor) -> Tensor:
        """Replace each rank's contiguous `tensor` by the sum of them all, and return it."""
        if self.size > 1:
            with self._exchange():
                dist.all_reduce(tensor)
        return tensor

    def gather(self, value: T) -> list[T]:
        """Every rank's `value`, in order of rank."""
        values = [value] * self.size
        if self.size > 1:
            with self._exchange():
                dist.all_gather_object(values, value)
        return values

    def broadcast(self, value: T) -> T:
        """Rank 0's `value`."""
        box = [value]
        if self.size > 1:
            with self._exchange():
                dist.broadcast_object_list(box, 0)
        return box[0]

    def funnel(self, items: Iterable[T], receiver: int) -> Iterator[T]:
        """For `receiver`, every rank's `items`, in order of rank and one at a time. For the others, nothing."""
        if self.rank == receiver:
            for rank in range(self.size):
                yield from items if rank == receiver else self._receive(rank)
        else:
            for item in items:
                self._send([item], receiver)
            self._send([], receiver)

    def _send(self, message: list[Any], receiver: int) -> None:
        with self._exchange():
            dist.send_object_list([message], receiver)

    def _receive(self, sender: int) -> Iterator[Any]:
        while True:
            box: list[Any] = [None]
            with self._exchange():
                dist.recv_object_list(box, sender)
            if not box[0]:
                return
            yield from box[0]

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise
            cause = str(error).partition("\n")[0]
            raise MxtorchError(
                f"rank {self.rank} lost touch with another process ({cause:.200}); "
                "fix what stopped that one, and run again with --resume"
            ) from error


ALONE = ProcessGroup()


@contextmanager
def joined(device: torch.device) -> Iterator[tuple[ProcessGroup, torch.device]]:
    """The group that this process was started in, and its own device of this kind. Inside, only rank 0 logs."""
    ours = dist.is_available() and not dist.is_initialized()
    if not dist.is_available() or (ours and not _launched()):
        with refusing_unsupported():
            yield ALONE, device
        return
    device = _own_device(device)
    if ours:
        _connect(device)
    group, log = ProcessGroup(dist.get_rank(), dist.get_world_size()), logging.getLogger("mxtorch")
    level = log.level
    log.setLevel(logging.ERROR if group.rank else level)
    try:
        yield group, device
    finally:
        log.setLevel(level)
    if ours:
        # Not now, since the program may train again; and not after a failure, when it could wait for the dead.
        atexit.register(lambda: dist.is_initialized() and dist.destroy_process_group())


def _launched() -> bool:
    return os.environ.get("WORLD_SIZE", "1") != "1" and "RANK" in os.environ


def _own_device(device: torch.device) -> torch.device:
    if device.type == "cpu":
        return device
    if device.type != "cuda":
        raise MxtorchError(f"several processes cannot train on '{device}'; use the device cpu or cuda")
    local = int(os.environ.get("LOCAL_RANK") or torch.cuda.current_device())
    if local >= torch.cuda.device_count():
        raise MxtorchError(f"there is no GPU for local rank {local}; set --nproc-per-node to the number of GPUs")
    if device.index not in (None, local):
        raise MxtorchError(f"each process needs its own GPU, not '{device}'; choose them with CUDA_VISIBLE_DEVICES")
    torch.cuda.set_device(local)
    return torch.device("cuda", local)


def _connect(device: torch.device) -> None:
    try:
        dist.init_process_group("cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo", timeout=_TIMEOUT)
    except (RuntimeError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise MxtorchError(
            f"cannot join the other processes ({cause:.200}); start them with torchrun, or unset WORLD_SIZE"
        ) from error
