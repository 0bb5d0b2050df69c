"""Spans that a parse must have: reading them as users give them, and refusing those that no tree could obey."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

from mxtorch.errors import MxtorchError, suggest
from mxtorch.trees.tree import ROOT

if TYPE_CHECKING:
    from mxtorch.core.parse import Analysis
    from mxtorch.core.system import Options, System

_PARTS = ("label", "start", "end")
_SHAPES = "(start, end) or (label, start, end)"


class Uncrossed(NamedTuple):
    """A weaker constraint: no bracket may cross this span, but it need not be a bracket itself."""

    start: int
    end: int


class Constraint(NamedTuple):
    """All that is asked of one span."""

    start: int
    end: int
    labels: tuple[str, ...]  # each is a bracket over the span: several make a unary chain, in any order
    required: bool  # whether the span must be a bracket; if not, it is only not crossed


SentenceConstraints = Sequence[Sequence[Constraint] | None]
"""For each sentence of a batch, what `check_constraints` gave."""


class PhraseRules(NamedTuple):
    """Which brackets a system can make."""

    flat: Collection[str]  # the labels of phrases that hold words alone
    nested: Collection[str]  # and of those that hold a phrase, but for the root
    unary_limit: int  # the most phrases of one child that may stand on top of another

    def can_stack(self, labels: Sequence[str], height: int = 0) -> bool:
        """Whether all of `labels` can go on top of a phrase whose unary chain has this `height` so far."""
        return height + len(labels) <= self.unary_limit and all(label in self.nested for label in labels)

    def can_be_flat(self, labels: Sequence[str]) -> bool:
        """Whether a span can have all of `labels` with no smaller phrase in it."""
        return any(self.can_stack(without(labels, label)) for label in self.flat)

    def can_be_nested(self, labels: Sequence[str], words: int) -> bool:
        """Whether a span can have all of `labels` with a smaller phrase in it."""
        return words > 1 and bool(self.flat and self.nested) and self.can_stack(labels, -1)


class Constrainable(Protocol):
    """What a `System` has if its search can be held to constraints."""

    @property
    def phrase_rules(self) -> PhraseRules | None:
        """None if this model cannot after all, as when it reranks the lists of one that cannot."""

    def parse(
        self,
        sentences: Sequence[Sequence[str]],
        tags: Sequence[Sequence[str] | None],
        options: Options,
        constraints: SentenceConstraints | None = None,
    ) -> list[list[Analysis]]:
        """`System.parse`, of which every parse obeys its sentence's constraints."""


def constrainable(system: System) -> Constrainable:
    """`system` itself. Refuses one that cannot honour constraints."""
    _phrase_rules(system)
    return cast(Constrainable, system)


def check_constraints(given: object, words: int, system: System) -> list[Constraint]:
    """One sentence's constraints: one for each span, left to right and the outer first. Some tree obeys them all.

    A labelled span that is given twice is two brackets, as in a treebank, if the model's unary chains have room for
    both. An error does not say which sentence it is about.
    """
    rules = _phrase_rules(system)
    labels: dict[tuple[int, int], list[str]] = {}
    uncrossed = set()
    for item in _items(given):
        label, start, end = _read(item, words)
        if isinstance(item, Uncrossed):
            uncrossed.add((start, end))
        elif label is None:
            labels.setdefault((start, end), [])
        elif (label, start, end) != (ROOT, 0, words):  # which every parse has
            _check_label(label, rules, system.tags)
            labels.setdefault((start, end), []).append(label)
    spans = sorted(uncrossed | labels.keys(), key=lambda span: (span[0], -span[1]))
    _check_nesting(spans)
    for span, following in pairwise([*filter(labels.__contains__, spans), (words, words)]):
        labels[span] = _fitted(labels[span], span, following if following[0] < span[1] else None, rules)
    return [Constraint(*span, tuple(labels.get(span, ())), span in labels) for span in spans]


