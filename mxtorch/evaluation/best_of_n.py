"""What a perfect reranker would score: Figures 9 and 10 of Ratnaparkhi (1997)."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

from mxtorch.evaluation.scores import Counts, Scores


def best_of_n(candidates: Sequence[Sequence[Counts]], signature: str) -> list[Scores]:
    """The scores for N = 1, 2, ... when each sentence takes the best of its first N candidates.

    A sentence with fewer than N chooses among all that it has, and a tie goes to the one the parser ranked higher.

    >>> poor, perfect = Counts(gold=2, predicted=2, matched=1), Counts(gold=2, predicted=2, matched=2)
    >>> [scores.f1 for scores in best_of_n([[poor, perfect, poor], [poor]], "example")]
    [50.0, 75.0, 75.0]
    """
    best_so_far = [list(accumulate(counts, _better)) for counts in candidates]
    depth = max(map(len, candidates), default=0)
    return [Scores((best[min(n, len(best) - 1)] for best in best_so_far), signature) for n in range(depth)]


def _better(earlier: Counts, later: Counts) -> Counts:
    return later if _merit(later) > _merit(earlier) else earlier


def _merit(counts: Counts) -> Fraction:
    """The average of precision and recall, by which the paper's section 5 picks; exact, so that ties are ties."""
    if counts.exact:  # also when neither tree has a bracket
        return Fraction(1)
    if not counts.matched:
        return Fraction(0)
    return (Fraction(counts.matched, counts.predicted) + Fraction(counts.matched, counts.gold)) / 2
