"""A finite population correction shrinks the variance of sampling, and leaves that of response."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM, CallbackELRTest, SurveyDesign
from callbacktest._inference.response_noise import Moves
from callbacktest.datasets import make_callback_data

from helpers import fieldwork_survey

pytestmark = pytest.mark.slow

POPULATION = 1.0 + np.random.default_rng(0).binomial(5, 0.45, 4000)
FIELDWORK = {"alpha": [[0.3, 0.6, 0.6]], "beta": [-0.4, -0.2], "r_basis": "identity", "answer": 0.7, "give_up": 0.2}


def finite(n_rows, fraction, **columns):
    return SurveyDesign(**columns, fpc=np.full(n_rows, fraction))


def draw(fraction, seed):
    """A sample of each of two identical populations."""
    size = int(fraction * len(POPULATION))
    return make_callback_data(
        size, outcomes=lambda rng, size: rng.permutation(POPULATION)[:size], **FIELDWORK, random_state=seed
    )


@pytest.mark.parametrize("fraction", [0.5, 1])
def test_errors_match_the_spread_over_samples_of_a_finite_population(fraction):
    fits = [CallbackDRM().fit(*draw(fraction, seed)) for seed in range(200)]
    spread = np.std([[fit.theta_[0, 1], *fit.beta_[:, 0], *fit.mean()] for fit in fits], axis=0)
    X, y = draw(fraction, 200)
    model = CallbackDRM().fit(X, y, design=finite(len(X), fraction))
    errors, boot = model.coef_table()["se"].swaplevel(), model.bootstrap(400, 0)
    found = [*errors["theta[outcome]"], *errors["beta[outcome]"], *boot.estimates().loc["mean", "se"].iloc[:2]]
    assert_allclose(found, spread, rtol=0.15)
    assert boot.phi_difference()["se"].iloc[-1] == pytest.approx(np.hypot(*spread[1:3]), rel=0.15)


@pytest.mark.parametrize("fraction", [0.3, 0.99, 1])
@pytest.mark.parametrize("is_worked", [True, False])
def test_respondents_at_random_are_a_smaller_sample_of_the_population(fraction, is_worked):
    X, y = make_callback_data(3000, beta=0, answer=0.6, random_state=0)
    X = (X > 1).astype(float).where(X.notna())
    is_idle = (y.index % 2 == 0) & (not is_worked)
    X, y = (
        X.mask(pd.Series(is_idle), axis=0),
        y.assign(attempt=y["attempt"] * ~is_idle, reached=y["reached"] & ~is_idle),
    )
    model = CallbackDRM(nonrespondents="ignorable").fit(X, y, design=finite(len(X), fraction, strata=y["group"]))
    seen = X["outcome"].groupby(y["group"]).agg(["mean", "var", "count"])
    variance = (1 - fraction * seen["count"] / 3000) * seen["var"] / seen["count"]
    of_log_odds = np.sqrt((variance / (seen["mean"] * (1 - seen["mean"])) ** 2).sum())
    assert model.coef_table().loc[(1, "theta[outcome]"), "se"] == pytest.approx(of_log_odds, rel=0.01)
    assert_allclose(model.bootstrap(600, 0).estimates().loc["mean", "se"].iloc[:2], np.sqrt(variance), rtol=0.08)


@pytest.mark.parametrize("assumption", ["trend", "last"])
def test_replicates_and_linearisation_agree_with_covariates_and_clusters(assumption):
    X, y = fieldwork_survey(n_units=2500)
    design = finite(len(X), 0.9, weights=1 + y.index % 2, clusters=y.index % 201)
    model = CallbackDRM(covariates="kind", nonrespondents=assumption)
    model.fit(X.assign(kind=y.index % 3), y, design=design)
    errors = model.coef_table()["se"].swaplevel()["beta[outcome]"]
    boot = model.bootstrap(400, 0)
    assert boot.n_failed == 0
    assert boot.phi_difference().loc["beta[outcome]", "se"] == pytest.approx(np.hypot(*errors), rel=0.1)


def test_replicates_of_a_census_survive_stages_of_one_or_two_units():
    X, y = make_callback_data(400, alpha=[[0] * 12], answer=0.6, random_state=0)
    boot = CallbackDRM("log", "log").fit(X, y, design=finite(800, 1)).bootstrap(50, 0)
    assert boot.n_failed == 0


def test_a_small_departure_moves_the_design_effect_of_a_census_little():
    X, y = draw(1, 0)
    test = CallbackELRTest().fit(X, y, design=finite(len(X), 1))
    table = test.sensitivity([1e-4], [1e-4], refusals=[1e-4], binnings=[]).table
    assert_allclose(table["statistic"], test.statistic_, rtol=0.02)


def test_the_checks_take_no_finite_population_correction():
    X, y = fieldwork_survey(n_units=600)
    Z = np.random.default_rng(0).normal(size=len(X))
    plain, census = (
        CallbackDRM().fit(X, y, design=design) for design in (SurveyDesign(np.ones(len(X))), finite(len(X), 1))
    )
    pd.testing.assert_frame_equal(census.check_known(Z, 9, 0).table, plain.check_known(Z, 9, 0).table)
    first, second = census.check_fit(19, 0), plain.check_fit(19, 0)
    assert (first.pvalue, first.slope_test) == (second.pvalue, second.slope_test)
    pd.testing.assert_frame_equal(first.table, second.table)


def test_response_is_random_in_a_cluster_taken_with_certainty():
    X, y = fieldwork_survey(n_units=1000)
    is_city = y.index % 10 > 0
    lone = SurveyDesign(strata=is_city, clusters=y.index * ~is_city, lonely_psu="certainty")
    certain, census = (
        CallbackDRM().fit(X, y, design=design) for design in (lone, SurveyDesign(strata=is_city, fpc=1.0 * is_city))
    )
    assert_allclose(certain.coef_table()["se"], census.coef_table()["se"], rtol=1e-6)
    Z = np.random.default_rng(0).normal(size=len(X))
    assert_allclose(certain.check_known(Z, 9, 0).table["se"], census.check_known(Z, 9, 0).table["se"], rtol=1e-6)


def test_a_census_in_which_all_answered_is_refused():
    X, y = draw(1, 0)
    seen = X["outcome"].notna()
    with pytest.raises(ValueError, match="every cluster was sampled, and every unit answered"):
        CallbackDRM().fit(X[seen], y["group"][seen], design=finite(seen.sum(), 1))


def test_the_nonrespondents_moves_have_the_covariance_of_drawing_their_cells():
    X, y = fieldwork_survey()
    moves = Moves.of(CallbackDRM().fit(X, y)._model)
    own = moves.cells[len(moves.stages) :][moves.place[len(moves.stages) :] == 1]
    sizes = y[X["outcome"].isna() & (y["group"] == 1)].groupby([~y["reached"], "attempt"]).size().to_numpy()
    assert_allclose(own.T @ own, stats.multinomial(sizes.sum(), sizes / sizes.sum()).cov())
