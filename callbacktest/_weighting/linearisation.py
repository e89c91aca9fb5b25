"""The covariance of weighted means, allowing for both steps, for the frame's own targets, and for the design."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from callbacktest._utils.typing import Array
from callbacktest._weighting.raking import free_weights, solve_active
from callbacktest._weighting.weighting import Weighting


class Linearisation:
    """What the errors of all variables under one weighting share."""

    def __init__(self, weighting: Weighting, inverses: list[Array]) -> None:
        self.weighting, self.units = weighting, weighting.units
        self._groups = [_InGroup(weighting, *each) for each in enumerate(inverses)]

    @staticmethod
    def of_each(weightings: list[Weighting]) -> list[Linearisation]:
        """For weightings of the same respondents, whose columns' products are then found together."""
        first, inverses = weightings[0], []
        for at, (group, columns) in enumerate(zip(first.groups, first.constraints, strict=True)):
            weights, own = np.array([each.weights[at] for each in weightings]), slice(columns.n_own)
            products = columns.products(free_weights(weights, group.seen_shares, first.units.bounds))
            is_active = np.array([columns.owner[own] != each.left_out for each in weightings])
            inverses.append(solve_active(products[:, own, own], is_active, np.eye(columns.n_own)))
        return [Linearisation(weighting, each) for weighting, *each in zip(weightings, *inverses, strict=True)]

    def covariance(self, variables: list[Array], truths: Array | None = None) -> Array:
        """(groups, variables + 1, groups, variables + 1), from each group's (variables, respondents) values.

        After the weighted means comes the log of the group's size. `truths` is (variables, known columns), and
        takes from each mean that combination of the frame's own means.
        """
        design, n_groups, size = self.units.design, len(variables), len(variables[0]) + 1
        parts = [group.effects(each, truths) for group, each in zip(self._groups, variables, strict=True)]
        found = self.units.covariance([effects for effects, _, _ in parts])
        if design is not None and design.is_finite:
            moves = (group.response_effects(pulls) for group, (_, pulls, _) in zip(self._groups, parts, strict=True))
            found += linalg.block_diag(*(each @ each.T for each in moves))
        if self.weighting.constraints[0].n_shared:
            follow = self._follow_shared([slopes for _, _, slopes in parts], size)
            found = follow @ found @ follow.T
        return found.reshape(n_groups, size, n_groups, size)

    def _follow_shared(self, slopes: list[Array], size: int) -> Array:
        """From the groups' effects with the shared multipliers held still, to those once they have met their totals.

        A group's effects run over its variables, the shared columns and its size. `slopes` are those of all but the
        last in the shared multipliers.
        """
        first, shares = self._groups[0], self.units.sizes / self.units.sizes.sum()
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

    def __init__(self, weighting: Weighting, at: int, inverse: Array) -> None:
        self._weighting, self._at, self._units = weighting, at, weighting.units
        self.start, self.columns, self.weights = weighting.starts[at], weighting.constraints[at], weighting.weights[at]
        self.group, self.is_active = self.start.group, self.columns.owner != weighting.left_out
        self.own, self.shared = self.columns.values[: len(inverse)], self.columns.values[len(inverse) :]
        self._free, self._inverse = free_weights(self.weights, self.group.seen_shares, self._units.bounds), inverse
        self._to_frame = (self.columns.recipe * self.columns.is_frame[:, None])[: len(self.own)]

    @cached_property
    def _widened(self) -> Array:
        """The weights, made a little larger: residuals are smaller than errors, by the share of parameters fitted."""
        n_seen, n_units = self._units.headcounts(self.group)
        n_fitted = min(self.is_active[: len(self.own)].sum() - 1 + self.start.n_parameters, n_seen / 2)
        return self.weights * np.sqrt(1 + n_fitted / (n_seen - n_fitted) * (1 - n_seen / n_units))

    def effects(self, variables: Array, truths: Array | None) -> tuple[Array, Array, Array]:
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
        effects = np.empty((len(values) + 1, len(group.rows)))
        np.matmul(explained, group.known, out=effects[:-1])
        effects[-1] = self._units.counted != "groups"
        effects *= group.shares

        # The rest follows the respondents' own base weights, and the factors of the start.
        pulls = np.multiply(residuals, self._widened, out=residuals)
        through_start, direct = self._split(pulls)
        for row, each in zip(effects, direct, strict=False):
            np.add.at(row, group.seen, each)
        self.start.add_effects(through_start, effects[:-1])
        return effects, pulls, slopes

    def _split(self, pulls: Array) -> tuple[Array, Array]:
        """The pulls of the respondents' factors, and of their base weights. A weight at a bound follows only those."""
        if self._units.bounds is None:
            return pulls, pulls
        free = pulls * (self._free > 0)
        return free, pulls - np.outer((pulls - free).sum(axis=1), self.group.seen_shares)

    def response_effects(self, pulls: Array) -> Array:
        """The effects of the moves that keep the variance of response in a finite population."""
        assert self._units.design is not None
        (through_start, direct), missed = self._split(pulls), self._weighting.missed[self._at]
        effects = np.vstack([self.start.response_effects(through_start, missed), np.zeros(len(self.group.rows))])
        effects[:-1, self.group.seen] += (direct - through_start) * missed
        return effects * np.sqrt(self._units.design.fractions[self.group.rows])
