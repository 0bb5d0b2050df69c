"""The compiler's side of `native.py`: teaches Numba pointers and structs, and turns a module into object code.

In a kernel, an array is a bare pointer. `p[i]` checks no bounds and takes no negative index from the end, and `p + i`
is the pointer to element i. Every integer is read as 64 bits and is cut to size when it is written, so arithmetic on
hashes wraps just as it does in a tensor.
"""

# mypy: allow-subclassing-any, allow-untyped-decorators

import importlib
import operator
from collections.abc import Callable
from typing import Any, get_args, get_type_hints

import numba
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from mxtorch.runtime.jit import OPTIONS, register_compilables
from mxtorch.runtime.native import Struct

Definition = Callable[..., tuple[Any, Callable[..., Any]] | None]
"""Takes the types of some arguments. Gives the type of the result and `emit(context, builder, *values)`, or None."""

_FROM_THE_C_LIBRARY = {"expf", "logf"}


class Pointer(types.Type):
    """To numbers of type `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"{dtype}*")


class StructPointer(types.Type):
    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}*")


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.dtype).get_value_type().as_pointer())


@register_model(StructPointer)
class _StructPointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructPointer) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


def compile_module(name: str, machine: Any) -> tuple[dict[str, str], bytes]:
    """The symbol of each function in a module's `EXPORTS`, and the object code of them all."""
    exports = importlib.import_module(name).EXPORTS
    register_compilables()
    symbols, modules = {}, []
    for function in exports:
        signature = (_type_of(next(iter(get_type_hints(function).values()))),)
        dispatcher: Any = numba.njit(types.int64(*signature), no_cpython_wrapper=True, **OPTIONS)(function)
        symbols[function.__name__] = dispatcher.overloads[signature].fndesc.mangled_name
        modules.append(binding.parse_assembly(dispatcher.inspect_llvm(signature)))
    whole, *others = modules
    for module in others:
        whole.link_in(module)
    missing = {each.name for each in whole.functions if each.is_declaration and not each.name.startswith("llvm.")}
    if missing - _FROM_THE_C_LIBRARY:  # the loader would abort the process
        raise TypeError(f"{name} needs Numba's runtime, for {', '.join(sorted(missing))}")
    return symbols, machine.emit_object(whole)


def builtin(function: Any, *patterns: Any) -> Callable[[Definition], Definition]:
    """Define what `function` does in a kernel, for arguments whose types are instances of `patterns`.

    Its code is emitted in place, which compiles far faster than an overload written in Python.
    """

    def register(define: Definition) -> Definition:
        class Template(AbstractTemplate):
            key, prefer_literal = function, True

            def generic(self, arguments: Any, keywords: Any) -> Any:
                return None if keywords else _signature(define, patterns, arguments)

        infer_global(function, types.Function(Template))
        lower_builtin(function, *patterns)(_lowering(define))
        return define

    return register


def method(name: str, *patterns: Any) -> Callable[[Definition], Definition]:
    """Like `builtin`, for a method of the first argument."""

    def register(define: Definition) -> Definition:
        class Template(AbstractTemplate):
            key, prefer_literal = define, True

            def generic(self, arguments: Any, keywords: Any) -> Any:
                found = _signature(define, patterns, (self.this, *arguments))
                return found and found.replace(args=found.args[1:], recvr=self.this)

        @infer_getattr
        class Attribute(AttributeTemplate):
            key = patterns[0]

            def generic_resolve(self, owner: Any, attribute: str) -> Any:
                return types.BoundFunction(Template, owner) if attribute == name else None

        lower_builtin(define, *patterns)(_lowering(define))
        return define

    return register


def primitive(*patterns: Any) -> Callable[[Definition], Any]:
    """Like `builtin`, for a new function that exists in kernels alone."""
    return lambda define: builtin(define, *patterns)(define)


