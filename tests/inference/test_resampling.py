"""Drawing resamples, and counting those that fail."""

import numpy as np
import pytest
from scipy import stats

from callbacktest import CallbackDRM
from callbacktest._core.sample import answered
from callbacktest._inference.resampling import ModelSampler, Resampling, resample
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import InferenceWarning

import oracle
from helpers import discrete_survey, fieldwork_survey


@pytest.mark.parametrize("n_units", [8, 2000])
def test_resamples_follow_the_fitted_model(n_units):
    model = CallbackDRM().fit(*discrete_survey())
    logits = model.alpha_[..., None] + (model.beta_ * model.support_.T)[:, None]
    joint = oracle.stage_chances(logits) * model.masses_.T[:, None]
    sampler = ModelSampler.of(model._model)
    # Fewer units than cells takes the other way of drawing.
    sized = sampler.sample.with_counts(answered(sampler.sample.at_risk) * 0, n_units * (sampler.sample.unseen > 0))
    counts, missing = ModelSampler(sized, sampler.chances).draw(np.random.default_rng(0), 5000)
    observed = np.c_[counts.sum(axis=0).reshape(2, -1), missing.sum(axis=(0, 2, 3, 4))]
    expected = np.c_[joint[:, :-1].reshape(2, -1), joint[:, -1].sum(axis=1)] * 5000 * n_units
    assert (stats.chisquare(observed, expected, axis=1).pvalue > 1e-3).all()


@pytest.mark.slow
def test_failed_resamples_are_counted_and_warned_about():
    X, y = make_callback_data([300, 7], alpha=[[-0.5, 0]], random_state=4)
    model = CallbackDRM("log", "log").fit(X, y)
    with pytest.warns(InferenceWarning, match="of 100 resamples failed") as caught:
        boot = model.bootstrap(100, 0)
    assert 0 < boot.n_failed < 100
    assert str(caught[0].message).startswith(f"{boot.n_failed} of")
    assert boot.estimates().attrs["n_failed"] == boot.n_failed
    assert np.isfinite(boot.estimates()["se"]).all()


@pytest.mark.parametrize("n_resamples", [1, 200])
def test_a_resample_that_loses_a_group_is_a_failure(n_resamples):
    X, y = make_callback_data([300, 30], random_state=0)
    model = CallbackDRM("log", "log", homogeneous=True).fit(X, y)._model
    sampler = ModelSampler.of(model)
    # Group 1 now has no respondent in half of the resamples, or in all of them.
    never = 0.5 ** (1 / 30) if n_resamples > 1 else 1.0
    sampler.chances[1] = np.r_[sampler.chances[1, :-1] / sampler.chances[1, :-1].sum() * (1 - never), never]
    with pytest.warns(InferenceWarning, match="had no respondents"):
        seen = resample(sampler, lambda drawn: drawn.n_by_stage.sum(axis=2), Resampling(n_resamples, 0), "test")
    assert np.isnan(seen[:, 0]).mean() == pytest.approx(never**30, abs=0.1)
    assert not (seen == 0).any()


def test_resamples_draw_refusals_and_effort_at_the_observed_rates():
    X, y = fieldwork_survey()
    model = CallbackDRM().fit(X, y)
    answer, effort = oracle.fieldwork_rates(X, y)
    logits = model.alpha_[..., None] + (model.beta_ * model.support_.T)[:, None]
    joint = oracle.stage_chances(logits) * model.masses_.T[:, None]
    found = joint[:, :-1].sum(axis=2)
    ended = (1 - found.cumsum(axis=1)) * -np.diff(effort, append=0)
    expected = np.c_[
        (joint[:, :-1] * (answer * effort)[..., None]).reshape(2, -1), found * effort * (1 - answer), ended
    ]
    counts, unseen = ModelSampler.of(model._model).draw(np.random.default_rng(0), 2000)
    observed = np.c_[counts.sum(axis=0).reshape(2, -1), unseen.sum(axis=0).reshape(2, -1)]
    assert (stats.chisquare(observed, expected * 2000 * 1500, axis=1).pvalue > 1e-3).all()
