"""The likelihood's derivatives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from callbacktest import CallbackDRM
from callbacktest._core import likelihood
from callbacktest._core.layout import Layout
from callbacktest._core.parameters import free_parameters, ignorable_start
from callbacktest._core.problem import Problem
from callbacktest.datasets import make_callback_data

from helpers import may_be_distorted


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fieldwork", "refusals"),
    [
        ({}, False),
        ({"give_up": 0.3}, False),
        ({"answer": 0.7}, False),
        ({"answer": [0.6, 1, 0.8], "give_up": 0.2}, True),
    ],
)
@may_be_distorted
@given(st.integers(0, 10_000), st.booleans(), st.booleans())
def test_derivatives_match_numerical_ones(fieldwork, refusals, seed, late_slopes, drifts):
    assert_derivatives(fieldwork, refusals, seed, late_slopes, drifts)


def test_derivatives_match_in_one_small_survey():
    assert_derivatives({"answer": 0.7, "give_up": 0.2}, refusals=False, seed=0, late_slopes=False, drifts=False)


def assert_derivatives(fieldwork, refusals, seed, late_slopes, drifts):
    rng = np.random.default_rng(seed)
    X, y = make_callback_data(80, alpha=np.full((3, 3), -0.5), random_state=rng, **fieldwork)
    sample = CallbackDRM(("log", "sqrt"), "log", homogeneous=True).fit(X, y)._model.study.sample
    layout = Layout.of(sample, late_slopes, refusals)
    free = free_parameters(sample, layout, np.arange(3) > 0)
    free[..., layout.late] = True
    problem = Problem.of(sample, layout, free, rng.normal(0, 0.1, (1, 3, layout.n_trials, 2)) if drifts else None)
    is_free = np.pad(free, [(0, 0), (0, 0), (0, len(layout.cells))])
    centre = ignorable_start(sample, layout) + rng.normal(0, 0.1, is_free.shape) * is_free
    moves = np.eye(is_free.size)[is_free.ravel()].reshape(-1, *is_free.shape[1:]) * 1e-5

    def at(params):
        return likelihood.evaluate(problem, params, np.full(len(params), 1e-20))

    point, up, down = at(centre), at(centre + moves), at(centre - moves)
    moving = free.ravel()
    assert_allclose(point.gradient[0, moving], (up.loglik - down.loglik) / 2e-5, atol=1e-5)
    curvature = (down.gradient - up.gradient)[:, moving] / 2e-5
    assert_allclose(point.information[0][np.ix_(moving, moving)], curvature, atol=1e-4, rtol=1e-6)
