"""The covariance of weighted totals, allowing for both steps, for the frame's own targets, and for the design."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.cell_columns import CellColumns
from callbacktest._weighting.partition import Partition
from callbacktest._weighting.raking import free_weights, solve_active
from callbacktest._weighting.variance_sources import CovarianceSum, Parts, Terms, VarianceSource, drift_sources


class Drift(NamedTuple):
    """How far the change from "ignorable" to "last" moves each (variables, domains) total, and its covariance."""

    moves: Array
    covariance: Array


class Linearisation:
    """What the errors of all variables under one calibration share. If that holds several rakings, each is for one
    variable."""

    def __init__(self, calibration: Calibration, is_reused: bool = False) -> None:
        self.calibration, self.units = calibration, calibration.units
        self.groups = [_InGroup(calibration, at, is_reused) for at in range(len(calibration.weights))]

    def shared_slopes(self, products: list[Array]) -> Array:
        """(variables, domains, shared columns): the regression on the totals that tie the groups together."""
        if not self.groups[0].columns.n_shared:
            return products[0][..., :0]
        gradient = sum(
            own[..., group.n_own :] - own[..., : group.n_own] @ group.shared_on_own.swapaxes(-1, -2)
            for group, own in zip(self.groups, products, strict=True)
        )
        return gradient @ self._shared_inverse

    @cached_property
    def _shared_inverse(self) -> Array:
        first, n_shared = self.groups[0], self.groups[0].columns.n_shared
        curvature = np.average([group.shared_curvature for group in self.groups], axis=0, weights=self.units.sizes)
        return solve_active(curvature, first.is_active[..., -n_shared:], np.eye(n_shared)) / self.units.sizes.sum()


class Totals:
    """The weighted totals of (variables, respondents) values in each domain, on the user's scale.

    The values may also be given group by group. A covariance is (variables, domains, domains); or if joint,
    (1, variables * domains, variables * domains).
    """

    def __init__(
        self, errors: Linearisation, values: Array | list[CellColumns], partition: Partition, is_joint: bool = False
    ) -> None:
        self._errors, self._is_joint, sizes = errors, is_joint, errors.units.sizes
        self._runs = [slice(*ends) for ends in pairwise(errors.calibration.starts)]
        parts = values if isinstance(values, list) else [CellColumns(values[:, run]) for run in self._runs]
        self._terms = [
            Terms(CellColumns(own.table * sizes[at], own.cell), partition, at) for at, own in enumerate(parts)
        ]
        each = zip(errors.groups, self._terms, strict=True)
        products = [terms.products(group.columns.values, group.free) for group, terms in each]
        self._shared, self._of_free = errors.shared_slopes(products), [each[..., :1] for each in products]
        self._slopes = [group.slopes(products[at], self._shared * sizes[at]) for at, group in enumerate(errors.groups)]

    def covariance(self, less: Sequence[int] = (), direct: Array | None = None) -> Array:
        """If the domains are the groups, `less` names a known column for each variable, whose mean in the group's frame
        is taken from its total. `direct` is a further influence of each respondent on its own domain's total, which no
        weight carries."""
        units, groups = self._errors.units, self._errors.groups
        totals = [
            own if group.is_free else terms.products(group.columns.values[:1], group.weights)
            for group, terms, own in zip(groups, self._terms, self._of_free, strict=True)
        ]
        # If only the whole population's size is known, one group can gain only what the others lose.
        mean = sum(totals) / units.sizes.sum() if units.counted == "all" else 0.0
        found = CovarianceSum(self._terms[0].shape, units.variance, self._is_joint)
        for at, (group, run) in enumerate(zip(groups, self._runs, strict=True)):
            on_size = totals[at] - (self._shared @ group.shared_means[..., None] + mean) * units.sizes[at]
            on_size *= units.counted != "groups"
            parts = Parts(self._terms[at], self._slopes[at], on_size, less, None if direct is None else direct[:, run])
            for source in group.sources:
                source.add(parts, found)
        return found.whole()

    def drift(self, changes: list[Array], variables: Array) -> Drift:
        """For these variables, from each group's change in weights. Those on both sides of it meet the same targets.

        So it moves only the residuals on the auxiliaries. It is itself taken as fixed.
        """
        calibration, shape = self._errors.calibration, (len(variables), self._terms[0].shape[1])
        moves, found = np.zeros(shape), CovarianceSum(shape, calibration.units.variance, self._is_joint)
        for at, change in enumerate(changes):
            parts = Parts(self._terms[at].of(variables), self._slopes[at][variables], np.zeros((*shape, 1)))
            moves += parts.terms.sums(change[None])[..., 0]
            for source in drift_sources(calibration, at, change):
                source.add(parts, found)
        return Drift(moves, found.whole())


class _InGroup:
    """One group's regression on its own columns, and its sources of variance."""

    def __init__(self, calibration: Calibration, at: int, is_reused: bool) -> None:
        units, adjustment = calibration.units, calibration.adjustments[at]
        group, columns, products = adjustment.group, calibration.constraints[at], calibration.products[at]
        self.columns, self.weights, self.is_active = columns, calibration.weights[at], calibration.is_active[at]
        self.free, self.n_own = free_weights(self.weights, group.respondent_shares, units.bounds), columns.n_own
        self.is_free = units.bounds is None or bool(self.free.all())

        own, shared = slice(self.n_own), slice(self.n_own, None)
        self.inverse = solve_active(products[..., own, own], self.is_active[..., own], np.eye(self.n_own))
        self.shared_means = products[..., 0, shared] if self.is_free else columns.values[shared].sums(self.weights)
        self.shared_on_own = products[..., shared, own] @ self.inverse
        self.shared_curvature = products[..., shared, shared] - self.shared_on_own @ products[..., own, shared]

        # Residuals are smaller than errors, by the share of parameters fitted.
        n_respondents, n_units = units.headcounts(group)
        n_fitted = self.is_active[..., own].sum(axis=-1, keepdims=True) - 1 + adjustment.n_parameters
        n_fitted = np.minimum(n_fitted, n_respondents / 2)
        widened = self.weights * np.sqrt(1 + n_fitted / (n_respondents - n_fitted) * (1 - n_respondents / n_units))
        held = None if self.is_free else widened * (self.free == 0)
        to_frame = (columns.coding * columns.is_frame[:, None])[:, units.frame_columns]
        self.sources = [
            VarianceSource(
                calibration, at, widened, held, 1.0, None, adjustment.on_base_weights, None, to_frame, is_reused
            )
        ]
        if units.design is not None and units.design.is_finite:
            noise, scales = calibration.response_noise[at], units.design.fractions[group.rows]
            self.sources.append(
                VarianceSource(
                    calibration, at, widened, held, noise, *adjustment.on_moves(noise), scales, None, is_reused
                )
            )

    def slopes(self, products: Array, shared: Array) -> Array:
        """The regression on all its columns, from the values' `products` with them and the slopes of the `shared`."""
        own = products[..., : self.n_own] @ self.inverse - shared @ self.shared_on_own
        return np.concatenate([own, shared], axis=2)
