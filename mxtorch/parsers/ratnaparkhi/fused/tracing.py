"""`Procedure.apply` as one Triton kernel, whose source is written by running it on symbols in place of tensors.

The functions of `transitions.py` have no branch and no loop, so one run sees all that they do. They remain the only
definition of the four procedures. For TAG, the kernel comes to this:

    v0 = tl.load(state + 0 * count + hypothesis, mask=live, other=0)
    v1 = tl.load(cells + v0 + 26, mask=live, other=0)
    tl.store(after + 0 * count + hypothesis, v1, mask=live)
    v2 = tl.load(action + hypothesis, mask=live, other=0)
    v3 = v2 + 1
    tl.store(after + 1 * count + hypothesis, v3, mask=live)
    ...
"""

from __future__ import annotations

import copy
import linecache
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from operator import attrgetter
from typing import Any

import torch
import triton.language as tl
from torch import Tensor

from mxtorch.parsers.ratnaparkhi.fused import kernels
from mxtorch.parsers.ratnaparkhi.transitions import Procedure

_BLOCK = 128

_FUNCTIONS: dict[object, str] = {
    torch.where: "tl.where({} != 0, {}, {})",
    torch.maximum: "tl.maximum({}, {})",
    torch.minimum: "tl.minimum({}, {})",
    torch.clamp_max: "tl.minimum({}, {})",
}


def _operator(code: str) -> Any:
    return lambda *operands: Symbol(code, *operands)


def _comparison(sign: str) -> Any:
    return _operator(f"({{}} {sign} {{}}).to(tl.int32)")


class Symbol:
    """An int32 for each hypothesis, as Triton code with a `{}` for each operand. A truth value is 0 or 1."""

    def __init__(self, code: str, *operands: Symbol | int) -> None:
        self.code, self.operands = code, operands

    __add__ = __radd__ = _operator("{} + {}")
    __mul__ = __rmul__ = _operator("{} * {}")
    __and__ = __rand__ = _operator("{} & {}")
    __or__ = __ror__ = _operator("{} | {}")
    __sub__, __rsub__ = _operator("{} - {}"), _operator("{1} - {0}")
    __eq__, __ne__, __lt__, __le__, __gt__, __ge__ = map(_comparison, ("==", "!=", "<", "<=", ">", ">="))

    def __bool__(self) -> bool:
        raise TypeError("a transition may not branch on a hypothesis")

    def int(self) -> Symbol:
        return self

    @classmethod
    def __torch_function__(cls, function: object, types: object, args: Sequence[Any], kwargs: object = None) -> Any:
        if function is torch.stack:
            return _Stack(args[0])
        return Symbol(_FUNCTIONS[function], *args) if function in _FUNCTIONS and not kwargs else NotImplemented


class _Stack(list[Symbol]):
    """Stands for a tensor [parts, H]."""

    @classmethod
    def __torch_function__(cls, function: object, types: object, args: Sequence[Any], kwargs: object = None) -> Any:
        return cls(chain.from_iterable(args[0])) if function is torch.cat else NotImplemented


def _load(address: str, *operands: Symbol) -> Symbol:
    return Symbol(f"tl.load({address}, mask=live, other=0)", *operands)


class _Program:
    """The lines of a kernel. It also stands for the arena."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.tables: dict[str, str] = {}  # for each argument that is a table, its path from the procedure
        self.appended: list[type] = []  # the kind of record of each `append`
        self._names: dict[str, str] = {}  # by code, so that nothing is computed twice

    def field(self, record: Any, name: str, addresses: Symbol) -> Symbol:
        return _load(f"cells + {{}} + {record._fields.index(name)}", addresses)

    def read(self, record: Any, addresses: Symbol) -> Any:
        return record._make(self.field(record, name, addresses) for name in record._fields)

    def append(self, fields: Sequence[Symbol]) -> Symbol:
        addresses = Symbol(f"first{len(self.appended)} + hypothesis * {len(fields)}")
        self.appended.append(type(fields))
        for offset, field in enumerate(fields):
            self.store(f"cells + {self._name(addresses)} + {offset}", field)
        return addresses

    def store(self, address: str, value: Symbol) -> None:
        name = self._name(value)
        self.lines.append(f"tl.store({address}, {name}, mask=live)")

    def source(self, name: str) -> str:
        firsts = (f"first{number}" for number in range(len(self.appended)))
        parameters = ", ".join(["count, cells, state, action, after", *firsts, *self.tables, "BLOCK: tl.constexpr"])
        opening = ["hypothesis = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)", "live = hypothesis < count"]
        return "\n    ".join([f"def {name}({parameters}):", *opening, *self.lines]) + "\n"

    def _name(self, value: Symbol | int) -> str:
        """Only what is stored, and what that depends on, is ever named. So fields that go unused are not read."""
        if not isinstance(value, Symbol):
            return str(value)
        code = value.code.format(*map(self._name, value.operands))
        if code not in self._names:
            self._names[code] = f"v{len(self._names)}"
            self.lines.append(f"{self._names[code]} = {code}")
        return self._names[code]


class _Tables:
    """Stands for `Tables` or `Goals`, and then for a tensor in it. Their plain integers go into the code."""

    def __init__(self, program: _Program, real: object, path: str) -> None:
        self._program, self._real, self._path = program, real, path

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._real, name)
        return _Tables(self._program, value, f"{self._path}.{name}") if isinstance(value, Tensor) else value

    def __getitem__(self, index: Symbol) -> Symbol:
        argument = self._path.replace(".", "_")
        self._program.tables[argument] = self._path
        return _load(f"{argument} + {{}}", index)


class TracedApply:
    """`procedure.apply`, in one launch."""

    def __init__(self, procedure: Procedure) -> None:
        program = _Program()
        symbolic: Any = copy.copy(procedure)
        symbolic.arena = program
        for name in {"tables", "goals"} & vars(procedure).keys():
            setattr(symbolic, name, _Tables(program, getattr(procedure, name), name))
        state = [_load(f"state + {part} * count + hypothesis") for part in range(procedure.parts)]
        after = symbolic.apply(state, _load("action + hypothesis"))
        for part, value in enumerate(after):
            program.store(f"after + {part} * count + hypothesis", value)
        self.source = program.source(f"after_{procedure.name}")
        self._arena, self._parts, self._appended = procedure.arena, len(after), program.appended
        self._tables = [attrgetter(path)(procedure) for path in program.tables.values()]

    def __call__(self, state: Tensor, action: Tensor) -> Tensor:
        count = len(action)
        firsts = [self._arena.reserve(record, count) for record in self._appended]
        after = state.new_empty(self._parts, count)
        arguments = self._arena.cells, state.contiguous(), action.contiguous(), after, *firsts, *self._tables
        kernels.launch(_kernel(self.source), _BLOCK, count, *arguments)
        return after


@cache
def _kernel(source: str) -> Any:
    """Triton reads a function's source as `inspect` does, which finds it in `linecache`."""
    filename, defined = f"<mxtorch kernel {hash(source):x}>", dict[str, Callable[..., None]]()
    linecache.cache[filename] = len(source), None, source.splitlines(keepends=True), filename
    exec(compile(source, filename, "exec", dont_inherit=True), {"__name__": __name__, "tl": tl}, defined)
    return kernels.jit(*defined.values())
