"""What a fitted model says: response probabilities, masses, and each respondent's score."""

from __future__ import annotations

import numpy as np
from scipy.special import log_expit

from callbacktest._core.fitting import Fits
from callbacktest._core.likelihood import blocks, multipliers_of
from callbacktest._core.problem import Problem
from callbacktest._core.sample import Sample, share
from callbacktest._core.terms import Points, denominator_gradient, terms
from callbacktest._utils.typing import Array


def stage_log_probabilities(sample: Sample, fits: Fits, basis: Array) -> Array:
    """(fits, groups, stages + 1, points): the log chance of being first reached at each stage, then never.

    These assume full effort. `basis` holds whitened response basis values, with the row of ones.
    """
    logit = fits.layout.trial_coefficients(fits.params) @ basis
    hazards = np.broadcast_to(sample.hazards, logit.shape[:3])
    logit[hazards == 0] = -np.inf
    logit[hazards == 1] = np.inf
    logs = np.zeros((*logit.shape[:2], logit.shape[2] + 1, logit.shape[3]))
    logs[:, :, 1:] = log_expit(-logit).cumsum(axis=2)
    logs[:, :, :-1] += log_expit(logit)
    return logs


def answer_log_probabilities(sample: Sample, fits: Fits, basis: Array) -> Array:
    """(fits, groups, stages, points): the log chance of having each stage, being first reached at it, and answering."""
    with np.errstate(divide="ignore"):
        return stage_log_probabilities(sample, fits, basis)[:, :, :-1] + np.log(sample.yields)[..., None]


@np.errstate(all="ignore")
def masses(sample: Sample, fits: Fits, drift: Array | None = None) -> Array:
    """(fits, groups, support): each group's population distribution."""
    problem = Problem.of(sample, fits.layout, fits.free, drift)
    mass = np.empty((*fits.params.shape[:2], sample.n_support))
    for block in blocks(problem, len(mass)):
        part = terms(problem, fits.params, block)
        scale = problem.weights[:, None, block] / part.denominator(multipliers_of(problem, fits.params))
        np.multiply(part.ratio, scale, out=mass[..., block])
    mass /= mass.sum(axis=2, keepdims=True)
    return mass


def response_rates(sample: Sample, fits: Fits) -> Array:
    """(fits, groups): η, the chance of answering. The multipliers determine each cell's mean a as M / λ."""
    layout = fits.layout
    means = share(layout.in_cells(sample.unseen), fits.params[..., layout.multipliers])
    return 1 - (layout.in_cells(sample.cell_rates) * means).sum(axis=2)


def score_parts(problem: Problem, params: Array) -> tuple[Array, Array]:
    """For one fit, the gradient of log D as (support, coefficients + multipliers), and each trial's hazards."""
    gradients, hazards, multipliers = [], [], multipliers_of(problem, params)
    for block in blocks(problem, 1):
        part = terms(problem, params, block)
        hazard, rows = part.odds * part.miss, np.empty((1, params.size, part.total.shape[2]))
        denominator_gradient(problem, part, hazard, multipliers, 1 / part.denominator(multipliers), rows)
        gradients.append(rows[0].T)
        hazards.append(hazard[0])
    return np.concatenate(gradients), np.concatenate(hazards, axis=2)


@np.errstate(all="ignore")
def masses_at(sample: Sample, fit: Fits, points: Array) -> Array:
    """(groups, points): one fit's masses at a few support points, at a cost that does not grow with the support."""
    few = Points(
        fit.layout,
        sample.response_basis[:, points],
        sample.tilt_basis[:, points],
        sample.n_units,
        sample.weights[:, points],
    )
    part = terms(few, fit.params, slice(None))
    return (part.ratio * few.weights / part.denominator(fit.params[..., fit.layout.multipliers].reshape(1, -1)))[0]
