"""The result of parsing a sentence. It stays a list of brackets until someone asks for its tree or its spans."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import accumulate
from typing import NamedTuple

from mxtorch.trees.tree import ROOT, Bracket, Tree, escape

_escape_label = cache(escape)  # a model has few labels


class Analysis(NamedTuple):
    """One parse, as a system gives it."""

    tags: list[str]
    brackets: list[Bracket]  # parents first and left to right, without the root
    log_prob: float | None
    fallback: bool = False


class Span(NamedTuple):
    """A phrase. `start` and `end` count tokens, and the `_char` pair code points; ends are exclusive."""

    label: str
    start: int
    end: int
    start_char: int
    end_char: int
    text: str


class Parse:
    """A sentence with its best parse. `str(parse)` is the tree in brackets, on one line."""

    def __init__(self, tokens: list[str], analyses: Sequence[Analysis]) -> None:
        self.tokens = tokens
        self._analyses = analyses

    @property
    def tags(self) -> list[str]:
        return self._analyses[0].tags

    @property
    def log_prob(self) -> float | None:
        """The natural logarithm of the parse's probability; None for a fallback or an empty sentence."""
        return self._analyses[0].log_prob

    @property
    def fallback(self) -> bool:
        """Whether the system found no parse, and gave a flat tree in its place."""
        return self._analyses[0].fallback

    @cached_property
    def nbest(self) -> list[Parse]:
        """The parses found, best first. The first is this one."""
        return [Parse(self.tokens, [analysis]) for analysis in self._analyses]

    @cached_property
    def tree(self) -> Tree:
        """The tree, under the root `TOP`. For an empty sentence the root has no children."""
        if not self.tokens:
            return Tree(ROOT)
        return Tree.from_brackets(self.tokens, self.tags, [(ROOT, 0, len(self.tokens)), *self._analyses[0].brackets])

    @cached_property
    def spans(self) -> list[Span]:
        """Every phrase below the root, parents first and left to right."""
        text, starts = " ".join(self.tokens), [0, *accumulate(len(token) + 1 for token in self.tokens)]
        return [
            Span(label, start, end, starts[start], starts[end] - 1, text[starts[start] : starts[end] - 1])
            for label, start, end in self._analyses[0].brackets
        ]

    def __str__(self) -> str:
        if not self.tokens:
            return ""
        parts = [f"({_escape_label(tag)} {escape(token)})" for tag, token in zip(self.tags, self.tokens, strict=True)]
        for label, start, end in reversed(self._analyses[0].brackets):
            parts[start] = f"({_escape_label(label)} {parts[start]}"
            parts[end - 1] += ")"
        return f"({ROOT} {' '.join(parts)})"

    def __repr__(self) -> str:
        return f"<Parse {self}>"
