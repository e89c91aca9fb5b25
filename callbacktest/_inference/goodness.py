"""Checks of a fitted model against the respondents it was fitted to."""

from __future__ import annotations

from functools import partial

import numpy as np

from callbacktest._core.fitting import Fits, Limits, fit_nested, fit_one
from callbacktest._core.layout import Layout
from callbacktest._core.parameters import free_parameters
from callbacktest._core.probabilities import answer_log_probabilities, masses
from callbacktest._core.sample import Sample, answered
from callbacktest._inference.model import Model
from callbacktest._inference.resampling import ModelSampler, Resampling, resample
from callbacktest._inference.result import LikelihoodRatioResult, chi2_result, log_chi2_tail
from callbacktest._utils.typing import Array

#: A late stage gets its own slopes only with this many respondents for each.
RESPONDENTS_PER_SLOPE = 10


def expected_counts(sample: Sample, fits: Fits, mass: Array) -> Array:
    """(fits, groups, stages, support): the respondents that the model expects."""
    stages = np.exp(answer_log_probabilities(sample, fits, sample.response_basis))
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


def resample_checks(model: Model, with_slopes: bool, plan: Resampling) -> Array:
    """(resamples, 2): each resample's discrepancy from its own refit, and its evidence against the common slope."""
    summarise = partial(_refit, model.study.limits, model.homogeneous, with_slopes)
    return resample(ModelSampler.of(model), summarise, plan, "fit check")[:, [0, -1]]


def _refit(limits: Limits, homogeneous: bool, with_slopes: bool, sample: Sample) -> Array:
    fits = fit_one(sample, limits, homogeneous)
    distance = discrepancy(sample, expected_counts(sample, fits, masses(sample, fits)))
    evidence, usable = np.zeros_like(distance), fits.at_supremum
    if with_slopes:
        common, separate, df = _fit_late_slopes(sample, fits.free[:, :, 0], limits)
        usable = usable & common.at_supremum & separate.at_supremum
        evidence = -log_chi2_tail(2 * (np.where(usable, separate.loglik, np.nan) - common.loglik), np.maximum(df, 1))
    return np.where(usable, [distance, evidence], np.nan).T


def common_slope_test(model: Model) -> LikelihoodRatioResult | None:
    """Free the slopes of the third and later stages; None if no stage can carry its own.

    The χ² p-value here is too small, since late slopes are weakly identified: calibrate it by
    `resample_checks`.
    """
    if not _late_stages(model.study.sample).any():
        return None
    common, separate, df = _fit_late_slopes(model.study.sample, model.fit.free[:, :, 0], model.study.limits)
    converged = bool(common.converged[0] and separate.converged[0])
    return chi2_result(2 * (separate.loglik[0] - common.loglik[0]), int(df[0]), converged)


def _late_stages(sample: Sample) -> Array:
    """Where a slope is freed. Each group's first two stages keep theirs, which identifies the model."""
    is_open = sample.is_open & (sample.n_by_stage > 0)
    is_large = sample.n_by_stage >= RESPONDENTS_PER_SLOPE * (len(sample.response_basis) - 1)
    return is_open & (is_open.cumsum(axis=2) > 2) & is_large


def _fit_late_slopes(sample: Sample, tilted: Array, limits: Limits) -> tuple[Fits, Fits, Array]:
    """The fits with one slope and with late ones, and the number of slopes freed."""
    layout = Layout.of(sample, late_slopes=True)
    common = free_parameters(sample, layout, tilted)
    separate = common.copy()
    separate[..., layout.late] = np.repeat(_late_stages(sample)[..., 2:], layout.n_basis, axis=2)
    return *fit_nested(sample, layout, common, separate, limits), (separate & ~common).sum(axis=(1, 2))
