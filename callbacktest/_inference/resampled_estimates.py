"""Bootstrap replicates of the response parameters and the population estimates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from callbacktest._core.probabilities import Masses, standardised
from callbacktest._core.sample import Sample
from callbacktest._inference.alone import GroupsAlone, has_one_stage
from callbacktest._inference.model import Model, Study
from callbacktest._inference.refits import Refitter
from callbacktest._inference.resampling import (
    DesignSampler,
    ModelSampler,
    Resampling,
    has_respondents,
    resample,
    resample_in_batches,
    sampler_of,
)
from callbacktest._inference.richer import with_open_tails
from callbacktest._inference.statistics import Statistic, compute
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Replicates:
    """Estimates from the data (entry 0 of each leading axis) and from each resample that was fitted."""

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
    #: (1 + fitted, groups, stages + r). Only the paper's model has them.
    phi: Array | None = None
    #: Other fits, under which the limits must hold too: with normal scores for ranks, and of each group alone.
    open_tails: Replicates | None = None
    alone: Replicates | None = None
    #: Whether the resamples are those of another fit, moved to lie around this one's estimates.
    is_recentred: bool = False

    @property
    def n_fitted(self) -> int:
        return len(self.estimates) - 1

    @property
    def n_failed(self) -> int:
        return self.n_resamples - self.n_fitted

    @property
    def other_fits(self) -> list[Replicates]:
        return [each for each in (self.open_tails, self.alone) if each is not None]


@dataclass(frozen=True)
class Populations:
    """Which distributions a bootstrap describes: a function from a sample and its groups' masses to their masses."""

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


@dataclass(frozen=True)
class _Estimator:
    """The step from the groups' masses on a study's support to the statistics of the populations described."""

    study: Study
    statistics: list[Statistic]
    populations: Populations

    def without_resamples(self, masses: Array, is_corrected: bool) -> Replicates:
        """The estimates from the data, whose groups have these (groups, support) masses."""
        sample = self.study.sample
        design = self.study.design
        described = self.populations(sample, Masses(masses[None], sample.weights, sample.n_units))
        return Replicates(
            statistics=self.statistics,
            estimates=compute(self.statistics, sample, described),
            n_resamples=0,
            outcomes=sample.outcomes,
            masses=described[0],
            df=None if design is None else design.df,
            is_corrected=is_corrected,
        )

    def of_resamples(self, data: Replicates, found: Masses) -> Array:
        """A row of estimates for each resample."""
        sample = self.study.sample
        described = self.populations(sample, found)
        estimates = compute(self.statistics, sample, described, data.estimates[0, :, 0], found.weights)
        return estimates.reshape(len(estimates), -1)

    def with_resamples(self, data: Replicates, rows: Array, n_resamples: int) -> Replicates:
        """The data's estimates, followed by those in the `rows` of the resamples that were fitted."""
        estimates = np.concatenate([data.estimates, rows.reshape(-1, *data.estimates.shape[1:])])
        # The other two numbers of a mean or a Gini coefficient are only scales.
        is_estimate = np.array([[True, *[each.kind == "quantile"] * 2] for each in self.statistics])
        estimates = np.where(is_estimate[..., None], _stretched(self.study, estimates), estimates)
        return replace(data, estimates=estimates, n_resamples=n_resamples)

    def with_open_tails(self, replicates: Replicates, open_masses: Array) -> Replicates:
        """Add the fit that has these masses. It is not resampled, but taken to vary as the `replicates` do."""
        other = self.without_resamples(open_masses, replicates.is_corrected)
        estimates = replicates.estimates.copy()
        estimates[:, :, 0] += other.estimates[0, :, 0] - replicates.estimates[0, :, 0]
        recentred = replace(other, estimates=estimates, n_resamples=replicates.n_resamples, is_recentred=True)
        return replace(replicates, open_tails=recentred)


def _stretched(study: Study, values: Array) -> Array:
    """Move each resample away from entry 0, by as much as the design's rule for lone clusters requires."""
    if study.design is None or study.design.stretch == 1:
        return values
    with np.errstate(invalid="ignore"):
        resamples = values[1:] + (study.design.stretch - 1) * (values[1:] - values[0])
    return np.concatenate([values[:1], resamples])


def _is_corrected(model: Model) -> bool:
    return bool(model.fit.free[..., model.fit.layout.slopes].any() and model.study.sample.unseen.any())


def bootstrap(
    model: Model, statistics: list[Statistic], plan: Resampling, is_ranked: tuple[bool, bool], described: Populations
) -> Replicates:
    """Model-based resamples, or Rao–Wu replicates under a design. `is_ranked` says if r, and q, is the rank alone."""
    estimator = _Estimator(model.study, statistics, described)
    data = estimator.without_resamples(model.masses, _is_corrected(model))
    refitter = Refitter.of(model)
    summarise = partial(_refit, estimator, data, refitter)
    resampled = resample(sampler_of(model), summarise, plan, "bootstrap", refitter.coarse_support)

    phi = model.coefficients[None, :, model.fit.layout.phi]
    fitted = _fitted_rows(resampled, phi.size + data.estimates.size)
    phi = np.concatenate([phi, fitted[:, : phi.size].reshape(-1, *phi.shape[1:])])
    replicates = estimator.with_resamples(data, fitted[:, phi[0].size :], len(resampled))
    replicates = replace(replicates, phi=_stretched(model.study, phi))
    other = with_open_tails(model, *is_ranked)
    return replicates if other is None else estimator.with_open_tails(replicates, other.masses)


