"""Compiling Python to machine code with Numba, and two things that its Python cannot say."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

VECTOR = 16
"""The columns that `sum_vectors` adds at once."""


def kernel(function: FunctionT) -> FunctionT:
    """Compile `function` at its first call, and keep the code on disk if there is a folder that can be written to."""
    try:
        return cast(FunctionT, numba.njit(function, nogil=True, error_model="numpy", cache=True))
    except RuntimeError:
        return cast(FunctionT, numba.njit(function, nogil=True, error_model="numpy"))


def _prefetch(typing_context: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        for_reading, every_level, of_data = map(cgutils.int32_t, (0, 3, 1))
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, for_reading, every_level, of_data])

    return types.void(array, place), generate


prefetch: Any = intrinsic(_prefetch)
"""`prefetch(array, place)` starts to bring `array.flat[place]` into the cache, and does not wait for it."""


def _sum_vectors(typing_context: Any, table: Any, column: Any, rows: Any, count: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, places, target = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 2, 4)
        )
        start, width = arguments[1], builder.extract_value(source.shape, 1)
        vector = ir.VectorType(ir.FloatType(), VECTOR)

        def at(array: Any, place: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [place]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, vector([0.0] * VECTOR))
        with cgutils.for_range(builder, arguments[3]) as loop:
            row = builder.load(builder.gep(places.data, [loop.index]))
            term = builder.load(at(source, builder.add(builder.mul(row, width), start)), align=4)
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), at(target, start), align=4)

    return types.void(table, types.int64, rows, types.int64, out), generate


sum_vectors: Any = intrinsic(_sum_vectors)
"""`sum_vectors(table, c, rows, n, out)` is `out[c : c + VECTOR] = table[rows[:n], c : c + VECTOR].sum(0)`."""


Record = Any
"""An element of a structured array. Compiled code reads and writes its fields as attributes, in place."""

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

    while _unregistered:
        # Counting references to the arrays at every call would take most of the time.
        register_jitable(_nrt=False, forceinline=True, error_model="numpy")(_unregistered.pop())
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    version = hashlib.sha256(sources).hexdigest()

    def call(*arguments: Any) -> Any:
        _ = version  # Numba's cache sees no change in another file, but it does see one in what a function encloses
        return function(*arguments)

    call.__qualname__ = function.__name__  # which names the files of the cache
    return kernel(call)
