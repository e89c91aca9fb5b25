"""The covariance of some totals, as a sum to which each group and each source of variance adds its part."""

from __future__ import annotations

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.cell_columns import CellColumns
from callbacktest._weighting.sampled import SampledUnits, SamplingVariance


class CovarianceSum:
    """Σ scale u u′ + between(T), as in `SamplingVariance`, for the influences u on (variables, domains) totals.

    Groups may share clusters and strata, so the totals T in those places are gathered before `between` is taken.
    The result is (variables, domains, domains). If `is_joint`, it has the covariances of different variables too,
    and is (1, variables × domains, variables × domains).
    """

    def __init__(self, shape: tuple[int, int], variance: SamplingVariance, is_joint: bool) -> None:
        self._variance = variance
        self._is_joint = is_joint
        n_matrices, size = (1, shape[0] * shape[1]) if is_joint else shape
        self._products = np.zeros((n_matrices, size, size))
        #: T, as (variables, domains, places).
        self.totals = np.zeros((*shape, variance.n_places))

    def result(self) -> Array:
        return self._products + self._variance.between(self._by_matrix(self.totals))

    def add_all_rows(self, influence: Array, units: SampledUnits) -> None:
        """Add the whole variance of sampling, from the (variables, domains, rows) influence of all groups' rows."""
        self._products += units.sampling_covariance(self._by_matrix(influence))

    def add_products(self, domains: Array, left: Array, right: Array) -> None:
        """Add the products of two (variables, `domains`, terms) arrays, summed over the terms and made symmetric."""
        n_variables, n_domains, _ = self.totals.shape
        at = (np.arange(n_variables)[:, None] * n_domains + domains).ravel() if self._is_joint else domains
        products = self._by_matrix(left) @ self._by_matrix(right).swapaxes(1, 2)
        self._products[:, at[:, None], at] += (products + products.swapaxes(1, 2)) / 2

    def add_squares(self, domain: int, values: CellColumns, scales: Array) -> None:
        """Add Σ scale y y′, for the (variables, members) values y of one domain."""
        cell_scales = values.in_cells(scales)
        if self._is_joint:
            at = slice(domain, None, self.totals.shape[1])
            self._products[0, at, at] += (values.table * cell_scales) @ values.table.T
        else:
            self._products[:, domain, domain] += values.table**2 @ cell_scales

    def _by_matrix(self, array: Array) -> Array:
        """From (variables, domains, terms) to (matrices of the result, their rows, terms)."""
        return array.reshape(1, -1, array.shape[-1]) if self._is_joint else array
