"""The likelihood's derivatives, and the shortcuts that must not change a result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest._core import binning, likelihood, newton
from callbacktest._core.fitting import Limits, fit_both
from callbacktest._core.multipliers import solve_each
from callbacktest._core.parameters import Layout, free_parameters, ignorable_start
from callbacktest._core.problem import Problem
from callbacktest._core.sample import answered, find_support
from callbacktest._core.search import polish
from callbacktest._inference.resampling import ModelSampler
from callbacktest.datasets import make_callback_data

import oracle
from helpers import discrete_survey


@given(st.integers(0, 10_000), st.booleans(), st.booleans())
def test_derivatives_match_numerical_ones(seed, late_slopes, drifts):
    rng = np.random.default_rng(seed)
    X, y = make_callback_data(80, alpha=np.full((3, 3), -0.5), random_state=rng)
    sample = CallbackDRM(("log", "sqrt"), "log", homogeneous=True).fit(X, y)._model.study.sample
    layout = Layout.of(sample, late_slopes)
    free = free_parameters(sample, layout, np.arange(3) > 0)
    free[..., layout.late] = True
    problem = Problem.of(sample, layout, free, rng.normal(0, 0.1, (1, 3, 3, 2)) if drifts else None)
    centre = ignorable_start(sample, layout) + rng.normal(0, 0.1, free.shape) * free
    moves = np.eye(free.size)[free.ravel()].reshape(-1, *free.shape[1:]) * 1e-5

    def at(params):
        return likelihood.evaluate(problem, params, np.full(len(params), 1e-20))

    point, up, down = at(centre), at(centre + moves), at(centre - moves)
    moving = free.ravel()
    assert_allclose(point.gradient[0, moving], (up.loglik - down.loglik) / 2e-5, atol=1e-5)
    curvature = (down.gradient - up.gradient)[:, moving] / 2e-5
    assert_allclose(point.information[0][np.ix_(moving, moving)], curvature, atol=1e-4, rtol=1e-6)


@pytest.mark.parametrize(("n_groups", "n_stages"), [(2, 2), (3, 4)])
def test_maximum_matches_brute_force(n_groups, n_stages):
    X, y = discrete_survey(n_groups, n_stages)
    test = CallbackELRTest().fit(X, y)
    assert test.loglik_ == pytest.approx(oracle.maximum(X, y, np.arange(n_groups) > 0), abs=1e-5)
    assert test.null_model_.loglik_ == pytest.approx(oracle.maximum(X, y, np.zeros(n_groups)), abs=1e-5)


@pytest.mark.parametrize("n_outcomes", [1, 2])
def test_binning_and_blocks_change_nothing(monkeypatch, n_outcomes):
    X, y = make_callback_data(5000, outcomes=lambda rng, size: rng.lognormal(size=(size, n_outcomes)), random_state=0)
    quick = CallbackELRTest("log", "log").fit(X, y)
    assert len(binning.pyramid(quick._model.study.sample)) == 4 - n_outcomes
    monkeypatch.setattr("callbacktest._core.fitting.pyramid", lambda sample: [sample])
    monkeypatch.setattr(likelihood, "_BLOCK_BUDGET", 10**9)
    plain = CallbackELRTest("log", "log").fit(X, y)
    assert quick.statistic_ == pytest.approx(plain.statistic_, abs=1e-6)
    assert_allclose(quick.phi_, plain.phi_, atol=1e-5)


def test_cholesky_steps_reach_the_same_maximum(monkeypatch):
    X, y = make_callback_data(300, alpha=np.zeros((12, 2)), random_state=0)
    quick = CallbackELRTest("log", "log").fit(X, y)
    monkeypatch.setattr(newton, "_MANY_PARAMETERS", 10**6)
    assert quick.statistic_ == pytest.approx(CallbackELRTest("log", "log").fit(X, y).statistic_, abs=1e-6)


@pytest.mark.parametrize("level", [0.0, -2.3])
def test_a_batch_of_resamples_equals_separate_fits(level):
    X, y = make_callback_data(500, alpha=[[level, level]], random_state=1)
    model = CallbackDRM("log", "log").fit(X, y)._model
    sample = model.study.sample
    drawn = sample.with_counts(*ModelSampler.of(model).draw(np.random.default_rng(0), 8))
    null, full = fit_both(drawn, Limits())
    for at, counts in enumerate(answered(drawn.at_risk)):
        group, stage, point = np.nonzero(counts)
        X = np.r_[sample.outcomes[0, point], np.nan, np.nan][:, None]
        y = np.c_[np.r_[group, 0, 1], np.r_[stage, 0, 0]]
        weights = np.r_[counts[counts > 0], drawn.n_nonrespondents[at]]
        assert weights.sum() == 1000
        alone = CallbackELRTest("log", "log").fit(X, y, sample_weight=weights)
        assert [null.loglik[at], full.loglik[at]] == pytest.approx([alone.null_model_.loglik_, alone.loglik_], abs=1e-5)


def test_one_start_misses_a_maximum_that_the_search_finds():
    gains = []
    for seed in range(12):
        X, y = make_callback_data(600, alpha=[[-2.5, -2.4]], random_state=seed)
        model = CallbackDRM("log", "log").fit(X, y)._model
        problem = Problem.of(model.study.sample, model.fit.layout, model.fit.free)
        single = newton.climb(problem, ignorable_start(model.study.sample, model.fit.layout), 1e-6, 200)
        gains.append(model.loglik - single.loglik[0])
    assert min(gains) > -1e-6
    assert max(gains) > 0.01


@given(
    st.lists(
        st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1.0, 1 + 2e-16, 1 + 5e-16]), min_size=1
    )
)
def test_support_is_the_sorted_distinct_values(values):
    values = np.array(values)
    support, order, point = find_support(values[None])
    assert_array_equal(support[0], np.unique(values))
    assert_array_equal(support[0, point], values[order])


def test_a_singular_system_spares_the_rest_of_its_batch():
    solved = solve_each(np.array([2 * np.eye(2), np.ones((2, 2))]), np.ones((2, 2, 1)))
    assert_array_equal(solved[..., 0], [[0.5, 0.5], [np.nan, np.nan]])


def test_a_start_that_overflows_spares_the_rest_of_its_batch(fitted):
    model = fitted._model
    problem = Problem.of(model.study.sample, model.fit.layout, model.fit.free).take(np.zeros(2, dtype=int))
    starts = ignorable_start(model.study.sample, model.fit.layout).repeat(2, axis=0)
    starts[0, :, model.fit.layout.slopes] = np.inf
    assert_allclose(newton.climb(problem, starts, 1e-6, 50).loglik, [-np.inf, model.loglik], atol=1e-6, rtol=0)


def test_the_full_model_restarts_from_the_null_if_the_search_leaves_it_below(fitted, monkeypatch):
    def spoiled(*arguments):
        found = polish(*arguments)
        found.ascent.loglik[found.owner == 1] -= 10
        return found

    monkeypatch.setattr("callbacktest._core.fitting.polish", spoiled)
    assert fit_both(fitted._model.study.sample, Limits())[1].loglik[0] == pytest.approx(fitted.loglik_, abs=1e-6)


def test_support_separates_values_that_differ_in_the_last_bit():
    values = 1 + np.random.default_rng(0).permutation(1000) * np.finfo(float).eps
    assert_array_equal(find_support(values[None])[0][0], np.sort(values))
