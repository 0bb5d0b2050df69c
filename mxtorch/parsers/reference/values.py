"""What an atom may be, and the one step that turns it into the integer that goes into a predicate's key.

Values stay readable: a production is a tuple of labels, and a word is a string. Where two kinds of string are numbered
differently, each has a type of its own. None is what lies off the end of a path.
"""

from collections import Counter
from collections.abc import Sequence

from mxtorch.features.lexicon import text_hash
from mxtorch.parsers.ratnaparkhi.grammar import Grammar
from mxtorch.parsers.ratnaparkhi.state import KIND_BITS, PRODUCTION_BASE


class Tag(str):
    """A part-of-speech tag."""


class Label(str):
    """The label of a phrase."""


class ChunkTag(str):
    """An action of CHUNK."""


class Annotation(str):
    """An action of BUILD."""


class Shape(str):
    """A word's shape where it stands in for the word, and must not be taken for a word of that spelling."""


class Kind(str):
    """The name of one of the config's kinds."""


Value = None | int | str | tuple[Tag | Label, ...] | frozenset[Tag] | frozenset[Kind] | Counter[Kind]


class Numbering:
    """Numbers values as `ratnaparkhi.state` does. Whatever is empty, false or absent is 0."""

    def __init__(self, grammar: Grammar, kinds: Sequence[str], tag_codes: Sequence[int]) -> None:
        self._numbers: dict[type, dict[str, int]] = {
            Tag: grammar.tag_symbols,
            Label: grammar.label_symbols,
            ChunkTag: {action: number for number, action in enumerate(grammar.actions["chunk"], 1)},
            Annotation: {action: number for number, action in enumerate(grammar.actions["build"], 1)},
        }
        self._members: dict[type, dict[str, int]] = {
            Tag: dict(zip(grammar.tags, tag_codes, strict=True)),
            Kind: {kind: 1 << (KIND_BITS * number) for number, kind in enumerate(kinds)},
        }

    def __call__(self, value: Value) -> int:
        return signed(self._number(value), 32)

    def _number(self, value: Value) -> int:
        if not value:
            return 0
        if isinstance(value, int):
            return value
        if isinstance(value, str):
            if type(value) in self._numbers:
                return self._numbers[type(value)][value]
            return ~text_hash(value) if isinstance(value, Shape) else text_hash(value)
        if isinstance(value, tuple):
            return sum(self._number(label) * PRODUCTION_BASE**place for place, label in enumerate(reversed(value)))
        members = value.elements() if isinstance(value, Counter) else value
        return sum(self._members[type(member)][member] for member in members)


def signed(number: int, bits: int) -> int:
    """What is left of `number` in a machine integer of so many bits.

    >>> signed(127, 8), signed(128, 8), signed(257, 8)
    (127, -128, 1)
    """
    half = 1 << (bits - 1)
    return (number + half) % (2 * half) - half
