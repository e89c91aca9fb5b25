"""Algorithm 1 of Wang, Yu, Wang and Li, for any number of groups and of unseen cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit, log_expit, log_softmax, xlogy

from callbacktest._core.fitting import Fits, Tolerances
from callbacktest._core.layout import Layout
from callbacktest._core.likelihood import evaluate
from callbacktest._core.newton import Status
from callbacktest._core.parameters import ignorable_start
from callbacktest._core.problem import Problem
from callbacktest._core.rates import share
from callbacktest._core.sample import Sample, answered
from callbacktest._utils.typing import Array

PAPER_TOLERANCES = Tolerances(tol=1e-5, max_iter=20_000)
# EM counts as converged when it ends within this much log-likelihood of the highest maximum.
_SHORTFALL = 5e-3
_M_STEP_GAIN = 1e-10
_M_STEP_MAX_ITER = 50

#: A concave function's value, gradient and information.
_Objective = Callable[[Array], tuple[float, Array, Array]]


@dataclass(frozen=True)
class EMRun:
    """Where EM stopped, with its own masses and its log-likelihood after each iteration."""

    fit: Fits
    masses: Array
    path: Array
    #: How far below the highest maximum that Newton's search found.
    shortfall: float


def run_em(sample: Sample, highest: Fits, tolerances: Tolerances) -> EMRun:
    """Run Algorithm 1 from the paper's starting values, on the model of which `highest` is the best fit."""
    layout = highest.layout
    free = highest.free[0]
    missing = layout.in_cells(sample.unseen)[0]
    weights = sample.weights[0]
    # A stage that nobody or everybody won adds nothing, and its intercept stays where it is.
    is_open = sample.is_open[0, :, :, None]
    observed = sample.at_risk[0, :, 0]
    at_risk = sample.at_risk[0] * is_open
    wins = answered(sample.at_risk)[0] * is_open
    cells_faced = layout.faced.T * is_open
    cells_won = layout.won.T * is_open
    params = ignorable_start(sample, layout)[0]
    params[:, : layout.size][free] = 0.0
    baseline = weights / weights.sum()
    path: list[float] = []
    while True:
        logit = layout.trial_coefficients(params) @ sample.response_basis
        log_miss = log_expit(-logit)
        tilt = params[:, layout.tilt] @ sample.tilt_basis
        mass = np.exp(np.log(baseline) + tilt)
        log_chance = (layout.faced - layout.won) @ log_miss
        if layout.won.any():
            log_chance += layout.won @ log_expit(logit)
        unseen = mass[:, None] * np.exp(log_chance)
        # The chance of each unseen cell. With one cell a group, this is 1 − η of equation 22.
        rate = unseen.sum(axis=2)
        loglik = np.vdot(wins, logit) + np.vdot(at_risk, log_miss) + np.vdot(observed, tilt)
        path.append(loglik + weights @ np.log(baseline / weights) + xlogy(missing, rate).sum())
        stopped = len(path) > 1 and path[-1] - path[-2] < tolerances.tol
        if stopped or len(path) > tolerances.max_iter:
            break

        # E-step (equations 14, 15 and 17): share each cell's units among the observed outcomes.
        imputed = unseen * share(missing, rate)[..., None]
        # M-step (equation 16): a weighted logistic regression for the tilts, and one for each group's response.
        counts = observed + imputed.sum(axis=1)
        params[:, layout.tilt], baseline = _update_tilts(sample, counts, params[:, layout.tilt], free[:, 0])
        all_wins = wins + cells_won @ imputed
        all_at_risk = at_risk + cells_faced @ imputed
        for group, moving in enumerate(free[:, layout.response]):
            objective = partial(_response_terms, sample, layout, all_wins[group], all_at_risk[group])
            params[group, layout.response] = _maximise(objective, params[group, layout.response], moving)

    params[:, layout.multipliers] = share(missing, rate)
    return _judge(sample, highest, params, mass, np.array(path), stopped)


