"""Fits against brute force, alone and in batches."""

import numpy as np
import pytest

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest._core.fitting import Tolerances, fit_both
from callbacktest._core.sample import answered
from callbacktest._core.search import polish
from callbacktest._inference.resampling import ModelSampler
from callbacktest.datasets import make_callback_data

import oracle
from helpers import discrete_survey, may_be_distorted


@pytest.mark.slow
@pytest.mark.parametrize(("n_groups", "n_stages"), [(2, 2), (3, 4)])
def test_maximum_matches_brute_force(n_groups, n_stages):
    X, y = discrete_survey(n_groups, n_stages)
    test = CallbackELRTest().fit(X, y)
    assert test.loglik_ == pytest.approx(oracle.maximum(X, y, np.arange(n_groups) > 0), abs=1e-5)
    assert test.null_model_.loglik_ == pytest.approx(oracle.maximum(X, y, np.zeros(n_groups)), abs=1e-5)


@pytest.mark.slow
@may_be_distorted
@pytest.mark.parametrize("level", [0.0, -2.3])
def test_a_batch_of_resamples_equals_separate_fits(level):
    X, y = make_callback_data(500, alpha=[[level, level]], random_state=1)
    model = CallbackDRM("log", "log").fit(X, y)._model
    sample = model.study.sample
    drawn = sample.with_counts(*ModelSampler.of(model).draw(np.random.default_rng(0), 8))
    null, full = fit_both(drawn, Tolerances())
    for at, counts in enumerate(answered(drawn.at_risk)):
        group, stage, point = np.nonzero(counts)
        X = np.r_[sample.outcomes[0, point], np.nan, np.nan][:, None]
        y = np.c_[np.r_[group, 0, 1], np.r_[stage, 0, 0]]
        weights = np.r_[counts[counts > 0], drawn.n_nonrespondents[at]]
        assert weights.sum() == 1000
        alone = CallbackELRTest("log", "log").fit(X, y, sample_weight=weights)
        assert [null.loglik[at], full.loglik[at]] == pytest.approx([alone.null_model_.loglik_, alone.loglik_], abs=1e-5)


def test_the_full_model_restarts_from_the_null_if_the_search_leaves_it_below(fitted, monkeypatch):
    def spoiled(*arguments):
        found = polish(*arguments)
        found.ascent.loglik[found.fit_of == 1] -= 10
        return found

    monkeypatch.setattr("callbacktest._core.fitting.polish", spoiled)
    assert fit_both(fitted._model.study.sample, Tolerances())[1].loglik[0] == pytest.approx(fitted.loglik_, abs=1e-6)
