"""The safeguards of the ascent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from callbacktest import CallbackELRTest
from callbacktest._core import newton
from callbacktest._core.parameters import ignorable_start
from callbacktest._core.problem import Problem
from callbacktest._core.starts import sign_starts
from callbacktest.datasets import make_callback_data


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


def test_starts_that_close_on_a_known_maximum_stop_early_and_end_there(fitted, monkeypatch):
    sample, fit = fitted._model.study.sample, fitted._model.fit
    problem = Problem.of(sample, fit.layout, fit.free)
    starts = np.concatenate([fit.params, sign_starts(problem, ignorable_start(sample, fit.layout))[0]])
    owner, counts, evaluate = np.zeros(len(starts), int), [], newton.evaluate
    monkeypatch.setattr(newton, "evaluate", lambda *given: counts.append(len(given[1])) or evaluate(*given))
    apart = newton.climb(problem.take(owner), starts, 1e-3, 50, rough=True, owner=np.arange(len(starts)))
    alone = sum(counts)
    together = newton.climb(problem.take(owner), starts, 1e-3, 50, rough=True, owner=owner)
    assert sum(counts) - alone < alone
    assert_allclose(together.coefficients, apart.coefficients, atol=0.01)
    assert_allclose(together.loglik, fit.loglik[0], atol=1e-6, rtol=0)
