"""What a pattern asks of a node. A description, a relation, and any combination of them are all conditions.

`solve` gives each way in which a condition holds at a node, as the names bound so far. Unless a pattern refers back to
a name, one way is as good as another: then each part stops at its first, and is solved once for each node.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from mxtorch.trees.patterns.relations import Relation, TreeIndex
from mxtorch.trees.tree import escape

Bindings = dict[str, Any]
"""A node's number under each name, and a variable's text under `%name`. Never changed once made."""

_MAX_CACHED_LABELS = 100_000  # words are labels too, and a stream has no end of them


class LabelTest(dict[str, bool]):
    """`test[label]` says whether a label or word fits a description. Answers are kept, since labels repeat."""

    def __init__(self, fits: Callable[[str], object], negated: bool = False) -> None:
        self._fits, self._negated = fits, negated

    def __missing__(self, label: str) -> bool:
        if len(self) > _MAX_CACHED_LABELS:
            self.clear()
        # Published patterns spell a parenthesis as treebank files do.
        fits = self._fits(label) or (("(" in label or ")" in label) and self._fits(escape(label)))
        answer = self[label] = bool(fits) != self._negated
        return answer


ANY_LABEL = LabelTest(lambda label: True)


@dataclass(slots=True)
class Search:
    """One pattern's search of one tree."""

    index: TreeIndex
    backtracks: bool  # whether the pattern refers back to a name or a variable
    solved: dict[tuple[Condition, int], Bindings | None] = field(default_factory=dict)


class Condition:
    """`label` is a quick test that every node which meets the condition passes."""

    label = ANY_LABEL

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        raise NotImplementedError


class HasLabel(Condition):
    """`NP`, `NP|VP`, `/^N/`, `@NP`, `!NP` or `__`."""

    def __init__(self, label: LabelTest) -> None:
        self.label = label

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        return (bound,) if self.label[search.index.labels[node]] else ()


class IsRoot(Condition):
    """`_ROOT_`."""

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        return () if node else (bound,)


@dataclass(eq=False)
class Named(Condition):
    """`=name` after a description."""

    name: str

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        return (bound | {self.name: node},)


@dataclass(eq=False)
class SameNode(Condition):
    """`=name` alone."""

    name: str

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        return (bound,) if bound.get(self.name) == node else ()


@dataclass(eq=False)
class SameLabel(Condition):
    """`~name`."""

    name: str

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        labels = search.index.labels
        return (bound,) if self.name in bound and labels[bound[self.name]] == labels[node] else ()


@dataclass(eq=False)
class Captures(Condition):
    """`#1%name` after a regular expression: wherever the variable is used, its group holds the same text."""

    expression: re.Pattern[str]
    group: int
    variable: str

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        found = self.expression.search(search.index.labels[node])
        text = found[self.group] if found else None
        return (bound | {self.variable: text},) if found and bound.get(self.variable, text) == text else ()


@dataclass(eq=False)
class Related(Condition):
    """Some node in the `relation` to this one meets `target`."""

    relation: Relation
    target: Condition

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterator[Bindings]:
        labels, target, may_match = search.index.labels, self.target, self.target.label
        for other in self.relation(search.index, node):
            if not may_match[labels[other]]:
                continue
            if search.backtracks:
                yield from target.solve(search, other, bound)
                continue
            if (key := (target, other)) not in search.solved:
                search.solved[key] = next(iter(target.solve(search, other, {})), None)
            if (found := search.solved[key]) is not None:
                yield bound | found
                return


class AllOf(Condition):
    """A description with its relations, and relations joined by `&` or by nothing."""

    def __init__(self, parts: Sequence[Condition]) -> None:
        self.parts, self.label = parts, parts[0].label

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterator[Bindings]:
        stack = [iter(self.parts[0].solve(search, node, bound))]  # the ways still to try, for each part so far
        while stack:
            if (found := next(stack[-1], None)) is None:
                stack.pop()
            elif len(stack) == len(self.parts):
                yield found
            else:
                stack.append(iter(self.parts[len(stack)].solve(search, node, found)))


@dataclass(eq=False)
class AnyOf(Condition):
    """`|` between relations or between patterns."""

    parts: Sequence[Condition]

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        ways = (found for part in self.parts for found in part.solve(search, node, bound))
        return ways if search.backtracks else islice(ways, 1)


@dataclass(eq=False)
class Negated(Condition):
    """`!` before a relation."""

    part: Condition

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterable[Bindings]:
        return (bound,) if next(iter(self.part.solve(search, node, bound)), None) is None else ()


@dataclass(eq=False)
class IfPossible(Condition):
    """`?` before a relation: it binds its names if it can, and holds either way."""

    part: Condition

    def solve(self, search: Search, node: int, bound: Bindings) -> Iterator[Bindings]:
        found = None
        for found in self.part.solve(search, node, bound):
            yield found
        if found is None:
            yield bound