def _signature(define: Definition, patterns: Any, arguments: Any) -> Any:
    if len(arguments) != len(patterns) or not all(map(isinstance, arguments, patterns)):
        return None
    # Only what is asked for as a constant stays one, so that a variable may start as a constant and then change.
    pairs = zip(arguments, patterns, strict=True)
    kinds = [kind if issubclass(pattern, types.Literal) else _widened(kind) for kind, pattern in pairs]
    found = define(*kinds)
    return found and found[0](*kinds)


def _lowering(define: Definition) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = define(*signature.args)
        assert found is not None
        result = found[1](context, builder, *values)
        return context.get_dummy_value() if result is None else result

    return lower


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def _type_of(hint: Any) -> Any:
    """The type that a kernel sees for a field of a `Struct`."""
    if hint in (int, float):
        return types.int64 if hint is int else types.float32
    return Pointer(numba.from_dtype(get_args(hint)[1])) if get_args(hint) else StructPointer(hint)


def field_address(context: Any, builder: Any, owner: StructPointer, value: Any, name: str) -> Any:
    address = builder.gep(value, [cgutils.intp_t(getattr(owner.struct.layout, name).offset)])
    return builder.bitcast(address, context.get_value_type(_type_of(owner.struct.fields[name])).as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructPointer

    def generic_resolve(self, owner: StructPointer, name: str) -> Any:
        return _type_of(owner.struct.fields[name]) if name in owner.struct.fields else None


@lower_getattr_generic(StructPointer)
def _get_field(context: Any, builder: Any, owner: StructPointer, value: Any, name: str) -> Any:
    return builder.load(field_address(context, builder, owner, value, name))


@lower_setattr_generic(StructPointer)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    owner, kind = signature.args
    value = context.cast(builder, values[1], kind, _type_of(owner.struct.fields[name]))
    builder.store(value, field_address(context, builder, owner, values[0], name))


@builtin(operator.getitem, Pointer, types.Integer)
def _get_item(pointer: Pointer, index: Any) -> Any:
    def emit(context: Any, builder: Any, base: Any, offset: Any) -> Any:
        return context.cast(builder, builder.load(builder.gep(base, [offset])), pointer.dtype, _widened(pointer.dtype))

    return _widened(pointer.dtype), emit


@builtin(operator.setitem, Pointer, types.Integer, types.Number)
def _set_item(pointer: Pointer, index: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, base: Any, offset: Any, value: Any) -> None:
        builder.store(context.cast(builder, value, kind, pointer.dtype), builder.gep(base, [offset]))

    return types.none, emit


@builtin(operator.add, Pointer, types.Integer)
def _offset(pointer: Pointer, index: Any) -> Any:
    return pointer, lambda context, builder, base, offset: builder.gep(base, [offset])


@primitive(Pointer)
def prefetch(pointer: Pointer) -> Any:
    """`prefetch(p)` starts to bring `p[0]` into the cache, and does not wait for it."""

    def emit(context: Any, builder: Any, base: Any) -> None:
        address = builder.bitcast(base, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        for_reading, every_level, of_data = map(cgutils.int32_t, (0, 3, 1))
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, for_reading, every_level, of_data])

    return types.none, emit


@primitive(types.Integer)
def lowest_bit(kind: Any) -> Any:
    """`lowest_bit(n)` is the place of the lowest bit of n that is set, or 64."""
    return types.int64, lambda context, builder, value: builder.cttz(value, cgutils.false_bit)


@primitive(types.Float)
def float_bits(kind: Any) -> Any:
    """`float_bits(x)` is the 32 bits of x, as an integer."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        single = context.cast(builder, value, kind, types.float32)
        return builder.sext(builder.bitcast(single, cgutils.int32_t), ir.IntType(64))

    return types.int64, emit


@primitive(types.Integer)
def bits_float(kind: Any) -> Any:
    """The inverse of `float_bits`."""
    return types.float32, lambda _, builder, bits: builder.bitcast(builder.trunc(bits, cgutils.int32_t), ir.FloatType())