def without(labels: Sequence[str], label: str) -> tuple[str, ...]:
    """`labels`, less one `label` if it has any.

    >>> without(["NP", "NP", "S"], "NP"), without(["S"], "NP")
    (('NP', 'S'), ('S',))
    """
    rest = list(labels)
    if label in rest:
        rest.remove(label)
    return tuple(rest)


def _phrase_rules(system: System) -> PhraseRules:
    rules: PhraseRules | None = getattr(system, "phrase_rules", None)
    if rules is None:
        raise MxtorchError("this model's search cannot honour constraints; leave them out, or use the default model")
    return rules


def _items(given: Any) -> Iterator[Any]:
    if given is None:
        return iter(())
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise MxtorchError(f"the constraints are {given!r:.60}; give a list, each of which is {_SHAPES}")
    return iter(given)


def _read(item: Any, words: int) -> tuple[str | None, int, int]:
    parts: Sequence[Any] = ()
    if getattr(item, "_fields", ())[:3] == _PARTS:  # such as a `Span`
        parts = item[:3]
    elif isinstance(item, Mapping):
        parts = [item.get(name) for name in _PARTS]
    elif isinstance(item, tuple | list) or getattr(item, "ndim", 0) == 1:
        parts = [None, *item] if len(item) == 2 else list(item)
    if len(parts) != 3 or not isinstance(parts[0], str | None) or not all(map(_is_position, parts[1:])):
        raise MxtorchError(f"a constraint is {item!r:.60}; give a list of {_SHAPES}, with whole numbers of tokens")
    label, start, end = parts[0], int(parts[1]), int(parts[2])
    if start < 0 or max(start, end) > words or end < 0:
        raise MxtorchError(
            f"the constraint {(start, end)!r:.60} is out of range, as the sentence has {words:,} tokens; "
            "count tokens from 0, and end after the last"
        )
    if start >= end:
        raise MxtorchError(f"the constraint {start, end} holds no token; its end is the token after its last")
    return None if label is None else str(label), start, end


def _is_position(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _check_label(label: str, rules: PhraseRules, tags: Collection[str]) -> None:
    if label in rules.nested or label in rules.flat:
        return
    if label == ROOT:
        raise MxtorchError(f"a constraint has the label {ROOT}, which only the whole sentence has; give it another")
    cure = "give a word's tag among the tags" if label in tags else suggest(label[:40], {*rules.flat, *rules.nested})
    raise MxtorchError(f"the model has no phrase label {label[:40]!r}; {cure}")


def _check_nesting(spans: Sequence[tuple[int, int]]) -> None:
    enclosing: list[tuple[int, int]] = []
    for start, end in spans:
        while enclosing and enclosing[-1][1] <= start:
            enclosing.pop()
        if enclosing and enclosing[-1][1] < end:
            raise MxtorchError(
                f"the constraints {enclosing[-1]} and {start, end} cross, so no tree has both; leave one out"
            )
        enclosing.append((start, end))


def _fitted(labels: list[str], span: tuple[int, int], inner: tuple[int, int] | None, rules: PhraseRules) -> list[str]:
    """`labels`, less the repeats for which there is no room. `inner` is a required span within `span`, if any."""
    counts = Counter(labels)
    counts = Counter({label: min(count, rules.unary_limit + 1) for label, count in counts.items()})
    while True:
        labels = sorted(counts.elements())
        if rules.can_be_nested(labels, span[1] - span[0]) or (inner is None and rules.can_be_flat(labels)):
            return labels
        repeated = [label for label in sorted(counts) if counts[label] > 1]
        if not repeated:
            break
        counts[min(repeated, key=rules.nested.__contains__)] -= 1  # first those that can only be the lowest
    what = " and ".join(labels) or "a phrase"
    if inner:
        raise MxtorchError(f"this model cannot make {span} {what} with {inner} inside it; leave out a label or a span")
    raise MxtorchError(f"this model cannot make {span} {what}; leave out a label or the span")
