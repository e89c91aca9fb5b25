"""What a fitted model says: response probabilities, masses, and each respondent's score."""

from __future__ import annotations

import numpy as np
from scipy.special import log_expit

from callbacktest._core.fitting import Fits
from callbacktest._core.likelihood import denominator_slopes, terms
from callbacktest._core.parameters import observed_hazards
from callbacktest._core.problem import Problem
from callbacktest._core.sample import Sample
from callbacktest._utils.typing import Array


def stage_log_probabilities(sample: Sample, fits: Fits, basis: Array) -> Array:
    """(fits, groups, stages + 1, points): log chance of answering at each stage, then of never.

    `basis` holds whitened response basis values, with the row of ones.
    """
    logit = fits.layout.stage_coefficients(fits.params) @ basis
    hazards = np.broadcast_to(observed_hazards(sample), logit.shape[:3])
    logit[hazards == 0] = -np.inf
    logit[hazards == 1] = np.inf
    logs = np.zeros((*logit.shape[:2], logit.shape[2] + 1, logit.shape[3]))
    logs[:, :, 1:] = log_expit(-logit).cumsum(axis=2)
    logs[:, :, :-1] += log_expit(logit)
    return logs


@np.errstate(all="ignore")
def masses(sample: Sample, fits: Fits, drift: Array | None = None) -> Array:
    """(fits, groups, support): each group's population distribution."""
    problem = Problem.of(sample, fits.layout, fits.free, drift)
    mass = np.empty((*fits.params.shape[:2], sample.n_support))
    for part in terms(problem, fits.params):
        scale = problem.weights[:, None, part.block] / part.denominator(fits.params[..., -1])
        np.multiply(part.ratio, scale, out=mass[..., part.block])
    mass /= mass.sum(axis=2, keepdims=True)
    return mass


def response_rates(sample: Sample, fits: Fits) -> Array:
    """(fits, groups): η, which the multipliers determine as 1 - M / λ."""
    missing = sample.n_nonrespondents
    return 1 - missing / (fits.params[..., -1] + (missing == 0))


def score_parts(problem: Problem, params: Array) -> tuple[Array, Array]:
    """For one fit, the gradient of log D as (support, parameters), and the hazards."""
    layout = problem.layout
    gradients, hazards = [], []
    for part in terms(problem, params):
        multipliers = params[..., -1]
        slopes = np.empty((1, params.size, part.total.shape[2]))
        pull, _ = denominator_slopes(problem, part, multipliers, 1 / part.denominator(multipliers), slopes)
        gradients.append(slopes[0].T)
        hazards.append(pull[0, :, : layout.n_stages])
    return np.concatenate(gradients), np.concatenate(hazards, axis=2)
