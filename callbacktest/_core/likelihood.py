"""The profile empirical likelihood, with its gradient and information.

Cell c of group g holds M_gc units whose outcomes are unseen, and a unit at support point j falls
in it with a chance proportional to a_gc(j). For multipliers λ, the mass at j is w_j / D_j, where

    D_j = Σ_g e_gj (N_g − Σ_c λ_gc a_gc(j))

and e_gj is group g's density ratio. The profile log-likelihood is the minimum over λ of

    Σ_respondents [log ρ_stage + log e] − Σ_j w_j log D_j + Σ_gc M_gc log(M_gc / λ_gc).

With covariates a cell holds one pattern, and its a is 0 at all others. Every array has a leading axis
over fits. Sums over the support are taken in blocks that stay in the processor's cache.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from callbacktest._core.indicators import gather_hessian, spot_coefficients, to_local, widen
from callbacktest._core.multipliers import solve_each, solve_multipliers
from callbacktest._core.patterns import (
    gather_gradient,
    gather_information,
    local_coefficients,
    localise,
    with_multipliers,
)
from callbacktest._core.problem import Part, Problem, Spots, project
from callbacktest._core.terms import Points, Terms, denominator_gradient, terms
from callbacktest._utils.typing import Array

# Numbers in the working arrays of one block.
_BLOCK_BUDGET = 100_000
# Support points. A search's cells make one block, since far from a maximum several would have to be summed twice.
_LEAST_BLOCK = 400


class Point(NamedTuple):
    """The profile likelihood at one parameter value for each fit.

    Derivatives run over the flattened (groups, size) coefficients; the multipliers are profiled out.
    """

    params: Array
    loglik: Array
    gradient: Array
    information: Array
    #: (fits, groups * cells, 1 + coefficients): a step d raises λ by the share ``follow @ (1, d)``.
    #: With covariates there is one such matrix for each pattern, in its local coefficients.
    follow: Array
    #: How far the inner problem is from its minimum. The other fields allow for it.
    inner_gap: Array


class _Sums(NamedTuple):
    """The sums over the support from which the derivatives are built.

    Here q and b are the tilt and response bases with their ones, n counts the respondents who
    faced a trial, and u and v are the entries of ∇D / D for a cell and for a trial's intercept.
    """

    #: Σ n log(1 - π) - Σ w log D
    value: Array
    #: Σ w (∇D / D) (∇D / D)'
    outer: Array
    #: Σ w (∇D / D) q'
    with_tilt: Array
    #: Σ n π b, by trial
    expected: Array
    #: Σ n π (1 - π) b b', by trial
    curvature: Array
    #: Σ w v b b', by trial
    v_squares: Array
    #: Σ w π b v b', by the trial of π and the trial of v
    trial_pairs: Array
    #: Σ w u (faced π - won) b, by cell and trial
    cell_trials: Array


def _blocks(problem: Problem, n_fits: int) -> list[slice]:
    n_support = problem.weights.shape[1]
    width = max(_LEAST_BLOCK, _BLOCK_BUDGET // (n_fits * (problem.totals[0].size + problem.unseen.shape[1])))
    width = math.ceil(n_support / math.ceil(n_support / width))
    return [slice(start, start + width) for start in range(0, n_support, width)]


def multipliers_of(problem: Problem | Points, params: Array) -> Array:
    """(fits, groups * cells)"""
    return params[..., problem.layout.multipliers].reshape(len(params), -1)


def evaluate(problem: Problem, params: Array, slack: Array) -> Point:
    """The profile of the log empirical likelihood (equations 4, 5 and 7), with λ refined to within `slack`.

    A fit whose parameters overflow gets a NaN log-likelihood; callers silence NumPy.
    """
    if problem.design is not None:
        if isinstance(problem.parts, Spots):
            return _sum_over_spots(problem, problem.parts, problem.design, params, slack)
        return _sum_over_patterns(problem, problem.parts, problem.design, params, slack)
    runs = _blocks(problem, len(params))
    if len(runs) == 1:
        whole = terms(problem, params, runs[0])
        return _assemble(problem, _refine(problem, params, whole.total, whole.lost, slack), [whole])
    # On a large support the multipliers arrive nearly right, so one pass is usually enough.
    point = _assemble(problem, params, (terms(problem, params, run) for run in runs))
    if (point.inner_gap <= slack).all() and np.isfinite(point.loglik).all():
        return point
    total = np.empty((len(params), 1, problem.weights.shape[1]))
    lost = np.empty((len(params), problem.unseen.shape[1], total.shape[2]))
    for run in runs:
        part = terms(problem, params, run)
        total[..., run] = part.total
        lost[..., run] = part.lost
    params = _refine(problem, params, total, lost, slack)
    return _assemble(problem, params, (terms(problem, params, run) for run in runs))


def _sum_over_patterns(problem: Problem, parts: list[Part], design: Array, params: Array, slack: Array) -> Point:
    """With covariates, each pattern is this same likelihood with shifted intercepts and its own multipliers."""
    layout = problem.layout
    n_fits = len(params)
    local = localise(layout, design, params)
    found = []
    for patterns, part in parts:
        fits = np.broadcast_to(
            problem.survey[:, None] * len(patterns) + np.arange(len(patterns)), (n_fits, len(patterns))
        ).ravel()
        drift = (
            problem.drift
            if problem.drift is None or len(problem.drift) == 1
            else problem.drift.repeat(len(patterns), axis=0)
        )
        point = evaluate(
            replace(part.take(fits), drift=drift),
            local[:, patterns].reshape(len(fits), *local.shape[2:]),
            slack.repeat(len(patterns)) / len(design),
        )
        found.append([field.reshape(n_fits, len(patterns), *field.shape[1:]) for field in point])
    order = np.argsort(np.concatenate([patterns for patterns, _ in parts]))
    each = Point(*(np.concatenate(field, axis=1)[:, order] for field in zip(*found, strict=True)))
    refined = with_multipliers(layout, params, each.params[..., layout.local.multipliers])
    gradient = gather_gradient(layout, design, each.gradient)
    information = gather_information(layout, design, each.information)
    return Point(refined, each.loglik.sum(axis=1), gradient, information, each.follow, each.inner_gap.sum(axis=1))


def _sum_over_spots(problem: Problem, spots: Spots, design: Array, params: Array, slack: Array) -> Point:
    """With many categories too, the derivatives are taken at each spot, and the multipliers profiled out by pattern."""
    layout = problem.layout
    matrix = spots.matrix
    shape = (len(params), len(design), len(spots.matrix))
    n_spots = shape[1] * shape[2]
    n_groups = params.shape[1]
    each = spots.problem.take(
        np.broadcast_to(problem.survey[:, None] * n_spots + np.arange(n_spots), (shape[0], n_spots)).ravel()
    )
    local = localise(layout, design, params)
    coefficients = spot_coefficients(layout, matrix, local[..., : layout.local.size], problem.drift)
    coefficients = coefficients.reshape(-1, *coefficients.shape[3:])
    part = terms(each, coefficients, slice(None))

    total, lost = (
        np.ascontiguousarray(values.reshape(-1, shape[2], values.shape[1]).swapaxes(1, 2))
        for values in (part.total, part.lost)
    )
    unseen = each.unseen[:: shape[2]] * shape[2]
    start = local[..., layout.local.multipliers].reshape(len(total), -1)
    solved = solve_multipliers(
        total, lost, each.weights.reshape(-1, shape[2]), unseen, start, slack.repeat(shape[1]) / shape[1]
    )
    refined = with_multipliers(layout, params, solved.reshape(*shape[:2], n_groups, -1))
    multipliers = solved.repeat(shape[2], axis=0)

    sums = _block_sums(each, part, multipliers)
    value, gradient, inner_gradient, hessian, cross, inner_hessian = (
        field.reshape(*shape, *field.shape[1:])
        for field in (_value(each, coefficients, multipliers, sums), *_gradients(each, sums), *_hessians(each, sums))
    )
    # The gradient travels as a first row.
    rows = to_local(matrix, np.concatenate([gradient[:, :, :, None], cross], axis=3))
    inner_gradient = inner_gradient.sum(axis=2)
    right = np.concatenate([inner_gradient[..., None], rows[:, :, 1:]], axis=3)
    follow = solve_each(
        inner_hessian.sum(axis=2).reshape(len(solved), *inner_hessian.shape[3:]),
        right.reshape(len(solved), *right.shape[2:]),
    ).reshape(right.shape)
    wide = widen(layout, design, rows)
    moves = widen(layout, design, follow[..., 1:])
    cross = wide[:, :, 1:].reshape(shape[0], -1, wide.shape[3]).swapaxes(1, 2)
    inner_gap = (inner_gradient * follow[..., 0]).sum(axis=(1, 2)) / 2
    # Splitting M into equal parts lowered Σ M log M.
    loglik = value.sum(axis=(1, 2)) + problem.unseen.sum(axis=1) * np.log(shape[2]) - inner_gap
    gradient = wide[:, :, 0].sum(axis=1) - (cross @ follow[..., 0].reshape(shape[0], -1, 1))[..., 0]
    information = cross @ moves.reshape(shape[0], -1, wide.shape[3]) - gather_hessian(layout, design, matrix, hessian)
    return Point(refined, loglik, gradient, information, follow, inner_gap)


def multiplier_changes(problem: Problem, point: Point, step: Array) -> Array:
    """(fits, groups, multipliers): the share by which a step in the (fits, groups, size) coefficients raises each λ."""
    if problem.design is not None:
        step = local_coefficients(problem.layout, problem.design, step)
    change = point.follow[..., 0] + (point.follow[..., 1:] @ step.reshape(*step.shape[:-2], -1, 1))[..., 0]
    change = change.reshape(*step.shape[:-1], -1)
    return change if problem.design is None else change.swapaxes(1, 2).reshape(len(change), change.shape[2], -1)


def _refine(problem: Problem, params: Array, total: Array, lost: Array, slack: Array) -> Array:
    solved = solve_multipliers(total, lost, problem.weights, problem.unseen, multipliers_of(problem, params), slack)
    refined = params.copy()
    refined[..., problem.layout.multipliers] = solved.reshape(*params.shape[:2], -1)
    return refined


def _block_sums(problem: Problem, part: Terms, multipliers: Array) -> _Sums:
    """One block's share of each sum over the support."""
    layout = problem.layout
    n_fits, n_groups, n_trials, width = part.odds.shape
    weights = problem.weights[:, None, part.block]
    at_risk = problem.at_risk[..., part.block]
    basis = problem.response_basis[..., part.block]
    root = np.sqrt(weights)
    denominator = part.denominator(multipliers)

    # Each row below carries √w, so that a product of two rows is a weighted sum.
    n_rows = n_groups * layout.size + multipliers.shape[1]
    rows = np.empty((n_fits, n_rows + layout.n_tilt, width))
    hazard = part.odds * part.miss
    u, v = denominator_gradient(problem, part, hazard, multipliers, root / denominator, rows[:, :n_rows])
    np.multiply(problem.tilt_basis[..., part.block], root, out=rows[:, n_rows:])
    products = rows[:, :n_rows] @ rows.swapaxes(1, 2)

    log_miss = np.log(part.miss)
    if part.logit is not None:
        # log(1 - π) is -logit exactly where the logit was clipped from above.
        np.minimum(log_miss, -part.logit, out=log_miss)
    log_denominator = np.log(denominator, out=denominator)
    log_denominator += part.shift
    value = (log_miss[..., None, :] @ at_risk[..., None]).sum(axis=(1, 2, 3, 4))
    value -= (log_denominator @ weights.swapaxes(1, 2))[:, 0, 0]

    # One product for each group pairs (v b, u) with (π b, b). The paper's one cell needs no u, since its u π is v.
    n_basis = basis.shape[1]
    by_trial = (n_fits, n_groups, n_trials, basis.shape[1], -1)
    split = n_trials * n_basis
    n_cells = 0 if layout.is_papers else u.shape[2]
    left, right = (np.empty((n_fits, n_groups, split + more, width)) for more in (n_cells, n_basis))
    rooted = np.multiply(basis[:, None], root[:, None], out=right[:, :, split:])
    np.multiply(v[:, :, :, None], basis[:, None, None], out=left[:, :, :split].reshape(by_trial))
    np.multiply(hazard[:, :, :, None], rooted[:, :, None], out=right[:, :, :split].reshape(by_trial))
    left[:, :, split:] = u[:, :, :n_cells]
    pairs = left @ right.swapaxes(2, 3)
    trial_pairs = pairs[:, :, :split, :split].swapaxes(2, 3)
    v_squares = pairs[:, :, :split, split:].reshape(by_trial)
    if layout.is_papers:
        cell_trials = v_squares[..., 0]
    else:
        cell_trials = pairs[:, :, split:, :split].reshape(*u.shape[:3], n_trials, -1) * layout.faced[..., None]
        cell_trials -= pairs[:, :, split:, None, split:] * layout.won[..., None]

    hazard *= at_risk
    expected = project(hazard, basis)
    hazard *= part.miss
    curvature = project(hazard, (basis[:, None] * basis[:, :, None]).reshape(len(basis), -1, width))
    outer = products[..., :n_rows]
    with_tilt = products[..., n_rows:]
    return _Sums(value, outer, with_tilt, expected, curvature.reshape(by_trial), v_squares, trial_pairs, cell_trials)


