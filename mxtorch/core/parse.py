"""The result of parsing a sentence. It is a view of a batch's arrays until someone asks for its tags, tree or spans."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from itertools import repeat
from statistics import fmean
from typing import Any, NamedTuple

from mxtorch.text.sentence import Sentence, join_sentences, token_starts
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


Rating = Confidence  # its name in the pickles of release 0.1


class Analysis(NamedTuple):
    """One parse, as a system gives it."""

    tags: list[str]
    brackets: list[Bracket]  # parents first and left to right, without the root
    log_prob: float | None
    fallback: bool = False
    confidence: Confidence | None = None  # added by `Parser`, if asked for


class Span(NamedTuple):
    """A phrase of a `Parse`, as a named tuple. Ends are exclusive.

    Attributes:
        label: Its category, such as "NP"; with `functions=True`, also its function tags, as in "NP-SBJ".
        start: Its first token.
        end: The token after its last.
        start_char: Its first code point, in the string or the document that was parsed.
        end_char: The code point after its last.
        text: Its characters, as they were typed.
        confidence: The probability that the phrase is right; None unless `confidence=True` was given.

    Example:
        >>> import mxtorch
        >>> mxtorch.load().parse("The dog barked.").spans[1]
        Span(label='NP', start=0, end=2, start_char=0, end_char=7, text='The dog', confidence=None)
    """

    label: str
    start: int
    end: int
    start_char: int
    end_char: int
    text: str
    confidence: float | None = None


class Parse:
    """A sentence with its best parse, as the methods of `Parser` give it.

    `str(parse)` is the tree in brackets, on one line. A parse can be pickled, and draws itself in Jupyter.

    Args:
        sentence: The tokens and where they came from, which `Parser` supplies.
        analyses: What the model found, best first, which `Parser` supplies.

    Attributes:
        tokens: The tokens, as they were typed.

    Example:
        >>> import mxtorch
        >>> parse = mxtorch.load().parse("The dog barked.")
        >>> parse.tokens, parse.tags
        (['The', 'dog', 'barked', '.'], ['DT', 'NN', 'VBD', '.'])
        >>> [(span.label, span.text) for span in parse.spans]
        [('S', 'The dog barked.'), ('NP', 'The dog'), ('VP', 'barked')]
        >>> print(parse.tree)
        (TOP (S (NP (DT The) (NN dog)) (VP (VBD barked)) (. .)))
    """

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
        starts = token_starts(self._sentence)
        return [(start, start + len(token)) for start, token in zip(starts, self.tokens, strict=True)]

    @property
    def tags(self) -> list[str]:
        """Each token's part-of-speech tag."""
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
        return self._confidence.expected_f1 if self._confidence else None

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
        tokens, text, starts, base = self.tokens, self.text, token_starts(self._sentence), self._sentence.base
        new = tuple.__new__  # twice as quick as calling `Span`
        spans = []
        confidences = self._confidence.confidences if self._confidence else repeat(None)
        for (label, start, end), confidence in zip(self._analyses[0].brackets, confidences, strict=False):
            first, last = starts[start], starts[end - 1] + len(tokens[end - 1])
            spans.append(new(Span, (label, start, end, first, last, text[first - base : last - base], confidence)))
        return spans

    @property
    def _confidence(self) -> Confidence | None:
        return self._analyses[0].confidence

    @property
    def _marks(self) -> list[float | None] | None:
        """What shades a drawing of `tree`: nothing for the root, and each other phrase's confidence."""
        return [None, *self._confidence.confidences] if self._confidence else None

    def __getstate__(self) -> dict[str, Any]:
        """Constraints have done their work, and every class that a pickle names must stay for good."""
        return vars(self) | {"_sentence": self._sentence._replace(constraints=None)}

    def __str__(self) -> str:
        written: str | None = getattr(self._analyses, "written", None)  # with the rest of its batch, by views.py
        if written is not None:
            return written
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


def join_parses(parses: Sequence[Parse], text: str) -> Parse:
    """One `TOP` over the trees of the sentences of `text`, which come in order and have their offsets into it.

    The log-probability is the sum of theirs, and the whole is a fallback if any of them is. `nbest` holds the best
    combinations of their parses, as many as the sentence with the most has. The expected F1 is that of all their
    brackets together.
    """
    parses = [parse for parse in parses if parse.tokens]
    lists = [parse._analyses for parse in parses]
    analyses = lists[0] if len(lists) == 1 else [_concatenate(choice) for choice in _best_choices(lists)]
    return Parse(join_sentences([parse._sentence for parse in parses], text), analyses)


def _best_choices(lists: Sequence[Sequence[Analysis]]) -> list[list[Analysis]]:
    """The most probable ways to take one analysis from each list, best first."""
    limit = max(map(len, lists), default=1)
    # A choice is its loss against the best, and the (list, rank) pairs at which it departs from the best.
    choices: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for place, (best, *others) in enumerate(lists):
        choices += [
            (loss + max(0.0, (best.log_prob or 0.0) - (other.log_prob or 0.0)), (*departures, (place, rank)))
            for rank, other in enumerate(others, 1)
            for loss, departures in choices[: limit // (rank + 1)]  # any later one has `limit` that beat it
        ]
        choices = sorted(choices)[:limit]
    ranks = [dict(departures) for _, departures in choices]
    return [[analyses[chosen.get(place, 0)] for place, analyses in enumerate(lists)] for chosen in ranks]


def _concatenate(analyses: Sequence[Analysis]) -> Analysis:
    tags: list[str] = []
    brackets = []
    for analysis in analyses:
        shift = len(tags)
        brackets += [(label, start + shift, end + shift) for label, start, end in analysis.brackets]
        tags += analysis.tags
    known = [analysis.log_prob for analysis in analyses if analysis.log_prob is not None]
    log_prob = sum(known) if known and len(known) == len(analyses) else None
    parts = [analysis.confidence for analysis in analyses if analysis.confidence]
    confidence = _pool(parts) if parts else None
    return Analysis(tags, brackets, log_prob, any(analysis.fallback for analysis in analyses), confidence)


def _pool(parts: Sequence[Confidence]) -> Confidence:
    sizes = [part.size for part in parts]
    f1 = fmean([part.expected_f1 for part in parts], sizes if any(sizes) else None)
    confidences = [confidence for part in parts for confidence in part.confidences]
    return Confidence(confidences, round(f1, CONFIDENCE_DIGITS), sum(sizes), parts[0].calibrated)