def _update_tilts(sample: Sample, counts: Array, tilts: Array, tilted: Array) -> tuple[Array, Array]:
    """The M-step of equation 16 for the tilts θ (equation 18), and then for the baseline masses p (equation 20)."""
    if tilted.any():
        moving = np.repeat(tilted, tilts.shape[1])
        tilts = _maximise(partial(_tilt_terms, sample, counts), tilts.ravel(), moving).reshape(tilts.shape)
    log_sizes = np.log(sample.n_units[0])[:, None]
    log_share = log_softmax(log_sizes + tilts @ sample.tilt_basis, axis=0)[0] - log_sizes[0]
    return tilts, counts.sum(axis=0) * np.exp(log_share).clip(np.finfo(float).tiny)


def _tilt_terms(sample: Sample, counts: Array, flat: Array) -> tuple[float, Array, Array]:
    """The objective of equation 19, a multinomial logistic likelihood, with its gradient and information."""
    basis = sample.tilt_basis
    total = counts.sum(axis=0)
    n_groups = len(counts)
    log_share = log_softmax(np.log(sample.n_units[0])[:, None] + flat.reshape(n_groups, -1) @ basis, axis=0)
    shares = np.exp(log_share)
    spread = (shares[:, None] * basis).reshape(len(flat), -1)
    information = -(spread * total) @ spread.T
    own = np.einsum("gigj->gij", information.reshape(n_groups, len(basis), n_groups, len(basis)))
    own += ((spread * total) @ basis.T).reshape(own.shape)
    return float(np.vdot(counts, log_share)), ((counts - total * shares) @ basis.T).ravel(), information


def _response_terms(
    sample: Sample, layout: Layout, wins: Array, trials: Array, response: Array
) -> tuple[float, Array, Array]:
    """One group's objective for φ in equation 21, a logistic likelihood, with its gradient and information."""
    basis = sample.response_basis
    design = layout.to_trials.reshape(layout.n_stages, len(basis), -1)
    logit = (design @ response) @ basis
    hazard = expit(logit)
    gradient = ((wins - trials * hazard) @ basis.T).ravel() @ layout.to_trials
    by_stage = ((trials * hazard * (1 - hazard))[:, None] * basis) @ basis.T
    information = (design.swapaxes(1, 2) @ by_stage @ design).sum(axis=0)
    return float(np.vdot(wins, logit) + np.vdot(trials, log_expit(-logit))), gradient, information


def _maximise(objective: _Objective, start: Array, moving: Array) -> Array:
    """Newton's method with step halving, so that an M-step never goes down."""
    point = start.copy()
    value, gradient, information = objective(point)
    for _ in range(_M_STEP_MAX_ITER):
        step = np.zeros_like(point)
        step[moving] = np.linalg.lstsq(information[np.ix_(moving, moving)], gradient[moving], rcond=None)[0]
        if step @ gradient < _M_STEP_GAIN:
            return point + step * (np.abs(step).max() < 1e-2)
        while (trial := objective(point + step))[0] < value - 1e-14 * abs(value):
            step /= 2
        point += step
        value, gradient, information = trial
    return point


@np.errstate(all="ignore")
def _judge(sample: Sample, highest: Fits, params: Array, mass: Array, path: Array, stopped: bool) -> EMRun:
    """EM's stopping rule can fire far from the maximum, so hold its end against Newton's."""
    shortfall = float(highest.loglik[0] - path[-1])
    if not stopped:
        status = Status.MAX_ITER
    else:
        status = Status.STOPPED_SHORT if shortfall > _SHORTFALL else Status(highest.status[0])
    point = evaluate(Problem.of(sample, highest.layout, highest.free), params[None], np.array([1e-10]))
    fit = replace(
        highest,
        params=params[None],
        loglik=path[-1:],
        information=point.information,
        status=np.array([status]),
        n_iter=np.array([len(path) - 1]),
    )
    return EMRun(fit, mass, path, shortfall)
