"""A predicate in words: `t0.head.word` with its value reads `head word of tree 0 = "with"`.

A part of the state or a field that has no wording here goes by its own name.
"""

import json
import re
from collections import Counter
from collections.abc import Sequence

from mxtorch.parsers.ratnaparkhi.state import KIND_BITS, LENGTH_BUCKETS, MAX_CHILDREN
from mxtorch.parsers.ratnaparkhi.templates import Atom
from mxtorch.parsers.reference.values import Shape, Value

_PARTS = {
    "opener": "first word of the last chunk",
    "sofar": "tags of the last chunk",
    "open": "open constituent",
    "outer": "enclosing constituent",
    "proposed": "proposed constituent",
    "begin": "first child",
    "last": "last child",
    "last-1": "second-last child",
    "last-2": "third-last child",
}
_NUMBERED_PARTS = {
    "w": "word {}",
    "t": "tree {}",
    "tag": "tag of word {}",
    "chunk": "chunk action on word {}",
    "a": "annotation on tree {}",
}
_FIELDS = {
    **dict.fromkeys(("token", "word", "known"), "{}"),
    **{f"prefix{n}": f"{n}-letter prefix of {{}}" for n in (1, 2, 3, 4)},
    **{f"suffix{n}": f"{n}-letter suffix of {{}}" for n in (1, 2, 3, 4)},
    "lower": "lower case of {}",
    "tagset": "tags seen with {}",
    "lowerset": "tags seen in any case with {}",
    "usual": "usual tag of {}",
    "prev": "word before {}",
    "next": "word after {}",
    "mark": "next marker after {}",
    "run": "run of tags after {}",
    "edge": "end of the run after {}",
    "passed": "markers before {}",
    "remaining": "markers after {}",
    "head": "head word of {}",
    "first": "first word of {}",
    "last": "last word of {}",
    "production": "children of {}",
    "children": "number of children of {}",
    "holds": "kinds among the children of {}",
    "action": "annotation on the last child of {}",
    "child": "last child of {}",
    "begin": "first child of {}",
    "rest": "all but the last child of {}",
    "left": "constituent open before the last child of {}",
    "outer": "constituent enclosing {}",
}
_FACTS = {  # if false, and if true
    "digit": ("has no digit", "has a digit"),
    "capital": ("has no capital", "has a capital"),
    "hyphen": ("has no hyphen", "has a hyphen"),
    "rare": ("is not rare", "is rare"),
    "frequent": ("is not frequent", "is frequent"),
    "initial": ("does not start the sentence", "starts the sentence"),
    "final": ("does not end the sentence", "ends the sentence"),
}
_TO_A_WORD = ("head", "first", "last")


def describe(atoms: Sequence[tuple[Atom, Value]]) -> str:
    """The predicate that these atoms have these values."""
    return " & ".join(_clause(atom, value) for atom, value in atoms) or "always (the bias)"


def _clause(atom: Atom, value: Value) -> str:
    part, *fields = atom.name.split(".")
    kind = fields.pop() if atom.kind is not None else None
    field = fields[-1] if fields else None
    if field in _FACTS and value is not None:
        return f"{_subject(part, fields[:-1])} {_FACTS[field][bool(value)]}"
    if kind and isinstance(value, frozenset) and field in ("kind", "holds"):
        verbs = ("is not", "is") if field == "kind" else ("has no child", "has a child")
        return f"{_subject(part, fields[:-1])} {verbs[bool(value)]} of kind {kind}"
    subject = _subject(part, fields)
    if kind and isinstance(value, Counter):
        return f"{kind} {subject} = {_count(value.total(), (1 << KIND_BITS) - 1)}"
    if isinstance(value, Shape):
        return f"{subject} is unknown, of shape {_quoted(value)}"
    return f"{kind + ' ' if kind else ''}{subject} = {_value(field, value)}"


def _subject(part: str, fields: Sequence[str]) -> str:
    numbered = re.fullmatch(r"([a-z]+)(-?\d+)", part)
    if numbered and numbered[1] in _NUMBERED_PARTS:
        subject = _NUMBERED_PARTS[numbered[1]].format(numbered[2])
    else:
        subject = _PARTS.get(part, part)
    is_word = subject.startswith("word ") or part == "opener"
    for field in fields:
        pattern = "tree after {}" if field == "next" and not is_word else _FIELDS.get(field, field + " of {}")
        subject, is_word = pattern.format(subject), is_word or field in _TO_A_WORD
    return subject


def _value(field: str | None, value: Value) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not value:
        return "none"
    if isinstance(value, int):
        return _length(value) if field == "length" else _count(value, MAX_CHILDREN if field == "children" else None)
    if isinstance(value, str):
        # Tags, labels and actions have types of their own, and stand bare unless they could be taken for our syntax.
        bare = type(value) is not str and any(map(str.isalnum, value))
        return value if bare else _quoted(value) + " (any case)" * (field == "known" and value != value.upper())
    if isinstance(value, tuple):
        return f"[{' '.join(value)}]"
    if isinstance(value, Counter):
        counts = (f"{kind}: {_count(count, (1 << KIND_BITS) - 1)}" for kind, count in sorted(value.items()))
        return f"{{{', '.join(counts)}}}"
    return f"{{{' '.join(sorted(value))}}}"


def _length(bucket: int) -> str:
    """
    >>> _length(1), _length(4), _length(9)
    ('1', '4 to 5', '35 or more')
    """
    fewest = LENGTH_BUCKETS[bucket - 1]
    if bucket == len(LENGTH_BUCKETS):
        return f"{fewest} or more"
    most = LENGTH_BUCKETS[bucket] - 1
    return str(fewest) if most == fewest else f"{fewest} to {most}"


def _count(count: int, cap: int | None) -> str:
    return f"{count} or more" if count == cap else str(count)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
