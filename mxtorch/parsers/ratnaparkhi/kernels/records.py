"""What `transitions.py` and `constraints.py` do with tensors and with the arena, defined again for single integers.

With these, a kernel calls the very functions that define the four procedures for torch, on one hypothesis at a time.
"""

from typing import Any

import torch
from llvmlite import ir
from numba.core import types

from mxtorch.runtime.lowering import Pointer, StructPointer, builtin, field_address, method, primitive

_INT64 = ir.IntType(64)


@builtin(torch.where, types.Boolean, types.Integer, types.Integer)
def _where(*kinds: Any) -> Any:
    return types.int64, lambda context, builder, *values: builder.select(*values)


@builtin(torch.maximum, types.Integer, types.Integer)
def _maximum(*kinds: Any) -> Any:
    return types.int64, lambda _, builder, one, other: builder.select(builder.icmp_signed(">", one, other), one, other)


@builtin(torch.minimum, types.Integer, types.Integer)
@builtin(torch.clamp_max, types.Integer, types.Integer)
def _minimum(*kinds: Any) -> Any:
    return types.int64, lambda _, builder, one, other: builder.select(builder.icmp_signed("<", one, other), one, other)


@method("int", types.Boolean)
def _int(kind: Any) -> Any:
    return types.int64, lambda context, builder, flag: builder.zext(flag, _INT64)


@primitive(types.NamedTupleClass, Pointer)
def read(record: Any, pointer: Pointer) -> Any:
    """`read(Record, p)` is the named tuple whose fields lie at p. LLVM drops the loads of those that go unused."""
    size = len(record.instance_class._fields)
    kind = types.NamedUniTuple(types.int64, size, record.instance_class)

    def emit(context: Any, builder: Any, _: Any, base: Any) -> Any:
        return context.make_tuple(builder, kind, [_load(builder, base, place) for place in range(size)])

    return kind, emit


@primitive(Pointer, types.BaseNamedTuple)
def write(pointer: Any, record: Any) -> Any:
    """`write(p, record)` is the inverse of `read`."""

    def emit(context: Any, builder: Any, base: Any, fields: Any) -> None:
        for place, kind in enumerate(record):
            value = context.cast(builder, builder.extract_value(fields, place), kind, types.int32)
            builder.store(value, builder.gep(base, [_INT64(place)]))

    return types.none, emit


@method("read", StructPointer, types.NamedTupleClass, types.Integer)
def _arena_read(arena: StructPointer, record: Any, address: Any) -> Any:
    kind, load = read(record, None)

    def emit(context: Any, builder: Any, owner: Any, _: Any, place: Any) -> Any:
        return load(context, builder, None, _cell(context, builder, arena, owner, place))

    return kind, emit


@method("field", StructPointer, types.NamedTupleClass, types.StringLiteral, types.Integer)
def _arena_field(arena: StructPointer, record: Any, name: Any, address: Any) -> Any:
    offset = record.instance_class._fields.index(name.literal_value)

    def emit(context: Any, builder: Any, owner: Any, _record: Any, _name: Any, place: Any) -> Any:
        return _load(builder, _cell(context, builder, arena, owner, place), offset)

    return types.int64, emit


@method("append", StructPointer, types.BaseNamedTuple)
def _arena_append(arena: StructPointer, record: Any) -> Any:
    _, store = write(None, record)

    def emit(context: Any, builder: Any, owner: Any, fields: Any) -> Any:
        size = field_address(context, builder, arena, owner, "size")
        place = builder.load(size)
        store(context, builder, _cell(context, builder, arena, owner, place), fields)
        builder.store(builder.add(place, _INT64(len(record))), size)
        return place

    return types.int64, emit


def _cell(context: Any, builder: Any, arena: StructPointer, owner: Any, place: Any) -> Any:
    return builder.gep(builder.load(field_address(context, builder, arena, owner, "cells")), [place])


def _load(builder: Any, base: Any, place: int) -> Any:
    return builder.sext(builder.load(builder.gep(base, [_INT64(place)])), _INT64)
