"""Two stand-ins for a GPU, which catch on the CPU what would fail on one."""

import weakref

import pytest
import torch
from torch.overrides import TorchFunctionMode

import mxtorch.api
from benchmarks.counting import Operations, tensors
from tests.devices.backends import operations_of

PRETEND = torch.device("cpu", 7)


class Census(Operations):
    """Counts operations, and fails on one that touches the default device, `meta`: its tensor named no device."""

    def __init__(self):
        super().__init__()
        self.not_on_mps = set()  # what Apple's GPU would refuse, at least in some releases of macOS

    def record(self, operation, args, kwargs, result):
        super().record(operation, args, kwargs, result)
        name = operation.name()
        if name not in operations_of("MPS"):
            self.not_on_mps.add(name)
        if any(each.dtype == torch.float64 and each.dim() for each in tensors(result)):
            self.not_on_mps.add(f"{name} in float64")
        if name.startswith("aten::scatter_reduce") and not args[0].is_floating_point():
            self.not_on_mps.add(f"{name} of integers")

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        assert not any(each.is_meta for each in tensors(args, kwargs)), f"{operation} mixes devices"
        return super().__torch_dispatch__(operation, types, args, kwargs)


class PretendDevice(TorchFunctionMode):
    """Keeps track of which CPU tensors would be on the device `PRETEND`, and applies CUDA's rules to them.

    The default device cannot do that for a tensor that comes from NumPy or goes to it.
    """

    def __init__(self):
        super().__init__()
        self.storages, self.downloads = weakref.WeakSet(), 0

    def holds(self, tensor):
        return tensor.untyped_storage() in self.storages

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        name, inputs = getattr(function, "__name__", ""), tensors(args, kwargs)
        there = [each for each in inputs if self.holds(each)]
        if function == torch.Tensor.device.__get__:
            return PRETEND if there else function(*args)
        assert not (there and name in ("numpy", "__array__")), "NumPy cannot read a tensor on the device"
        self.downloads += bool(there) and name in ("tolist", "cpu")
        target = self.target(name, args, kwargs)
        if target is None and there and name not in ("copy_", "__set__", "_has_compatible_shallow_copy_type"):
            # CUDA takes scalars from the host, and the indices of a tensor of its own.
            checked = tensors(args[0], args[2:]) if name in ("__getitem__", "__setitem__") else inputs
            assert all(self.holds(each) or not each.dim() for each in checked), f"{name} mixes devices"
        result = function(*args, **kwargs)
        if target is not None and name in ("to", "cpu"):
            moved = self.holds(args[0]) != (target == PRETEND)
            result = result.clone() if moved else result
        if target == PRETEND or (target is None and there and name != "copy_"):
            self.storages.update(each.untyped_storage() for each in tensors(result))
        return result

    def target(self, name, args, kwargs):
        """The device that a call names, if it names one."""
        named = [each for each in args[1:] if isinstance(each, str | torch.device)] if name == "to" else []
        device = "cpu" if name == "cpu" else kwargs.get("device") or next(iter(named), None)
        return None if device is None else torch.device(device)


@pytest.fixture
def census(monkeypatch):
    """`with census() as counts:` runs the torch path with `meta` as the default device."""
    monkeypatch.setenv("MXTORCH_KERNELS", "0")

    class Strict(Census):
        def __enter__(self):
            torch.set_default_device("meta")
            return super().__enter__()

        def __exit__(self, *error):
            super().__exit__(*error)
            torch.set_default_device(None)

    return Strict


@pytest.fixture
def pretend(monkeypatch):
    """A mode inside which `train` and `load` put the model on the pretend device."""
    monkeypatch.setenv("MXTORCH_KERNELS", "0")
    monkeypatch.setattr(mxtorch.api, "choose_device", lambda device: PRETEND)
    mode = PretendDevice()
    mode.device = PRETEND
    return mode
