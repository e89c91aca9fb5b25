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

    @property
    def df(self) -> int:
        """The design's degrees of freedom: clusters less strata, among those that carry weight."""
        used = np.bincount(self.cluster, self.weights) > 0
        return int(used.sum() - len(np.unique(self.stratum[used])))

    def covariance(self, totals: Array) -> Array:
        """The with-replacement covariance of a sum, from its (clusters, columns) parts."""
        sizes = np.bincount(self.stratum)
        means = np.column_stack([np.bincount(self.stratum, column) for column in totals.T]) / sizes[:, None]
        centred = (totals - means[self.stratum]) * np.sqrt(sizes / (sizes - 1))[self.stratum, None]
        return centred.T @ centred

    def replicate_weights(self, rng: np.random.Generator) -> Array:
        """Rao and Wu's rescaled bootstrap: draw n - 1 of each stratum's n clusters."""
        sizes = np.bincount(self.stratum)
        draws = np.repeat(np.cumsum(sizes) - sizes, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
        factor = np.bincount(draws, minlength=len(self.stratum)) * (sizes / (sizes - 1))[self.stratum]
        return self.weights * factor[self.cluster]
