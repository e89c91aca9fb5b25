"""Checks of a fitted model against the respondents it was fitted to."""

from __future__ import annotations

from functools import partial

import numpy as np

from callbacktest._core.fitting import Fits, Limits, fit_nested, fit_one
from callbacktest._core.parameters import Layout, free_parameters, open_stages
from callbacktest._core.probabilities import masses, stage_log_probabilities
from callbacktest._core.sample import Sample, answered
from callbacktest._inference.model import Model
from callbacktest._inference.resampling import ModelSampler, Resampling, resample
from callbacktest._inference.result import LikelihoodRatioResult, chi2_result
from callbacktest._typing import Array

#: A late stage gets its own slopes only with this many respondents for each, or χ² would not hold.
RESPONDENTS_PER_SLOPE = 10


def expected_counts(sample: Sample, fits: Fits, mass: Array) -> Array:
    """(fits, groups, stages, support): the respondents that the model expects."""
    stages = np.exp(stage_log_probabilities(sample, fits, sample.response_basis)[:, :, :-1])
    return stages * (mass * sample.n_units[..., None])[:, :, None]


def discrepancy(sample: Sample, expected: Array) -> Array:
    """A Cramér–von Mises distance between observed and expected outcomes, over groups and stages."""
    residual = answered(sample.at_risk) - expected
    share = sample.weights / sample.weights.sum(axis=1, keepdims=True)
    scale = np.maximum(sample.n_by_stage, 1)
    total = np.zeros(len(expected))
    for values in sample.outcomes:
        order = np.argsort(values, kind="stable")
        # Tied values, which only a vector outcome leaves, are compared once all have been counted.
        last = np.searchsorted(values[order], values[order], side="right") - 1
        gap = residual[..., order].cumsum(axis=3)[..., last]
        total += (np.einsum("bgkj,bj->bgk", gap**2, share[:, order]) / scale).sum(axis=(1, 2))
    return total


def resample_discrepancy(model: Model, plan: Resampling) -> Array:
    """The discrepancy of each resample from its own refit."""
    summarise = partial(_refit, model.study.limits, model.homogeneous)
    return resample(ModelSampler.of(model), summarise, plan, "fit check")[:, 0]


def _refit(limits: Limits, homogeneous: bool, sample: Sample) -> Array:
    fits = fit_one(sample, limits, homogeneous)
    distance = discrepancy(sample, expected_counts(sample, fits, masses(sample, fits)))
    return np.where(fits.at_supremum, distance, np.nan)[:, None]


def common_slope_test(model: Model) -> LikelihoodRatioResult | None:
    """Free the slopes of the third and later stages; None if no stage can carry its own.

    Each group's first two stages keep one slope, which is what identifies the model.
    """
    sample = model.study.sample
    layout, is_open = Layout.of(sample, late_slopes=True), open_stages(sample)
    is_late = is_open & (is_open.cumsum(axis=2) > 2)
    is_late &= sample.n_by_stage >= RESPONDENTS_PER_SLOPE * layout.n_basis
    if not is_late.any():
        return None
    common = free_parameters(sample, layout, model.fit.free[0, :, 0])
    separate = common.copy()
    separate[..., layout.late] = np.repeat(is_late[..., 2:], layout.n_basis, axis=2)
    inner, outer = fit_nested(sample, layout, common, separate, model.study.limits)
    statistic, converged = 2 * (outer.loglik[0] - inner.loglik[0]), inner.converged[0] and outer.converged[0]
    return chi2_result(statistic, int(is_late.sum()) * layout.n_basis, bool(converged))
