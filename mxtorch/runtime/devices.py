"""Choosing the device that computes, and saying what it cannot do."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from mxtorch.errors import MxtorchError

FORK_CURE = 'start the workers with the "spawn" method, or use the device cpu'


def choose_device(device: str | torch.device | None = None) -> torch.device:
    """The device named, if this process can use it. With none named, a CUDA GPU if it can use one, and else the CPU."""
    if device is None:
        device = "cuda" if not _forked_from_cuda() and torch.cuda.is_available() else "cpu"
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        raise MxtorchError(f"'{device}' is not a device; name one such as cpu, cuda or cuda:1") from None
    if chosen.type == "cpu":
        return torch.device("cpu")
    backend = getattr(torch, chosen.type, None)
    present = backend.device_count() if backend and hasattr(backend, "is_available") and backend.is_available() else 0
    if (chosen.index or 0) >= present:
        raise MxtorchError(f"device '{device}' is absent: torch finds {present} of that kind here; use the device cpu")
    if chosen.type == "cuda" and _forked_from_cuda():
        raise MxtorchError(f"device '{device}' cannot be used in a fork of a process that has used CUDA; {FORK_CURE}")
    return chosen


def means_cuda(device: str | None) -> bool:
    """Whether `choose_device` takes this name for a CUDA GPU."""
    return choose_device().type == "cuda" if device is None else device.startswith("cuda")


def has_float64(device: torch.device) -> bool:
    """Apple's GPUs do not."""
    return device.type != "mps"


def require_float64(device: torch.device, job: str) -> None:
    """Refuse a `job` before any work is spent on it."""
    if not has_float64(device):
        raise MxtorchError(f"{job} needs float64, which device '{device}' lacks; use the device cpu")


@contextmanager
def refusing_unsupported() -> Iterator[None]:
    """Where torch cannot do something on an Apple GPU, say so in one line. What it can do depends on its release."""
    try:
        yield
    except (RuntimeError, TypeError) as error:
        if missing := re.search(r"operator '(.+?)' is not currently (?:implemented|supported) \w+ the MPS", str(error)):
            cause = f"torch {torch.__version__} has no {missing[1]} on device 'mps'; upgrade torch, or"
        elif re.search(r"MPS.*float64|float64.*MPS", str(error)):
            cause = "this needs float64, which device 'mps' lacks;"
        else:
            raise
        raise MxtorchError(f"{cause} use the device cpu") from error


def _forked_from_cuda() -> bool:
    """CUDA's state does not survive a fork. Torch still reports the GPUs there, and fails at their first use."""
    return torch.cuda._is_in_bad_fork()
