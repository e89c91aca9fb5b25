"""Which auxiliaries stand in for each other, so that to leave out only one of them would show nothing."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from callbacktest._utils.typing import Array
from callbacktest._weighting.sampled import SampledUnits

# The rest may explain this share of an auxiliary's variance. It was chosen on simulations and on real surveys.
_MOST_EXPLAINED = 0.5
_RIDGE = 1e-9


def families(units: SampledUnits) -> list[tuple[int, ...]]:
    """For each auxiliary: itself, and its closest relatives until the rest explain at most half of it."""
    if not units.auxiliaries:
        return []
    correlation, owner = _correlations(units)
    return [_family(correlation, owner, at) for at in range(len(units.auxiliaries))]


def _correlations(units: SampledUnits) -> tuple[Array, Array]:
    """The correlations of the known columns, among respondents and within groups; and the auxiliary of each column.

    Each auxiliary's own columns are first made orthonormal.
    """
    covariance = np.zeros((len(units.groups[0].known),) * 2)
    for group, size in zip(units.groups, units.shares, strict=True):
        known = group.known_of_respondents()
        shares = known.in_cells(group.respondent_shares)
        mean = known.table @ shares
        covariance += size * (known.products(shares) - np.outer(mean, mean))
    blocks = []
    for each in units.auxiliaries:
        variances, axes = linalg.eigh(covariance[np.ix_(*[np.array(each.columns)] * 2)])
        blocks.append(
            np.eye(len(covariance))[:, each.columns]
            @ (axes[:, variances > _RIDGE] / np.sqrt(variances[variances > _RIDGE]))
        )
    whitener = np.hstack(blocks)
    return whitener.T @ covariance @ whitener, np.repeat(range(len(blocks)), [each.shape[1] for each in blocks])


def _family(correlation: Array, owner: Array, at: int) -> tuple[int, ...]:
    """One auxiliary's family, by backward elimination on its largest squared canonical correlation with the rest."""
    gone = [at]
    is_kept = owner != at
    while is_kept.any() and (owner == at).any():
        cross = correlation[is_kept][:, owner == at]
        others = owner[is_kept]
        precision = np.linalg.inv(correlation[is_kept][:, is_kept] + _RIDGE * np.eye(len(others)))
        slopes = precision @ cross
        if np.linalg.eigvalsh(explained := cross.T @ slopes)[-1] <= _MOST_EXPLAINED:
            break
        masks = {each: others == each for each in np.unique(others).tolist()}
        losses = [slopes[own].T @ np.linalg.solve(precision[own][:, own], slopes[own]) for own in masks.values()]
        gone.append(list(masks)[np.linalg.eigvalsh(explained - np.array(losses))[:, -1].argmin()])
        is_kept &= owner != gone[-1]
    return tuple(sorted(gone))
