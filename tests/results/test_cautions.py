"""Failures and cautions appear wherever the numbers do."""

import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning

from helpers import may_be_distorted, reference


def test_a_group_with_one_stage_is_flagged(example):
    X, y = example
    with pytest.warns(DataWarning, match="group 'South' answered at a single stage"):
        test = CallbackELRTest("log", "log").fit(X, y.assign(attempt=y["attempt"].where(y["region"] == "North", 1)))
    assert "single stage" in " ".join(test.summary().split())


@pytest.mark.parametrize("by", ["group", "attempt"])
def test_separation_is_reported_wherever_numbers_appear(by):
    X, y = make_callback_data(200, outcomes=stats.uniform(1), random_state=0)
    # Nonrespondents would overlap with late respondents, so group 1 has none.
    keep = X["outcome"].notna() | (y["group"] == 0)
    X, y = X.add(2 * y[by], axis=0)[keep], y[keep]
    with pytest.warns(ConvergenceWarning, match="separation.*simpler bases"):
        test = CallbackELRTest().fit(X, y)
    assert not test.converged_
    assert "No conclusion" in test.summary()
    for method in ("mean", "coef_table", "pairwise_tests", "test"):
        with pytest.warns(ConvergenceWarning):
            result = getattr(test, method)()
    assert not result.converged


@pytest.mark.parametrize("solver", ["newton", "em"])
def test_running_out_of_iterations(example, solver):
    with pytest.warns(ConvergenceWarning, match="within 1 iterations. Raise max_iter"):
        model = CallbackDRM("log", "log", solver=solver, max_iter=1, tol=1e-30).fit(*example)
    assert not model.converged_


@may_be_distorted
def test_concentrated_mass_is_flagged():
    X, y = make_callback_data(1500, beta=-2.5, alpha=[[-2, -2]], random_state=1)
    assert "A few respondents carry" in CallbackELRTest("log", "log").fit(X, y).summary()


def test_rival_maximum_is_flagged():
    X, y, bases = reference("low_response_16")
    summary = CallbackELRTest(*bases).fit(X, y).summary()
    assert "Rival maximum" in summary
    assert "Weak identification" in summary


@pytest.mark.slow
def test_a_mean_that_is_small_beside_its_error_is_flagged():
    X, y = make_callback_data(1500, outcomes=stats.gamma(0.2), alpha=[[-1.2] * 3], beta=0, random_state=0)
    model = CallbackDRM("rank", "rank").fit(X, y)
    means = model.bootstrap(50, 0).estimates().loc["mean"].iloc[:2]
    assert (means["se"] / means["estimate"]).max() > 0.15
    assert "Uncertain mean" in model.summary()
    assert "Uncertain mean" not in CallbackDRM("rank", "rank").fit(X + 5, y).summary()
