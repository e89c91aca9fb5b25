"""The three assumptions about those never reached, and the headline that weighs them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, SurveyDesign, compare_tests, simulate_power
from callbacktest.datasets import make_callback_data

from helpers import discrete_survey, fieldwork_survey, may_be_distorted

NAMES = ["trend", "last", "ignorable"]


def words(summary):
    return " ".join(summary.split())


def everything(model, X, y):
    """Numbers from every method that needs no resampling."""
    table = model.sensitivity([0.1], [], refusals=[], binnings=[]).table.query("on_grid")
    parts = (
        model.mean(),
        model.eta_,
        model.response_proba(X[:5]),
        model.nonresponse_weights(X, y),
        model.score(X, y, 1),
    )
    return np.concatenate(
        [*map(np.ravel, parts), table["pvalue"], model.pairwise_tests()["pvalue"], model.coef_table()["se"]]
    )


@pytest.mark.slow
@pytest.mark.parametrize("has_design", [False, True])
@pytest.mark.parametrize("solver", ["newton", "em"])
def test_last_counts_the_unreached_as_reached_at_the_last_stage(has_design, solver):
    X, y = fieldwork_survey(n_groups=3)
    design = SurveyDesign(1 + y.index % 2, clusters=y.index % 50) if has_design else None
    recoded = y.assign(reached=y["reached"] | (y["attempt"] == 3))
    last = CallbackELRTest(nonrespondents="last", solver=solver, tol=1e-9).fit(X, y, design=design)
    by_hand = CallbackELRTest().fit(X, recoded, design=design)
    assert [last.loglik_, last.pvalue_] == pytest.approx([by_hand.loglik_, by_hand.pvalue_], abs=1e-5)
    assert_allclose(everything(last, X, y), everything(by_hand, X, recoded), atol=1e-4)


def test_last_with_two_stages_weights_up_the_late_respondents():
    X, y = discrete_survey()
    X = (X > 3).astype(float).where(X.notna())
    means = X["outcome"].groupby([y["group"], y["attempt"]]).mean().unstack()
    early = (y["attempt"] == 1).groupby(y["group"]).mean()
    assert_allclose(
        CallbackDRM(nonrespondents="last").fit(X, y).mean(), early * means[1] + (1 - early) * means[2], atol=1e-6
    )


@pytest.mark.parametrize("n_columns", [2, 3])
@pytest.mark.parametrize("has_design", [False, True])
@pytest.mark.parametrize("n_attempts", [1, 3])
@pytest.mark.filterwarnings("ignore:Weak identification")
def test_last_is_each_groups_own_last_stage(n_columns, has_design, n_attempts):
    X, y = discrete_survey(n_stages=4, n_units=3000, answer=0.7 if n_columns == 3 else 1)
    X = (X > 3).astype(float).where(X.notna())
    is_cut = (y["group"] == 0) & (y["attempt"] > n_attempts)
    X, y = (
        X.mask(is_cut, axis=0),
        y.assign(attempt=y["attempt"].mask(is_cut, n_attempts), reached=y["reached"] & ~is_cut),
    )
    design = SurveyDesign(np.ones(len(y))) if has_design else None
    model = CallbackDRM(nonrespondents="last").fit(X, y.iloc[:, :n_columns], design=design)
    # With a binary outcome the density ratio is free, so one group's fit does not depend on the other's.
    own = y["group"] == 0
    alone = X["outcome"][own].mean()
    if n_attempts > 1:
        alone = CallbackDRM(nonrespondents="last").fit(X[own], y[own].iloc[:, :n_columns]).mean().item()
    assert model.mean()[0] == pytest.approx(alone, abs=1e-6)
    assert model.bootstrap(30, 0)._replicates.estimates[1:, 0, 0, 0].mean() == pytest.approx(alone, abs=0.007)
    assert f"each group's own: attempt {n_attempts} in 0, attempt 4 in 1." in words(model.summary())


@pytest.mark.parametrize("survey", [discrete_survey, fieldwork_survey])
@pytest.mark.parametrize("solver", ["newton", "em"])
def test_ignorable_is_the_test_on_respondents(survey, solver):
    X, y = survey()
    seen = X["outcome"].notna()
    test = CallbackELRTest(nonrespondents="ignorable", solver=solver, tol=1e-9).fit(X, y)
    assert test.statistic_ == pytest.approx(CallbackELRTest().fit(X[seen], y["group"][seen]).statistic_, abs=1e-5)
    assert_allclose(test.mean(), X["outcome"].groupby(y["group"]).mean(), atol=1e-4)
    assert (test.beta_ == 0).all()
    assert test.aic_ == pytest.approx(-2 * test.loglik_ + 2 * (1 + test.alpha_.size))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES[1:])
def test_resampling_keeps_the_assumption(name):
    X, y = discrete_survey(n_stages=3, n_units=3000)
    test = CallbackELRTest(nonrespondents=name).fit(X, y)
    for model in (test, CallbackELRTest(nonrespondents=name).fit(X, y, design=SurveyDesign(np.ones(6000)))):
        means = model.bootstrap(100, 0)._replicates.estimates[1:, 0, 0]
        assert_allclose(means.mean(axis=0), model.mean(), atol=0.012)
    selector = BasisSelector(test, {"q_basis": ["identity"]}).fit(X, y)
    assert selector.test("bootstrap", 60, 0).pvalue == test.test("bootstrap", 60, 0).pvalue
    assert compare_tests(X, y, nonrespondents=name)["pvalue"].iloc[0] == test.pvalue_


@pytest.mark.slow
def test_a_wrong_assumption_shows_in_a_simulation():
    power = [
        simulate_power(500, beta=[-1.5, 0], nonrespondents=name, n_simulations=20, random_state=0)["power"][0]
        for name in NAMES[::2]
    ]
    assert power[0] < 0.2 < 0.9 < power[1]


@pytest.mark.slow
@pytest.mark.parametrize("own", NAMES)
def test_the_comparison_is_each_assumptions_own_fit(own):
    X, y = fieldwork_survey(n_units=500)
    table = CallbackDRM(nonrespondents=own).fit(X, y).compare_assumptions(20, 0)
    assert list(table.index) == NAMES
    for name, row in table.iterrows():
        test = CallbackELRTest(nonrespondents=name).fit(X, y)
        limits = test.bootstrap(20, 0).estimates().loc["mean"].iloc[:2]
        assert_allclose(
            row[:"converged"].iloc[:-1].astype(float),
            [test.statistic_, test.pvalue_, *test.mean(), *limits["lower"], *limits["upper"]],
            atol=1e-6,
        )


def test_the_headline_says_which_assumption_the_verdict_needs(fitted):
    text = words(fitted.summary())
    assert 'this one takes "trend", and the data do show a difference under "last" and "ignorable".' in text
    trend, last, ignorable = fitted.compare_assumptions()["pvalue"]
    assert f"p-value {trend:.2f} {last:.2g} {ignorable:.1e}" in text
    assert "The table's p-values are chi-square ones" in words(fitted.summary(fitted.test("bootstrap", 9, 0)))
    assert "whole population" not in text
    clear = CallbackELRTest().fit(*discrete_survey(n_units=10_000))
    assert "give this verdict, though all three may be wrong" in words(clear.summary())


@may_be_distorted
def test_what_speaks_against_the_model_comes_first():
    X, y = make_callback_data(4000, beta=-1, random_state=0)
    test = CallbackELRTest("sqrt", "log").fit(X, y)
    verdict, first, *_ = words(test.summary(checks=[test.check_fit(39, 0)])).split("! ")
    assert first.startswith("A fit check speaks against the model")
    assert "but see the cautions below." in verdict


def test_a_thin_last_stage_is_flagged():
    X, y = make_callback_data(300, alpha=[[0, 0, -4]], random_state=0)
    assert "! The last stage is thin" in words(CallbackDRM("log", "log", nonrespondents="last").fit(X, y).summary())
    assert "! The last stage is thin" not in words(CallbackDRM("log", "log").fit(X, y).summary())


def test_what_is_refused(example):
    with pytest.raises(ValueError, match="nonrespondents must be"):
        CallbackDRM(nonrespondents="mar").fit(*example)
    with pytest.raises(ValueError, match="Take nonrespondents out of param_grid"):
        BasisSelector(CallbackDRM("log"), {"nonrespondents": NAMES}).fit(*example)
    with pytest.raises(ValueError, match="complete data"):
        CallbackDRM(nonrespondents="last").fit([[1], [3], [2], [4]], [0, 0, 1, 1]).compare_assumptions()


def test_the_summary_says_when_last_is_no_real_alternative():
    X, y = make_callback_data(1500, alpha=[[-0.5] * 5], give_up=0.4, random_state=0)
    sparse, merged = (CallbackELRTest("log", "log", attempt_bins=bins).fit(X, y).summary() for bins in (None, [1]))
    assert "must nearly agree" in " ".join(sparse.split())
    assert "must nearly agree" not in " ".join(merged.split())
