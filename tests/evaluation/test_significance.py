import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from mxtorch.evaluation.scores import Counts
from mxtorch.evaluation.significance import bootstrap_f1, bootstrap_test, interval, sign_test


@pytest.fixture(scope="module")
def pair():
    """Two systems that find the same sentences hard, as real ones do; the second is a little better."""
    generator = np.random.default_rng(7)
    gold = generator.integers(3, 30, 300)
    first = generator.binomial(gold, generator.uniform(0.4, 1, 300))
    second = np.clip(first + generator.choice([-1, 0, 1], 300, p=[0.24, 0.33, 0.43]), 0, gold)
    return [
        [Counts(gold=g, predicted=g, matched=m) for g, m in zip(gold, matched, strict=True)]
        for matched in (first, second)
    ]


def f1(matched, brackets, axis):
    return 200 * matched.sum(axis) / brackets.sum(axis)


def columns(counts):
    return np.array([(each.matched, each.gold + each.predicted) for each in counts]).T


def scipy_bootstrap(data, statistic):
    return stats.bootstrap(data, statistic, paired=True, method="percentile", n_resamples=10_000, rng=1)


@given(st.integers(0, 300), st.integers(1, 300))
@example(2400, 2600)
@example(0, 2000)
def test_the_sign_test_is_scipys(wins, losses):
    assert sign_test(wins, losses) == sign_test(losses, wins)
    assert sign_test(wins, losses) == pytest.approx(stats.binomtest(wins, wins + losses).pvalue, rel=1e-9, abs=1e-300)


def test_half_of_the_sign_test_is_the_one_sided_one():
    assert sign_test(30, 18) / 2 == pytest.approx(stats.binomtest(30, 48, alternative="greater").pvalue)


def test_the_interval_is_scipys(pair):
    expected = scipy_bootstrap(tuple(columns(pair[0])), f1).confidence_interval
    assert interval(bootstrap_f1(pair, 10_000, 0)[0]) == pytest.approx(tuple(expected), abs=0.15)


def test_the_paired_bootstrap_is_scipys(pair):
    def difference(a, b, c, d, axis):
        return f1(c, d, axis) - f1(a, b, axis)

    expected = scipy_bootstrap((*columns(pair[0]), *columns(pair[1])), difference)
    first, second = bootstrap_f1(pair, 10_000, 0)
    p = 2 * (expected.bootstrap_distribution <= 0).mean()
    assert 0.01 < p < 0.9
    assert interval(second - first) == pytest.approx(tuple(expected.confidence_interval), abs=0.03)
    assert bootstrap_test(second - first) == bootstrap_test(first - second) == pytest.approx(p, abs=0.025)


def test_a_system_does_not_differ_from_itself(pair):
    first, second = bootstrap_f1([pair[0], pair[0]], 500, 0)
    assert (interval(second - first), bootstrap_test(second - first)) == ((0, 0), 1)


def test_the_draws_depend_on_the_seed_and_not_on_the_other_systems(pair):
    alone = bootstrap_f1(pair[1:], 2000, 3)[0]
    assert alone.shape == (2000,)
    assert np.array_equal(alone, bootstrap_f1(pair, 2000, 3)[1])
    assert not np.array_equal(alone, bootstrap_f1(pair[1:], 2000, 4)[0])


def test_a_resample_with_no_brackets_scores_zero():
    assert set(bootstrap_f1([[Counts(), Counts(gold=1, predicted=1, matched=1)]], 100, 0)[0]) == {0, 100}
