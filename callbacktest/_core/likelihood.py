"""The profile empirical likelihood, with its gradient and information.

For multipliers λ, the mass at support point j is w_j / D_j, where

    D_j = Σ_g e_gj (N_g − λ_g s_gj),

e_gj is group g's density ratio and s_gj its chance of never responding. The profile
log-likelihood is the minimum over λ of

    Σ_respondents [log ρ_stage + log e] − Σ_j w_j log D_j + Σ_g M_g log(M_g / λ_g).

Every array has a leading axis over fits. Sums over the support are taken in blocks that
stay in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from callbacktest._core.multipliers import solve_each, solve_multipliers
from callbacktest._core.problem import Problem
from callbacktest._utils.typing import Array

_BLOCK_BUDGET = 100_000
# Past these logits a hazard is 1 to machine precision, or too small to matter.
_MAX_LOGIT = 40.0
_MIN_LOGIT = -100.0


class Point(NamedTuple):
    """The profile likelihood at one parameter value for each fit.

    Derivatives run over the flattened (groups, size) parameters. The multipliers'
    own entries are zero, since they have been profiled out.
    """

    params: Array
    loglik: Array
    gradient: Array
    information: Array
    #: (fits, groups, 1 + parameters): a step d moves λ by the share ``-follow @ (1, d)``.
    follow: Array
    #: How far the inner problem is from its minimum. The other fields allow for it.
    inner_gap: Array


@dataclass(frozen=True)
class Terms:
    """The model's probabilities on one block of the support."""

    block: slice
    #: (fits, groups, stages, block): the logit, odds and complement of each hazard.
    logit: Array
    odds: Array
    miss: Array
    #: (fits, groups, block): density ratios, divided by exp(shift) so that they cannot overflow.
    ratio: Array
    shift: Array
    #: Σ_g N_g e_g, and each e_g s_g.
    total: Array
    lost: Array

    def denominator(self, multipliers: Array) -> Array:
        return self.total - multipliers[:, None] @ self.lost


def terms(problem: Problem, params: Array) -> Iterator[Terms]:
    """Evaluate the model along the support, a block at a time."""
    layout = problem.layout
    n_fits, n_groups, _ = params.shape
    stages = layout.stage_coefficients(params, problem.drift).reshape(-1, 1 + layout.n_basis)
    tilts = params[..., layout.tilt].reshape(-1, layout.n_tilt)
    for block in problem.blocks(n_fits, _BLOCK_BUDGET):
        logit = (stages @ problem.response_basis[:, block]).reshape(n_fits, n_groups, layout.n_stages, -1)
        odds = logit.clip(_MIN_LOGIT, _MAX_LOGIT)
        np.exp(odds, out=odds)
        miss = odds + 1
        np.divide(1.0, miss, out=miss)
        ratio = (tilts @ problem.tilt_basis[:, block]).reshape(n_fits, n_groups, -1)
        shift = ratio.max(axis=1, keepdims=True)
        ratio -= shift
        np.exp(ratio, out=ratio)
        lost = miss.prod(axis=2)
        lost *= ratio
        if problem.has_gaps:
            # An outcome that nobody reported carries no mass and must not bound λ.
            lost *= problem.weights[:, None, block] > 0
        yield Terms(block, logit, odds, miss, ratio, shift, problem.n_units[:, None] @ ratio, lost)


def evaluate(problem: Problem, params: Array, slack: Array) -> Point:
    """The profile likelihood, with the multipliers in `params` refined to within `slack`.

    A fit whose parameters overflow gets a NaN log-likelihood; callers silence NumPy.
    """
    if len(problem.blocks(len(params), _BLOCK_BUDGET)) == 1:
        (whole,) = terms(problem, params)
        return _assemble(problem, _refine(problem, params, whole.total, whole.lost, slack), [whole])
    # On a large support the multipliers arrive nearly right, so one pass is usually enough.
    point = _assemble(problem, params, terms(problem, params))
    if (point.inner_gap <= slack).all() and np.isfinite(point.loglik).all():
        return point
    params = with_multipliers(problem, params, slack)
    return _assemble(problem, params, terms(problem, params))


def with_multipliers(problem: Problem, params: Array, slack: Array) -> Array:
    """`params` with its multipliers refined to within `slack`."""
    total = np.empty((len(params), 1, problem.weights.shape[1]))
    lost = np.empty((*params.shape[:2], total.shape[2]))
    for part in terms(problem, params):
        total[..., part.block], lost[..., part.block] = part.total, part.lost
    return _refine(problem, params, total, lost, slack)


