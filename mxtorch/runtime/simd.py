"""Vectors for the kernels of `native.py`: values of a fixed number of lanes, on which arithmetic works lane by lane.

They are LLVM's own vectors, so the same kernel uses AVX2, AVX-512 or NEON, in as many registers as it takes.
"""

# mypy: allow-subclassing-any

import math
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from mxtorch.runtime.lowering import Pointer, builtin, primitive

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_EXP_LIMIT = 80.0  # within this, no power is infinite or denormal
_LN2_HIGH = 0.693359375  # has so few bits that its product with an exponent is exact


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"{dtype}x{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


@primitive(Pointer, types.IntegerLiteral)
def load(pointer: Pointer, lanes: Any) -> Any:
    """`load(p, n)` is `p[:n]`, for a constant n."""
    kind = Vector(pointer.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, base: Any, _: Any) -> Any:
        return builder.load(builder.bitcast(base, context.get_value_type(kind).as_pointer()), align=1)

    return kind, emit


@primitive(Pointer, Vector)
def store(pointer: Pointer, kind: Vector) -> Any:
    """`store(p, v)` is `p[:n] = v`. Floats that go to integers are rounded, and must be under 2**22 in size."""

    def emit(context: Any, builder: Any, base: Any, value: Any) -> None:
        if pointer.dtype != kind.dtype:
            whole = context.get_value_type(Vector(pointer.dtype, kind.lanes))
            value = builder.trunc(_rounded(builder, value)[1], whole)
        builder.store(value, builder.bitcast(base, value.type.as_pointer()), align=1)

    return types.none, emit


@primitive(types.Number, types.IntegerLiteral)
def full(scalar: Any, lanes: Any) -> Any:
    """`full(x, n)` has x in each of n lanes, of 32 bits."""
    kind = Vector(types.float32 if isinstance(scalar, types.Float) else types.int32, lanes.literal_value)
    return kind, lambda context, builder, value, _: _as_vector(context, builder, value, scalar, kind)


def _define_arithmetic(function: Any, operation: Any) -> None:
    """`function` on two operands, of which one may be a scalar. Integers become floats."""

    def define(*kinds: Any) -> Any:
        kind = Vector(types.float32, next(each.lanes for each in kinds if isinstance(each, Vector)))

        def emit(context: Any, builder: Any, *values: Any) -> Any:
            pairs = zip(values, kinds, strict=True)
            return operation(builder, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

        return kind, emit

    for patterns in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        builtin(function, *patterns)(define)


def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=["contract"])  # which lets a product and a sum become one instruction


def _multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right, flags=["contract"])


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def maximum(left: Any, right: Any) -> Any:
    """The larger of two, in each lane."""
    raise NotImplementedError("only a kernel can call this")


for _function, _operation in {
    operator.add: _add,
    operator.iadd: _add,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: _multiply,
    operator.truediv: ir.IRBuilder.fdiv,
    maximum: _larger,
}.items():
    _define_arithmetic(_function, _operation)


@primitive(Vector)
def total(kind: Vector) -> Any:
    """`total(v)` is the sum of the lanes."""
    return kind.dtype, lambda context, builder, value: _reduce(builder, value, _add)


@primitive(Vector)
def largest(kind: Vector) -> Any:
    """`largest(v)` is the largest lane."""
    return kind.dtype, lambda context, builder, value: _reduce(builder, value, _larger)


@primitive(Vector, types.Number)
def matches(kind: Vector, scalar: Any) -> Any:
    """`matches(v, x)` is an integer whose bit i says whether lane i equals x."""

    def emit(context: Any, builder: Any, value: Any, wanted: Any) -> Any:
        compare = builder.fcmp_ordered if kind.dtype == types.float32 else builder.icmp_signed
        flags = compare("==", value, _as_vector(context, builder, wanted, scalar, kind))
        return builder.zext(builder.bitcast(flags, ir.IntType(kind.lanes)), _INT64)

    return types.int64, emit


@primitive(Vector)
def exp(kind: Vector) -> Any:
    """`exp(v)`, to float32's precision, as 2**n times a Taylor series in what is left. Lanes are clamped to ±80."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        def constant(number: float) -> Any:
            return _constant(value.type, number)

        value = _smaller(builder, constant(_EXP_LIMIT), _larger(builder, constant(-_EXP_LIMIT), value))
        exponent, whole = _rounded(builder, builder.fmul(value, constant(1 / math.log(2))))
        for part in (_LN2_HIGH, math.log(2) - _LN2_HIGH):
            value = _add(builder, value, _multiply(builder, exponent, constant(-part)))
        series = constant(1 / math.factorial(6))
        for power in reversed(range(6)):
            series = _add(builder, _multiply(builder, series, value), constant(1 / math.factorial(power)))
        scale = builder.shl(builder.add(whole, _constant(whole.type, 127)), _constant(whole.type, 23))
        return builder.fmul(series, builder.bitcast(scale, value.type))

    return kind, emit


@primitive(Vector, Vector, Pointer)
def add_pair_products(sums: Vector, weights: Vector, pair: Pointer) -> Any:
    """`add_pair_products(sums, w, p)` is `sums + w[0::2] * p[0] + w[1::2] * p[1]`, from 16 bits to 32.

    x86 does this in one or two instructions, at twice the rate of float32.
    """

    def emit(context: Any, builder: Any, before: Any, left: Any, address: Any) -> Any:
        both = builder.load(builder.bitcast(address, _INT32.as_pointer()), align=1)
        right = builder.bitcast(_broadcast(builder, both, sums.lanes), left.type)
        wide = ir.VectorType(_INT32, weights.lanes)
        products = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
        even, odd = (_lanes(builder, products, range(first, weights.lanes, 2)) for first in (0, 1))
        return builder.add(before, builder.add(even, odd))

    return sums, emit


def _as_vector(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    if not isinstance(given, Vector):
        return _broadcast(builder, context.cast(builder, value, given, kind.dtype), kind.lanes)
    return value if given == kind else builder.sitofp(value, context.get_value_type(kind))


def _broadcast(builder: Any, value: Any, lanes: int) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, cgutils.int32_t(0))
    return _lanes(builder, single, [0] * lanes)


def _lanes(builder: Any, value: Any, chosen: Any) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INT32, len(chosen))(list(chosen)))


def _constant(kind: Any, number: float) -> Any:
    return kind([number] * kind.count)


def _reduce(builder: Any, value: Any, operation: Any) -> Any:
    while (half := value.type.count // 2) > 0:
        value = operation(builder, _lanes(builder, value, range(half)), _lanes(builder, value, range(half, 2 * half)))
    return builder.extract_element(value, cgutils.int32_t(0))


def _rounded(builder: Any, value: Any) -> tuple[Any, Any]:
    """The nearest whole numbers, as floats and as integers. Adding 1.5 × 2**23 leaves no bits for a fraction."""
    shift, integers = _constant(value.type, 1.5 * 2**23), ir.VectorType(_INT32, value.type.count)
    shifted = builder.fadd(value, shift)
    whole = builder.sub(builder.bitcast(shifted, integers), builder.bitcast(shift, integers))
    return builder.fsub(shifted, shift), whole
