"""A survey design in integer codes: its variance formula and its replicate weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Clusters:
    """A design in integer codes, with weights scaled to average one."""

    weights: Array
    #: The cluster of each row, and the stratum of each cluster.
    cluster: Array
    stratum: Array
    #: For each stratum: what its variance is multiplied by, which allows for a finite population; and whether it has a
    #: lone cluster whose total is measured from 0.
    factor: Array
    is_uncentred: Array
    #: What the variance of the sum is multiplied by, to stand in for strata with a lone cluster.
    inflation: float = 1.0
    #: For the summary: how the design was read, where that is not plain.
    remarks: tuple[str, ...] = ()

    @property
    def df(self) -> int:
        """The design's degrees of freedom: clusters less strata, among those that carry weight."""
        used = np.bincount(self.cluster, self.weights) > 0
        return int(used.sum() - len(np.unique(self.stratum[used])))

    def covariance(self, totals: Array) -> Array:
        """The covariance of a sum of mean-zero terms, from its (clusters, columns) parts."""
        sizes = np.bincount(self.stratum)
        means = np.column_stack([np.bincount(self.stratum, column) for column in totals.T]) / sizes[:, None]
        means[self.is_uncentred] = 0
        scale = self.inflation * self.factor * sizes / np.maximum(sizes - 1, 1)
        centred = (totals - means[self.stratum]) * np.sqrt(scale)[self.stratum, None]
        return centred.T @ centred

    def replicate_weights(self, rng: np.random.Generator) -> Array:
        """Rao and Wu's rescaled bootstrap: draw n - 1 of each stratum's n clusters."""
        sizes = np.bincount(self.stratum)
        draws = np.repeat(np.cumsum(sizes) - sizes, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
        times = np.bincount(draws, minlength=len(self.stratum)) * (sizes / np.maximum(sizes - 1, 1))[self.stratum]
        is_lone = (sizes == 1)[self.stratum]
        if is_lone.any():
            # Inflating the other strata could make weights negative, so a lone cluster that they stand in for is
            # treated as an uncentred one: dropped or doubled.
            varies = (self.is_uncentred | (self.inflation > 1))[self.stratum][is_lone]
            times[is_lone] = np.where(varies, 2 * rng.integers(2, size=len(varies)), 1)
        return self.weights * (1 + np.sqrt(self.factor)[self.stratum] * (times - 1))[self.cluster]
