"""What a fitted model says: response probabilities, masses, and each respondent's score."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from callbacktest._core.fitting import Fits
from callbacktest._core.layout import Layout
from callbacktest._core.likelihood import multipliers_of
from callbacktest._core.patterns import covariate_shifts, localise
from callbacktest._core.rates import share
from callbacktest._core.sample import Sample
from callbacktest._core.terms import Points, denominator_gradient, terms
from callbacktest._utils.typing import Array

_BLOCK_BUDGET = 50_000


class Masses(NamedTuple):
    """The fitted distributions of some surveys on one support, with the counts behind them."""

    #: (surveys, groups, support)
    mass: Array
    #: As in `Sample`.
    weights: Array
    n_units: Array


def stage_log_probabilities(sample: Sample, fits: Fits, basis: Array, pattern: Array) -> Array:
    """(fits, groups, stages + 1, points): the log chance of being first reached at each stage, then never.

    These assume full effort. `basis` holds whitened response basis values, with the row of ones,
    and `pattern` the pattern of each.
    """
    logit = fits.layout.trial_coefficients(fits.params) @ basis
    if sample.patterns is not None:
        logit += covariate_shifts(fits.layout, sample.patterns.design, fits.params)[:, :, 1:, pattern]
    hazards = np.broadcast_to(sample.hazards, logit.shape[:3])
    logit[hazards == 0] = -np.inf
    logit[hazards == 1] = np.inf
    logs = np.zeros((*logit.shape[:2], logit.shape[2] + 1, logit.shape[3]))
    # The log chances of winning and of losing a trial share their costly part.
    shared = np.log1p(np.exp(-np.abs(logit)))
    logs[:, :, 1:] = (np.minimum(-logit, 0) - shared).cumsum(axis=2)
    logs[:, :, :-1] += np.minimum(logit, 0) - shared
    return logs


def answer_log_probabilities(sample: Sample, fits: Fits, basis: Array, pattern: Array) -> Array:
    """(fits, groups, stages, points): the log chance of having each stage, being first reached at it, and answering."""
    with np.errstate(divide="ignore"):
        return (
            stage_log_probabilities(sample, fits, basis, pattern)[:, :, :-1]
            + np.log(sample.rates.yields).swapaxes(2, 3)[..., pattern]
        )


def _by_pattern(sample: Sample, fits: Fits, drift: Array | None) -> Iterator[tuple[slice, Points, Array]]:
    """Each pattern's support points, what `terms` reads of them, and its local parameters."""
    local = (
        fits.params[:, None] if sample.patterns is None else localise(fits.layout, sample.patterns.design, fits.params)
    )
    for pattern, run in enumerate(sample.runs):
        yield run, _points(sample, fits.layout, run, drift), local[:, pattern]


def _points(sample: Sample, layout: Layout, at: slice | Array, drift: Array | None) -> Points:
    bases = (sample.response_basis[None, :, at], sample.tilt_basis[None, :, at])
    weights = sample.weights[:, at]
    return Points(layout.local, *bases, sample.n_units, weights, drift, not weights.all())


def _masses(points: Points, params: Array, block: slice) -> Array:
    part = terms(points, params, block)
    return part.ratio * (points.weights[:, None, block] / part.denominator(multipliers_of(points, params)))


@np.errstate(all="ignore")
def masses(sample: Sample, fits: Fits, drift: Array | None = None) -> Array:
    """(fits, groups, support): each group's population distribution, as in equation 6."""
    mass = np.empty((*fits.params.shape[:2], sample.n_support))
    width = max(256, _BLOCK_BUDGET // (len(mass) * sample.n_groups * (sample.n_stages + len(fits.layout.cells))))
    for run, points, params in _by_pattern(sample, fits, drift):
        for block in (slice(start, start + width) for start in range(0, run.stop - run.start, width)):
            mass[..., run][..., block] = _masses(points, params, block)
    mass /= mass.sum(axis=2, keepdims=True)
    return mass


def standardised(sample: Sample, mass: Array, n_units: Array | None = None) -> Array:
    """The (fits, groups, support) masses, with every group given the pooled mix of covariates.

    `n_units` are the sizes of the groups, if not the sample's own.
    """
    own = sample.by_pattern(mass)
    sizes = sample.n_units if n_units is None else n_units
    pooled = (sizes[:, None] @ own) / sizes.sum(axis=1)[:, None, None]
    return mass * share(pooled, own)[..., sample.pattern]


def nonresponse_rates(sample: Sample, fits: Fits) -> Array:
    """(fits, groups, patterns): the chance of a pattern and no answer. Each cell's mean a is M / λ."""
    layout = fits.layout
    means = share(layout.in_cells(sample.unseen), fits.params[..., layout.multipliers])
    return (
        (layout.in_cells(sample.rates.cell_rates) * means).reshape(*means.shape[:2], layout.n_patterns, -1).sum(axis=3)
    )


def score_parts(sample: Sample, fit: Fits, drift: Array | None) -> Iterator[tuple[slice, Array, Array]]:
    """For one fit, by pattern: its support points, ∇ log D there as (points, local parameters), and the hazards."""
    for run, points, params in _by_pattern(sample, fit, drift):
        part = terms(points, params, slice(None))
        multipliers = multipliers_of(points, params)
        hazard = part.odds * part.miss
        rows = np.empty((1, params.size, part.total.shape[2]))
        denominator_gradient(points, part, hazard, multipliers, 1 / part.denominator(multipliers), rows)
        yield run, rows[0].T, hazard[0]


@np.errstate(all="ignore")
def masses_at(sample: Sample, fit: Fits, at: Array) -> Array:
    """(groups, points): one fit's masses at a few support points, without covariates at a cost free of the support."""
    if sample.patterns is not None:
        return masses(sample, fit)[0][:, at]
    return _masses(_points(sample, fit.layout, at, None), fit.params, slice(None))[0]
