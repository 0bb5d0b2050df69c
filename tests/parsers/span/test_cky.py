from collections import Counter
from itertools import combinations

import pytest
import torch

from mxtorch.parsers.span.scorer import Spans, membership, span_number
from mxtorch.parsers.span.search import best_chains, best_spans


def bracketings(spans):
    """Every subset of `spans` in which none cross."""
    if not spans:
        return [[]]
    (start, end), *rest = spans
    fitting = [(i, j) for i, j in rest if not (i < start < j < end or start < i < end < j)]
    return bracketings(rest) + [[(start, end), *others] for others in bracketings(fitting)]


@pytest.mark.parametrize("lengths", [[1], [2, 1], [3, 5, 1, 4, 2, 5, 4, 5]])
@pytest.mark.parametrize("shift", [-1.0, 0.0, 2.0])
def test_cky_equals_brute_force(lengths, shift):
    n = max(lengths)
    gains = torch.randn(len(lengths), n, n + 1, generator=torch.Generator().manual_seed(n)) + shift  # padding too
    for chart, length, found in zip(gains.tolist(), lengths, best_spans(gains, lengths), strict=True):
        candidates = bracketings(list(combinations(range(length + 1), 2)))
        best = max(candidates, key=lambda spans: sum(chart[start][end - start] for start, end in spans))
        assert found == sorted(best, key=lambda span: (span[0], -span[1]))


def test_the_best_chain_has_the_greatest_expected_gain():
    chains = [("NP",), ("NP", "NP"), ("S",), ("S", "VP"), ("VP",)]
    probabilities = (3 * torch.randn(50, 6, generator=torch.Generator().manual_seed(0))).softmax(1)[:, 1:]
    for row, gain, chain in zip(probabilities, *best_chains(probabilities, membership(chains), 0.4), strict=True):
        expected = [
            sum(p * (Counter(guess) & Counter(gold)).total() for p, gold in zip(row.tolist(), chains, strict=True))
            - 0.4 * len(guess)
            for guess in chains
        ]
        assert float(gain) == pytest.approx(max(expected), abs=1e-6) == expected[chain]


def test_spans_are_numbered_as_they_are_listed():
    spans = Spans.of([1, 4], torch.device("cpu"))
    assert [field[0] for field in spans] == [0, 0, 1, 0]
    for start, end in combinations(range(5), 2):
        # The first sentence has three vectors, so the second's fenceposts begin at 3.
        assert [field[1 + span_number(start, end, 4)] for field in spans] == [1, start, end - start, 3 + start]
