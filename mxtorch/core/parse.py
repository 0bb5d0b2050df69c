"""The result of parsing a sentence. It stays a list of brackets until someone asks for its tree or its spans."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from itertools import accumulate, repeat
from typing import NamedTuple

from mxtorch.text.sentence import Sentence
from mxtorch.trees.tree import ROOT, Bracket, Tree, escape

CONFIDENCE_DIGITS = 4

_NEEDS_ESCAPE = re.compile(r"[\s()\\]")
_escaped = lru_cache(maxsize=1024)(escape)  # nearly always a punctuation mark


@cache  # a model has few labels
def _opening(label: str) -> str:
    return f"({escape(label)} "


class Confidence(NamedTuple):
    """How far to trust one parse."""

    confidences: list[float]  # for each of its brackets
    expected_f1: float
    size: float  # its scored brackets and those expected of the gold tree: its weight in the F1 of several parses
    calibrated: bool


class Analysis(NamedTuple):
    """One parse, as a system gives it."""

    tags: list[str]
    brackets: list[Bracket]  # parents first and left to right, without the root
    log_prob: float | None
    fallback: bool = False
    rating: Confidence | None = None  # added by `Parser`, if asked for


class Span(NamedTuple):
    """A phrase. `start` and `end` count tokens, and the `_char` pair code points; ends are exclusive.

    `confidence` is the probability that the phrase is right, or None unless it was asked for.
    """

    label: str
    start: int
    end: int
    start_char: int
    end_char: int
    text: str
    confidence: float | None = None


class Parse:
    """A sentence with its best parse. `str(parse)` is the tree in brackets, on one line."""

    def __init__(self, sentence: Sentence, analyses: Sequence[Analysis]) -> None:
        self.tokens = sentence.tokens
        self._sentence = sentence
        self._analyses = analyses

    @property
    def text(self) -> str:
        """The sentence as it was typed. Given tokens are joined by spaces."""
        return " ".join(self.tokens) if self._sentence.text is None else self._sentence.text

    @property
    def offsets(self) -> list[tuple[int, int]]:
        """Each token's `(start_char, end_char)` in the string or the document that was given."""
        return [(start, start + len(token)) for start, token in zip(self._starts(), self.tokens, strict=True)]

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

    @property
    def expected_f1(self) -> float | None:
        """The F1 to expect of this parse, from 0 to 1; None for an empty sentence, or unless confidence was asked."""
        return self._rating.expected_f1 if self._rating else None

    @cached_property
    def nbest(self) -> list[Parse]:
        """The parses found, best first. The first is this one."""
        return [Parse(self._sentence, [analysis]) for analysis in self._analyses]

    @cached_property
    def tree(self) -> Tree:
        """The tree, under the root `TOP`. For an empty sentence the root has no children."""
        if not self.tokens:
            return Tree(ROOT)
        return Tree.from_brackets(self.tokens, self.tags, [(ROOT, 0, len(self.tokens)), *self._analyses[0].brackets])

    @cached_property
    def spans(self) -> list[Span]:
        """Every phrase below the root, parents first and left to right."""
        tokens, text, starts, base = self.tokens, self.text, self._starts(), self._sentence.base
        new = tuple.__new__  # twice as quick as calling `Span`
        spans = []
        confidences = self._rating.confidences if self._rating else repeat(None)
        for (label, start, end), confidence in zip(self._analyses[0].brackets, confidences, strict=False):
            first, last = starts[start], starts[end - 1] + len(tokens[end - 1])
            spans.append(new(Span, (label, start, end, first, last, text[first - base : last - base], confidence)))
        return spans

    @property
    def _rating(self) -> Confidence | None:
        return self._analyses[0].rating

    @property
    def _marks(self) -> list[float | None] | None:
        """What shades a drawing of `tree`: nothing for the root, and each other phrase's confidence."""
        return [None, *self._rating.confidences] if self._rating else None

    def _starts(self) -> list[int]:
        if self._sentence.starts is not None:
            return self._sentence.starts
        return list(accumulate([len(token) + 1 for token in self.tokens], initial=self._sentence.base))[:-1]

    def __str__(self) -> str:
        words = self.tokens
        if not words:
            return ""
        if _NEEDS_ESCAPE.search("".join(words)) or not all(words):
            words = [word if word.isalnum() else _escaped(word) for word in words]
        tags, brackets = self._analyses[0][:2]
        parts = [f"{_opening(tag)}{word})" for tag, word in zip(tags, words, strict=True)]
        for label, start, end in reversed(brackets):
            parts[start] = _opening(label) + parts[start]
            parts[end - 1] += ")"
        return f"({ROOT} {' '.join(parts)})"

    def __repr__(self) -> str:
        return f"<Parse {self}>"

    def _repr_svg_(self) -> str:
        from mxtorch.trees.drawing import svg

        return svg(self.tree, self._marks)
