"""How a kernel is compiled, and two things that Numba's Python cannot say."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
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