def _refine(problem: Problem, params: Array, total: Array, lost: Array, slack: Array) -> Array:
    refined = params.copy()
    refined[..., -1] = solve_multipliers(total, lost, problem.weights, problem.n_nonrespondents, params[..., -1], slack)
    return refined


def denominator_slopes(
    problem: Problem, part: Terms, multipliers: Array, scale: Array, out: Array
) -> tuple[Array, Array]:
    """Write the gradient of D_j times `scale` to `out`, which is (fits, parameters, block).

    The multipliers' entries are for relative changes. Returns the gradient of -log s_gj in
    the response parameters, and λ_g e_gj s_gj times `scale`.
    """
    layout = problem.layout
    n_fits, n_groups, n_stages, width = part.odds.shape
    pull = np.empty((n_fits, n_groups, layout.size - 1 - layout.n_tilt, width))
    hazard = np.multiply(part.odds, part.miss, out=pull[:, :, :n_stages])
    np.multiply(
        (layout.slope_sets @ hazard)[:, :, :, None],
        problem.response_basis[1:, part.block],
        out=pull[:, :, n_stages:].reshape(n_fits, n_groups, len(layout.slope_sets), layout.n_basis, width),
    )
    slopes = out.reshape(n_fits, n_groups, layout.size, width)
    unseen = part.lost * multipliers[..., None]
    unseen *= scale
    share = np.multiply(part.ratio, problem.n_units[..., None], out=slopes[:, :, 0])
    share *= scale
    share -= unseen
    np.multiply(share[:, :, None], problem.tilt_basis[1:, part.block], out=slopes[:, :, 1 : layout.n_tilt])
    np.multiply(pull, unseen[:, :, None], out=slopes[:, :, layout.response])
    np.negative(unseen, out=slopes[:, :, -1])
    return pull, unseen


class _Sums(NamedTuple):
    """The sums over the support from which the derivatives are built.

    Here q and b are the tilt and response bases with their ones, n counts those at risk at a
    stage, u = λ e s / D, and `pull` is the gradient of -log s in the response parameters.
    """

    #: Σ n log(1 - π) - Σ w log D
    value: Array
    #: Σ w (∇D / D) (∇D / D)'
    outer: Array
    #: Σ w (∇D / D) q'
    with_tilt: Array
    #: Σ w u pull pull'
    with_pull: Array
    #: Σ n π b, by stage
    expected: Array
    #: Σ (n + w u) π (1 - π) b b', by stage
    curvature: Array


def _block_sums(problem: Problem, part: Terms, multipliers: Array) -> _Sums:
    """One block's share of each sum over the support."""
    n_fits, n_groups, n_stages, width = part.odds.shape
    weights = problem.weights[:, None, part.block]
    at_risk = problem.at_risk[..., part.block]
    basis = problem.response_basis[:, part.block]
    root = np.sqrt(weights)
    denominator = part.denominator(multipliers)
    # With the tilt basis stacked under the slopes, one matrix product gives two of the sums.
    n_parameters = n_groups * problem.layout.size
    stacked = np.empty((n_fits, n_parameters + problem.layout.n_tilt, width))
    slopes = stacked[:, :n_parameters]
    pull, unseen = denominator_slopes(problem, part, multipliers, root / denominator, slopes)
    np.multiply(problem.tilt_basis[:, part.block], root, out=stacked[:, n_parameters:])

    # log(1 - hazard) is -logit exactly where the logit was clipped from above.
    log_miss = np.minimum(np.log(part.miss), -part.logit)
    log_denominator = np.log(denominator, out=denominator)
    log_denominator += part.shift
    value = (log_miss[..., None, :] @ at_risk[..., None]).sum(axis=(1, 2, 3, 4))
    value -= (log_denominator @ weights.swapaxes(1, 2))[:, 0, 0]

    products = slopes @ stacked.swapaxes(1, 2)
    unseen *= root
    weighted_pull = pull * unseen[:, :, None]
    with_pull = weighted_pull @ pull.swapaxes(2, 3)

    expected = at_risk * pull[:, :, :n_stages]
    first = expected.reshape(-1, width) @ basis.T
    expected += weighted_pull[:, :, :n_stages]
    expected *= part.miss
    second = expected.reshape(-1, width) @ (basis[:, None] * basis).reshape(-1, width).T
    return _Sums(value, products[..., :n_parameters], products[..., n_parameters:], with_pull, first, second)


