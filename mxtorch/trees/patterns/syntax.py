"""Tregex's syntax, by recursive descent. Each method of `_PatternParser` reads one rule:

pattern     = node [relations] {"|" node [relations]}
node        = "(" pattern ")" | "[" pattern "]" | description
description = (["!"] labels {"#" NUMBER "%" NAME} | "_ROOT_" | "~" NAME) ["=" NAME] | "=" NAME
labels      = ["@"] label {"|" label}
label       = LITERAL | "QUOTED" | /REGEX/ | "__"
relations   = conjunction {"|" conjunction}
conjunction = term {["&"] term}
term        = ("!" | "?") term | "[" relations "]" | "(" relations ")" | relation
relation    = SYMBOL [NUMBER] node | SYMBOL "+(" ["!"] labels ")" node | "<..." "{" pattern {";" pattern} "}"
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from mxtorch.errors import MxtorchError, suggest
from mxtorch.trees.drawing.characters import columns, visible
from mxtorch.trees.normalise import bare_label
from mxtorch.trees.patterns import conditions
from mxtorch.trees.patterns.conditions import AllOf, AnyOf, Condition, HasLabel, LabelTest, Negated, Related
from mxtorch.trees.patterns.relations import NUMBERED, RELATIONS, nth_child, through

MAX_NESTING = 50
"""The most brackets, `!` and `?` that may lie one inside another."""

_SYMBOL = "|".join(map(re.escape, sorted(RELATIONS, key=len, reverse=True)))
_RELATION_AHEAD = rf"[\s(\[!?]*+(?:{_SYMBOL})"
# Two of Penn's tags end in the sister relation's sign, which is that relation only if a node follows it.
_LITERAL = r"""(?:PRP|WP)\$(?![-+.,]|\s*+(?:[\w(@/"~]|![\w@/"]))|[^\s()/|@!#%&=?\[\]><~.,$:;{}"]++"""
_QUOTED = r'"((?:[^"\\]|\\.)*+)"'
_REGEX = r"/((?:[^/\\]|\\.)*+)/"
_LABEL = rf"@?(?:{_LITERAL}|{_QUOTED}|{_REGEX})"
_NAME = r"[^\W\d][\w-]*+"
_CLOSING = {"(": ")", "[": "]"}
_CONTEXT = 60  # characters shown on each side of a fault


class PatternError(MxtorchError, ValueError):
    """A pattern that cannot be read. Below the cause, the message shows the pattern with a caret under the fault."""


class Pattern(NamedTuple):
    """A parsed pattern."""

    condition: Condition
    names: tuple[str, ...]
    backtracks: bool  # whether it refers back to a name or a variable
    literals: frozenset[str]  # the labels that it asks for exactly, with no `@`


def parse_pattern(text: str) -> Pattern:
    """
    >>> parse_pattern("NP < (PP=place")
    Traceback (most recent call last):
    mxtorch.trees.patterns.syntax.PatternError: bad pattern: this '(' is never closed; add a ')'
      NP < (PP=place
           ^
    """
    parser = _PatternParser(text)
    condition = parser.pattern()
    if parser.sees(r"[)\]]"):
        raise parser.error("this bracket closes nothing; remove it, or add the one that opens")
    if not parser.sees(r"\Z"):
        raise parser.expected_relation()
    return Pattern(condition, tuple(parser.names), parser.backtracks, frozenset(parser.literals))


class _PatternParser:
    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self.names: dict[str, None] = {}  # all of them, in order
        self.declared: set[str] = set()  # those that may be bound at this point
        self.literals: set[str] = set()
        self.backtracks = False
        self.depth = self.negations = 0

    def sees(self, expression: str) -> re.Match[str] | None:
        """What comes next, after any white space, if it matches."""
        while self.text[self.position : self.position + 1].isspace():
            self.position += 1
        return re.compile(expression).match(self.text, self.position)

    def take(self, expression: str) -> re.Match[str] | None:
        if found := self.sees(expression):
            self.position = found.end()
        return found

    def error(self, cause: str, position: int | None = None) -> PatternError:
        position = self.position if position is None else position
        start, end = max(position - _CONTEXT, 0), position + _CONTEXT
        text = re.sub(r"\s", " ", self.text)
        before = ("..." if start else "") + visible(text[start:position])
        after = visible(text[position:end]) + ("..." if end < len(text) else "")
        return PatternError(f"bad pattern: {cause}\n  {before}{after}\n  {' ' * columns(before)}^")

    def expected_relation(self) -> PatternError:
        return self.error("expected a relation here, such as <, <<, $ or ..")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"it is nested over {MAX_NESTING} deep; simplify it")
        yield
        self.depth -= 1

    def bracketed(self, rule: Callable[[], Condition]) -> Condition | None:
        if not (opening := self.take(r"[(\[]")):
            return None
        with self.nested():
            inner = rule()
        self.close(opening, _CLOSING[opening[0]])
        return inner

    def close(self, opening: re.Match[str], closing: str) -> None:
        if self.sees(r"\Z"):
            raise self.error(f"this '{opening[0][-1]}' is never closed; add a '{closing}'", opening.end() - 1)
        if not self.take(re.escape(closing)):
            raise self.error(f"expected a relation or '{closing}' here")

    def alternatives(self, rule: Callable[[], Condition], separator: str) -> Condition:
        """Each may use a name that another does, since only one of them binds it."""
        before, parts = self.declared, list[Condition]()
        after = set(before)
        while not parts or self.take(separator):
            self.declared = set(before)
            parts.append(rule())
            after |= self.declared
        self.declared = after
        return parts[0] if len(parts) == 1 else AnyOf(parts)

    def pattern(self) -> Condition:
        return self.alternatives(self.node_with_relations, r"\|\|?")

    def node_with_relations(self) -> Condition:
        node = self.node(is_target=False)
        return AllOf([node, self.relations()]) if self.sees(rf"{_RELATION_AHEAD}|[!?\[]") else node

    def node(self, is_target: bool = True) -> Condition:
        return self.bracketed(self.pattern) or self.description(is_target)

    def description(self, is_target: bool) -> Condition:
        if self.take("=(?!=)"):
            return conditions.SameNode(self.earlier_name())
        parts: list[Condition]
        if self.take("~"):
            parts = [conditions.SameLabel(self.earlier_name())]
        elif self.take(r"_ROOT_\b"):
            parts = [conditions.IsRoot()]
        else:
            test, expressions = self.labels(is_target)
            parts = [HasLabel(test)]
            while self.sees("#"):
                parts.append(self.variable(expressions))
        if self.take("=(?!=)"):
            parts.append(conditions.Named(self.new_name()))
        return parts[0] if len(parts) == 1 else AllOf(parts)

    def labels(self, is_target: bool) -> tuple[LabelTest, list[re.Pattern[str]]]:
        """One `!` or `@` covers all the alternatives after it."""
        negated, by_category = bool(self.take("!")), False
        tests: list[tuple[Callable[[str], object], bool]] = []
        expressions = []
        while not tests or self.another_label(is_target):
            by_category = bool(self.take("@")) or by_category
            label = self.label()
            if isinstance(label, str):
                tests.append((label.__eq__, by_category))
                self.literals.update([] if by_category else [label])
            else:
                tests.append((label.search, by_category))
                expressions.append(label)

        def fits(label: str) -> bool:
            return any(test(bare_label(label) if is_bare else label) for test, is_bare in tests)

        return LabelTest(fits, negated), expressions

    def another_label(self, is_target: bool) -> bool:
        """In `NP < NN | VP < VB`, the spaced bar and the relation after `VP` start a second pattern."""
        is_joined = re.compile(r"\|\S").match(self.text, self.position) and not self.text[self.position - 1].isspace()
        if not is_joined and is_target and self.sees(rf"\|\s*+(?>{_LABEL})(?:\s*+=\s*+{_NAME})?{_RELATION_AHEAD}"):
            return False
        return bool(self.take(rf'\|(?=\s*+(?:{_LITERAL}|[@/"]))'))

    def label(self) -> str | re.Pattern[str]:
        if found := self.take(_REGEX):
            try:
                return re.compile(found[1])
            except (re.error, RecursionError, OverflowError) as error:
                cause = f"this regular expression is not valid in Python's syntax ({getattr(error, 'msg', error)})"
                raise self.error(cause, found.start(1) + (getattr(error, "pos", 0) or 0)) from None
        if found := self.take(_QUOTED):
            return re.sub(r"\\(.)", r"\1", found[1])
        if found := self.take(_LITERAL):
            return re.compile("") if found[0] == "__" else found[0]
        if found := self.sees('[/"]'):
            raise self.error(f"this {found[0]} is never closed; add another after the label")
        raise self.error('expected a label here, such as NP, /^VB/ or __; put punctuation in quotes, as in ","')

    def variable(self, expressions: list[re.Pattern[str]]) -> Condition:
        start = self.position
        found = self.take(rf"#([0-9]{{1,3}})(%{_NAME})")
        if not found or len(expressions) != 1 or int(found[1]) > expressions[0].groups:
            raise self.error("a variable names a group of one regular expression, as in /^NP-(.*)/#1%tag", start)
        self.backtracks = True
        return conditions.Captures(expressions[0], int(found[1]), found[2])

    def name(self) -> re.Match[str]:
        if not (found := self.take(_NAME)):
            raise self.error("expected a name that starts with a letter, as in NP=subject")
        return found

    def new_name(self) -> str:
        found = self.name()
        name = found[0]
        if self.negations:
            raise self.error("a node under '!' is never matched, so it cannot be named; remove the name", found.start())
        if name in self.declared:
            raise self.error(f"two nodes are named {name!r}; write ={name} alone to mean the first", found.start())
        self.declared.add(name)
        self.names[name] = None
        return name

    def earlier_name(self) -> str:
        found = self.name()
        if found[0] not in self.declared:
            cure = suggest(found[0], self.declared) if self.declared else f"name one first, as in NP={found[0]}"
            raise self.error(f"no earlier node is named {found[0]!r}; {cure}", found.start())
        self.backtracks = True
        return found[0]

    def relations(self) -> Condition:
        return self.alternatives(self.conjunction, rf"\|(?={_RELATION_AHEAD})")

    def conjunction(self) -> Condition:
        parts = [self.term()]
        while self.take("&") or self.sees(rf"{_RELATION_AHEAD}|[!?\[]"):
            parts.append(self.term())
        return parts[0] if len(parts) == 1 else AllOf(parts)

    def term(self) -> Condition:
        if not (sign := self.take("[!?]")):
            return self.bracketed(self.relations) or self.relation()
        is_negation = sign[0] == "!"
        self.negations += is_negation
        with self.nested():
            part = self.term()
        self.negations -= is_negation
        return Negated(part) if is_negation else conditions.IfPossible(part)

    def relation(self) -> Condition:
        if found := self.take(r"<\.\.\.\s*+\{"):
            return self.exact_children(found)
        if found := self.take(r"([<>.,])\+\s*+([(\[])"):
            passes, _ = self.labels(is_target=False)
            self.close(found, _CLOSING[found[2]])
            return Related(through(RELATIONS[found[1]], passes), self.node())
        if found := self.take(r"(<<<|<|>)(-?[0-9]{1,9})"):
            if not int(found[2]):
                raise self.error("places are counted from 1, or from -1 at the right", found.start(2))
            return Related(NUMBERED[found[1]](int(found[2])), self.node())
        if not (found := self.take(_SYMBOL)):
            raise self.expected_relation()
        if re.compile(r"[-+*^]").match(self.text, self.position):
            raise self.error("there is no such relation; if a label starts here, put a space before it", found.start())
        return Related(RELATIONS[found[0]], self.node())

    def exact_children(self, opening: re.Match[str]) -> Condition:
        parts: list[Condition] = []
        with self.nested():
            while not parts or self.take(";"):
                parts.append(Related(nth_child(len(parts) + 1), self.pattern()))
        self.close(opening, "}")
        return AllOf([*parts, Negated(Related(nth_child(len(parts) + 1), HasLabel(conditions.ANY_LABEL)))])
