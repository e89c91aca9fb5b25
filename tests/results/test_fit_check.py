"""The fit checks, against the brute-force likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from callbacktest import CallbackDRM, SurveyDesign
from callbacktest._core import fitting
from callbacktest._inference import goodness
from callbacktest.datasets import make_callback_data

import oracle
from helpers import discrete_survey, may_be_distorted


@pytest.mark.slow
def test_common_slope_test_matches_brute_force():
    X, y = discrete_survey(n_stages=4, n_units=3000)
    model = CallbackDRM().fit(X, y)
    result = model.check_fit(9, 0).slope_test
    assert (result.df, result.calibration, result.n_resamples) == (4, "bootstrap", 9)
    freed = oracle.maximum(X, y, np.array([0, 1]), late_slopes=True)
    assert result.statistic == pytest.approx(2 * (freed - model.loglik_), abs=1e-4)


@pytest.mark.parametrize("has_design", [False, True])
def test_nothing_is_fitted_twice(monkeypatch, has_design):
    X, y = discrete_survey(n_stages=4, n_units=6000)
    model = CallbackDRM().fit(X, y, design=SurveyDesign(clusters=np.arange(len(y)) // 5) if has_design else None)
    fitted, searched = [], []

    def spy(module, name, calls):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, **more: calls.append(given) or function(*given, **more))

    spy(goodness, "_fit_late_slopes", fitted)
    spy(fitting, "_search", searched)
    model.check_fit(9, 0)
    # The late slopes of the data, and then those of one batch of resamples.
    assert [len(sample.at_risk) for sample, *_ in fitted] == [1, 9]
    assert all(len(sample.at_risk) == 9 for _, sample, *_ in searched)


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


@pytest.mark.slow
@may_be_distorted
def test_a_wrong_response_basis_is_detected():
    X, y = make_callback_data(4000, beta=-1, random_state=0)
    right, wrong = (CallbackDRM(basis, "log").fit(X, y).check_fit(49, 0) for basis in ("log", "identity"))
    assert wrong.pvalue == 1 / 50
    assert "does not fit" in wrong.conclusion
    assert right.pvalue > 0.05


@pytest.mark.slow
def test_refusals_taken_for_absence_fail_the_check_that_they_pass_when_recorded():
    X, y = make_callback_data(6000, alpha=np.zeros((2, 4)), beta=-1, answer=[[0.8, 0.5, 0.5, 0.3]], random_state=0)
    right, wrong = (CallbackDRM("log", "log").fit(X, each).check_fit(39, 0) for each in (y, y[["group", "attempt"]]))
    assert_allclose(right.table["n_fitted"], right.table["n_observed"], rtol=0.01)
    assert min(right.pvalue, right.slope_test.pvalue) > 0.05
    assert wrong.pvalue == 1 / 40


def test_a_model_that_must_fit_says_that_nothing_can_be_tested():
    def check(n_stages, **settings):
        X, y = discrete_survey(n_stages=n_stages)
        return CallbackDRM(**settings).fit((X > 3).astype(float).where(X.notna()), y).check_fit(9, 0)

    saturated = check(2)
    assert saturated.statistic < 1e-9
    assert (saturated.testable, np.isnan(saturated.pvalue)) == (False, True)
    assert saturated.conclusion.startswith("Nothing can be tested")
    for other in (check(3), check(2, homogeneous=True), check(2, nonrespondents="ignorable")):
        assert other.testable
        assert other.statistic > 1e-4


@pytest.mark.slow
def test_under_a_design_copies_add_no_evidence_and_misfit_is_still_found():
    X, y = discrete_survey(n_stages=3, n_units=2500)
    rows = np.repeat(np.arange(len(X)), 6)
    plain = CallbackDRM().fit(X, y).check_fit(199, 0)
    copied = CallbackDRM().fit(X.iloc[rows], y.iloc[rows], design=SurveyDesign(clusters=rows)).check_fit(199, 0)
    assert [copied.pvalue, copied.slope_test.pvalue] == pytest.approx([plain.pvalue, plain.slope_test.pvalue], abs=0.12)
    assert_allclose(copied.table["se"], X["outcome"].groupby([y["group"], y["attempt"]]).sem().dropna(), rtol=0.01)
    gives_up = (y["attempt"] == 3) & (X["outcome"] > 3) & (y.index % 6 > 0)
    wrong = CallbackDRM().fit(X.mask(gives_up, axis=0), y, design=SurveyDesign(clusters=y.index % 99)).check_fit(39, 0)
    assert wrong.pvalue == wrong.slope_test.pvalue == 1 / 40
