"""P-values, and the object that holds them."""

import numpy as np
import pytest
from scipy import stats

from callbacktest._inference.result import resampled_pvalue, wald_test, weighted_f_tail


def test_resampled_pvalue_counts_ties_and_skips_failures():
    assert resampled_pvalue(2.0, np.array([1.0, 2 - 1e-12, 3.0, np.nan])) == 3 / 4
    assert np.isnan(resampled_pvalue(2.0, np.array([np.nan])))


def test_results_are_frozen(fitted):
    with pytest.raises(AttributeError):
        fitted.test().pvalue = 0


@pytest.mark.parametrize(("statistic", "df"), [(0.5, 3), (19, 15), (60, 100), (400, 15), (300, 1000)])
def test_the_rao_scott_tail_matches_a_closed_form(statistic, df):
    # With each weight twice the sum is of exponentials, whose tail averages over χ²(df) in closed form.
    large, small = (weight * (1 + statistic / (weight * df)) ** (-df / 2) for weight in (4, 1))
    assert weighted_f_tail(statistic, np.array([4.0, 4, 1, 1]), df) == pytest.approx((large - small) / 3, rel=1e-5)


@pytest.mark.parametrize(("statistic", "df"), [(23, 15), (58, 100)])
def test_the_rao_scott_tail_matches_simulation(statistic, df):
    rng = np.random.default_rng(0)
    rest = statistic * rng.chisquare(df, 200_000) / df - rng.chisquare(3, 200_000)
    simulated = stats.chi2.sf(rest / 4, 1).mean()
    assert weighted_f_tail(statistic, np.array([4.0, 1, 1, 1]), df) == pytest.approx(simulated, rel=0.02)


def test_the_wald_test_under_a_design_is_hotellings():
    totals = np.random.default_rng(0).normal(0.4, size=(9, 3))
    # Hotelling's test is the F test of regressing a constant on the variables.
    residual = np.linalg.lstsq(totals, np.ones(9), rcond=None)[1][0]
    expected = stats.f.sf((9 - residual) / 3 / (residual / 6), 3, 6)
    assert wald_test(totals.mean(axis=0), np.cov(totals.T) / 9, 8)[1:] == pytest.approx((3, expected))
