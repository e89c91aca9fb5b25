"""Pairwise tests, sensitivity and fit checks, against the brute-force likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest._inference.homogeneity import holm
from callbacktest.datasets import make_callback_data

import oracle
from helpers import as_counts, discrete_survey


def brute_statistic(X, y, **departure):
    return 2 * (oracle.maximum(X, y, np.array([0, 1]), **departure) - oracle.maximum(X, y, np.zeros(2), **departure))


def test_pairs_are_tested_inside_the_joint_model():
    X, y = discrete_survey(n_groups=4)
    test = CallbackELRTest().fit(X, y)
    table = test.pairwise_tests()
    assert len(table) == 6
    for row in table.itertuples():
        tied = oracle.maximum(X, y, ~np.isin(np.arange(4), [row.group_1, row.group_2]))
        assert row.statistic == pytest.approx(2 * (test.loglik_ - tied), abs=1e-4)
    assert_allclose(table["pvalue"], stats.chi2.sf(table["statistic"], 1))
    assert table["pvalue_holm"].min() == pytest.approx(6 * table["pvalue"].min())


def test_one_pair_is_the_overall_test(fitted):
    assert fitted.pairwise_tests()[["statistic", "pvalue_holm"]].to_numpy().tolist() == [
        [fitted.statistic_, fitted.pvalue_]
    ]


def test_holm():
    assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])
    assert_allclose(holm(np.array([np.nan, 0.01, 0.7])), [np.nan, 0.03, 1])


def test_departures_match_brute_force():
    X, y = discrete_survey(n_stages=3)
    test = CallbackELRTest().fit(X, y)
    table = test.sensitivity(drifts=[0.2], shares=[0.4]).table
    plain = table[table["size"] == 0]
    assert set(plain["pvalue"]) == {test.pvalue_}
    assert_allclose(plain[["mean[0]", "mean[1]"]].iloc[0], test.mean())
    drifted = table[(table["size"] == 0.2) & (table["departure"] == "drift")]
    assert list(drifted["group"]) == [None, 0, 1]
    for moves, statistic in zip([[1, 1], [1, 0], [0, 1]], drifted["statistic"], strict=True):
        assert statistic == pytest.approx(brute_statistic(X, y, offsets=0.2 * np.outer(moves, range(3))), abs=1e-4)
    assert table["statistic"].iloc[-1] == pytest.approx(brute_statistic(X, y, never=0.4), abs=1e-4)


def test_a_basis_of_two_columns_drifts_one_at_a_time_in_any_order(example):
    tables = [
        CallbackELRTest(basis, "log").fit(*example).sensitivity([0.1], []).table.query("size == 0.1")
        for basis in (("identity", "log"), ("log", "identity"))
    ]
    first, second = (table.sort_values("term", kind="stable") for table in tables)
    assert list(first["term"].unique()) == ["income", "log(income)"]
    assert_allclose(first["statistic"], second["statistic"], atol=1e-5)


def test_the_tipping_point_is_the_smallest_departure_that_overturns():
    test = CallbackELRTest().fit(*discrete_survey(n_units=10_000))
    result = test.sensitivity()
    assert test.pvalue_ < 0.05
    assert result.max_pvalue == result.table["pvalue"].max()
    assert f"overturned if the response slope drifts by {result.tipping_drift:+g}" in result.conclusion
    inside = abs(result.tipping_drift) - 0.001
    assert test.sensitivity([-inside, inside], []).tipping_drift is None
    assert test.sensitivity([result.tipping_drift], []).max_pvalue > 0.05


def test_a_peak_between_grid_points_is_found():
    X, y, counts = as_counts(*discrete_survey())
    result = CallbackELRTest().fit(X, y, counts * 30_000).sensitivity([-0.5, 0.5], [])
    assert result.table.query("on_grid")["pvalue"].max() < 0.001
    assert result.max_pvalue > 0.5
    assert result.tipping_drift is not None


def test_a_conclusion_that_holds(fitted):
    result = fitted.sensitivity([-0.01, 0.01], [0.02])
    assert (result.tipping_drift, result.tipping_share, len(result.tipping_points)) == (None, None, 0)
    assert "finds no difference" in result.conclusion
    assert "It holds under slope drifts from -0.01 to +0.01" in " ".join(repr(result).split())


def test_sensitivity_refuses_bad_grids_and_complete_data(fitted):
    for grids in ({"shares": [1.5]}, {"drifts": [np.nan]}, {"drifts": [], "shares": []}, {"alpha": 5}):
        with pytest.raises(ValueError, match="must"):
            fitted.sensitivity(**grids)
    with pytest.raises(ValueError, match="complete data"):
        CallbackDRM().fit([[1], [3], [2], [4]], [0, 0, 1, 1]).sensitivity()


def test_common_slope_test_matches_brute_force():
    X, y = discrete_survey(n_stages=4, n_units=3000)
    model = CallbackDRM().fit(X, y)
    result = model.check_fit(9, 0).slope_test
    assert (result.df, result.calibration, result.n_resamples) == (4, "bootstrap", 9)
    freed = oracle.maximum(X, y, np.array([0, 1]), late_slopes=True)
    assert result.statistic == pytest.approx(2 * (freed - model.loglik_), abs=1e-4)


def test_a_third_stage_with_its_own_slope_is_detected():
    X, y = discrete_survey(n_stages=3, n_units=5000)
    gives_up = (y["attempt"] == 3) & (X["outcome"] > 3) & (y.index % 4 > 0)
    right, wrong = (CallbackDRM().fit(each, y).check_fit(39, 0) for each in (X, X.mask(gives_up, axis=0)))
    assert right.slope_test.pvalue > 0.05
    assert wrong.slope_test.pvalue == 1 / 40
    assert "do not share the slope" in wrong.conclusion


def test_observed_against_fitted():
    X, y = discrete_survey()
    model = CallbackDRM().fit(X, y)
    check = model.check_fit(49, 0)
    observed = X["outcome"].groupby([y["group"], y["attempt"]]).agg(["count", "mean"]).dropna()
    assert_allclose(check.table[["n_observed", "mean_observed"]], observed)
    support, counts, _ = oracle.tabulate(X, y)
    logits = model.alpha_[..., None] + (model.beta_ * support)[:, None]
    fitted = 1500 * oracle.stage_chances(logits)[:, :-1] * model.masses_.T[:, None]
    assert_allclose(check.table["mean_fitted"], (fitted @ support / fitted.sum(axis=2)).ravel())
    gaps = (counts - fitted).cumsum(axis=2) ** 2 @ counts.sum(axis=(0, 1)) / counts.sum()
    assert check.statistic == pytest.approx((gaps / counts.sum(axis=2)).sum())
    assert check.slope_test is None
    assert "With two stages the common slope cannot be checked" in check.conclusion


def test_a_wrong_response_basis_is_detected():
    X, y = make_callback_data(4000, beta=-1, random_state=0)
    right, wrong = (CallbackDRM(basis, "log").fit(X, y).check_fit(49, 0) for basis in ("log", "identity"))
    assert wrong.pvalue == 1 / 50
    assert "does not fit" in wrong.conclusion
    assert right.pvalue > 0.05
