"""Sensitivity, against the brute-force likelihood."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from callbacktest import CallbackDRM, CallbackELRTest, SurveyDesign
from callbacktest._core.fitting import Tolerances
from callbacktest.datasets import make_callback_data

import oracle
from helpers import as_counts, discrete_survey, fieldwork_survey


def brute_statistic(X, y, **departure):
    return 2 * (oracle.maximum(X, y, np.array([0, 1]), **departure) - oracle.maximum(X, y, np.zeros(2), **departure))


@pytest.mark.slow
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
    shares = table[(table["size"] == 0.4) & (table["departure"] == "never_respond")]
    for moves, statistic in zip([[1, 1], [1, 0], [0, 1]], shares["statistic"], strict=True):
        assert statistic == pytest.approx(brute_statistic(X, y, never=0.4 * np.array(moves)), abs=1e-4)


def test_a_basis_of_two_columns_drifts_one_at_a_time_in_any_order(example):
    tables = [
        CallbackELRTest(basis, "log").fit(*example).sensitivity([0.1], []).table.query("size == 0.1")
        for basis in (("identity", "log"), ("log", "identity"))
    ]
    first, second = (table.sort_values("term", kind="stable") for table in tables)
    assert list(first["term"].unique()) == ["income", "log(income)"]
    assert_allclose(first["statistic"], second["statistic"], atol=1e-5)


@pytest.mark.slow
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
    assert "finds no evidence of a difference" in result.conclusion
    assert "It holds for slope drifts from -0.01 to +0.01" in " ".join(repr(result).split())


def test_sensitivity_refuses_bad_grids_and_complete_data(fitted):
    for grids in ({"shares": [1.5]}, {"drifts": [np.nan]}, {"drifts": [], "shares": []}, {"alpha": 5}):
        with pytest.raises(ValueError, match="must"):
            fitted.sensitivity(**grids)
    with pytest.raises(ValueError, match="complete data"):
        CallbackDRM().fit([[1], [3], [2], [4]], [0, 0, 1, 1]).sensitivity()


@pytest.mark.slow
def test_departures_with_refusals_match_brute_force():
    X, y = fieldwork_survey()
    test = CallbackELRTest().fit(X, y)
    table = test.sensitivity([0.2], [0.4], refusals=[1e-9, -0.3]).table.query("on_grid")

    def statistics(departure, size):
        return table.loc[(table["departure"] == departure) & (table["size"] == size), "statistic"].to_numpy()

    assert_allclose(statistics("refusal", 1e-9), [test.statistic_] * 3, atol=1e-6)
    moves = np.array([[1, 1], [1, 0], [0, 1]])
    assert_allclose(
        statistics("refusal", -0.3),
        [oracle.fieldwork_statistic(X, y, refusal=-0.3 * each) for each in moves],
        atol=2e-4,
    )
    assert statistics("drift", 0.2)[0] == pytest.approx(
        oracle.fieldwork_statistic(X, y, offsets=0.2 * np.arange(3)), abs=2e-4
    )
    assert statistics("never_respond", 0.4)[0] == pytest.approx(oracle.fieldwork_statistic(X, y, never=0.4), abs=2e-4)


def test_refusers_who_differ_explain_a_false_difference():
    X, y = make_callback_data(8000, answer=1, random_state=0)
    chance = special.expit(0.25 * np.log(X["outcome"]))
    X = X.mask((y["group"] == 1) & (np.random.default_rng(0).random(len(X)) < chance), axis=0)
    result = CallbackELRTest("log", "log").fit(X, y).sensitivity([], [])
    assert "finds a difference" in result.conclusion
    assert set(result.table["group"]) == {None, 1}
    assert 0.1 < result.tipping_refusal < 0.3
    assert f"log-odds of refusing, once reached, change by {result.tipping_refusal:+g}" in result.conclusion


@pytest.mark.slow
def test_a_share_in_one_group_alone_can_overturn_the_conclusion():
    X, y = make_callback_data(3000, alpha=[[0, 0.5]], beta=-1, random_state=0)
    silent = y[y["group"] == 1].head(700).assign(attempt=3)
    result = CallbackELRTest("log", "log").fit(pd.concat([X, X[:700] * np.nan]), pd.concat([y, silent])).sensitivity([])
    assert "finds a difference" in result.conclusion
    assert result.tipping_points["group"].iloc[0] == 1
    assert 0.2 < result.tipping_share < 700 / (700 + X["outcome"][y["group"] == 1].isna().sum())


@pytest.mark.slow
@pytest.mark.parametrize("nonrespondents", ["trend", "last"])
@pytest.mark.parametrize("fieldwork", [{}, {"answer": 0.7, "give_up": 0.1}])
def test_neighbouring_bins_are_refitted(nonrespondents, fieldwork):
    X, y = make_callback_data(600, alpha=[[-1.5] * 6], random_state=0, **fieldwork)
    design = SurveyDesign(1 + y.index % 2)

    def fit(bins):
        return CallbackELRTest("log", "log", attempt_bins=bins, nonrespondents=nonrespondents).fit(X, y, design=design)

    result = fit([2, 4]).sensitivity([], [0.1], refusals=[])
    expected = [[1, 2, 4], [1, 4], [2], [2, 3], [2, 3, 4], [2, 4, 5], [2, 5], [3, 4], [4]]
    assert list(result.binnings["attempt_bins"]) == expected
    assert_allclose(result.binnings["pvalue"], [fit(bins).pvalue_ for bins in expected], atol=1e-7)
    assert (
        f"Under 9 other binnings of the attempts the p-value runs from {result.binnings['pvalue'].min():.2f}"
        in result.conclusion
    )
    level = np.mean([fit([2, 4]).pvalue_, fit([1]).pvalue_])
    assert (
        "changes with bins [1]"
        in fit([2, 4]).sensitivity([], [0.1], refusals=[], binnings=[[1]], alpha=level).conclusion
    )
    with pytest.raises(ValueError, match="single stage"):
        fit([2, 4]).sensitivity(binnings=[[9]])


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_refit_that_did_not_converge_overturns_nothing_and_upholds_nothing(fitted):
    model = copy.deepcopy(fitted)
    null, full = model._hypotheses.models
    study = replace(full.study, tolerances=Tolerances(max_iter=0))
    model._hypotheses._models = null, replace(full, study=study)
    result = model.sensitivity([], [0.9], binnings=[])
    failed = result.table[~result.table["converged"]]
    assert (failed["pvalue"] < 0.05).any()
    assert result.tipping_points["converged"].all()
    assert "It holds" not in result.conclusion
