"""The search for the highest maximum, and the shortcuts that must not change it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest._core import binning, likelihood, newton
from callbacktest._core.fitting import Tolerances, fit_both
from callbacktest._core.parameters import ignorable_start
from callbacktest._core.problem import Problem
from callbacktest._inference.coarse import TEST_STEP, coarsened
from callbacktest._inference.resampling import ModelSampler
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


@pytest.mark.parametrize(
    ("r_basis", "level", "saving"),
    [(("identity", "log"), 0.5, 0.6), pytest.param("log", -2.5, 0.95, marks=pytest.mark.slow)],
)
@may_be_distorted
def test_dropping_ascents_that_are_bound_for_a_known_maximum_loses_none(monkeypatch, r_basis, level, saving):
    X, y = make_callback_data(1500, outcomes=stats.gamma(6), alpha=[[level] * 3], answer=0.7, random_state=1)
    sampler = ModelSampler.of(coarsened(CallbackDRM(r_basis, "log").fit(X, y)._model, TEST_STEP))
    drawn = sampler.sample.with_counts(*sampler.draw(np.random.default_rng(0), 5 if level > 0 else 60))
    evaluations = []

    def counted(problem, params, slack):
        evaluations[-1] += len(params)
        return likelihood.evaluate(problem, params, slack)

    def search(prune):
        evaluations.append(0)
        return fit_both(drawn, Tolerances(prune=prune))

    monkeypatch.setattr(newton, "evaluate", counted)
    for plain, pruned in zip(search(False), search(True), strict=True):
        assert_allclose(pruned.loglik, plain.loglik, rtol=0, atol=1e-5)
        # At low response, some resamples have a lower maximum too, at which the search must not stop.
        assert np.isfinite(plain.rival_gap).any() == (level < 0)
    assert evaluations[1] < saving * evaluations[0]
