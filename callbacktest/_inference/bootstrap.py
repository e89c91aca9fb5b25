"""Bootstrap replicates of the response parameters and the population estimates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from callbacktest._core.fitting import Limits, fit_one
from callbacktest._core.probabilities import masses, standardised
from callbacktest._core.sample import Sample
from callbacktest._inference.model import Model, Scales
from callbacktest._inference.resampling import Resampling, resample, sampler_of
from callbacktest._inference.statistics import Statistic, compute
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Replicates:
    """Estimates from the data (entry 0 of each leading axis) and from each resample that was fitted."""

    #: (1 + fitted, groups, stages + r)
    phi: Array
    statistics: list[Statistic]
    #: (1 + fitted, statistics, 3, groups), as `compute` gives them.
    estimates: Array
    n_resamples: int
    #: The fit's support and masses, and the design's degrees of freedom if there is one.
    outcomes: Array
    masses: Array
    df: int | None


def bootstrap(model: Model, statistics: list[Statistic], plan: Resampling, standardize: bool = False) -> Replicates:
    """Model-based resamples, or Rao–Wu replicates under a design."""
    study, phi = model.study, model.coefficients[None, :, model.fit.layout.phi]
    mass = standardised(study.sample, model.masses[None]) if standardize else model.masses[None]
    estimates = compute(statistics, study.sample, mass)
    summarise = partial(
        _refit, study.scales, study.limits, model.homogeneous, standardize, statistics, estimates[0, :, 0]
    )
    resampled = resample(sampler_of(model), summarise, plan, "bootstrap")
    fitted = resampled[~np.isnan(resampled[:, 0]), 1:].reshape(-1, phi.size + estimates.size)
    phi = np.concatenate([phi, fitted[:, : phi.size].reshape(-1, *phi.shape[1:])])
    estimates = np.concatenate([estimates, fitted[:, phi[0].size :].reshape(-1, *estimates.shape[1:])])
    if study.design is not None and study.design.stretch != 1:
        is_estimate = np.array([[True, *[each.kind == "quantile"] * 2] for each in statistics])[..., None]
        with np.errstate(invalid="ignore"):
            phi[1:] += (study.design.stretch - 1) * (phi[1:] - phi[0])
        estimates[1:] += (study.design.stretch - 1) * (estimates[1:] - estimates[0]) * is_estimate
    return Replicates(
        phi=phi,
        statistics=statistics,
        estimates=estimates,
        n_resamples=len(resampled),
        outcomes=study.sample.outcomes,
        masses=mass[0],
        df=None if study.design is None else study.design.df,
    )


def _refit(
    scales: Scales,
    limits: Limits,
    homogeneous: bool,
    standardize: bool,
    statistics: list[Statistic],
    observed: Array,
    sample: Sample,
) -> Array:
    fits = fit_one(sample, limits, homogeneous or sample.n_groups == 1)
    phi = scales.coefficients(sample, fits)[..., fits.layout.phi]
    mass = masses(sample, fits)
    estimates = compute(statistics, sample, standardised(sample, mass) if standardize else mass, observed)
    mark = np.where(fits.converged, 1.0, np.nan)
    return np.column_stack([mark, phi.reshape(len(mark), -1), estimates.reshape(len(mark), -1)])
