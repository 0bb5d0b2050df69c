"""The language of templates, in which a config says what each model may look at.

A template is a list of atoms, and an atom is a path from the hypothesis through the links of `state.py` to a value:

    t0.label t1.head.word          the label of the current tree, with the head word of the next
    t0.label [t0.head.word]        two templates: with the word, and backed off without it
    t0.kind.comma? open.label      fires only if the atom marked ? is not zero
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

from mxtorch.errors import MxtorchError, suggest
from mxtorch.features.lexicon import Token
from mxtorch.parsers.ratnaparkhi.state import BY_KIND, KIND_BITS, LINKS, PRIVATE, Leaf, Node, Record

BIAS = "bias"
"""The template of no atoms, whose one predicate is always true."""

STATES: dict[str, dict[str, type[Record] | None]] = {
    "tag": {"w0": Token, "tag-1": None, "tag-2": None},
    "chunk": {"w0": Leaf, "chunk-1": None, "chunk-2": None, "opener": Leaf, "sofar": None},
    "build": {"t0": Node, "open": Node},
    "check": {"proposed": Node},
}
"""What templates call the fields of each procedure's state, in order. Each is the address of a record, or a value."""

_NEIGHBOURS = {f"w{n}": "w0" + ".next" * n for n in (1, 2, 3)} | {f"w-{n}": "w0" + ".prev" * n for n in (1, 2, 3)}

SHORTHANDS = {
    "tag": _NEIGHBOURS,
    "chunk": _NEIGHBOURS,
    "build": {f"t{n}": "t0" + ".next" * n for n in (1, 2, 3)}
    | {"t-1": "open.child", "t-2": "open.left.child", "a-1": "open.action", "a-2": "open.left.action"}
    | {"outer": "open.outer"},
    "check": {f"t{n}": "proposed" + ".next" * n for n in (1, 2, 3)}
    | {f"w{n}": "proposed.last" + ".next" * n for n in (1, 2)}
    | {f"w-{n}": "proposed.first" + ".prev" * n for n in (1, 2)}
    | {"begin": "proposed.begin", "last": "proposed.child", "outer": "proposed.outer"}
    | {"last-1": "proposed.rest.child", "last-2": "proposed.rest.rest.child"},
}


def stable_hash(text: str) -> int:
    """An odd, signed 64-bit number that depends on `text` alone, on any platform."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little", signed=True) | 1


class Atom(NamedTuple):
    name: str  # as the config writes it
    path: tuple[str, ...]  # a part of the state, and then fields
    offsets: tuple[int, ...]  # of each of those fields in its record
    kind: int | None  # the number of the one kind that it reads, if the name ends in one

    @property
    def multiplier(self) -> int:
        return stable_hash(self.name)

    @property
    def bits(self) -> int:
        """The mask that picks the atom out of its field."""
        return -1 if self.kind is None else ((1 << KIND_BITS) - 1) << (KIND_BITS * self.kind)


class Template(NamedTuple):
    """Its predicate's key is `seed` plus the sum of each atom's value times its multiplier, modulo 2**64."""

    atoms: tuple[Atom, ...]
    guards: tuple[Atom, ...]  # those of the atoms that must not be zero

    @property
    def seed(self) -> int:
        return stable_hash("template " + str(self))

    def __str__(self) -> str:
        return " ".join(atom.name + "?" * (atom in self.guards) for atom in self.atoms) or BIAS


def read_templates(procedure: str, lines: Iterable[str], kinds: Sequence[str]) -> list[Template]:
    """The distinct templates that `lines` stand for.

    >>> [str(template) for template in read_templates("build", ["t0.label [t0.head.word]", "bias"], [])]
    ['t0.label t0.head.word', 't0.label', 'bias']
    """
    templates: dict[frozenset[str], Template] = {}
    for line in lines:
        try:
            for names in _back_offs(line):
                atoms = {name: read_atom(procedure, name.removesuffix("?"), kinds) for name in names}
                guards = (atom for name, atom in atoms.items() if name.endswith("?"))
                templates.setdefault(frozenset(names), Template(tuple(atoms.values()), tuple(guards)))
        except MxtorchError as error:
            raise MxtorchError(f"templates.{procedure}: in '{line}', {error}") from None
    return list(templates.values())


def _back_offs(line: str) -> list[list[str]]:
    if line.strip() == BIAS:
        return [[]]
    if not re.fullmatch(r"[^\[\]]*(\[[^\[\]]+\][^\[\]]*)*", line) or not line.strip():
        raise MxtorchError("write atoms with spaces between them, and [brackets] round those that may be left out")
    parts = re.findall(r"\[([^\]]+)\]|([^\s\[]+)", line)
    choices = [[optional.split(), []] if optional else [[required]] for optional, required in parts]
    return [[name for names in choice for name in names] for choice in product(*choices)]


def read_atom(procedure: str, name: str, kinds: Sequence[str]) -> Atom:
    atom, record = _follow(procedure, name, kinds)
    if record is not None:
        raise MxtorchError(f"'{name}' is not yet a value; add a field such as .{'label' if record is Node else 'word'}")
    return atom


def read_word(procedure: str, name: str) -> Atom:
    """The atom whose value is the `place` of the token or leaf at the end of a path.

    >>> read_word("build", "t1.first").path
    ('t0', 'next', 'first', 'token', 'place')
    """
    atom, record = _follow(procedure, name, [])
    if record is Leaf:
        atom, record = _follow(procedure, f"{name}.token", [])
    if record is not Token:
        raise MxtorchError(f"'{name}' is not a word; name one, as in w0 or t0.first")
    return Atom(name, (*atom.path, "place"), (*atom.offsets, Token._fields.index("place")), None)


def _follow(procedure: str, name: str, kinds: Sequence[str]) -> tuple[Atom, type[Record] | None]:
    """A path, and the kind of record at its end; None if that is a value."""
    state, shorthands = STATES[procedure], SHORTHANDS[procedure]
    head, *fields = name.split(".")
    if head not in state and head not in shorthands:
        raise MxtorchError(f"an atom cannot start with '{head}'; {suggest(head, [*state, *shorthands])}")
    root, *fields = [*shorthands.get(head, head).split("."), *fields]
    kind = None
    if len(fields) > 1 and fields[-2] in BY_KIND:
        if fields[-1] not in kinds:
            raise MxtorchError(f"'{fields[-1]}' is not among the config's kinds; {suggest(fields[-1], kinds)}")
        kind = kinds.index(fields.pop())
    record, offsets = state[root], []
    for field in fields:
        if record is None:
            raise MxtorchError(f"'{name}' goes on past a value; end it before '.{field}'")
        if field not in record._fields or field in PRIVATE:
            raise MxtorchError(f"'{name}' has no field '{field}'; {suggest(field, set(record._fields) - PRIVATE)}")
        offsets.append(record._fields.index(field))
        record = LINKS[record].get(field)
    return Atom(name, (root, *fields), tuple(offsets), kind), record
