"""The inner problem: the Lagrange multipliers λ that make the masses fit the nonresponse."""

from __future__ import annotations

import numpy as np

from callbacktest._utils.typing import Array

_MAX_ITER = 60
# No step may cut a denominator or a multiplier by more than this share.
_REACH = 0.8


def solve_multipliers(total: Array, lost: Array, weights: Array, unseen: Array, start: Array, slack: Array) -> Array:
    """Meet the constraints of equations 8 and 9, by minimising ``-Σ w log(total - λ·lost) - Σ M log λ``.

    Each fit is solved to within its `slack`.

    `total` is (fits, 1, support) and `lost` (fits, cells, support). The function is convex.
    Newton steps are taken in relative changes of λ, so λ stays 0 where M is 0.
    """
    multipliers = start
    load = (multipliers[:, None] @ lost) / total
    worst = load.max(axis=2)
    if not worst.max() < 1:
        multipliers = multipliers * np.where(worst < 1, 1.0, 0.95 / worst)
    solved = multipliers.copy()
    active = np.arange(len(start))
    weights = weights[:, None]
    for _ in range(_MAX_ITER):
        share = lost * multipliers[..., None]
        share /= total - multipliers[:, None] @ lost
        descent = unseen - (share @ weights.swapaxes(1, 2))[..., 0]
        curvature = (share * weights) @ share.swapaxes(1, 2)
        diagonal = np.einsum("bii->bi", curvature)
        diagonal += unseen + (unseen == 0)
        step = solve_each(curvature, descent[..., None])[..., 0]
        is_short = (step * descent).sum(axis=1) / 2 > slack
        if not is_short.any():
            break
        cut = np.maximum((step[:, None] @ share).max(axis=2), -step.min(axis=1, keepdims=True))
        solved[active] = multipliers = multipliers * (1 + step * (_REACH / np.maximum(cut, _REACH)))
        if not is_short.all():
            active, multipliers, total, lost, weights, unseen, slack = (
                each[is_short] if len(each) > 1 else each
                for each in (active, multipliers, total, lost, weights, unseen, slack)
            )
    return solved


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve a batch of systems; a singular one gives NaN and spares the others."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(right.shape, np.nan)
        return np.concatenate([solve_each(a[None], b[None]) for a, b in zip(matrices, right, strict=True)])
