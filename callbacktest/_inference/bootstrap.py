"""Bootstrap replicates of the response parameters and the population estimates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from callbacktest._core.fitting import Limits, fit_one
from callbacktest._core.probabilities import masses
from callbacktest._core.sample import Sample
from callbacktest._inference.functionals import gini, quantiles
from callbacktest._inference.model import Model, Scales
from callbacktest._inference.resampling import Resampling, resample, sampler_of
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Replicates:
    """Estimates from the data (entry 0 of each leading axis) and from each resample that was fitted."""

    #: (1 + fitted, groups, stages + r)
    phi: Array
    #: (1 + fitted, groups, outcome columns, mean + quantiles + Gini)
    estimates: Array
    n_resamples: int


def bootstrap(model: Model, probs: Array, plan: Resampling) -> Replicates:
    """Model-based resamples, or Rao–Wu replicates under a design."""
    study = model.study
    summarise = partial(_refit, study.scales, study.limits, model.homogeneous, probs)
    resampled = resample(sampler_of(model), summarise, plan, "bootstrap")
    phi = model.coefficients[None, :, model.fit.layout.response]
    estimates = _estimates(study.sample, model.masses[None], probs)
    fitted = resampled[~np.isnan(resampled[:, 0]), 1:].reshape(-1, phi.size + estimates.size)
    return Replicates(
        phi=np.concatenate([phi, fitted[:, : phi.size].reshape(-1, *phi.shape[1:])]),
        estimates=np.concatenate([estimates, fitted[:, phi.size :].reshape(-1, *estimates.shape[1:])]),
        n_resamples=len(resampled),
    )


def _refit(scales: Scales, limits: Limits, homogeneous: bool, probs: Array, sample: Sample) -> Array:
    fits = fit_one(sample, limits, homogeneous)
    phi = scales.coefficients(sample, fits)[..., fits.layout.response]
    estimates = _estimates(sample, masses(sample, fits), probs)
    mark = np.where(fits.converged, 1.0, np.nan)
    return np.column_stack([mark, phi.reshape(len(mark), -1), estimates.reshape(len(mark), -1)])


def _estimates(sample: Sample, mass: Array, probs: Array) -> Array:
    by_column = [
        np.concatenate([(mass @ values)[..., None], quantiles(values, mass, probs), gini(values, mass)[..., None]], -1)
        for values in sample.outcomes
    ]
    return np.stack(by_column, axis=2)
