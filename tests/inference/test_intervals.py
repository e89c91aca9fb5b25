"""Bootstrap intervals against their textbook forms, on complete data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM, SurveyDesign
from callbacktest._inference import statistics
from callbacktest._inference.functionals import gini
from callbacktest.datasets import make_callback_data

from helpers import discrete_survey

VALUES = np.random.default_rng(0).lognormal(size=(600, 1))


@pytest.fixture(scope="module")
def estimates():
    return (
        CallbackDRM()
        .fit(VALUES, np.zeros(600))
        .bootstrap(1500, 0, quantiles=[0.5, 0.98])
        .estimates()
        .droplevel("group")
    )


@pytest.mark.parametrize(("name", "prob"), [("median", 0.5), ("quantile 0.98", 0.98)])
@pytest.mark.skipif(not hasattr(stats, "quantile_test"), reason="the reference came with SciPy 1.12")
def test_quantile_limits_are_the_binomial_order_statistics(estimates, name, prob):
    exact = stats.quantile_test(VALUES[:, 0], p=prob).confidence_interval()
    assert_allclose(
        np.searchsorted(np.sort(VALUES[:, 0]), estimates.loc[name, ["lower", "upper"]]),
        np.searchsorted(np.sort(VALUES[:, 0]), exact),
        atol=2,
    )


def test_the_mean_of_a_skewed_outcome_reaches_the_bootstrap_t_limit(estimates):
    drawn = np.random.default_rng(1).choice(VALUES[:, 0], (4000, 600))
    ratios = (drawn.mean(axis=1) - VALUES.mean()) / drawn.std(axis=1)
    assert estimates.loc["mean", "upper"] == pytest.approx(
        VALUES.mean() - np.quantile(ratios, 0.025) * VALUES.std(), abs=0.015
    )


def test_the_influence_on_the_gini_coefficient_matches_numerical_derivatives():
    values, mass = np.sort(VALUES[:20, 0]), np.random.default_rng(0).dirichlet(np.ones(20))
    _, influence = statistics.gini_influence(values, mass[None, None], np.r_[0, mass.cumsum()][None, None])
    nudged = mass + 1e-7 * (np.eye(20) - mass)
    assert_allclose(influence[0, 0], (gini(values, nudged) - gini(values, mass[None])) / 1e-7, atol=1e-5)


@pytest.mark.slow
def test_a_share_gets_wilsons_interval():
    found = CallbackDRM().fit(VALUES > 6, np.zeros(600)).bootstrap(2000, 0).proportions()
    exact = stats.binomtest(int((VALUES > 6).sum()), 600).proportion_ci(method="wilson")
    assert_allclose(found[["lower", "upper"]].iloc[1], exact, rtol=0.03)


@pytest.mark.slow
def test_quantiles_of_a_scale_have_whole_limits_under_a_design():
    X, y = discrete_survey(n_units=300)
    table = CallbackDRM().fit(X, y, design=SurveyDesign(clusters=y.index % 40)).bootstrap(100, 0).estimates()
    limits = table.drop(["mean", "gini"], level=0)[["lower", "upper"]]
    assert (limits % 1 == 0).all(axis=None)
    assert (limits["upper"] > limits["lower"]).any()


@pytest.mark.slow
@pytest.mark.parametrize("has_design", [False, True])
@pytest.mark.parametrize("assumption", ["trend", "last"])
@pytest.mark.usefixtures("_limits_of_the_model")
def test_differences_between_like_groups_lie_about_two_errors_each_way(has_design, assumption):
    X, y = make_callback_data(outcomes=stats.gamma(2.5), alpha=[[-0.5, 0, 0]], random_state=0)
    design = SurveyDesign(clusters=y.index % 100) if has_design else None
    table = CallbackDRM("log", "log", nonrespondents=assumption).fit(X, y, design=design).bootstrap(300, 0).estimates()
    table = table.xs("1 - 0", level="group")
    for side in ("lower", "upper"):
        assert_allclose(np.abs(table[side] - table["estimate"]) / table["se"], 2.15, atol=0.55)


@pytest.mark.slow
@pytest.mark.usefixtures("_limits_of_the_model")
def test_a_difference_of_quantiles_is_narrow_where_the_groups_err_together():
    values = np.random.default_rng(0).normal(size=(2000, 1))
    table = CallbackDRM().fit(values, np.arange(2000) % 2).bootstrap(1000, 0, quantiles=[0.9]).estimates()
    own, other, apart = (row for _, row in table.loc["quantile 0.9"].iterrows())
    # The groups share their support, so their errors correlate, by this much.
    assert 1 - apart["se"] ** 2 / (own["se"] ** 2 + other["se"] ** 2) > 0.3
    assert (apart["upper"] - apart["lower"]) / (3.92 * apart["se"]) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_the_interval_of_a_corrected_share_reaches_the_percentile_limits():
    X, y = make_callback_data(400, alpha=[[-1.5, -1]], beta=0, random_state=0)
    boot = CallbackDRM().fit((X > 3).astype("boolean").mask(X.isna()), y).bootstrap(400, 0)
    found, drawn = boot.proportions().iloc[3:5], boot._replicates.estimates[1:, 1, 0]
    assert (found["upper"] >= np.quantile(drawn, 0.975, axis=0)).all()
    assert (found["lower"] <= np.quantile(drawn, 0.025, axis=0)).all()


@pytest.mark.slow
@pytest.mark.usefixtures("_limits_of_the_model")
def test_each_end_of_a_difference_of_quantiles_takes_the_other_groups_opposite_end():
    values = np.random.default_rng(2).lognormal(np.repeat([0, 1.5], 400))[:, None]
    boot = CallbackDRM(q_basis="log").fit(values, np.repeat([0, 1], 400)).bootstrap(200, 0, quantiles=[0.98])
    first, second, apart = (row for _, row in boot.estimates().loc["quantile 0.98"].iterrows())
    drawn = boot._replicates.estimates[1:, 1, 0]
    correlation, percentiles = np.corrcoef(drawn.T)[0, 1], np.quantile(np.diff(drawn), [0.025, 0.975], method="weibull")
    for sign, own, opposite, percentile in zip(
        (-1, 1), ("lower", "upper"), ("upper", "lower"), percentiles, strict=True
    ):
        a, b = abs(second[own] - second["estimate"]), abs(first[opposite] - first["estimate"])
        margin = max(np.sqrt(a**2 + b**2 - 2 * correlation * a * b), sign * (percentile - apart["estimate"]))
        assert apart[own] == pytest.approx(apart["estimate"] + sign * margin)
