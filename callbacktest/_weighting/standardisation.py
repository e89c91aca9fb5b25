"""Give every group the pooled mix of strata: the scaled base weights, and the design under which they vary.

With B_gh the base weight of group g in stratum h, and B_g, B_h and B its sums, a base weight b becomes

    b′ = b × B_g B_h / (B × B_gh).

Each group keeps its size, and so does each stratum. In a trial, b′ / b is inversely proportional to the share of the
unit's stratum that was assigned to its group.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from callbacktest._core.rates import share
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.typing import Array
from callbacktest._weighting.cell_columns import sum_in_places

_CELL_AXES = (-2, -1)


@dataclass(frozen=True)
class StratumMix:
    """Each row's base weight before scaling, and its cell: its group times the number of strata, plus its stratum."""

    base: Array
    cell: Array
    #: The numbers of groups and of strata.
    shape: tuple[int, int]

    @staticmethod
    def of(base: Array, group: Array, n_groups: int, design: CodedDesign) -> StratumMix:
        n_strata = len(design.factor)
        return StratumMix(base, group.astype(np.intp) * n_strata + design.stratum[design.cluster], (n_groups, n_strata))

    def in_cells(self, values: Array) -> Array:
        """Sum (..., rows) values to (..., groups, strata)."""
        sums = sum_in_places(values.reshape(-1, len(self.cell)), self.cell, self.shape[0] * self.shape[1])
        return sums.reshape(*values.shape[:-1], *self.shape)

    @property
    def groups_held(self) -> Array:
        """The number of groups in each stratum that has any weight."""
        counts = np.count_nonzero(self.in_cells(self.base), axis=0)
        return counts[counts > 0]

    def scaled(self, base: Array) -> Array:
        """b′, from these base weights or from a replicate's. A cell that a replicate lacks stays empty."""
        cells = self.in_cells(base)
        expected = np.outer(cells.sum(axis=1), cells.sum(axis=0)) / cells.sum()
        return base * share(expected, cells).take(self.cell)

    def add_scaling(self, influence: Array) -> None:
        """Turn the (..., rows) influence u′ of each log b′ into that of each log b, in place.

        With U the sums of u′, the chain rule gives u = u′ + b (U_g / B_g + U_h / B_h − U / B − U_gh / B_gh).
        """
        sums = self.in_cells(influence)
        weights = self.in_cells(self.base)

        def mean_over(axis: int | tuple[int, int]) -> Array:
            return share(sums.sum(axis=axis, keepdims=True), weights.sum(axis=axis, keepdims=True))

        by_cell = mean_over(-1) + mean_over(-2) - mean_over(_CELL_AXES) - share(sums, weights)
        influence += self.base * by_cell.reshape(*influence.shape[:-1], -1).take(self.cell, axis=-1)


def assigned_design(design: CodedDesign, scaled: Array, group: Array, n_groups: int) -> CodedDesign:
    """The design for errors under the `scaled` base weights, where every stratum holds every group.

    If each cluster lies in one group, each group within each stratum becomes a stratum, since its mean is now fitted.
    A stratum that has some group in only one cluster shows no variance within that group. Such strata become single
    clusters of one further stratum, which is the usual analysis of matched pairs.
    """
    n_clusters = len(design.stratum)
    n_strata = len(design.factor)
    if n_strata == 1 and design.is_unclustered:
        return design
    is_used = design.weights > 0
    holds = np.zeros((n_clusters, n_groups), dtype=bool)
    holds[design.cluster[is_used], group[is_used]] = True
    fewest_clusters = sum_in_places(holds.T, design.stratum, n_strata).min(axis=0)
    is_paired = (fewest_clusters == 1) & (np.bincount(design.stratum) > 1)
    is_nested = holds.sum(axis=1).max() == 1

    # For each of the old clusters, keys for its new stratum and its new cluster.
    is_merged = is_paired[design.stratum]
    stratum_key = np.where(is_merged, n_strata * n_groups, design.stratum * n_groups + is_nested * holds.argmax(axis=1))
    cluster_key = np.where(is_merged, design.stratum, np.arange(n_clusters))
    keys, cluster = np.unique(stratum_key * n_clusters + cluster_key, return_inverse=True)
    stratum_keys, stratum = np.unique(keys // n_clusters, return_inverse=True)
    origin = stratum_keys // n_groups

    # With W its weight in a group of weight B, an old cluster adds (W / B)² to the variance of that group's mean.
    in_groups = np.bincount(design.cluster * n_groups + group, scaled, holds.size).reshape(holds.shape)
    anticipated = np.bincount(cluster, ((in_groups / in_groups.sum(axis=0)) ** 2).sum(axis=1))

    remarks = list(design.remarks)
    if is_nested and not is_paired.all():
        remarks.append("To standardise, each group within each stratum was taken as a stratum of its own.")
    if is_paired.any():
        remarks.append(
            f"Strata that have some group in only one cluster ({is_paired.sum():,} of them) were each taken as one "
            "cluster, as matched pairs are."
        )
    return CodedDesign(
        weights=design.weights,
        cluster=cluster[design.cluster],
        stratum=stratum,
        factor=np.r_[design.factor, design.factor[is_paired].max(initial=0)][origin],
        is_adjusted=np.r_[design.is_adjusted, is_paired.sum() == 1][origin],
        inflation=design.inflation,
        remarks=tuple(remarks),
        anticipated=anticipated,
    )
