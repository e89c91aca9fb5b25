"""Further tests of homogeneity: calibrated by the bootstrap, and pair by pair."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from callbacktest._core.fitting import Tolerances, fit_both, fit_near
from callbacktest._core.sample import Sample
from callbacktest._inference.coarse import TEST_STEP, coarsened
from callbacktest._inference.covariance import covariance, design_effects, tilt_contrast
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model, degrees_of_freedom
from callbacktest._inference.resampling import ModelSampler, Resampling, resample
from callbacktest._inference.result import (
    LikelihoodRatioResult,
    bootstrap_result,
    chi2_result,
    log_chi2_tail,
    rao_scott,
)
from callbacktest._inference.selection import resample_selection, resampled_statistic
from callbacktest._utils.messages import option
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array

_PAIRS_AT_ONCE = 16
# A pair's null may exceed the full model by this much from rounding; more means the full fit missed its maximum.
_NESTING_ERROR = 1e-4


def bootstrap_call() -> str:
    return option("calibration", "bootstrap", python="test(calibration='bootstrap')")


def bootstrap_test(hypotheses: Hypotheses, plan: Resampling) -> LikelihoodRatioResult:
    """The test calibrated by resamples from the null fit."""
    null = hypotheses.models[0]
    if null.study.design is None:
        return bootstrap_result(hypotheses.test, resample_null(null, plan))
    return bootstrap_result(hypotheses.test, resample_selection(null, [hypotheses], [False], "bic", plan))


def resample_null(null: Model, plan: Resampling) -> Array:
    """The parametric bootstrap of the test: minus the log χ² p-value of each resample from the `null` fit."""
    sampler = ModelSampler.of(coarsened(null, TEST_STEP))
    tolerances = replace(null.study.tolerances, prune=True)
    return resample(sampler, partial(_refit, tolerances), plan, "null bootstrap")[:, 0]


def _refit(tolerances: Tolerances, sample: Sample) -> Array:
    return -log_chi2_tail(resampled_statistic(*fit_both(sample, tolerances)), degrees_of_freedom(sample))[:, None]


@one_blas_thread()
def pairwise_tests(hypotheses: Hypotheses) -> dict[tuple[int, int], LikelihoodRatioResult]:
    """Test each pair of groups inside the joint model, leaving the other groups free."""
    null, full = hypotheses.models
    study = hypotheses.study
    n_groups = study.sample.n_groups
    if n_groups == 2:
        return {(0, 1): hypotheses.test}
    pairs = list(combinations(range(n_groups), 2))
    results = {}
    design_based = covariance(full) if study.design else None
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        batch = np.array(pairs[start : start + _PAIRS_AT_ONCE])
        tilted = (np.arange(n_groups) != batch[..., None]).all(axis=1)
        seeds = np.stack([[_tie(full, pair), null.fit.params[0]] for pair in batch])
        fits = fit_near(study.sample, tilted, seeds, batch, study.tolerances)
        for (first, second), loglik, converged in zip(batch.tolist(), fits.loglik, fits.converged, strict=True):
            statistic = 2 * (full.loglik - loglik)
            sound = bool(converged and full.converged and statistic > -_NESTING_ERROR)
            result = chi2_result(statistic, full.fit.layout.n_tilt - 1, sound)
            if study.design is not None and design_based is not None:
                effects = design_effects(tilt_contrast(full, first, [second]), full.inverse_information, design_based)
                result = rao_scott(result, effects, study.design.df)
            results[first, second] = result
    return results


def _tie(full: Model, pair: Array) -> Array:
    """A start for the test of one pair: the full fit, with the pair's average as the baseline and both equal to it."""
    params = full.fit.params[0].copy()
    tilt = full.fit.layout.tilt
    if full.fit.layout.n_covariates:
        # The pair still differ in their covariates, so only their slopes are tied.
        params[pair, 1 : tilt.stop] = params[pair, 1 : tilt.stop].mean(axis=0)
        return params
    params[:, tilt] -= params[pair, tilt].mean(axis=0)
    params[pair, tilt] = 0
    return params


def holm(pvalues: Array) -> Array:
    """Holm's step-down adjustment. A NaN stays NaN, and still counts as a test."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)
