"""Quantiles, distribution functions and Gini coefficients of fitted distributions.

`values` is one outcome column on the support, and the last axis of `masses` runs over it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from callbacktest._utils.typing import Array

# A cumulative mass this close below a probability has reached it, but for rounding.
_REACHED = 1e-9
_TINY = np.finfo(float).tiny


def cdf(values: Array, masses: Array, at: Array) -> Array:
    """(..., len(at)): the mass at or below each point."""
    order = np.argsort(values, kind="stable")
    ladder = np.concatenate([np.zeros((*masses.shape[:-1], 1)), masses[..., order].cumsum(axis=-1)], axis=-1)
    return ladder[..., np.searchsorted(values[order], at, side="right")] / ladder[..., -1:]


def quantiles(values: Array, masses: Array, probs: Array) -> Array:
    """(..., len(probs)): the smallest outcome at which the distribution function reaches each."""
    order = np.argsort(values, kind="stable")
    return ladder_quantiles(values[order], masses[..., order].cumsum(axis=-1), probs)


def ladder_quantiles(values: Array, ladder: Array, probs: Array) -> Array:
    """The smallest of the sorted `values` at which their cumulative masses, the `ladder`, reach each probability."""
    rows = ladder.reshape(-1, len(values))
    targets = np.maximum(probs - _REACHED * (probs < 1), _TINY)
    ranks = np.array([np.searchsorted(row, targets * row[-1]) for row in rows])
    return values[np.minimum(ranks, len(values) - 1)].reshape(*ladder.shape[:-1], len(probs))


def gini(values: Array, masses: Array, ladder: Array | None = None) -> Array:
    """Half the mean absolute difference over the mean; NaN if any outcome is negative.

    For sorted values, `ladder` may give the cumulative masses.
    """
    if values.min() < 0:
        return np.full(masses.shape[:-1], np.nan)
    if (values[1:] < values[:-1]).any():
        order = np.argsort(values, kind="stable")
        values = values[order]
        masses = masses[..., order]
    mean = masses @ values
    spread = (masses * (2 * (masses.cumsum(axis=-1) if ladder is None else ladder) - masses - 1)) @ values
    return np.divide(spread, mean, out=np.full_like(mean, np.nan), where=mean > 0)


def check_probs(name: str, probs: ArrayLike) -> Array:
    checked = np.atleast_1d(np.asarray(probs, dtype=float))
    if checked.ndim != 1 or not ((checked >= 0) & (checked <= 1)).all():
        raise ValueError(f"{name} must be numbers from 0 to 1; got {probs!r}.")
    return checked
