"""A survey design in integer codes: its variance formula and its replicate weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class CodedDesign:
    """A design in integer codes, with weights scaled to average one."""

    weights: Array
    #: The cluster of each row, and the stratum of each cluster.
    cluster: Array
    stratum: Array
    #: For each stratum: what the variance of sampling is multiplied by, which allows for a finite population; and
    #: whether it has a lone cluster whose total is measured from the mean of all clusters' totals.
    factor: Array
    is_adjusted: Array
    #: What the variance of the sum is multiplied by, to stand in for strata with a lone cluster.
    inflation: float = 1.0
    #: For the summary: how the design was read, where that is not plain.
    remarks: tuple[str, ...] = ()
    #: For a trial whose base weights were scaled: each cluster's part in the variance of an effect, if all were alike
    #: but for their weights.
    anticipated: Array | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In 0.4, `is_adjusted` had another name."""
        if "is_uncentred" in state:
            state["is_adjusted"] = state.pop("is_uncentred")
        vars(self).update(state)

    @property
    def df(self) -> int:
        """The design's degrees of freedom: clusters less strata, among those that carry weight."""
        used = np.bincount(self.cluster, self.weights) > 0
        return int(used.sum() - len(np.unique(self.stratum[used])))

    def df_among(self, used: Array) -> int:
        """The degrees of freedom of an estimate that rests on the clusters of this mask: their number less the strata.

        Scaling can leave most of the variance in a few clusters. So where each stratum's part v is `anticipated`, they
        are Satterthwaite's, (Σ v)² / Σ (v² / (n − 1)), if that is fewer.
        """
        sizes = np.bincount(self.stratum[used])
        df = int(sizes.sum() - np.count_nonzero(sizes))
        if self.anticipated is not None and df:
            parts = np.bincount(self.stratum[used], self.anticipated[used])
            df = min(df, round(parts.sum() ** 2 / (parts**2 / np.maximum(sizes - 1, 1)).sum()))
        return max(df, 1)

    @property
    def is_finite(self) -> bool:
        return bool((self.factor < 1).any())

    @property
    def is_unclustered(self) -> bool:
        return len(self.stratum) == len(self.cluster)

    @property
    def is_simple(self) -> bool:
        """Whether it has equal weights and no clusters."""
        return self.is_unclustered and bool(np.allclose(self.weights[self.weights > 0], 1))

    @property
    def scales(self) -> Array:
        """Each stratum's variance multiplier: (1 − f) n / (n − 1) for n clusters, with the rule for lone ones."""
        sizes = np.bincount(self.stratum)
        return self.inflation * self.factor * sizes / np.maximum(sizes - 1, 1)

    @property
    def fractions(self) -> Array:
        """The sampling fraction of each row's stratum."""
        return (1 - self.factor)[self.stratum][self.cluster]

    @property
    def stretch(self) -> float:
        """What the replicates' distances from an estimate are multiplied by. Weights that did it could be negative."""
        return float(np.sqrt(self.inflation))

    def with_replacement(self) -> CodedDesign:
        """The design for a question about response or the model, to which a finite population makes no difference.

        A lone cluster that is its whole stratum has no other to differ from, so its rows become the clusters.
        """
        if not self.is_finite:
            return self
        n_rows = len(self.cluster)
        stratum = self.stratum[self.cluster]
        is_whole = ((np.bincount(self.stratum) == 1) & (self.factor == 0))[stratum]
        within = np.where(is_whole, np.arange(n_rows), self.cluster)
        distinct, cluster = np.unique(stratum * n_rows + within, return_inverse=True)
        anticipated = None
        if self.anticipated is not None:
            # Each row carries an equal part of its cluster's.
            anticipated = np.bincount(cluster, (self.anticipated / np.bincount(self.cluster))[self.cluster])
        factor = np.ones_like(self.factor)
        return replace(self, cluster=cluster, stratum=distinct // n_rows, factor=factor, anticipated=anticipated)

    def covariance(self, totals: Array) -> Array:
        """The sampling covariance of a sum of mean-zero terms, from its (clusters, columns) parts."""
        centred = self.deviations(totals.T)
        return centred @ centred.T

    def centring_factors(self, shares: Array) -> Array:
        """Each domain's variance multiplier, which makes up for centring it on its own mean.

        `shares` are the (domains, clusters) shares of each domain's weight.

        A domain that lies in few clusters loses the relative variance of its size, unless strata have taken that out.
        """
        if self.is_unclustered:
            return np.ones(len(shares))
        lost = (self.deviations(shares) ** 2).sum(axis=1) / (
            shares @ (self.inflation * self.factor[self.stratum])
        ).clip(1e-12)
        return 1 / (1 - lost.clip(max=0.5))

    def deviations(self, totals: Array) -> Array:
        """(..., clusters) totals less their strata's means, scaled so that their squares add up to the variance.

        Under the rule "adjust", a lone cluster is measured from the mean of all clusters, as in R's survey.
        """
        sizes = np.bincount(self.stratum)
        means = np.add.reduceat(totals, np.cumsum(sizes) - sizes, axis=-1) / sizes
        if self.is_adjusted.any():
            means[..., self.is_adjusted] = totals.mean(axis=-1, keepdims=True)
        return (totals - np.repeat(means, sizes, axis=-1)) * np.sqrt(self.scales)[self.stratum]

    def replicate_weights(self, rng: np.random.Generator) -> Array:
        return self.weights * self.cluster_multipliers(rng)[self.cluster]

    def cluster_multipliers(self, rng: np.random.Generator) -> Array:
        """Rao and Wu's rescaled bootstrap: draw n - 1 of each stratum's n clusters."""
        sizes = np.bincount(self.stratum)
        draws = np.repeat(np.cumsum(sizes) - sizes, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
        times = np.bincount(draws, minlength=len(self.stratum)) * (sizes / np.maximum(sizes - 1, 1))[self.stratum]
        is_lone = (sizes == 1)[self.stratum]
        if is_lone.any():
            # Under the rule "adjust" it is dropped or doubled.
            varies = self.is_adjusted[self.stratum][is_lone]
            times[is_lone] = np.where(varies, 2 * rng.integers(2, size=len(varies)), 1)
        return 1 + np.sqrt(self.factor)[self.stratum] * (times - 1)

    def response_signs(self, rng: np.random.Generator) -> Array:
        """For each row, the share of its replicate weight to move so that response keeps its whole variance.

        Replicate weights have a mean square of 2 - f times that of the weights.
        """
        fractions = self.fractions
        return (2 * rng.integers(2, size=len(fractions)) - 1) * np.sqrt(fractions / (2 - fractions)) / self.stretch
