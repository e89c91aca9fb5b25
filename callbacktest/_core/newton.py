"""Safeguarded Newton ascent to the nearest maximum, for a batch of fits at once."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from callbacktest._core.likelihood import Point, evaluate, multiplier_changes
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
# An ascent is bound for a known maximum if Newton's step would close this share of the distance, and end this near.
_CLOSING = 0.5
_WITHIN_REACH = 0.75
# From this many parameters on, trying Cholesky first is worth a loop over the fits.
_MANY_PARAMETERS = 40

Batch = TypeVar("Batch", Point, "Ascent", "_Step")


class Status(IntEnum):
    """How an ascent ended."""

    CONVERGED = 0
    #: The likelihood reached its supremum, but not at one finite parameter value.
    SEPARATED = 1
    MAX_ITER = 2
    STALLED = 3
    #: EM's own rule fired below the maximum.
    STOPPED_SHORT = 4
    #: It was stopped on its way to a maximum that is already known.
    REDUNDANT = 5


class Ascent(NamedTuple):
    """Where each ascent ended."""

    params: Array
    loglik: Array
    information: Array
    status: Array
    n_iter: Array

    @property
    def coefficients(self) -> Array:
        """(fits, groups, size): the parameters without their multipliers."""
        return self.params[..., : self.information.shape[1] // self.params.shape[1]]


class _Step(NamedTuple):
    #: The step within the trust region, and Newton's own.
    step: Array
    unrestricted: Array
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
def climb(
    problem: Problem, start: Array, tol: float, max_iter: int, *, rough: bool = False, known: Array | None = None
) -> Ascent:
    """Climb from each start until less than `tol` of log-likelihood is left to gain.

    A `rough` ascent only locates a maximum, and does not tell convergence from separation. `known` has for each
    start the (groups, size) coefficients of a maximum that need not be found again, or NaN.
    """
    state = _NewtonState(problem, start, known)
    while len(state.active):
        state.propose_steps()
        state.retire_finished(tol, max_iter, rough)
        if len(state.active):
            state.try_steps(tol)
    return state.result


class _NewtonState:
    """The state of `climb`: the fits that are still climbing, and the ends of the others."""

    def __init__(self, problem: Problem, start: Array, known: Array | None) -> None:
        n_fits = len(start)
        self.known = known
        self.problem = problem
        self.columns = np.flatnonzero(problem.free.any(axis=0))
        self.point = evaluate(problem, start, np.full(n_fits, _MAX_INNER_GAP))
        self.result = Ascent(
            params=start.copy(),
            loglik=np.full(n_fits, -np.inf),
            information=np.zeros(self.point.information.shape),
            status=np.full(n_fits, Status.STALLED.value),
            n_iter=np.zeros(n_fits, dtype=int),
        )
        self.active = np.arange(n_fits)
        self.radius = np.full(n_fits, _FIRST_RADIUS)
        self.iteration = 0
        is_finite = _is_finite(self.point)
        if not is_finite.all():
            self._keep(np.flatnonzero(is_finite))

    def propose_steps(self) -> None:
        free = self.problem.free.reshape(len(self.active), -1)[:, self.columns]
        self.step = _newton_step(self.point, free, self.columns, self.radius)
        self.proposal = _move(self.problem, self.point, self.step.step, self.columns)

    def retire_finished(self, tol: float, max_iter: int, rough: bool) -> None:
        is_finished, is_near = _arrivals(self.step, self.point.inner_gap, self.radius, tol, rough)
        is_late = self.iteration >= max_iter
        is_redundant = self._is_bound_for_known()
        done = is_finished | (self.radius < _MIN_RADIUS) | is_late | is_redundant
        if not done.any():
            return
        ending = np.where(is_near, Status.CONVERGED.value, Status.SEPARATED.value)
        status = np.where(is_finished, ending, (Status.MAX_ITER if is_late else Status.STALLED).value)
        self._record(done, np.where(is_redundant, Status.REDUNDANT.value, status))
        rest = np.flatnonzero(~done)
        self._keep(rest)
        if len(rest):
            self.step, self.proposal = select(self.step, rest), self.proposal[rest]

    def try_steps(self, tol: float) -> None:
        slack = np.minimum(0.1 * (self.step.gain + self.point.inner_gap + tol), _MAX_INNER_GAP)
        trial = evaluate(self.problem, self.proposal, slack)
        self.point, self.radius = _keep_better(self.point, trial, self.radius, self.step.length)
        self.iteration += 1

    def _is_bound_for_known(self) -> Array:
        """Where the likelihood is concave, and the top of its quadratic model lies close to the known maximum."""
        if self.known is None:
            return np.zeros(len(self.active), dtype=bool)
        here = self.point.params[..., : self.problem.layout.size]
        way = ((self.known[self.active] - here) * self.problem.free).reshape(len(here), -1)[:, self.columns]
        distance = np.linalg.norm(way, axis=1)
        miss = np.linalg.norm(way - self.step.unrestricted, axis=1)
        is_concave = self.step.curvature > _FLAT_CURVATURE
        return is_concave & (miss < (1 - _CLOSING) * distance) & (miss < _WITHIN_REACH)

    def _record(self, done: Array, status: Array) -> None:
        # The last step of a converged fit is exact to second order and needs no evaluation.
        point = self.point
        takes_step = status == Status.CONVERGED.value
        params = np.where(takes_step[:, None, None], self.proposal, point.params)
        loglik = np.where(takes_step, point.loglik + self.step.gain, point.loglik)
        ends = Ascent(params, loglik, point.information, status, self.iteration + takes_step)
        ended = self.active[done]
        for field, values in zip(self.result, ends, strict=True):
            field[ended] = values[done]

    def _keep(self, fits: Array) -> None:
        self.active = self.active[fits]
        if len(fits):
            self.problem, self.point, self.radius = self.problem.take(fits), select(self.point, fits), self.radius[fits]


def _arrivals(step: _Step, inner_gap: Array, radius: Array, tol: float, rough: bool) -> tuple[Array, Array]:
    """Which fits have nothing left to gain, and which lie a short step from a proper maximum."""
    left = step.gain + inner_gap
    at_top = (left < tol) & (step.curvature > -_FLAT_CURVATURE)
    is_near = (step.curvature > _FLAT_CURVATURE) & (step.length < np.minimum(radius, _NEAR_STEP))
    if rough:
        return at_top | is_near, is_near
    return at_top & ((step.length < _FINAL_STEP) | (left < _VANISHED_GAIN)), is_near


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
    return step._replace(step=step.step * free, unrestricted=step.unrestricted * free)


def _spectral_step(information: Array, gradient: Array, radius: Array, scale: Array) -> _Step:
    """A step that rises whatever the curvature: the likelihood is not concave."""
    curvature, axes = np.linalg.eigh(information)
    floor = _FLAT_CURVATURE * scale
    slope = (gradient[:, None] @ axes)[:, 0]
    along = slope / np.maximum(np.abs(curvature), floor)
    least = curvature.min(axis=1, initial=np.inf) / scale[:, 0]
    gain = (slope * along).sum(axis=1) / 2
    length = np.abs(along).max(axis=1, initial=0.0)
    if least.min() < -_FLAT_CURVATURE:
        # Leave a saddle briskly, however small the gradient on it.
        along = np.where(curvature < -floor, np.copysign(np.maximum(np.abs(along), radius / 4), slope), along)
        length = np.abs(along).max(axis=1)
    within = np.minimum(np.maximum(along, -radius), radius)
    return _Step((axes @ within[..., None])[..., 0], (axes @ along[..., None])[..., 0], gain, length, least)


def _definite_step(information: Array, gradient: Array, radius: Array, scale: Array) -> _Step:
    """One large fit's step, avoiding the eigendecomposition when the plain Newton step will do."""
    factor, failed = dpotrf(information)
    if not failed:
        step = dpotrs(factor, gradient)[0]
        length = np.abs(step).max()
        least = np.diag(factor).min() ** 2 / scale[0]
        if length < radius and least > np.sqrt(_FLAT_CURVATURE):
            gain = step @ gradient / 2
            return _Step(step[None], step[None], np.array([gain]), np.array([length]), np.array([least]))
    return _spectral_step(information[None], gradient[None], np.reshape(radius, (1, 1)), scale[None])


def _move(problem: Problem, point: Point, step: Array, columns: Array) -> Array:
    """Take a step, and move the multipliers to where it should carry their minimum."""
    layout = problem.layout
    params = point.params.copy()
    whole = np.zeros(point.gradient.shape)
    whole[:, columns] = step
    by_group = whole.reshape(len(params), -1, layout.size)
    params[..., : layout.size] += by_group
    params[..., layout.multipliers] *= 1 + np.minimum(
        np.maximum(multiplier_changes(problem, point, by_group), -0.5), 0.5
    )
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
