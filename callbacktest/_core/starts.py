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
_FIRST_ROUND = 2
_LATER_ROUNDS = 6
# Respondents in one category of one group.
_SPARSE = 20


def start_slopes(sample: Sample) -> list[Array]:
    """Rounds of (starts, groups, r) whitened slopes to start from, the likeliest first. The very first are zero.

    They take each pattern of signs along each column of r, unless r indicates many categories.
    """
    n_groups = sample.n_groups
    n_basis = len(sample.response_basis) - 1
    is_exhaustive = n_groups <= EXHAUSTIVE_GROUPS
    if sample.category is None:
        signs = np.array(
            list(product([-1, 1], repeat=n_groups)) if is_exhaustive else [[-1] * n_groups, [1] * n_groups]
        )
        rounds = [np.eye(n_basis)]
    else:
        signs = -np.vstack([np.ones(n_groups), np.eye(n_groups)[: n_groups * (is_exhaustive and n_groups > 1)]])
        # With covariates, a sparse category can hold a maximum that nothing points to, so all are tried.
        fewest = min(np.bincount(sample.category, each).min() for each in sample.at_risk[:, :, 0].mean(axis=0))
        ends = (
            () if sample.patterns is not None and fewest < _SPARSE else range(_FIRST_ROUND, n_basis + 1, _LATER_ROUNDS)
        )
        rounds = np.split(_absorbing(sample, sample.category), ends)
    slopes = [
        (_SLOPE * signs[..., None] * each[:, None, None]).reshape(len(each) * len(signs), n_groups, n_basis)
        for each in rounds
    ]
    return [np.concatenate([np.zeros((1, n_groups, n_basis)), slopes[0]]), *slopes[1:]]


def _absorbing(sample: Sample, category: Array) -> Array:
    """(categories, r): the direction that moves each alone, from the likeliest to hold a rival maximum.

    Given the stages' intercepts, categories are linked only by the total that is missing, so a rival maximum hands
    many of the missing to one of them. That costs least in the rarest, and in those whose respondents came latest.
    """
    at_risk = sample.at_risk.sum(axis=0)
    stages = at_risk.sum(axis=1)
    counts = at_risk[:, 0]
    usual = stages.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
    size, delay = (np.bincount(category, each.sum(axis=0)) for each in (counts, stages - usual * counts))
    size[size == 0] = np.inf
    in_turn = np.column_stack([np.argsort(each, kind="stable") for each in (size, -delay / size)]).ravel()
    chosen = np.array(list(dict.fromkeys(in_turn)))
    # Whitened, a category's own row is that direction.
    rows = sample.response_basis[1:, (category == chosen[:, None]).argmax(axis=1)].T
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def sign_starts(problem: Problem, neutral: Array, slopes: Array) -> Array:
    """(fits, starts, groups, size): the `neutral` start with each of a round of `start_slopes`."""
    if not problem.n_slopes:
        return neutral[:, None]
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
    layout = problem.layout
    free = problem.free[:, None]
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