def _assemble(problem: Problem, params: Array, parts: Iterable[Terms]) -> Point:
    """Add up the blocks into the Lagrangian's derivatives, then profile out the multipliers."""
    blocks = (_block_sums(problem, part, params[..., -1]) for part in parts)
    sums = reduce(lambda old, new: _Sums(*map(np.add, old, new)), blocks)
    value, gradient, hessian = _value(problem, params, sums), _gradient(problem, sums), _hessian(problem, sums)

    # The Schur complement, with the gradient carried along as a further column.
    inner = slice(params.shape[2] - 1, None, params.shape[2])
    joint = np.concatenate([gradient.reshape(len(params), -1, 1), hessian], axis=2)
    follow = solve_each(hessian[:, inner, inner], joint[:, inner])
    reduced = hessian[:, :, inner] @ follow - joint
    inner_gap = (gradient[..., -1] * follow[..., 0]).sum(axis=1) / 2
    return Point(params, value - inner_gap, -reduced[..., 0], reduced[..., 1:], follow, inner_gap)


def _value(problem: Problem, params: Array, sums: _Sums) -> Array:
    layout, missing = problem.layout, problem.n_nonrespondents
    is_absent = missing == 0
    # Σ_respondents logit π, Σ_respondents log e, and Σ M log(M / λ)
    response = (layout.stage_coefficients(params, problem.drift) * problem.response_totals).sum(axis=(1, 2, 3))
    tilt = (params[..., layout.tilt] * problem.tilt_totals).sum(axis=(1, 2))
    barrier = (missing * np.log((missing + is_absent) / (params[..., -1] + is_absent))).sum(axis=1)
    return sums.value + response + tilt + barrier


def _gradient(problem: Problem, sums: _Sums) -> Array:
    """(fits, groups, size)"""
    layout, shape = problem.layout, (len(sums.value), problem.free.shape[1], -1)
    # Every parameter: -Σ w ∇D / D
    gradient = -sums.with_tilt[..., 0].reshape(shape)
    # Tilts: Σ_respondents q
    gradient[..., layout.tilt] += problem.tilt_totals
    # Response: Σ_respondents b - Σ n π b, by stage
    residual = problem.response_totals.reshape(-1, shape[1], len(layout.to_stages)) - sums.expected.reshape(shape)
    gradient[..., layout.response] += residual @ layout.to_stages
    # Multipliers: -M
    gradient[..., -1] -= problem.n_nonrespondents
    return gradient


def _hessian(problem: Problem, sums: _Sums) -> Array:
    """Σ w (∇D / D) (∇D / D)' - Σ w ∇²D / D, and the hazards' own curvature. Only the first links two groups."""
    layout, missing, hessian = problem.layout, problem.n_nonrespondents, sums.outer
    n_fits, n_groups, size = len(hessian), missing.shape[1], layout.size
    tilt, response, n_coefficients = layout.tilt, layout.response, 1 + layout.n_basis
    own = np.einsum("bgigj->bgij", hessian.reshape(n_fits, n_groups, size, n_groups, size))
    # Tilts with anything: ∇²D = ∇D q'
    with_tilt = sums.with_tilt.reshape(n_fits, n_groups, size, -1)
    own[..., tilt] -= with_tilt
    own[:, :, tilt, layout.n_tilt :] -= with_tilt[:, :, layout.n_tilt :].swapaxes(2, 3)
    # Multiplier with response: ∇²D = ∇D
    own[:, :, response, -1] -= with_tilt[:, :, response, 0]
    own[:, :, -1, response] -= with_tilt[:, :, response, 0]
    # Multiplier with itself: M, or 1 to hold an absent one still
    own[:, :, -1, -1] += missing + (missing == 0)
    # Response with itself: Σ w u pull pull' - Σ (n + w u) π (1 - π) b b'
    by_stage = sums.curvature.reshape(n_fits, n_groups, layout.n_stages, n_coefficients, n_coefficients)
    by_stage = by_stage @ layout.to_stages.reshape(layout.n_stages, n_coefficients, -1)
    curvature = layout.to_stages.T @ by_stage.reshape(n_fits, n_groups, len(layout.to_stages), -1)
    own[:, :, response, response] += sums.with_pull - curvature
    return hessian
