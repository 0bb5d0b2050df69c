"""How sure a score is, and whether two systems differ by more than chance.

The axes are S sentences, K systems and R resamples.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mxtorch.evaluation.scores import Counts

Floats = NDArray[np.float64]

_DRAWS_AT_ONCE = 1 << 18


def bootstrap_f1(systems: Sequence[Sequence[Counts]], resamples: int, seed: int) -> Floats:
    """[K, R]: each system's F1 on test sets drawn with replacement from the sentences.

    All systems get the same draws, so the difference of two rows is a paired bootstrap. The draws depend only on the
    seed and the number of sentences, so one system more changes no other's figures.
    """
    parts = np.array([[(c.matched, c.gold + c.predicted) for c in counts] for counts in systems], float)  # [K, S, 2]
    sentences, generator = parts.shape[1], np.random.default_rng(seed)
    block = max(_DRAWS_AT_ONCE // sentences, 1)
    sums = [_draw(generator, min(block, resamples - done), sentences) @ parts for done in range(0, resamples, block)]
    matched, brackets = np.concatenate(sums, axis=1).transpose(2, 0, 1)  # each [K, R]
    return 200 * matched / np.maximum(brackets, 1)


def _draw(generator: np.random.Generator, resamples: int, sentences: int) -> Floats:
    """[R, S]: how often each resample holds each sentence."""
    picks = generator.integers(sentences, size=(resamples, sentences)) + sentences * np.arange(resamples)[:, None]
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(float)


def interval(resampled: Floats) -> tuple[float, float]:
    """The percentile interval that holds the middle 95%.

    >>> interval(np.arange(201.0))
    (5.0, 195.0)
    """
    low, high = np.percentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def bootstrap_test(differences: Floats) -> float:
    """The two-sided p of "no difference": twice the share of resampled differences on the rarer side of zero.

    The real sample counts as one more on that side, since R resamples cannot show that p is 0.

    >>> bootstrap_test(np.ones(99)), bootstrap_test(np.zeros(99))
    (0.02, 1.0)
    """
    rarer = min(int((differences <= 0).sum()), int((differences >= 0).sum()))
    return min(2 * (rarer + 1) / (len(differences) + 1), 1.0)


def sign_test(wins: int, losses: int) -> float:
    """The two-sided p that a fair coin splits its tosses at least this unevenly (Magerman 1994, section 8.2).

    >>> sign_test(5, 0), sign_test(3, 3), sign_test(0, 0)
    (0.0625, 1.0, 1.0)
    """
    tosses = wins + losses
    ways = tail = 1  # whole numbers, so the sum is exact however long the test set
    for heads in range(1, min(wins, losses) + 1):
        ways = ways * (tosses - heads + 1) // heads
        tail += ways
    return min(2 * tail / (1 << tosses), 1.0)
