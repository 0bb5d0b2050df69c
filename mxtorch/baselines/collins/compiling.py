"""Plain functions that Numba compiles when they are first needed. Until then Numba is not even imported."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

Array = NDArray[Any]
Record = Any
"""An element of a structured array. Compiled code reads and writes its fields as attributes, in place."""

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

_unregistered: list[Callable[..., Any]] = []
_lock = threading.Lock()


def compilable(function: FunctionT) -> FunctionT:
    """Let compiled code call `function`, which must allocate no array. To Python it stays as it is."""
    _unregistered.append(function)
    return function


def compiled(function: FunctionT) -> FunctionT:
    """A `compilable` function as machine code, for Python to call."""
    with _lock:
        return cast(FunctionT, _compiled(function))


@cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    from numba.extending import register_jitable

    from mxtorch.ratnaparkhi.kernels.compiling import kernel

    while _unregistered:
        # Counting references to the arrays at every call would take most of the time.
        register_jitable(_nrt=False, forceinline=True, error_model="numpy")(_unregistered.pop())
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    version = hashlib.sha256(sources).hexdigest()

    def call(*arguments: Any) -> Any:
        _ = version  # Numba's cache sees no change in another file, but it does see one in what a function encloses
        return function(*arguments)

    call.__qualname__ = function.__name__  # which names the files of the cache
    return kernel(call)
