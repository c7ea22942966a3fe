"""Each statistic against a formula, an enumeration or a simulation."""

import itertools
import math
import statistics as plain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayeda.studies import statistics

samples = st.lists(st.sampled_from([-1.0, 0.0, 1e-9, 2.0, 7.0, math.inf]), min_size=1, max_size=6).map(
    np.array
)
quick = settings(derandomize=True, deadline=None, max_examples=25, database=None)


@pytest.mark.parametrize("unit", [1.0, 1e-200, 1e300])
def test_descriptions_and_welch_hold_in_any_unit(unit):
    a, b = [1.0, 2.0, 4.0, 9.0], [3.0, 8.0, 20.0]
    expected = [plain.mean(a), plain.stdev(a), 3, 1, 9]
    assert np.array(statistics.describe(np.array(a) * unit)) / unit == pytest.approx(expected)
    va, vb = plain.variance(a) / 4, plain.variance(b) / 3
    t = (plain.mean(a) - plain.mean(b)) / math.sqrt(va + vb)
    p = 2 * stats.t.sf(abs(t), (va + vb) ** 2 / (va**2 / 3 + vb**2 / 2))
    assert statistics.welch(np.array(a) * unit, np.array(b) * unit) == pytest.approx((t, p))


@pytest.mark.parametrize("a", [[1.0], [1.0, math.inf], [2.0, 2.0]])
def test_welch_is_undefined_without_a_variance(a):
    assert np.isnan(statistics.welch(np.array(a), np.array([3.0, 3.0]))).all()


def test_the_rank_test_equals_an_enumeration():
    a, b = np.array([1.0, 2, 4, 7]), np.array([3.0, 5, 6, 8, math.inf])
    distances = [abs(sum(ranks) - 20) for ranks in itertools.combinations(range(1, 10), 4)]
    assert statistics.rank_test(a, b) == pytest.approx(np.mean(np.array(distances) >= abs(14 - 20)))
    assert statistics.rank_test(np.zeros(3), np.zeros(3)) == 1


def test_holm_steps_down_and_skips_undefined_tests():
    adjusted = statistics.holm([0.01, math.nan, 0.04, 0.03, 0.005, 0.9])
    np.testing.assert_allclose(adjusted, [0.04, math.nan, 0.09, 0.09, 0.025, 0.9])


def test_running_times():
    hits = statistics.hitting_times([1, 10, 50], np.array([5.0, 1.0, 0.01]), np.array([10, 1, 0.1, 0.001]))
    assert hits.tolist() == [1, 10, 50, math.inf]
    assert statistics.hitting_times([], np.array([]), np.array([1.0])).tolist() == [math.inf]
    assert statistics.expected_running_time(hits, np.full(4, 100)) == pytest.approx((1 + 10 + 50 + 100) / 3)
    assert statistics.expected_running_time(hits[3:], np.array([100])) == math.inf
    # Ten budgets to a decade: 41 of them reach the first hit, 31 the second and 24 the third.
    assert statistics.area(hits, 1, 10_000) == pytest.approx((41 + 31 + 24) / (4 * 41))
    np.testing.assert_allclose(statistics.TARGETS, np.geomspace(1e2, 1e-8, 51))


def wins(a, b):
    """Who wins each meeting of two outcomes, with the prior's two extremes added."""
    a, b = (np.r_[-1e99, np.minimum(sample, 1e9), 1e99] for sample in (a, b))
    return (a[:, None] < b) + (a[:, None] == b) / 2


def prior_counts(sample):
    return np.r_[0.5, np.ones(len(sample)), 0.5]


@quick
@given(samples, samples)
def test_the_chance_of_beating_equals_a_sum_over_pairs(a, b):
    chance, low, high = statistics.probability_of_beating(a, b)
    assert chance == pytest.approx(
        prior_counts(a) @ wins(a, b) @ prior_counts(b) / (len(a) + 1) / (len(b) + 1)
    )
    assert chance + statistics.probability_of_beating(b, a)[0] == pytest.approx(1)
    assert 0 <= low < chance < high <= 1


def test_the_interval_matches_dirichlet_draws_and_covers_the_truth():
    rng = np.random.default_rng(0)
    a, b = rng.normal(0, 1, 15), rng.normal(1, 1, 10)
    wa, wb = (rng.dirichlet(prior_counts(sample), 20_000) for sample in (a, b))
    draws = ((wa @ wins(a, b)) * wb).sum(axis=1)
    assert statistics.probability_of_beating(a, b)[1:] == pytest.approx(
        np.quantile(draws, [0.025, 0.975]), abs=0.02
    )
    intervals = np.array(
        [statistics.probability_of_beating(rng.normal(0, 1, 20), rng.normal(1, 1, 20))[1:] for _ in range(60)]
    )
    truth = stats.norm.cdf(1 / math.sqrt(2))
    assert ((intervals[:, 0] < truth) & (truth < intervals[:, 1])).mean() > 0.95 - 3 * math.sqrt(0.0475 / 60)
