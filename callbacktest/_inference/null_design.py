"""Rao and Wu's replicates with the null imposed: the same clusters, under weights at which the groups do not differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from callbacktest._core.fitting import Tolerances, fit_both
from callbacktest._core.probabilities import masses
from callbacktest._core.sample import Sample
from callbacktest._core.units import Units
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.resampling import DesignSampler, ModelSampler
from callbacktest._utils.typing import Array

# The null holds once the statistic is below this, which takes about two steps.
_NO_DIFFERENCE = 1e-3
_MOST_STEPS = 12
# A column of a basis that adds less than this share of a standard deviation to the others is taken to add nothing.
_SPANNED = 1e-3


def null_sampler(
    source: Sample, others: Sequence[Array], units: Units, design: CodedDesign, tolerances: Tolerances
) -> DesignSampler | None:
    """Rao–Wu replicates of the survey, reweighted so that the null hypothesis holds in it.

    The groups are made alike in the `source`'s basis q and in the `others`. If that fails, they are made alike in the
    `source`'s alone, and if that fails too, the result is None.

    None if they cannot be made alike even in the `source`'s own.
    """
    for basis in ([_joined(source, others)] if others else []) + [source.tilt_basis]:
        if (weights := _alike(replace(source, tilt_basis=basis), units, design.weights, tolerances)) is not None:
            return DesignSampler(
                source.with_counts(*units.tabulate(weights)), units, replace(design, weights=weights), None
            )
    return None


def _joined(source: Sample, others: Sequence[Array]) -> Array:
    """A whitened basis that spans them all."""
    shares = source.weights[0] / source.weights.sum()
    columns = np.vstack([each[1:] for each in (source.tilt_basis, *others)])
    columns = columns - (columns @ shares)[:, None]
    variances, axes = linalg.eigh((columns * shares) @ columns.T)
    is_kept = variances > _SPANNED**2
    return np.vstack([np.ones(source.n_support), (axes[:, is_kept] / np.sqrt(variances[is_kept])).T @ columns])


@np.errstate(all="ignore")
def _alike(sample: Sample, units: Units, weights: Array, tolerances: Tolerances) -> Array | None:
    """Weights under which the full fit is the null fit, or None if none are found.

    Each step multiplies a row's weight by the chance of its record under the null fit, over that under the full.
    """
    weights = weights.copy()
    for _ in range(_MOST_STEPS):
        sample = sample.with_counts(*units.tabulate(weights))
        fits = fit_both(sample, tolerances)
        if not all(each.at_supremum[0] for each in fits):
            return None
        if 2 * (fits[1].loglik[0] - fits[0].loglik[0]) < _NO_DIFFERENCE:
            return weights
        null, full = (ModelSampler.from_fit(sample, each, masses(sample, each)[0]).expected_counts() for each in fits)
        seen, unseen = (np.where(own > 0, wanted / own, 1.0) for wanted, own in zip(null, full, strict=True))
        weights[units.respondents] *= seen.reshape(-1, sample.n_support)[units.cell, units.point]
        weights[units.nonrespondents] *= unseen.ravel()[units.unseen_cell]
    return None