def _fitted_rows(resampled: Array, width: int) -> Array:
    """The rows of the resamples that were fitted, without the first column, which marks the others by NaN."""
    return resampled[~np.isnan(resampled[:, 0]), 1:].reshape(-1, width)


def _refit(estimator: _Estimator, data: Replicates, refitter: Refitter, drawn: Sample) -> Array:
    """Refit the resamples. Each gets a row: 1 if its fit converged, then φ, then the estimates."""
    fits, found = refitter(drawn)
    phi = estimator.study.scales.coefficients(drawn, fits)[..., fits.layout.phi]
    estimates = np.concatenate([estimator.of_resamples(data, each) for each in found])
    mark = np.where(fits.converged, 1.0, np.nan)
    return np.column_stack([mark, phi.reshape(len(mark), -1), estimates])


def bootstrap_alone(
    alone: GroupsAlone, statistics: list[Statistic], plan: Resampling, is_r_ranked: bool, described: Populations
) -> Replicates:
    """Resamples of each group from its own fit, or Rao–Wu replicates under a design. Each group is refitted alone."""
    models = {group: own.model for group, own in alone.fits.items()}
    estimator = _Estimator(alone.study, statistics, described)
    data = estimator.without_resamples(alone.masses, any(map(_is_corrected, models.values())))
    if not models:
        return data
    parts = {group: (sampler_of(model), Refitter.of(model)) for group, model in models.items()}
    task = partial(_refit_alone, estimator, data, alone, parts)
    resampled = resample_in_batches(task, alone.masses.size, plan, "bootstrap of each group alone")
    replicates = estimator.with_resamples(data, _fitted_rows(resampled, data.estimates.size), len(resampled))

    others = {group: with_open_tails(model, is_r_ranked, False) for group, model in models.items()}
    if not any(others.values()):
        return replicates
    open_masses = alone.spread({group: (others[group] or model).masses for group, model in models.items()})
    return estimator.with_open_tails(replicates, open_masses)


def _refit_alone(
    estimator: _Estimator,
    data: Replicates,
    alone: GroupsAlone,
    parts: Mapping[int, tuple[ModelSampler | DesignSampler, Refitter]],
    rng: np.random.Generator,
    size: int,
) -> Array:
    """Draw resamples and refit each group alone. Each gets a row: 1 if every group was fitted, then the estimates."""
    sample = alone.study.sample
    seed = int(rng.integers(2**63))
    own_masses = {}
    is_fitted = np.ones(size, dtype=bool)
    weights = np.zeros((size, sample.n_support))
    n_units = sample.n_units.repeat(size, axis=0)
    for group, (sampler, refitter) in parts.items():
        # Groups may share clusters, so under a design all of them take the same replicate weights.
        stream = np.random.default_rng([seed, group] if alone.study.design is None else [seed])
        found = _refit_group(refitter, refitter.draw(sampler, stream, size), alone.fits[group].model)
        is_fitted &= ~np.isnan(found.mass[:, 0, 0])
        if estimator.populations.standardize:
            is_fitted &= alone.fits[group].model.study.sample.by_pattern(found.weights).all(axis=1)
        own_masses[group] = found.mass
        weights[:, alone.fits[group].points] += found.weights
        n_units[:, group] = found.n_units[:, 0]
    estimates = estimator.of_resamples(data, Masses(alone.spread(own_masses, (size,)), weights, n_units))
    return np.column_stack([np.where(is_fitted, 1.0, np.nan), estimates])


def _refit_group(refitter: Refitter, drawn: Sample, model: Model) -> Masses:
    """The masses of one group in each resample, on the support of its `model`. NaN where it could not be fitted.

    A separated resample counts. Its masses have a limit, though its slopes have none, and leaving it out would drop
    the most extreme estimates, as when a resample loses a rare category.
    """
    size = len(drawn.at_risk)
    n_support = model.study.sample.n_support
    mass = np.full((size, 1, n_support), np.nan)
    weights = np.zeros((size, n_support))
    is_usable = has_respondents(drawn) & ~has_one_stage(drawn)
    if is_usable.any():
        fits, found = refitter(drawn.take(is_usable))
        refitted = Masses(*map(np.concatenate, zip(*found, strict=True)))
        mass[is_usable] = np.where(fits.at_supremum[:, None, None], refitted.mass, np.nan)
        weights[is_usable] = refitted.weights
    return Masses(mass, weights, drawn.n_units)
