"""Rake: find weights start * exp(λ·z), perhaps cut off at bounds, that meet the constraints.

Newton's method minimises the convex dual, for a batch of problems on the same columns. Each group's weights sum to 1.
Groups are tied only by the shared columns, so their own multipliers are eliminated group by group.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from callbacktest._core.rates import share
from callbacktest._utils.typing import Array
from callbacktest._weighting.constraints import Constraints

#: In standard deviations of the columns.
TOLERANCE = 1e-10
_MAX_ITER = 60
_MAX_HALVINGS = 30
# Collinear columns need no weeding: if their targets agree this settles their multipliers, and if not nothing will.
_RIDGE = 1e-11


@dataclass(frozen=True)
class Margins:
    """One group's part of a batch of problems. Every array has a leading axis over the problems."""

    start: Array
    #: The mean that each column must have, and whether it must.
    targets: Array
    is_active: Array
    #: The group's share of all weight.
    share: Array
    #: The multipliers to begin from.
    guess: Array
    #: The respondents' shares of the base weights, to which any bounds apply.
    base: Array

    def take(self, problems: Array) -> Margins:
        return Margins(*(getattr(self, each.name)[problems] for each in fields(self)))


class Raked(NamedTuple):
    """For each group, the weights and the multipliers; and which problems were solved."""

    weights: list[Array]
    multipliers: list[Array]
    converged: Array


class _DualPoint(NamedTuple):
    multipliers: list[Array]
    weights: list[Array]
    gaps: list[Array]
    value: Array


def rake(
    constraints: list[Constraints],
    margins: list[Margins],
    bounds: tuple[float, float] | None,
    tolerance: float = TOLERANCE,
) -> Raked:
    """Solve a batch of raking problems. All respondents of a cell get the same factor, so only the cells are raked."""
    if all(each.values.cell is None for each in constraints):
        return _rake_cells(constraints, margins, bounds, tolerance)
    starts = [columns.values.in_cells(own.start) for columns, own in zip(constraints, margins, strict=True)]
    of_cells = [replace(own, start=start, base=start) for own, start in zip(margins, starts, strict=True)]
    raked = _rake_cells(constraints, of_cells, bounds, tolerance)
    with np.errstate(all="ignore"):
        for at, (columns, own, start) in enumerate(zip(constraints, margins, starts, strict=True)):
            raked.weights[at] = columns.values.for_rows(share(raked.weights[at], start))
            raked.weights[at] *= own.start
    return raked


@np.errstate(all="ignore")
def _rake_cells(
    constraints: list[Constraints],
    margins: list[Margins],
    bounds: tuple[float, float] | None,
    tolerance: float,
) -> Raked:
    """Newton's iterations. A problem leaves the batch once it is solved, or cannot go on."""
    point = _evaluate(constraints, margins, bounds, [each.guess.copy() for each in margins])
    result = Raked(point.weights, point.multipliers, np.zeros(len(point.value), dtype=bool))
    left = np.arange(len(point.value))
    for iteration in range(_MAX_ITER + 1):
        error = np.max([np.abs(gap).max(axis=1) for gap in point.gaps], axis=0)
        is_done = ~(error > tolerance) | ~np.isfinite(point.value) | (iteration == _MAX_ITER)
        if is_done.all() and len(left) == len(result.converged):
            return Raked(point.weights, point.multipliers, error <= tolerance)
        if is_done.any():
            result.converged[left[is_done]] = error[is_done] <= tolerance
            for kept, found in zip(result[:2], (point.weights, point.multipliers), strict=True):
                for old, new in zip(kept, found, strict=True):
                    for at in np.flatnonzero(is_done):
                        old[left[at]] = new[at]
            if is_done.all():
                break
            left = left[~is_done]
            margins = [each.take(~is_done) for each in margins]
            multipliers, weights, gaps = ([each[~is_done] for each in part] for part in point[:3])
            point = _DualPoint(multipliers, weights, gaps, point.value[~is_done])
        point = _descend(constraints, margins, bounds, point, _newton_step(constraints, margins, bounds, point))
    return result


def free_weights(weights: Array, base: Array, bounds: tuple[float, float] | None) -> Array:
    """The weights, with 0 for those held at a bound."""
    return weights if bounds is None else weights * ((weights > bounds[0] * base) & (weights < bounds[1] * base))


