"""Bootstrap replicates of the response parameters and the population estimates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from callbacktest._core.probabilities import Masses, standardised
from callbacktest._core.sample import Sample
from callbacktest._inference.model import Model, Study
from callbacktest._inference.refits import Refitter
from callbacktest._inference.resampling import Resampling, resample, sampler_of
from callbacktest._inference.richer import with_open_tails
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
    #: Whether the estimates correct for a response that depends on the outcome, which skews their errors.
    is_corrected: bool
    #: For a fit on ranks, the (statistics, groups) estimates and the masses of the same fit `with_open_tails`.
    open_estimates: Array | None
    open_masses: Array | None

    @property
    def n_failed(self) -> int:
        return self.n_resamples + 1 - len(self.phi)


@dataclass(frozen=True)
class Populations:
    """Which distributions a bootstrap describes. Called on a sample and the groups' masses, it gives theirs."""

    #: Whether each group gets the pooled mix of covariates.
    standardize: bool = False
    #: If all groups together follow the last one: the sampled units of each group, over those in the model.
    inflation: Array | None = None

    def __call__(self, sample: Sample, found: Masses) -> Array:
        mass = standardised(sample, found.mass, found.n_units) if self.standardize else found.mass
        if self.inflation is None:
            return mass
        sizes = (found.n_units * self.inflation)[:, None]
        return np.concatenate([mass, sizes @ mass / sizes.sum(axis=2, keepdims=True)], axis=1)


def bootstrap(
    model: Model, statistics: list[Statistic], plan: Resampling, is_ranked: tuple[bool, bool], described: Populations
) -> Replicates:
    """Model-based resamples, or Rao–Wu replicates under a design. `is_ranked` says if r, and q, is the rank alone."""
    study, phi = model.study, model.coefficients[None, :, model.fit.layout.phi]
    other = with_open_tails(model, *is_ranked)
    counts, refitter = (study.sample.weights, study.sample.n_units), Refitter.of(model)
    mass = described(study.sample, Masses(model.masses[None], *counts))
    open_mass = None if other is None else described(study.sample, Masses(other.masses[None], *counts))
    estimates = compute(statistics, study.sample, mass)
    summarise = partial(_refit, study, refitter, described, statistics, estimates[0, :, 0])
    bins = None if refitter.bins is None else (refitter.bins.study.sample, refitter.bins.edges)
    resampled = resample(sampler_of(model), summarise, plan, "bootstrap", bins)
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
        is_corrected=bool(model.fit.free[..., model.fit.layout.slopes].any() and study.sample.unseen.any()),
        open_estimates=None if open_mass is None else compute(statistics, study.sample, open_mass)[0, :, 0],
        open_masses=None if open_mass is None else open_mass[0],
    )


def _refit(
    study: Study,
    refitter: Refitter,
    described: Populations,
    statistics: list[Statistic],
    observed: Array,
    drawn: Sample,
) -> Array:
    fits, found = refitter(drawn)
    phi, sample = study.scales.coefficients(drawn, fits)[..., fits.layout.phi], study.sample
    estimates = np.concatenate(
        [compute(statistics, sample, described(sample, each), observed, each.weights) for each in found]
    )
    mark = np.where(fits.converged, 1.0, np.nan)
    return np.column_stack([mark, phi.reshape(len(mark), -1), estimates.reshape(len(mark), -1)])
