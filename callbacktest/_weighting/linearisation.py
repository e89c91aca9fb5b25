"""Weighted totals with their linearised covariance: the regression on the raked columns, then each source of variance.

`variance_sources` states the influence function. This module finds its slopes B and N.

Each group has raked columns of its own (o), and may share some with all groups (s). With the weighted products
P = Σ w z z′ and b = Σ w z y in each group, over the weights that no bound holds, B solves the normal equations:

    B_s = [Σ_groups (P_ss − P_so P_oo⁻¹ P_os)]⁻¹ Σ_groups (b_s − P_so P_oo⁻¹ b_o)
    B_o = P_oo⁻¹ (b_o − P_os B_s)
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.cell_columns import CellColumns
from callbacktest._weighting.covariance_sum import CovarianceSum
from callbacktest._weighting.partition import DomainValues, Partition
from callbacktest._weighting.raking import solve_active
from callbacktest._weighting.variance_sources import GroupPart, VarianceSource


class Shift(NamedTuple):
    """Some estimates under "last" less those under "ignorable", and the covariance of those differences."""

    values: Array
    covariance: Array


class _GroupRegression:
    """One group's blocks of the normal equations. Its weights sum to 1."""

    def __init__(self, calibration: Calibration, at: int) -> None:
        constraints = calibration.constraints[at]
        is_held = calibration.is_held(at)
        self.columns = constraints.values
        self.weights = calibration.weights[at]
        self.has_held = bool(is_held.any())
        self.free_weights = self.weights * ~is_held if self.has_held else self.weights
        self.own = own = slice(constraints.n_own)
        self.shared = shared = slice(constraints.n_own, None)

        products = self.columns.products(self.columns.in_cells(self.free_weights))
        #: P_oo⁻¹, then P_so P_oo⁻¹, and then P_ss − P_so P_oo⁻¹ P_os.
        self.inverse = solve_active(products[own, own], calibration.is_active[at][own], np.eye(constraints.n_own))
        self.shared_on_own = products[shared, own] @ self.inverse
        self.shared_curvature = products[shared, shared] - self.shared_on_own @ products[own, shared]
        #: The weighted means of the shared columns. The first column is all ones.
        self.shared_means = self.columns[shared].sums(self.weights) if self.has_held else products[0, shared]

    def shared_gradient(self, products: Array) -> Array:
        """b_s − P_so P_oo⁻¹ b_o, from the (variables, domains, columns) products b."""
        return products[..., self.shared] - products[..., self.own] @ self.shared_on_own.T

    def slopes(self, products: Array, shared_slopes: Array) -> Array:
        """B_o followed by B_s, from the products b and from B_s."""
        own_slopes = products[..., self.own] @ self.inverse - shared_slopes @ self.shared_on_own
        return np.concatenate([own_slopes, shared_slopes], axis=2)


