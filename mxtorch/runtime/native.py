"""Kernels as libraries of machine code, which load from a cache without Numba and run without the GIL.

Importing Numba and opening its cache takes most of a second. So a `Library` has Numba compile a module once, keeps the
object code, and from then on needs only LLVM's loader. The price is that such a kernel uses nothing of Numba's runtime:
it takes one `Struct` of numbers and pointers, allocates nothing, and raises nothing. `lowering.py` is the compiler's
side of this.
"""

from __future__ import annotations

import ctypes
import hashlib
import json
import logging
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar, get_type_hints

import numpy as np
from numpy.typing import DTypeLike

from mxtorch.errors import MxtorchError
from mxtorch.runtime.jit import Array, source_digest

# A field of a `Struct` that is a contiguous array to Python, and a pointer to its first element to a kernel.
Int16s = Annotated[Any, np.int16]
Int32s = Annotated[Any, np.int32]
Int64s = Annotated[Any, np.int64]
Floats = Annotated[Any, np.float32]

CACHE_LINE = 64

# Numba's calling convention: a status, from the addresses of the result, of an exception and of the argument.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_SCALARS = {int: ctypes.c_int64, float: ctypes.c_float}
_CHECKSUM = hashlib.sha256().digest_size

_log = logging.getLogger("mxtorch")
_lock = threading.Lock()


class Struct:
    """Named fields in C's layout: `int` (64 bits), `float` (32 bits), arrays, and other structs, held by pointer.

    A field that is not given is zero. Python sees what a kernel has written to a number, and keeps the arrays alive.

    >>> class Row(Struct):
    ...     size: int
    ...     values: Floats
    >>> row = Row(size=2, values=np.ones(2, np.float32))
    >>> row.size, row.values.tolist(), Row.layout.values.offset
    (2, [1.0, 1.0], 8)
    """

    fields: ClassVar[dict[str, Any]]
    layout: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls.fields = {name: hints[name] for name in cls.__annotations__}
        members = [(name, _SCALARS.get(hint, ctypes.c_void_p)) for name, hint in cls.fields.items()]
        cls.layout = type(cls.__name__, (ctypes.Structure,), {"_fields_": members})

    def __init__(self, **values: Any) -> None:
        self._memory = self.layout()
        self.update(**values)

    def update(self, **values: Any) -> None:
        for name, value in values.items():
            hint = self.fields[name]
            if hint is int or hint is float:
                setattr(self._memory, name, value)
                continue
            setattr(self._memory, name, None if value is None else _address(value, hint))
            self.__dict__[name] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self.fields:
            raise AttributeError(name)
        return getattr(self._memory, name)


def _address(value: Any, hint: Any) -> int:
    if type(value) is hint:
        return ctypes.addressof(value._memory)
    (dtype,) = hint.__metadata__
    if not (value.dtype == dtype and value.flags.c_contiguous):
        raise TypeError(f"a kernel needs a contiguous array of {dtype.__name__}, not of {value.dtype}")
    return int(value.ctypes.data)


def aligned(shape: tuple[int, ...], dtype: DTypeLike, allocate: Callable[..., Array] = np.zeros) -> Array:
    """An array that starts at the start of a cache line. Unlike torch, NumPy asks for huge pages for a large one."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = allocate(size + CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


class Buffers(threading.local):
    """Arrays that each thread uses again at its next call. Fresh memory costs a page fault, and is in no cache."""

    _MAX_KEPT = 1 << 24  # bytes of one array

    def __init__(self) -> None:
        self._kept: dict[str, Array] = {}

    def empty(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        """An aligned array, which is this thread's until it asks for the same `name` again."""
        size, room = math.prod(shape) * np.dtype(dtype).itemsize, self._kept.get(name)
        if room is None or len(room) < size:
            room = aligned((size + size // 8,), np.uint8, np.empty)
            if size <= self._MAX_KEPT:
                self._kept[name] = room
        return np.ndarray(shape, dtype, room)


BUFFERS = Buffers()


def padded(array: Array, *multiples: int, fill: float = 0) -> Array:
    """An aligned copy of `array`, with each of its last axes filled up to a multiple of one of `multiples`.

    >>> padded(np.ones((1, 3)), 4).tolist()
    [[1.0, 1.0, 1.0, 0.0]]
    """
    shape = map(round_up, array.shape, (1,) * (array.ndim - len(multiples)) + multiples)
    copy = aligned(tuple(shape), array.dtype, np.empty)
    copy.fill(fill)
    copy[tuple(map(slice, array.shape))] = array
    return copy


def round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


class Library:
    """The kernels that a module lists in its `EXPORTS`. The module itself is imported only to be compiled."""

    def __init__(self, module: str, description: str) -> None:
        self._module, self._description = module, description
        self._functions: dict[str, Any] = {}
        self._engine: Any = None  # owns the memory of the code

    def call(self, name: str, argument: Struct) -> int:
        """Run a kernel, with the GIL released."""
        self.load()
        result, exception = ctypes.c_int64(), ctypes.c_void_p()
        if self._functions[name](ctypes.byref(result), ctypes.byref(exception), ctypes.byref(argument._memory)):
            raise RuntimeError(f"the kernel {self._module}.{name} failed")
        return result.value

    def load(self) -> None:
        """Take the code from the cache, or compile it if what is there is missing, out of date or damaged."""
        if self._functions:
            return
        with _lock:
            if not self._functions:
                self._link(self._cached_or_compiled())

    def _cached_or_compiled(self) -> bytes:
        from llvmlite import __version__, binding

        # Machines that share a folder, and installs that share a user, each have a file of their own.
        owner = repr([_host(), binding.get_process_triple(), __version__, __file__]).encode()
        name = f"{self._module}-{hashlib.sha256(owner).hexdigest()[:16]}.bin"
        sources = source_digest(self._module) + source_digest("mxtorch.runtime.lowering")
        for folder in cache_folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                if stored[:_CHECKSUM] == hashlib.sha256(sources + stored[_CHECKSUM:]).digest():
                    return stored[_CHECKSUM:]
        _log.warning("compiling %s for this CPU, which takes some seconds and happens once", self._description)
        from mxtorch.runtime.lowering import compile_module

        symbols, code = compile_module(self._module, _target_machine())
        payload = json.dumps(symbols).encode() + b"\n" + code
        stored = hashlib.sha256(sources + payload).digest() + payload
        if not any(_write(folder / name, stored) for folder in cache_folders()):
            _log.warning("the compiled code cannot be kept; set NUMBA_CACHE_DIR to a folder that can be written to")
        return payload

    def _link(self, payload: bytes) -> None:
        from llvmlite import binding

        symbols, _, code = payload.partition(b"\n")
        engine = self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        addresses = {name: engine.get_function_address(symbol) for name, symbol in json.loads(symbols).items()}
        self._functions = {name: _SIGNATURE(address) for name, address in addresses.items()}


def cache_folders() -> Iterator[Path]:
    """Where compiled code may be kept, in order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield Path(__file__).with_name("__pycache__")
    from mxtorch.treebanks.download import cache_folder

    with suppress(MxtorchError):  # the user has no home
        yield cache_folder() / "kernels"


def _write(path: Path, content: bytes) -> bool:
    """Write a file whole or not at all, since other processes may be reading it."""
    partial = path.with_suffix(f".{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        return False
    return True


def _host() -> tuple[str, str]:
    """This CPU's name and features, as LLVM spells them."""
    from llvmlite import binding

    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every platform
        return binding.get_host_cpu_name(), ""


def _target_machine() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(*_host(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
