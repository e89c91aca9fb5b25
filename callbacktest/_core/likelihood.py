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


def _block_sums(problem: Problem, part: Terms, multipliers: Array) -> list[Array]:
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
    return [value, products, with_pull, first, second]


def _assemble(problem: Problem, params: Array, parts: Iterable[Terms]) -> Point:
    """Add up the blocks into the Lagrangian's derivatives, then profile out the multipliers."""
    layout, missing = problem.layout, problem.n_nonrespondents
    n_fits, n_groups, size = params.shape
    tilt, response, multipliers = layout.tilt, layout.response, params[..., -1]
    sums: list[Array] = []
    for part in parts:
        more = _block_sums(problem, part, multipliers)
        sums = [old + new for old, new in zip(sums, more, strict=True)] if sums else more
    value, products, with_pull, first, second = sums
    hessian, with_tilt = products[..., : n_groups * size], products[..., n_groups * size :]

    is_absent = missing == 0
    stages = layout.stage_coefficients(params, problem.drift)
    value += (stages * problem.response_totals).sum(axis=(1, 2, 3))
    value += (params[..., tilt] * problem.tilt_totals).sum(axis=(1, 2))
    value += (missing * np.log((missing + is_absent) / (multipliers + is_absent))).sum(axis=1)

    # The second derivatives of D and of the hazards link no two groups.
    own = np.einsum("bgigj->bgij", hessian.reshape(n_fits, n_groups, size, n_groups, size))
    with_tilt = with_tilt.reshape(n_fits, n_groups, size, -1)
    gradient = -with_tilt[..., 0]
    own[..., tilt] -= with_tilt
    own[:, :, tilt, layout.n_tilt :] -= with_tilt[:, :, layout.n_tilt :].swapaxes(2, 3)
    own[:, :, response, -1] += gradient[..., response]
    own[:, :, -1, response] += gradient[..., response]
    own[:, :, -1, -1] += missing + is_absent
    n_coefficients = 1 + layout.n_basis
    by_stage = second.reshape(n_fits, n_groups, layout.n_stages, n_coefficients, n_coefficients)
    by_stage = by_stage @ layout.to_stages.reshape(layout.n_stages, n_coefficients, -1)
    with_pull -= layout.to_stages.T @ by_stage.reshape(n_fits, n_groups, len(layout.to_stages), -1)
    own[:, :, response, response] += with_pull

    residual = problem.response_totals - first.reshape(stages.shape)
    gradient[..., tilt] += problem.tilt_totals
    gradient[..., response] += residual.reshape(n_fits, n_groups, -1) @ layout.to_stages
    gradient[..., -1] -= missing

    # The Schur complement, with the gradient carried along as a further column.
    inner = slice(size - 1, None, size)
    joint = np.concatenate([gradient.reshape(n_fits, -1, 1), hessian], axis=2)
    follow = solve_each(hessian[:, inner, inner], joint[:, inner])
    reduced = hessian[:, :, inner] @ follow - joint
    inner_gap = (gradient[..., -1] * follow[..., 0]).sum(axis=1) / 2
    return Point(params, value - inner_gap, -reduced[..., 0], reduced[..., 1:], follow, inner_gap)