def solve_active(matrices: Array, is_active: Array, right: Array) -> Array:
    """Solve on the active rows and columns of each matrix, with 0 for the rest."""
    kept = np.where(is_active[..., None] & is_active[..., None, :] & np.isfinite(matrices), matrices, 0)
    diagonal = np.einsum("...ii->...i", kept)
    diagonal += _RIDGE * (1 + diagonal) + ~is_active
    return np.linalg.solve(kept, right * is_active[..., None])


def _evaluate(
    constraints: list[Constraints], margins: list[Margins], bounds: tuple[float, float] | None, multipliers: list[Array]
) -> _DualPoint:
    """The weights w = start × exp(λ·z), their gaps from the targets t, and the dual Σ w − λ·t."""
    weights = []
    gaps = []
    value = np.zeros(len(multipliers[0]))
    for columns, own, multiplier in zip(constraints, margins, multipliers, strict=True):
        exponents = multiplier @ columns.values.table
        found = np.exp(exponents)
        found *= own.start
        beyond = 0.0
        if bounds is not None:
            # Past a bound w, the dual goes on as a straight line: it gains w (λ·z − log(w / start)). That is taken from
            # the exponent itself, whose exponential may have overflowed or vanished.
            found = found.clip(bounds[0] * own.base, bounds[1] * own.base)
            beyond = np.where(found > 0, found * (exponents - np.log(found / own.start)), 0).sum(axis=1)
        means = found @ columns.values.table.T
        value += own.share * (means[:, 0] + beyond - (multiplier * own.targets).sum(axis=1))
        weights.append(found)
        gaps.append((means - own.targets) * own.is_active)
    if n_shared := constraints[0].n_shared:
        overall = sum(own.share[:, None] * gap[:, -n_shared:] for own, gap in zip(margins, gaps, strict=True))
        for gap in gaps:
            gap[:, -n_shared:] = overall
    return _DualPoint(multipliers, weights, gaps, value)


def _newton_step(
    constraints: list[Constraints], margins: list[Margins], bounds: tuple[float, float] | None, point: _DualPoint
) -> list[Array]:
    """Solve (Σ w z z′) step = −gap by blocks: each group's own columns first, and then the shared ones."""
    n_own = constraints[0].n_own
    n_shared = constraints[0].n_shared
    solved = []
    curvature = 0.0
    gradient = point.gaps[0][:, n_own:, None]
    for columns, own, weights, gap in zip(constraints, margins, point.weights, point.gaps, strict=True):
        free = free_weights(weights, own.base, bounds)
        # A trace of the held weights keeps the step finite where all of a value's respondents are at a bound.
        hessian = columns.products(free if bounds is None else free + 1e-6 * weights)
        split = columns.n_own
        right = np.concatenate([gap[:, :split, None], hessian[:, :split, split:]], axis=2)
        solved.append(solve_active(hessian[:, :split, :split], own.is_active[:, :split], right))
        if not n_shared:
            continue
        reduced = own.share[:, None, None] * (hessian[:, split:, :split] @ solved[-1])
        curvature = curvature + own.share[:, None, None] * hessian[:, split:, split:] - reduced[..., 1:]
        gradient = gradient - reduced[..., :1]
    if not n_shared:
        return [-each[..., 0] for each in solved]
    shared = solve_active(np.asarray(curvature), margins[0].is_active[:, n_own:], gradient)
    return [-np.concatenate([each[..., :1] - each[..., 1:] @ shared, shared], axis=1)[..., 0] for each in solved]


def _descend(
    constraints: list[Constraints],
    margins: list[Margins],
    bounds: tuple[float, float] | None,
    point: _DualPoint,
    steps: list[Array],
) -> _DualPoint:
    """Halve each problem's step until the dual does not rise. One that cannot go on gets the value NaN."""

    def moved(problems: Array | slice, length: float) -> list[Array]:
        return [old[problems] + length * step[problems] for old, step in zip(point.multipliers, steps, strict=True)]

    trial = _evaluate(constraints, margins, bounds, moved(slice(None), 1.0))
    for halvings in range(1, _MAX_HALVINGS + 2):
        worse = np.flatnonzero(~(trial.value <= point.value + 1e-13 * (1 + np.abs(point.value))))
        if not len(worse):
            break
        length = 0.5**halvings * (halvings <= _MAX_HALVINGS)
        shorter = _evaluate(constraints, [each.take(worse) for each in margins], bounds, moved(worse, length))
        trial.value[worse] = shorter.value if length else np.nan
        for kept, found in zip(trial[:3], shorter[:3], strict=True):
            for old, new in zip(kept, found, strict=True):
                old[worse] = new
    return trial
