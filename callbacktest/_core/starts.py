"""Starting values that between them reach the mirror maxima.

With low response, the data say little about which tail of a group is missing, and the
likelihood can have a maximum for each sign of each group's slope.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import product

import numpy as np

from callbacktest._core.problem import Problem
from callbacktest._utils.typing import Array

#: Up to this many groups every pattern of signs is tried; beyond it, one group at a time.
EXHAUSTIVE_GROUPS = 3
# Slope of a start, in logits per SD of the basis.
_SLOPE = 1.0


@lru_cache(maxsize=32)
def _signs(n_groups: int, n_basis: int) -> Array:
    """(starts, groups, r): zero slopes, then signs along each basis direction in turn."""
    if n_groups <= EXHAUSTIVE_GROUPS:
        signs = np.array(list(product([-1.0, 1.0], repeat=n_groups)))
    else:
        signs = np.array([[-1.0] * n_groups, [1.0] * n_groups])
    turned = [signs[..., None] * direction for direction in np.eye(n_basis)]
    return _SLOPE * np.concatenate([np.zeros((1, n_groups, n_basis)), *turned])


def sign_starts(problem: Problem, neutral: Array) -> Array:
    """(fits, starts, groups, size): the `neutral` start with each pattern of slopes."""
    if not problem.n_slopes:
        return neutral[:, None]
    signs = _signs(neutral.shape[1], problem.layout.n_basis)
    return _with_slopes(problem, neutral, signs * problem.free[:, None, :, problem.layout.slopes])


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
