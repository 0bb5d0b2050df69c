"""What is counted in each sentence, and the scores that follow from those counts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple


class Counts(NamedTuple):
    """One sentence's share of every measure."""

    length: int = 0  # tokens, punctuation included
    gold: int = 0  # brackets in the gold tree
    predicted: int = 0  # brackets in the predicted tree
    matched: int = 0  # brackets in both
    crossing: int = 0  # predicted brackets that cross a gold one
    tags: int = 0  # tags that are scored
    correct_tags: int = 0  # among those

    @property
    def exact(self) -> bool:
        return self.matched == self.gold == self.predicted


class FunctionCounts(NamedTuple):
    """Pairs of a bracket and a function tag, on the brackets that both trees have. The scores are in percent."""

    gold: int = 0
    predicted: int = 0
    matched: int = 0

    @property
    def precision(self) -> float:
        return percent(self.matched, self.predicted)

    @property
    def recall(self) -> float:
        return percent(self.matched, self.gold)

    @property
    def f1(self) -> float:
        return percent(2 * self.matched, self.gold + self.predicted)


class Scores:
    """The measures over a set of sentences. All are in percent, except `sentences` and `average_crossing`.

    `evaluate` makes these. `signature` names the rules of scoring, to be quoted beside a score.

    Args:
        counts: Each sentence's counts.
        signature: The rules by which they were counted.
        function_tags: The counts of each function tag, if those were scored.

    >>> scores = Scores([Counts(length=5, gold=4, predicted=2, matched=2, tags=4, correct_tags=3)], "example")
    >>> print(scores)
    F1 66.67, precision 100.00, recall 50.00, exact 0.00, tags 75.00 on 1 sentence (example)
    """

    _function_tags: Mapping[str, FunctionCounts] | None = None  # older pickles lack it

    def __init__(
        self, counts: Iterable[Counts], signature: str, function_tags: Mapping[str, FunctionCounts] | None = None
    ) -> None:
        # Kept by sentence, so that any subset or resample can be scored without going back to the trees.
        self._counts = tuple(counts)
        self._total = total(self._counts)
        self.signature = signature
        self._function_tags = function_tags

    @property
    def sentences(self) -> int:
        """How many were scored."""
        return len(self._counts)

    @property
    def precision(self) -> float:
        """Predicted brackets that are in the gold tree."""
        return percent(self._total.matched, self._total.predicted)

    @property
    def recall(self) -> float:
        """Gold brackets that were predicted."""
        return percent(self._total.matched, self._total.gold)

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall."""
        return percent(2 * self._total.matched, self._total.gold + self._total.predicted)

    @property
    def exact(self) -> float:
        """Sentences with all the gold brackets and no others."""
        return self._share(counts.exact for counts in self._counts)

    @property
    def exact_with_tags(self) -> float:
        """Exact sentences whose tags are all correct too."""
        return self._share(counts.exact and counts.correct_tags == counts.tags for counts in self._counts)

    @property
    def tag_accuracy(self) -> float:
        """Words that have the gold tag."""
        return percent(self._total.correct_tags, self._total.tags)

    @property
    def average_crossing(self) -> float:
        """The number of predicted brackets in a sentence that cross a gold one."""
        return self._total.crossing / self.sentences if self.sentences else 0.0

    @property
    def no_crossing(self) -> float:
        """Sentences with no crossing bracket."""
        return self._share(counts.crossing == 0 for counts in self._counts)

    @property
    def two_or_fewer_crossing(self) -> float:
        """Sentences with at most two crossing brackets."""
        return self._share(counts.crossing <= 2 for counts in self._counts)

    @property
    def functions(self) -> FunctionCounts | None:
        """The `precision`, `recall` and `f1` of all function tags together; None unless they were scored."""
        if self._function_tags is None:
            return None
        return FunctionCounts(*map(sum, zip(*self._function_tags.values(), strict=True)))

    @property
    def function_tags(self) -> dict[str, FunctionCounts]:
        """The same for each function tag, the commonest in the gold trees first."""
        return dict(self._function_tags or {})

    def _up_to(self, length: int) -> Scores:
        """The bracket scores of the sentences of at most this many tokens."""
        return Scores((counts for counts in self._counts if counts.length <= length), self.signature)

    def _share(self, holds: Iterable[bool]) -> float:
        return percent(sum(holds), self.sentences)

    def __str__(self) -> str:
        functions = "" if self.functions is None else f", function tag F1 {self.functions.f1:.2f}"
        return (
            f"F1 {self.f1:.2f}, precision {self.precision:.2f}, recall {self.recall:.2f}, exact {self.exact:.2f}, "
            f"tags {self.tag_accuracy:.2f}{functions} "
            f"on {self.sentences} sentence{'' if self.sentences == 1 else 's'} ({self.signature})"
        )

    def __repr__(self) -> str:
        return f"<Scores {self}>"


def percent(part: int, whole: int) -> float:
    """A share of nothing is 0, as in evalb."""
    return 100 * part / whole if whole else 0.0


def total(counts: Sequence[Counts]) -> Counts:
    return Counts(*map(sum, zip(*counts, strict=True)))


def best_of_n(candidates: Sequence[Sequence[Counts]], signature: str) -> list[Scores]:
    """The scores for N = 1, 2, ... when each sentence takes the best of its first N candidates.

    This is what a perfect reranker would score: Figures 9 and 10 of Ratnaparkhi (1997).
    A sentence with fewer than N chooses among all that it has, and a tie goes to the one the parser ranked higher.

    >>> poor, perfect = Counts(gold=2, predicted=2, matched=1), Counts(gold=2, predicted=2, matched=2)
    >>> [scores.f1 for scores in best_of_n([[poor, perfect, poor], [poor]], "example")]
    [50.0, 75.0, 75.0]
    """
    best_so_far = [list(accumulate(counts, _better)) for counts in candidates]
    depth = max(map(len, candidates), default=0)
    return [Scores((best[min(n, len(best) - 1)] for best in best_so_far), signature) for n in range(depth)]


def _better(earlier: Counts, later: Counts) -> Counts:
    return later if _mean_of_precision_and_recall(later) > _mean_of_precision_and_recall(earlier) else earlier


def _mean_of_precision_and_recall(counts: Counts) -> Fraction:
    """The average of precision and recall, by which the paper's section 5 picks; exact, so that ties are ties."""
    if counts.exact:  # also when neither tree has a bracket
        return Fraction(1)
    if not counts.matched:
        return Fraction(0)
    return (Fraction(counts.matched, counts.predicted) + Fraction(counts.matched, counts.gold)) / 2
