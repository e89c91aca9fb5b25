"""Information criteria and the model's exact limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from callbacktest import BasisSelector, CallbackDRM, write_report

import oracle
from helpers import discrete_survey


def test_information_criteria(fitted):
    assert fitted.bic_ == pytest.approx(-2 * fitted.loglik_ + 7 * np.log(1800))
    assert fitted.null_model_.aic_ == pytest.approx(-2 * fitted.null_model_.loglik_ + 2 * 6)
    assert not fitted.null_model_.theta_.any()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["newton", "em"])
def test_empty_stages_and_full_response_are_exact_limits(solver):
    X, y = discrete_survey(3, 3)
    keep = ~((y["group"] == 0) & (y["attempt"] == 2)) & ~((y["group"] == 2) & X["outcome"].isna())
    X, y = X[keep], y[keep]
    model = CallbackDRM(solver=solver).fit(X, y)
    assert model.converged_
    assert (model.alpha_[0, 1], model.alpha_[2, 2], model.eta_[2]) == (-np.inf, np.inf, 1)
    assert np.isinf(model.alpha_).sum() == 2
    assert model.loglik_ == pytest.approx(oracle.maximum(X, y, np.arange(3) > 0), abs=2e-3)
    assert_allclose(model.response_proba([3])[0, 2], 1)
    assert model.coef_table()["se"].isna().sum() == 2


def test_a_group_that_all_answered_at_once_has_no_slope(example):
    X, y = example
    keep = (y["region"] == "North") | (y["attempt"] == 1)
    model = CallbackDRM("log", "log").fit(X[keep], y[keep])
    assert model.converged_
    assert list(np.isnan(model.beta_[:, 0])) == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["newton", "em"])
def test_one_group_is_estimated_and_not_tested(solver, tmp_path):
    X, y = discrete_survey(n_stages=3)
    X, y = X[:1500], y[:1500]
    model = CallbackDRM(solver=solver, tol=1e-9).fit(X, y)
    assert model.loglik_ == pytest.approx(oracle.maximum(X, y, np.zeros(1)), abs=1e-4)
    assert model.bootstrap(20, 0).estimates().loc[("mean", 0), "estimate"] == pytest.approx(model.mean()[0])
    assert model.compare_assumptions().loc["ignorable", "mean[0]"] == pytest.approx(X["outcome"].mean())
    assert "Mean outcome runs from" in model.sensitivity().conclusion
    assert "p-value" not in model.summary()
    for call in (model.test, model.pairwise_tests, model.bootstrap(2, 0).phi_difference):
        with pytest.raises(ValueError, match="needs two groups"):
            call()
    selector = BasisSelector(CallbackDRM(), {"r_basis": ["identity", "square"]}).fit(X, y)
    assert "nothing is tested" in write_report(selector, tmp_path / "r.html", n_resamples=5).read_text(encoding="utf-8")
