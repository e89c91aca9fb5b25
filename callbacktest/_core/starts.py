"""Starting values that between them reach the mirror maxima.

With low response, the data say little about which tail of a group is missing, and the
likelihood can have a maximum for each sign of each group's slope.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from callbacktest._core.problem import Problem
from callbacktest._core.sample import Sample
from callbacktest._utils.typing import Array

#: Up to this many groups every pattern of signs is tried; beyond it, one group at a time.
EXHAUSTIVE_GROUPS = 3
# Slope of a start, in logits per SD of the basis.
_SLOPE = 1.0
_FIRST_ROUND, _LATER_ROUNDS = 2, 6


def start_directions(sample: Sample) -> list[Array]:
    """Rounds of (directions, r) whitened slopes along which to look for other maxima, the likeliest first.

    These are the columns of r, unless it indicates many categories. Given the stages' intercepts, those are
    linked only by the total that is missing, so a rival maximum hands many of the missing to one category.
    That costs least in the rarest, and in those whose respondents came latest.
    """
    category = sample.category
    if category is None:
        return [np.eye(len(sample.response_basis) - 1)]
    at_risk = sample.at_risk.sum(axis=0)
    stages, counts = at_risk.sum(axis=1), at_risk[:, 0]
    usual = stages.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
    size, delay = (np.bincount(category, each.sum(axis=0)) for each in (counts, stages - usual * counts))
    size[size == 0] = np.inf
    in_turn = np.column_stack([np.argsort(each, kind="stable") for each in (size, -delay / size)]).ravel()
    chosen = np.array(list(dict.fromkeys(in_turn)))
    # Whitened, a category's own row is the direction that moves it alone.
    rows = sample.response_basis[1:, (category == chosen[:, None]).argmax(axis=1)].T
    rounds = range(_FIRST_ROUND, len(rows), _LATER_ROUNDS)
    return np.split(rows / np.linalg.norm(rows, axis=1, keepdims=True), rounds)


def sign_starts(problem: Problem, neutral: Array, directions: Array) -> Array:
    """(fits, starts, groups, size): the `neutral` start with zero slopes, then with signs along each direction."""
    if not problem.n_slopes:
        return neutral[:, None]
    n_groups = neutral.shape[1]
    if n_groups <= EXHAUSTIVE_GROUPS:
        signs = np.array(list(product([-_SLOPE, _SLOPE], repeat=n_groups)))
    else:
        signs = np.array([[-_SLOPE] * n_groups, [_SLOPE] * n_groups])
    slopes = np.concatenate(
        [np.zeros((1, n_groups, problem.n_slopes)), *(signs[..., None] * each for each in directions)]
    )
    return _with_slopes(problem, neutral, slopes * problem.free[:, None, :, problem.layout.slopes])


def flipped_starts(problem: Problem, best: Array, groups: Array) -> Array:
    """The `best` parameters with the slope of each of `groups` reversed, then of all groups."""
    slopes = best[..., problem.layout.slopes]
    length = np.linalg.norm(slopes, axis=2, keepdims=True)
    direction = np.divide(slopes, length, out=np.ones_like(slopes), where=length > 0)
    opposite = -direction * np.maximum(length, _SLOPE) * problem.free[..., problem.layout.slopes]
    one = groups[..., None] == np.arange(best.shape[1])
    chosen = np.concatenate([one, np.ones_like(one[:, :1])], axis=1)
    return _with_slopes(problem, best, np.where(chosen[..., None], opposite[:, None], slopes[:, None]))


def _with_slopes(problem: Problem, params: Array, slopes: Array) -> Array:
    """Give `params` each set of slopes, and move the rest so that the respondents still fit.

    The moves are those for a normal basis: a slope b shifts a group's population from its
    respondents by about -b times the share that cannot be reached.
    """
    layout, free = problem.layout, problem.free[:, None]
    starts = np.repeat(params[:, None], slopes.shape[1], axis=1)
    rate = problem.unreachable[:, None, :, None]
    old = starts[..., layout.slopes]
    growth = (slopes**2 - old**2).sum(axis=3, keepdims=True) * rate / 2
    weights = problem.weights.sum(axis=0)
    overlap = (problem.response_basis[0, 1:] * (weights / weights.sum())) @ problem.tilt_basis[0, 1:].T
    tilt = np.concatenate([-growth * rate, ((old - slopes) * rate) @ overlap], axis=3)
    fixed = ~free[..., 1:2]
    tilt -= (tilt * fixed).sum(axis=2, keepdims=True) / fixed.sum(axis=2, keepdims=True)
    starts[..., layout.tilt] += tilt * ~fixed
    starts[..., layout.intercepts] += growth * free[..., layout.intercepts]
    starts[..., layout.slopes] = slopes
    return starts