class Linearisation:
    """What the errors of all totals under one calibration share: each group's regression and sources of variance."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        groups = range(len(calibration.weights))
        self.regressions = [_GroupRegression(calibration, at) for at in groups]
        self.sampling = [VarianceSource.sampling(calibration, at) for at in groups]
        #: Empty without a finite population correction.
        self.response = [VarianceSource.response(calibration, at) for at in groups if calibration.units.is_finite]

    def shared_slopes(self, products: list[Array]) -> Array:
        """B_s, as (variables, domains, shared columns), from each group's products b on the user's scale."""
        if not self.calibration.constraints[0].n_shared:
            return products[0][..., :0]
        gradient = sum(group.shared_gradient(own) for group, own in zip(self.regressions, products, strict=True))
        return gradient @ self._shared_inverse

    @cached_property
    def _shared_inverse(self) -> Array:
        sizes = self.calibration.units.sizes
        curvature = np.average([group.shared_curvature for group in self.regressions], axis=0, weights=sizes)
        is_active = self.calibration.is_active[0][self.regressions[0].shared]
        return solve_active(curvature, is_active, np.eye(len(curvature))) / sizes.sum()


class WeightedTotals:
    """The weighted totals of (variables, respondents) values in each domain, on the user's scale.

    The values may also be given group by group. `is_joint` sets the shape of a covariance, as in `CovarianceSum`.
    """

    def __init__(
        self,
        linearisation: Linearisation,
        values: Array | list[CellColumns],
        partition: Partition,
        is_joint: bool = False,
    ) -> None:
        self._linearisation = linearisation
        self._units = linearisation.calibration.units
        self._is_joint = is_joint
        #: Where each group lies among the respondents.
        self._runs = [slice(*ends) for ends in pairwise(linearisation.calibration.starts)]
        by_group = values if isinstance(values, list) else [CellColumns(values[:, run]) for run in self._runs]

        # A group's weights sum to 1, so its values carry its size.
        self._values = [
            DomainValues.of(CellColumns(own.table * size, own.cell), partition, at)
            for at, (own, size) in enumerate(zip(by_group, self._units.sizes, strict=True))
        ]
        self._products = [
            own.products(group.columns, group.free_weights)
            for group, own in zip(linearisation.regressions, self._values, strict=True)
        ]
        self._shared_slopes = linearisation.shared_slopes(self._products)
        self._slopes = [
            group.slopes(products, self._shared_slopes * size)
            for group, products, size in zip(linearisation.regressions, self._products, self._units.sizes, strict=True)
        ]

    def covariance(self, subtracted: Sequence[int] = (), unweighted: Array | None = None) -> Array:
        """The covariance of the totals, from all sources of variance.

        If the domains are the groups, `subtracted` may name a known column for each variable, whose mean in the group's
        frame is taken from the total. `unweighted` is a further (variables, respondents) influence of each respondent
        on its own domain's total, which no weight carries.
        """
        covariance = CovarianceSum(self._values[0].shape, self._units.variance, self._is_joint)
        parts = []
        for at, on_size in enumerate(self._slopes_in_sizes()):
            own_unweighted = None if unweighted is None else unweighted[:, self._runs[at]]
            parts.append(GroupPart(self._values[at], self._slopes[at], on_size, subtracted, own_unweighted))
        if self._units.is_standardised:
            VarianceSource.add_standardised(self._linearisation.sampling, parts, covariance)
        else:
            for source in self._linearisation.sampling:
                source.add(parts[source.at], covariance)
        for source in self._linearisation.response:
            source.add(parts[source.at], covariance)
        return covariance.result()

    def _slopes_in_sizes(self) -> list[Array]:
        """N for each group: the slope of the totals in the logarithm of the sum of its base weights.

        A group's part of a total grows with its size, less what the shared targets then take back. If the population's
        size is known, it also loses its share of the whole total. If each group's size is known, nothing moves.
        """
        regressions = self._linearisation.regressions
        sizes = self._units.sizes
        if self._units.counted == "groups":
            return [np.zeros((*self._values[0].shape, 1))] * len(sizes)
        parts = [
            values.products(group.columns[:1], group.weights) if group.has_held else products[..., :1]
            for group, values, products in zip(regressions, self._values, self._products, strict=True)
        ]
        overall_mean = sum(parts) / sizes.sum() if self._units.counted == "all" else 0.0
        return [
            part - size * (self._shared_slopes @ group.shared_means[:, None] + overall_mean)
            for group, part, size in zip(regressions, parts, sizes, strict=True)
        ]

    def shift(self, changes: list[Array], variables: Array) -> Shift:
        """The shift in these variables' totals, from each group's change in weights between the assumptions.

        The change is all a matter of who responded when. So what a finite population takes from its variance is
        added back.
        """
        calibration = self._linearisation.calibration
        shape = len(variables), self._values[0].shape[1]
        shifts = np.zeros(shape)
        covariance = CovarianceSum(shape, self._units.variance, self._is_joint)
        for at, change in enumerate(changes):
            values = self._values[at].take(variables)
            shifts += values.sums(change[None])[..., 0]
            part = GroupPart(values, self._slopes[at][variables], on_size=np.zeros((*shape, 1)))
            VarianceSource.shift(calibration, at, change, is_sampled=True).add(part, covariance)
            if self._units.is_finite:
                VarianceSource.shift(calibration, at, change, is_sampled=False).add(part, covariance)
        return Shift(shifts, covariance.result())
