"""The safeguards of the ascent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from callbacktest import CallbackELRTest
from callbacktest._core import newton
from callbacktest._core.parameters import ignorable_start
from callbacktest._core.problem import Problem
from callbacktest.datasets import make_callback_data


@pytest.mark.slow
def test_cholesky_steps_reach_the_same_maximum(monkeypatch):
    X, y = make_callback_data(300, alpha=np.zeros((12, 2)), random_state=0)
    quick = CallbackELRTest("log", "log").fit(X, y)
    monkeypatch.setattr(newton, "_MANY_PARAMETERS", 10**6)
    assert quick.statistic_ == pytest.approx(CallbackELRTest("log", "log").fit(X, y).statistic_, abs=1e-6)


def test_a_start_that_overflows_spares_the_rest_of_its_batch(fitted):
    model = fitted._model
    problem = Problem.of(model.study.sample, model.fit.layout, model.fit.free).take(np.zeros(2, dtype=int))
    starts = ignorable_start(model.study.sample, model.fit.layout).repeat(2, axis=0)
    starts[0, :, model.fit.layout.slopes] = np.inf
    assert_allclose(newton.climb(problem, starts, 1e-6, 50).loglik, [-np.inf, model.loglik], atol=1e-6, rtol=0)
