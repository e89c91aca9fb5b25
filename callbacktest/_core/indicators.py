"""Between the coefficients of a model with many categories and covariates, and the logits in force at each spot.

A *spot* is one category in one pattern. It has no slopes: only each group's log density ratio and the logit of each
trial, which are linear in the coefficients. Its derivatives are small, and are summed over the patterns before the
bases widen them, so the cost grows with the number of categories and not with its cube.
"""

from __future__ import annotations

import numpy as np

from callbacktest._core.layout import Layout
from callbacktest._utils.typing import Array


def spot_map(layout: Layout, response_basis: Array, tilt_basis: Array) -> Array:
    """(categories, 1 + trials, local size): what takes a pattern's local coefficients to those of each of its spots."""
    matrix = np.zeros((response_basis.shape[1], 1 + layout.n_trials, layout.local.size))
    matrix[:, 0, layout.tilt] = tilt_basis.T
    trials = layout.to_trials.reshape(layout.n_trials, len(response_basis), -1)
    matrix[:, 1:, layout.response] = np.einsum("bk,tbc->ktc", response_basis, trials)
    return matrix


def spot_coefficients(layout: Layout, matrix: Array, local: Array, drift: Array | None) -> Array:
    """(fits, patterns, categories, groups, 1 + trials), from the (fits, patterns, groups, local size) coefficients."""
    spots = (local @ matrix.reshape(-1, local.shape[3]).T).reshape(*local.shape[:3], *matrix.shape[:2])
    if drift is not None:
        spots[..., 1:] += (drift @ matrix[:, 1, layout.slopes].T).swapaxes(2, 3)[:, None]
    return spots.swapaxes(2, 3)


def to_local(matrix: Array, rows: Array) -> Array:
    """(fits, patterns, rows, groups * local size), from derivatives in (fits, patterns, categories, rows, spot)."""
    n_categories, width, size = matrix.shape
    by_group = np.moveaxis(rows.reshape(*rows.shape[:4], -1, width), 2, 4).reshape(-1, n_categories * width)
    return (by_group @ matrix.reshape(-1, size)).reshape(*rows.shape[:2], rows.shape[3], -1)


def widen(layout: Layout, design: Array, local: Array) -> Array:
    """(fits, patterns, rows, groups * size), from the same derivatives in the local coefficients."""
    by_group = local.reshape(*local.shape[:3], -1, layout.local.size)
    slopes = (by_group @ layout.shifts.T)[..., None] * design[:, None, None, None]
    return np.concatenate([by_group, slopes.reshape(*by_group.shape[:4], -1)], axis=4).reshape(*local.shape[:3], -1)


def gather_hessian(layout: Layout, design: Array, matrix: Array, spots: Array) -> Array:
    """(fits, groups * size, groups * size), from second derivatives in (fits, patterns, categories, spot, spot)."""
    n_categories, width, size = matrix.shape
    n_fits = len(spots)
    n_groups = spots.shape[3] // width
    full = np.empty((n_fits, n_groups, layout.size, n_groups, layout.size))
    # Shared with shared: Σ over categories of A' (Σ over patterns) A
    half = spots.sum(axis=1).reshape(n_fits, n_categories, -1, width) @ matrix
    half = half.reshape(n_fits, n_categories, n_groups, width, -1).swapaxes(1, 2)
    shared = matrix.reshape(-1, size).T @ half.reshape(n_fits, n_groups, n_categories * width, -1)
    full[:, :, :size, :, :size] = shared.reshape(n_fits, n_groups, size, n_groups, size)
    # Covariates with anything: Σ z (the intercepts' rows)
    shifts = np.kron(np.eye(n_groups), layout.shifts @ matrix[0].T)
    rows = design.T @ widen(layout, design, to_local(matrix, shifts @ spots)).swapaxes(1, 2)
    rows = rows.reshape(n_fits, n_groups, -1, n_groups, layout.size)
    full[:, :, size:], full[:, :, :size, :, size:] = rows, rows[..., :size].transpose(0, 3, 4, 1, 2)
    return full.reshape(n_fits, n_groups * layout.size, -1)
