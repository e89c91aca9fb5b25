"""Safeguarded Newton ascent to the nearest maximum, for a batch of fits at once."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from callbacktest._core.likelihood import Point, evaluate
from callbacktest._core.problem import Problem
from callbacktest._utils.typing import Array

# Step lengths are in whitened coordinates: 1 moves a logit by 1 per SD of the basis.
_FIRST_RADIUS = 0.6
_MIN_RADIUS = 1e-10
# At a maximum the step shrinks with the gain. Under separation the gain vanishes and the step does not.
_NEAR_STEP = 0.05
_VANISHED_GAIN = 1e-9
# The last step is taken unchecked, and leaves an error of about its square.
_FINAL_STEP = 5e-4
_FLAT_CURVATURE = 1e-12
_MAX_INNER_GAP = 0.05
_ROUNDING = 1e-13
# From this many parameters on, trying Cholesky first is worth a loop over the fits.
_MANY_PARAMETERS = 40

Batch = TypeVar("Batch", Point, "Ascent")


class Status(IntEnum):
    """How an ascent ended."""

    CONVERGED = 0
    #: The likelihood reached its supremum, but not at one finite parameter value.
    SEPARATED = 1
    MAX_ITER = 2
    STALLED = 3
    #: EM's own rule fired below the maximum.
    STOPPED_SHORT = 4


class Ascent(NamedTuple):
    """Where each ascent ended."""

    params: Array
    loglik: Array
    information: Array
    status: Array
    n_iter: Array


class _Step(NamedTuple):
    step: Array
    #: What the quadratic model says is left to gain: half the gradient's squared norm in the
    #: metric of the information.
    gain: Array
    #: The length of the unrestricted step, and the least curvature as a share of the greatest.
    length: Array
    curvature: Array


def select(batch: Batch, fits: Array) -> Batch:
    """Some of the fits in a batch."""
    return type(batch)(*(field[fits] for field in batch))


@np.errstate(all="ignore")
def climb(problem: Problem, start: Array, tol: float, max_iter: int, *, rough: bool = False) -> Ascent:
    """Climb from each start until less than `tol` of log-likelihood is left to gain.

    A `rough` ascent only locates a maximum, and does not tell convergence from separation.
    """
    n_fits = len(start)
    columns = np.flatnonzero(problem.free.any(axis=0))
    point = evaluate(problem, start, np.full(n_fits, _MAX_INNER_GAP))
    result = Ascent(
        params=start.copy(),
        loglik=np.full(n_fits, -np.inf),
        information=np.zeros(point.information.shape),
        status=np.full(n_fits, Status.STALLED),
        n_iter=np.zeros(n_fits, dtype=int),
    )
    active = np.flatnonzero(_is_finite(point))
    if len(active) < n_fits:
        problem, point = problem.take(active), select(point, active)
    radius = np.full(len(active), _FIRST_RADIUS)
    iteration = 0
    while len(active):
        step = _newton_step(point, problem.free.reshape(len(active), -1)[:, columns], columns, radius)
        proposal = _move(point, step.step, columns)
        left = step.gain + point.inner_gap
        is_concave = step.curvature > _FLAT_CURVATURE
        at_top = (left < tol) & (step.curvature > -_FLAT_CURVATURE)
        is_near = is_concave & (step.length < np.minimum(radius, _NEAR_STEP))
        is_final = (step.length < _FINAL_STEP) | (left < _VANISHED_GAIN)
        is_finished = at_top | is_near if rough else at_top & is_final
        done = is_finished | (radius < _MIN_RADIUS) | (iteration >= max_iter)
        if done.any():
            regular = is_finished & is_near
            unfinished = Status.MAX_ITER if iteration >= max_iter else Status.STALLED
            status = np.where(regular, Status.CONVERGED, np.where(is_finished, Status.SEPARATED, unfinished))
            # The last step of a converged fit is exact to second order and needs no evaluation.
            params = np.where(regular[:, None, None], proposal, point.params)
            loglik = np.where(regular, point.loglik + step.gain, point.loglik)
            ended = active[done]
            for field, values in zip(result, (params, loglik, point.information, status), strict=False):
                field[ended] = values[done]
            result.n_iter[ended] = iteration + regular[done]
            if done.all():
                break
            rest = np.flatnonzero(~done)
            problem, point = problem.take(rest), select(point, rest)
            active, radius, proposal, left = active[rest], radius[rest], proposal[rest], left[rest]
            step = _Step(*(field[rest] for field in step))
        trial = evaluate(problem, proposal, np.minimum(0.1 * (left + tol), _MAX_INNER_GAP))
        point, radius = _keep_better(point, trial, radius, step.length)
        iteration += 1
    return result


def _is_finite(point: Point) -> Array:
    return np.isfinite(point.loglik + point.information.sum(axis=(1, 2)))


def _newton_step(point: Point, free: Array, columns: Array, radius: Array) -> _Step:
    """The step on the free parameters, no longer than `radius` along any principal axis."""
    gradient = point.gradient[:, columns] * free
    information = point.information[:, columns[:, None], columns] * (free[:, None] & free[..., None])
    diagonal = np.einsum("bii->bi", information)
    scale = np.abs(diagonal).max(axis=1, keepdims=True, initial=1.0)
    diagonal += scale * ~free
    if len(columns) < _MANY_PARAMETERS:
        step = _spectral_step(information, gradient, radius[:, None], scale)
    else:
        each = map(_definite_step, information, gradient, radius, scale)
        step = _Step(*(np.concatenate(field) for field in zip(*each, strict=True)))
    return step._replace(step=step.step * free)


def _spectral_step(information: Array, gradient: Array, radius: Array, scale: Array) -> _Step:
    """A step that rises whatever the curvature: the likelihood is not concave."""
    curvature, axes = np.linalg.eigh(information)
    floor = _FLAT_CURVATURE * scale
    slope = (gradient[:, None] @ axes)[:, 0]
    along = slope / np.maximum(np.abs(curvature), floor)
    least = curvature.min(axis=1, initial=np.inf) / scale[:, 0]
    gain, length = (slope * along).sum(axis=1) / 2, np.abs(along).max(axis=1, initial=0.0)
    if least.min() < -_FLAT_CURVATURE:
        # Leave a saddle briskly, however small the gradient on it.
        along = np.where(curvature < -floor, np.copysign(np.maximum(np.abs(along), radius / 4), slope), along)
        length = np.abs(along).max(axis=1)
    along = np.minimum(np.maximum(along, -radius), radius)
    return _Step((axes @ along[..., None])[..., 0], gain, length, least)


def _definite_step(information: Array, gradient: Array, radius: Array, scale: Array) -> _Step:
    """One large fit's step, avoiding the eigendecomposition when the plain Newton step will do."""
    factor, failed = dpotrf(information)
    if not failed:
        step = dpotrs(factor, gradient)[0]
        length, least = np.abs(step).max(), np.diag(factor).min() ** 2 / scale[0]
        if length < radius and least > np.sqrt(_FLAT_CURVATURE):
            return _Step(step[None], np.array([step @ gradient / 2]), np.array([length]), np.array([least]))
    return _spectral_step(information[None], gradient[None], np.reshape(radius, (1, 1)), scale[None])


def _move(point: Point, step: Array, columns: Array) -> Array:
    """Take a step, and move the multipliers to where it should carry their minimum."""
    params = point.params.copy()
    params.reshape(len(params), -1)[:, columns] += step
    change = point.follow[..., 0] + (point.follow[..., 1 + columns] @ step[..., None])[..., 0]
    params[..., -1] *= 1 - np.minimum(np.maximum(change, -0.5), 0.5)
    return params


def _keep_better(point: Point, trial: Point, radius: Array, length: Array) -> tuple[Point, Array]:
    """Accept each trial that is no worse, and widen or narrow its trust region."""
    allowance = _ROUNDING * np.abs(point.loglik) + 2 * np.abs(point.inner_gap) ** 1.5
    better = _is_finite(trial) & (trial.loglik >= point.loglik - allowance)
    taken = np.minimum(length, radius)
    radius = np.where(better, np.maximum(radius, 2 * taken), taken / 3)
    if not better.all():
        worse = ~better
        for new, old in zip(trial, point, strict=True):
            new[worse] = old[worse]
    return trial, radius
