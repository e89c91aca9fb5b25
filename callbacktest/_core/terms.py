"""The model's probabilities along the support, and the gradient of the masses' denominator D."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from callbacktest._core.layout import Layout
from callbacktest._core.problem import Problem
from callbacktest._utils.typing import Array

# Past these logits a hazard is 1 to machine precision, or too small to matter.
_MAX_LOGIT = 40.0
_MIN_LOGIT = -100.0


class Terms(NamedTuple):
    """The model's probabilities on one block of the support."""

    block: slice
    #: (fits, groups, trials, block): the odds of winning each trial, and the chance 1 - π of losing it.
    odds: Array
    miss: Array
    #: The logits, kept only if some were clipped from above.
    logit: Array | None
    #: (fits, groups, block): density ratios e, divided by exp(shift) so that they cannot overflow.
    ratio: Array
    shift: Array
    #: (fits, 1, block): Σ_g N_g e_g.
    total: Array
    #: (fits, groups * cells, block): each e_g a_gc.
    lost: Array

    def denominator(self, multipliers: Array) -> Array:
        return self.total - multipliers[:, None] @ self.lost


class Points(NamedTuple):
    """As much of a `Problem` as `terms` reads, for support points of one pattern."""

    layout: Layout
    response_basis: Array
    tilt_basis: Array
    n_units: Array
    weights: Array
    drift: Array | None
    has_gaps: bool


def terms(problem: Problem | Points, params: Array, block: slice) -> Terms:
    """The callback model (equation 1) and the density ratios (equation 2), on a block of the support."""
    layout = problem.layout
    n_fits, n_groups, _ = params.shape
    trials = layout.trial_coefficients(params, problem.drift).reshape(
        len(problem.response_basis), -1, 1 + layout.n_basis
    )
    logit = (trials @ problem.response_basis[..., block]).reshape(n_fits, n_groups, layout.n_trials, -1)
    is_high = not logit.max() < _MAX_LOGIT
    clipped = logit.clip(_MIN_LOGIT, _MAX_LOGIT) if is_high or logit.min() < _MIN_LOGIT else logit
    odds = np.exp(clipped, out=clipped)
    miss = odds + 1
    np.divide(1.0, miss, out=miss)

    tilts = params[..., layout.tilt].reshape(len(problem.tilt_basis), -1, layout.n_tilt)
    ratio = (tilts @ problem.tilt_basis[..., block]).reshape(n_fits, n_groups, -1)
    shift = ratio.max(axis=1, keepdims=True)
    ratio -= shift
    np.exp(ratio, out=ratio)

    # An outcome that nobody reported carries no mass and must not bound λ.
    present = ratio * (problem.weights[:, None, block] > 0) if problem.has_gaps else ratio
    lost = _lost(layout, odds, miss, present)
    return Terms(block, odds, miss, logit if is_high else None, ratio, shift, problem.n_units[:, None] @ ratio, lost)


def _lost(layout: Layout, odds: Array, miss: Array, unreached: Array) -> Array:
    """Each e a, where a = Π (1 - π) over the trials faced, times the odds of those won. `unreached` starts as e."""
    if layout.is_papers:
        return unreached * miss.prod(axis=2)
    lost = np.empty((*odds.shape[:2], len(layout.cells), odds.shape[3]))
    for stage, cells in enumerate(layout.cells_by_stage):
        unreached = unreached * miss[:, :, stage]
        for cell, is_reached in cells:
            if not is_reached:
                lost[:, :, cell] = unreached
                continue
            reached = np.multiply(unreached, odds[:, :, stage], out=lost[:, :, cell])
            if layout.refusals:
                reached *= odds[:, :, layout.n_stages + stage] * miss[:, :, layout.n_stages + stage]
    return lost.reshape(len(lost), -1, lost.shape[3])


def denominator_gradient(
    problem: Problem | Points, part: Terms, hazard: Array, multipliers: Array, scale: Array, out: Array
) -> tuple[Array, Array]:
    """Write ∇D times `scale` to `out`, whose rows are every group's coefficients and then every multiplier.

    A multiplier's row is for a relative fall in it. Returns two views of `out`: u, by group and
    cell, and v, by group and trial.
    """
    layout = problem.layout
    n_fits, n_groups, _, width = hazard.shape
    rows = out[:, : n_groups * layout.size].reshape(n_fits, n_groups, layout.size, width)

    # Multipliers: u = λ e a
    u = np.multiply(part.lost, multipliers[..., None], out=out[:, n_groups * layout.size :])
    u *= scale
    u = u.reshape(n_fits, n_groups, -1, width)

    # Tilts: (N e - Σ_c u) q
    own = np.multiply(part.ratio, problem.n_units[..., None], out=rows[:, :, 0])
    own *= scale
    own -= u[:, :, 0] if layout.is_papers else u.sum(axis=2)
    np.multiply(own[:, :, None], problem.tilt_basis[:, None, 1:, part.block], out=rows[:, :, 1 : layout.n_tilt])

    # A trial's intercept: v = Σ_c u (faced π - won)
    v = np.multiply(hazard, u if layout.is_papers else layout.faced.T @ u, out=rows[:, :, layout.trial_intercepts])
    if not layout.is_papers:
        v -= layout.won.T @ u

    # Slopes: r Σ v, over the trials that share them
    slopes = rows[:, :, layout.slopes.start :].reshape(n_fits, n_groups, len(layout.slope_sets), layout.n_basis, width)
    np.multiply(
        (layout.slope_sets @ v)[:, :, :, None], problem.response_basis[:, None, None, 1:, part.block], out=slopes
    )
    return u, v