def _assemble(problem: Problem, params: Array, parts: Iterable[Terms]) -> Point:
    """Add up the blocks into the Lagrangian's derivatives, then profile out the multipliers."""
    multipliers = multipliers_of(problem, params)
    sums = reduce(_add, (_block_sums(problem, part, multipliers) for part in parts))
    gradient, inner_gradient = _gradients(problem, sums)
    hessian, cross, inner_hessian = _hessians(problem, sums)

    # The Schur complement, with the gradient carried along as a further column.
    follow = solve_each(inner_hessian, np.concatenate([inner_gradient[..., None], cross], axis=2))
    reduced = cross.swapaxes(1, 2) @ follow
    inner_gap = (inner_gradient * follow[..., 0]).sum(axis=1) / 2
    loglik = _value(problem, params, multipliers, sums) - inner_gap
    return Point(params, loglik, gradient - reduced[..., 0], reduced[..., 1:] - hessian, follow, inner_gap)


def _add(old: _Sums, new: _Sums) -> _Sums:
    return _Sums(*map(np.add, old, new))


def _value(problem: Problem, params: Array, multipliers: Array, sums: _Sums) -> Array:
    # Σ_respondents (log e + logit π)
    value = sums.value + (params[..., : problem.layout.size] * problem.totals).sum(axis=(1, 2))
    if problem.drift is not None:
        value += (problem.drift * problem.response_totals[..., 1:]).sum(axis=(1, 2, 3))
    # Σ M log(M / λ), to which an empty cell adds nothing
    return value + (problem.unseen * np.log(problem.barrier / (multipliers + (problem.unseen == 0)))).sum(axis=1)


