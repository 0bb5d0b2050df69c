"""Choosing the device that computes."""

import torch

from mxtorch.errors import MxtorchError


def choose_device(device: str | torch.device | None = None) -> torch.device:
    """The device named, if this machine has it. With none named, a CUDA GPU if there is one, and else the CPU."""
    if device is None:
        device = "cuda" if torch.cuda.is_available() else "cpu"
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
    return chosen
