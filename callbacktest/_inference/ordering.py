"""Which group lies above which. Two tests can both reject, and yet disagree on that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from callbacktest._core.probabilities import standardised
from callbacktest._inference.covariance import covariance
from callbacktest._inference.intervals import critical_value
from callbacktest._inference.model import Model, degrees_of_freedom
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._utils.typing import Array


def ordering(full: Model, result: LikelihoodRatioResult, features: Array, alpha: float) -> Array:
    """(features, groups, groups): where the first group's mean of a feature lies clearly above the second's.

    The (features, support) values are compared given any covariates. Nothing is clear unless the test rejects.
    """
    sample = full.study.sample
    slopes = slice(1, full.fit.layout.n_tilt)
    if not (result.converged and result.pvalue <= alpha):
        return np.zeros((len(features), sample.n_groups, sample.n_groups), dtype=bool)
    means = features @ (full.masses if sample.patterns is None else standardised(sample, full.masses[None])[0]).T
    # To first order, a tilt moves a mean by the feature's covariance with q.
    loadings = (features * sample.weights[0]) @ sample.tilt_basis[1:].T
    moves = loadings @ full.fit.params[0, :, slopes].T
    margin = 0.0
    if degrees_of_freedom(sample) > 1:
        blocks = covariance(full).reshape(*full.fit.free.shape[1:], *full.fit.free.shape[1:])[:, slopes, :, slopes]
        joint = np.einsum("fi,gihj,fj->fgh", loadings, blocks, loadings, optimize=True)
        own = np.einsum("fgg->fg", joint)
        margin = critical_value(1 - alpha, None) * np.sqrt((own[..., None] + own[:, None] - 2 * joint).clip(0))
    return (moves[..., None] - moves[:, None] > margin) & (means[..., None] > means[:, None])


class Reversal(NamedTuple):
    """A feature, and the groups that are above and below in one ordering and change places in another."""

    feature: int
    above: int
    below: int


def reversal(first: Array, second: Array) -> Reversal | None:
    found = np.argwhere(first & second.swapaxes(1, 2))
    return Reversal(*found[0].tolist()) if len(found) else None
