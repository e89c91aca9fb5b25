"""Between the coefficients of a model with covariates, and the local ones in force at each pattern.

A pattern's local coefficients are the shared ones, with its row z of the design times the covariates'
slopes added to the intercepts. The map is linear, so derivatives come back by its transpose.
"""

from __future__ import annotations

import numpy as np

from callbacktest._core.layout import Layout
from callbacktest._utils.typing import Array


def covariate_shifts(layout: Layout, design: Array, params: Array) -> Array:
    """(fits, groups, 2, patterns): what each pattern adds to the tilt, and to each stage's logit."""
    return params[..., layout.local.size : layout.size].reshape(*params.shape[:2], 2, -1) @ design.T


def local_coefficients(layout: Layout, design: Array, params: Array) -> Array:
    """(fits, patterns, groups, local size)"""
    return (
        params[:, None, :, : layout.local.size]
        + np.moveaxis(covariate_shifts(layout, design, params), 3, 1) @ layout.shifts
    )


def localise(layout: Layout, design: Array, params: Array) -> Array:
    """Each pattern's `local_coefficients`, followed by its multipliers."""
    multipliers = params[..., layout.multipliers].reshape(*params.shape[:2], len(design), -1).swapaxes(1, 2)
    return np.concatenate([local_coefficients(layout, design, params), multipliers], axis=3)


def with_multipliers(layout: Layout, params: Array, multipliers: Array) -> Array:
    """A copy of the parameters, with the (fits, patterns, groups, cells) multipliers in place of theirs."""
    refined = params.copy()
    refined[..., layout.multipliers] = multipliers.swapaxes(1, 2).reshape(*params.shape[:2], -1)
    return refined


def gather_gradient(layout: Layout, design: Array, local: Array) -> Array:
    """(fits, groups * size) from (fits, patterns, groups * local size)."""
    local = local.reshape(*local.shape[:2], -1, layout.local.size)
    # Covariates' slopes: Σ z (the derivative in the intercepts)
    slopes = np.moveaxis(local @ layout.shifts.T, 1, 3) @ design
    return np.concatenate([local.sum(axis=1), slopes.reshape(*slopes.shape[:2], -1)], axis=2).reshape(len(local), -1)


def gather_information(layout: Layout, design: Array, local: Array) -> Array:
    """The information in all coefficients, from each pattern's information in its local ones."""
    n_fits, n_patterns, _, width = local.shape
    size = layout.local.size
    n_groups = width // size
    shifts = np.kron(np.eye(n_groups), layout.shifts)
    half = shifts @ local
    full = np.empty((n_fits, n_groups, layout.size, n_groups, layout.size))
    # Shared with shared: the sum over patterns
    full[:, :, :size, :, :size] = local.sum(axis=1).reshape(n_fits, n_groups, size, n_groups, size)
    # Covariates with shared: Σ z (intercepts with shared)
    cross = (design.T @ half.swapaxes(1, 2)).reshape(n_fits, n_groups, -1, n_groups, size)
    full[:, :, size:, :, :size] = cross
    full[:, :, :size, :, size:] = cross.transpose(0, 3, 4, 1, 2)
    # Covariates with covariates: Σ z z' (intercepts with intercepts)
    pairs = (half @ shifts.T).swapaxes(1, 2)[..., None] * design[:, None]
    square = design.T @ pairs.reshape(n_fits, 2 * n_groups, n_patterns, -1)
    full[:, :, size:, :, size:] = square.reshape(n_fits, n_groups, layout.size - size, n_groups, -1)
    return full.reshape(n_fits, n_groups * layout.size, -1)
