"""The search for the highest maximum, and the shortcuts that must not change it."""

import pytest
from numpy.testing import assert_allclose

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest._core import binning, likelihood, newton
from callbacktest._core.parameters import ignorable_start
from callbacktest._core.problem import Problem
from callbacktest.datasets import make_callback_data

from helpers import may_be_distorted


@pytest.mark.slow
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


@pytest.mark.slow
@may_be_distorted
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
