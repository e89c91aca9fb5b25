"""The covariance of weighted means, allowing for both steps, for the frame's own targets, and for the design."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.raking import free_weights, solve_active


class Linearisation:
    """What the errors of all variables under one calibration share."""

    def __init__(self, calibration: Calibration, inverses: list[Array]) -> None:
        self.calibration, self.units = calibration, calibration.units
        self._groups = [_InGroup(calibration, *each) for each in enumerate(inverses)]

    @staticmethod
    def of_each(calibrations: list[Calibration]) -> list[Linearisation]:
        """For calibrations of the same respondents, whose columns' products are then found together."""
        first, inverses = calibrations[0], []
        for at, (group, columns) in enumerate(zip(first.groups, first.constraints, strict=True)):
            weights, own = np.array([each.weights[at] for each in calibrations]), slice(columns.n_own)
            products = columns.products(free_weights(weights, group.respondent_shares, first.units.bounds))
            is_active = np.array([columns.auxiliary_of[own] != each.left_out for each in calibrations])
            inverses.append(solve_active(products[:, own, own], is_active, np.eye(columns.n_own)))
        return [Linearisation(calibration, each) for calibration, *each in zip(calibrations, *inverses, strict=True)]

    def covariance(self, variables: list[Array], truths: Array | None = None) -> Array:
        """(groups, variables + 1, groups, variables + 1), from each group's (variables, respondents) values.

        After the weighted means comes the log of the group's size. `truths` is (variables, known columns), and
        takes from each mean that combination of the frame's own means.
        """
        design, n_groups, size = self.units.design, len(variables), len(variables[0]) + 1
        parts = [group.influence(each, truths) for group, each in zip(self._groups, variables, strict=True)]
        found = self.units.covariance([influence for influence, _, _ in parts])
        if design is not None and design.is_finite:
            moves = (
                group.response_influence(residuals)
                for group, (_, residuals, _) in zip(self._groups, parts, strict=True)
            )
            found += linalg.block_diag(*(each @ each.T for each in moves))
        if self.calibration.constraints[0].n_shared:
            follow = self._follow_shared([slopes for _, _, slopes in parts], size)
            found = follow @ found @ follow.T
        return found.reshape(n_groups, size, n_groups, size)

    def _follow_shared(self, slopes: list[Array], size: int) -> Array:
        """From the groups' influence with the shared multipliers held still, to those once they have met their totals.

        A group's influence runs over its variables, the shared columns and its size. `slopes` are those of all but the
        last in the shared multipliers.
        """
        first, shares = self._groups[0], self.units.shares
        n_shared = first.columns.n_shared
        curvature = np.einsum("g,gij->ij", shares, np.array(slopes)[:, size - 1 :])
        gaps = [
            share * np.column_stack([np.zeros((n_shared, size - 1)), np.eye(n_shared), group.shared @ group.weights])
            for share, group in zip(shares, self._groups, strict=True)
        ]
        change = solve_active(curvature, first.is_active[-n_shared:], np.hstack(gaps))
        own = np.delete(np.eye(size + n_shared), np.s_[size - 1 : -1], axis=0)
        answers = np.vstack([np.vstack([each[: size - 1], np.zeros(n_shared)]) for each in slopes])
        return np.kron(np.eye(len(slopes)), own) - answers @ change


class _InGroup:
    """One group's part, with the shared multipliers held still."""

    def __init__(self, calibration: Calibration, at: int, inverse: Array) -> None:
        self._calibration, self._at, self._units = calibration, at, calibration.units
        self.adjustment, self.columns = calibration.adjustments[at], calibration.constraints[at]
        self.weights, self._inverse = calibration.weights[at], inverse
        self.group, self.is_active = self.adjustment.group, self.columns.auxiliary_of != calibration.left_out
        self.own, self.shared = self.columns.values[: len(inverse)], self.columns.values[len(inverse) :]
        self._free = free_weights(self.weights, self.group.respondent_shares, self._units.bounds)
        self._to_frame = (self.columns.coding * self.columns.is_frame[:, None])[: len(self.own)]

    @cached_property
    def _widened(self) -> Array:
        """The weights, made a little larger: residuals are smaller than errors, by the share of parameters fitted."""
        n_respondents, n_units = self._units.headcounts(self.group)
        n_fitted = min(self.is_active[: len(self.own)].sum() - 1 + self.adjustment.n_parameters, n_respondents / 2)
        return self.weights * np.sqrt(1 + n_fitted / (n_respondents - n_fitted) * (1 - n_respondents / n_units))

    def influence(self, variables: Array, truths: Array | None) -> tuple[Array, Array, Array]:
        """How each row's log base weight moves the means, and the size; the same through the respondents' own weights
        alone; and the means' slopes in the shared multipliers."""
        group, values = self.group, np.vstack([variables, self.shared]) if len(self.shared) else variables
        coefficients = (values * self._free) @ self.own.T @ self._inverse
        residuals = values - coefficients @ self.own
        slopes = residuals @ (self.shared * self._free).T

        # What the auxiliaries explain follows the frame's means, to which every sampled unit contributes.
        explained = coefficients @ self._to_frame
        if truths is not None:
            explained[: len(truths)] -= truths
        influence = np.empty((len(values) + 1, len(group.rows)))
        np.matmul(explained, group.known, out=influence[:-1])
        influence[-1] = self._units.counted != "groups"
        influence *= group.shares

        # The rest follows the respondents' own base weights, and the factors of the adjustment.
        residuals = np.multiply(residuals, self._widened, out=residuals)
        through_factors, direct = self._split(residuals)
        for row, each in zip(influence, direct, strict=False):
            np.add.at(row, group.respondents, each)
        self.adjustment.add_influence(through_factors, influence[:-1])
        return influence, residuals, slopes

    def _split(self, residuals: Array) -> tuple[Array, Array]:
        """What acts through the respondents' factors, and through their base weights, which alone move a bound."""
        if self._units.bounds is None:
            return residuals, residuals
        free = residuals * (self._free > 0)
        return free, residuals - np.outer((residuals - free).sum(axis=1), self.group.respondent_shares)

    def response_influence(self, residuals: Array) -> Array:
        """The influence of the moves that keep the variance of response in a finite population."""
        assert self._units.design is not None
        (through_factors, direct), noise = self._split(residuals), self._calibration.response_noise[self._at]
        influence = np.vstack(
            [self.adjustment.response_influence(through_factors, noise), np.zeros(len(self.group.rows))]
        )
        influence[:-1, self.group.respondents] += (direct - through_factors) * noise
        return influence * np.sqrt(self._units.design.fractions[self.group.rows])
