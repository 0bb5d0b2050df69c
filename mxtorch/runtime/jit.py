"""Compiling Python to machine code with Numba, which is imported only when something has to be compiled or loaded.

    kernel       a function on NumPy arrays, for Python to call
    compilable   a function that compiled code may call, and that stays plain Python to everyone else
    compiled     a `compilable` function, for Python to call

`native.py` builds on `compilable` for the kernels whose start-up time matters.
"""

# mypy: allow-subclassing-any

import hashlib
import os
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

Array = NDArray[Any]
FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

Record = Any
"""An element of a structured array. Compiled code reads and writes its fields as attributes, in place."""

# Counting references to arrays at every call would take most of the time.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (mxtorch[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

_unregistered: list[Callable[..., Any]] = []
_lock = threading.RLock()


def kernels_enabled() -> bool:
    """Setting the environment variable MXTORCH_KERNELS to 0 makes the CPU run just what a GPU would."""
    return os.environ.get("MXTORCH_KERNELS") != "0"


def kernel(function: FunctionT) -> FunctionT:
    """Compile `function` at its first call, and keep the code on disk if there is a folder that can be written to."""
    import numba

    dispatcher: Any = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # there is no such folder
        dispatcher._cache = _cache_type()(function)
    return cast(FunctionT, dispatcher)


def compilable(function: FunctionT) -> FunctionT:
    """Let compiled code call `function`, which must allocate no array. To Python it stays as it is."""
    _unregistered.append(function)
    return function


def compiled(function: FunctionT) -> FunctionT:
    """A `compilable` function as machine code, for Python to call."""
    with _lock:
        return cast(FunctionT, _compiled(function))


def register_compilables() -> None:
    """Tell Numba of the `compilable` functions so far."""
    from numba.extending import register_jitable

    with _lock:
        while _unregistered:
            register_jitable(forceinline=True, **OPTIONS)(_unregistered.pop())


@cache
def source_digest(module: str) -> bytes:
    """A hash of the source of `module`, and of every module of this package that it imports, directly or not."""
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        path = _ROOT.joinpath(*name.split("."))
        path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        if name in sources or not path.is_file():
            continue
        sources[name] = path.read_bytes()
        for parent, names in _IMPORT.findall(sources[name]):
            pending.append(parent.decode())
            if _ROOT.joinpath(*parent.decode().split(".")).is_dir():  # the names may be modules
                pending += [f"{parent.decode()}.{each}" for each in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(b"\0".join(sources[name] for name in sorted(sources))).digest()


@cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    register_compilables()

    def call(*arguments: Any) -> Any:
        return function(*arguments)

    call.__module__, call.__qualname__ = function.__module__, function.__name__  # which key and name its cache
    return kernel(call)


@cache
def _cache_type() -> Any:
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):
        """Numba's own cache sees no change in another file, and raises an error if it is damaged or the disk full."""

        def _index_key(self, signature: Any, codegen: Any) -> Any:
            return signature, codegen.magic_tuple(), source_digest(self._py_func.__module__)

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                return super().load_overload(signature, context)
            except Exception:  # unpickling a damaged file can raise anything
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with suppress(Exception):  # it reads the index first, which may be damaged and read-only
                super().save_overload(signature, result)

    return Cache