def _gradients(problem: Problem, sums: _Sums) -> tuple[Array, Array]:
    """In the coefficients, and in the multipliers."""
    layout = problem.layout
    n_fits = len(sums.value)
    n_coefficients = problem.totals[0].size
    # Σ w ∇D / D, since the first column of q is 1
    expected = sums.with_tilt[..., 0]
    # Coefficients: Σ_respondents (q, b) - Σ w ∇D / D - Σ n π b
    gradient = problem.totals - expected[:, :n_coefficients].reshape(n_fits, -1, layout.size)
    gradient[..., layout.response] -= sums.expected.reshape(n_fits, -1, len(layout.to_trials)) @ layout.to_trials
    # Multipliers: M - Σ w u
    return gradient.reshape(n_fits, -1), problem.unseen - expected[:, n_coefficients:]


def _hessians(problem: Problem, sums: _Sums) -> tuple[Array, Array, Array]:
    """Coefficients with coefficients, multipliers with coefficients, and multipliers with multipliers.

    Each is Σ w (∇D / D) (∇D / D)', less terms from ∇²D and from the hazards, which link no two groups.
    """
    layout = problem.layout
    n_fits, n_groups = sums.trial_pairs.shape[:2]
    tilt = layout.tilt
    response = layout.response
    split = n_groups * layout.size
    hessian = sums.outer[:, :split, :split]
    cross = sums.outer[:, split:, :split]
    inner = sums.outer[:, split:, split:]
    own = _within_groups(hessian, n_groups)
    own_cross = _within_groups(cross, n_groups)

    # Tilts with anything: ∇²D = ∇D q'
    with_tilt = sums.with_tilt[:, :split].reshape(n_fits, n_groups, layout.size, -1)
    own[..., tilt] -= with_tilt
    own[:, :, tilt, response] -= with_tilt[:, :, response].swapaxes(2, 3)
    own_cross[..., tilt] -= sums.with_tilt[:, split:].reshape(n_fits, n_groups, -1, layout.n_tilt)

    # Two trials on one path: (π - won) v, from the earlier's hazard and the later's v.
    # A trial with itself: (2π - 1) v - n π (1 - π). Adding the transpose doubles what is put on the diagonal.
    shape = (n_fits, n_groups, layout.n_trials, 1 + layout.n_basis, layout.n_trials, 1 + layout.n_basis)
    half = sums.trial_pairs.reshape(shape) * layout.leads_to[:, None, :, None]
    diagonal = np.einsum("bgkikj->bgkij", half)
    diagonal -= (sums.v_squares + sums.curvature) / 2
    if layout.refusals:
        # Only a stage's own refusal trial follows from winning it.
        after_winning = np.einsum("bgkikj->bgkij", half[:, :, : layout.n_stages, :, layout.n_stages :])
        after_winning -= sums.v_squares[:, :, layout.n_stages :]
    half = layout.to_trials.T @ half.reshape(sums.trial_pairs.shape) @ layout.to_trials
    own[:, :, response, response] += half + half.swapaxes(2, 3)

    # A multiplier with a trial: u (faced π - won)
    own_cross[..., response] += sums.cell_trials.reshape(*own_cross.shape[:3], -1) @ layout.to_trials
    # A multiplier with itself: M, or 1 to hold that of an empty cell still
    diagonal = np.einsum("bii->bi", inner)
    diagonal += problem.barrier
    return hessian, cross, inner


def _within_groups(matrices: Array, n_groups: int) -> Array:
    """A view of the blocks that pair each group with itself."""
    n_fits, height, _ = matrices.shape
    return np.einsum("bgigj->bgij", matrices.reshape(n_fits, n_groups, height // n_groups, n_groups, -1))
