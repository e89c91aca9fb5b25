"""The two steps together: an adjustment under some assumption, then raking."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from callbacktest._core.rates import UNREACHED
from callbacktest._inference.model import IGNORABLE, LAST
from callbacktest._utils.typing import Array
from callbacktest._weighting.adjustments import Adjustment, LastStage, Trend
from callbacktest._weighting.constraints import Constraints
from callbacktest._weighting.raking import TOLERANCE, Margins, Raked, free_weights, rake
from callbacktest._weighting.sampled import ANSWERED, Group, SampledUnits


@dataclass(frozen=True)
class Calibration:
    """The weights of one set of respondents under one assumption. They sum to 1 in each group.

    Where auxiliaries are left out, a group's weights and mask may have a leading axis over several such rakings.
    """

    units: SampledUnits
    assumption: str
    adjustments: list[Adjustment]
    constraints: list[Constraints]
    weights: list[Array]
    multipliers: list[Array]
    #: For each group, a mask of the columns that were raked on.
    is_active: list[Array]

    @property
    def groups(self) -> list[Group]:
        return [adjustment.group for adjustment in self.adjustments]

    @cached_property
    def response_noise(self) -> list[Array]:
        """√(1 - ρ) for each respondent, where ρ is its chance of answering once worked, as its weight implies."""
        worked = (group.base[group.disposition < 3 * group.n_stages].sum() for group in self.groups)
        each = zip(self.groups, self.weights, worked, strict=True)
        return [
            np.sqrt((1 - group.base[group.respondents] / (weights * total)).clip(0)) for group, weights, total in each
        ]

    @cached_property
    def rows(self) -> Array:
        """The respondents' row numbers, group after group."""
        return np.concatenate([group.respondent_rows for group in self.groups])

    @cached_property
    def starts(self) -> Array:
        """Where each group begins among those, and then where the last one ends."""
        return np.cumsum([0, *(len(group.respondents) for group in self.groups)])

    @cached_property
    def final(self) -> Array:
        """Their weights on the user's scale."""
        return np.concatenate([weights * size for weights, size in zip(self.weights, self.units.sizes, strict=True)])

    @cached_property
    def products(self) -> list[Array]:
        """For each group, those of its columns under the weights that no bound holds."""
        found = []
        for group, columns, weights in zip(self.groups, self.constraints, self.weights, strict=True):
            free = columns.values.in_cells(free_weights(weights, group.respondent_shares, self.units.bounds))
            found.append(columns.products(free) if free.ndim > 1 else columns.products(free[None])[0])
        return found

    def take(self, rakings: int | slice) -> Calibration:
        """Of several. The products of all are found together."""
        weights, is_active, products = (
            [each[rakings] for each in part] for part in (self.weights, self.is_active, self.products)
        )
        found = replace(self, weights=weights, is_active=is_active)
        vars(found)["products"] = products
        return found

    @cached_property
    def drift(self) -> list[Array] | None:
        """For each group, its weights under "last" less those under "ignorable". None with one stage, or if either
        fails."""
        return _drift(self)

    def for_all_rows(self, weights: Array | None = None) -> Array:
        """Its final weights, or others of its respondents, with 0 for nonrespondents."""
        found = np.zeros(self.units.n_rows)
        found[self.rows] = self.final if weights is None else weights
        return found


@dataclass(frozen=True)
class Obstacle:
    """Why weights cannot be made, or used: the groups and the auxiliaries at fault, by position, and other facts."""

    #: A key of the explanations in `_findings`.
    cause: str
    groups: Sequence[int] = ()
    auxiliaries: Sequence[int] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)


def calibrate(
    units: SampledUnits, assumption: str, adjustments: list[Adjustment], constraints: list[Constraints]
) -> Calibration | Obstacle:
    raked = rake_adjusted(units, adjustments, constraints, [()])
    if raked.converged[0]:
        weights, multipliers = [each[0] for each in raked.weights], [each[0] for each in raked.multipliers]
        is_active = [each.without(()) for each in constraints]
        return Calibration(units, assumption, adjustments, constraints, weights, multipliers, is_active)
    if failed := [at for at, each in enumerate(adjustments) if not each.converged]:
        return Obstacle("trend", failed)
    free = replace(units, bounds=None)
    if units.bounds is not None and (raked := rake_adjusted(free, adjustments, constraints, [()])).converged[0]:
        ratios = np.hstack(raked.weights) / np.hstack([each.group.respondent_shares for each in adjustments])
        return Obstacle("bounds", facts={"least": ratios.min(), "greatest": ratios.max()})
    for at, columns in enumerate(constraints):
        values = columns.values.table[1 : columns.n_own]
        for place in np.flatnonzero((values.min(axis=1) >= 0) | (values.max(axis=1) <= 0)) + 1:
            return Obstacle(
                "one_sided", [at], [columns.auxiliary_of[place]], {"column": columns.coding[place].argmax()}
            )
    would_do = rake_adjusted(free, adjustments, constraints, [[at] for at in range(len(units.auxiliaries))]).converged
    return Obstacle("conflict", auxiliaries=np.flatnonzero(would_do | ~would_do.any()).tolist())


def _drift(calibration: Calibration) -> list[Array] | None:
    units, assumption, constraints, found = calibration.units, calibration.assumption, calibration.constraints, []
    if all(group.n_stages == 1 for group in calibration.groups):
        return None
    groups = calibration.groups
    if units.three_stages is not None:
        has_answer = calibration.for_all_rows(np.ones(len(calibration.rows))) > 0
        groups = [
            replace(each, disposition=units.three_stages[each.rows], n_stages=3).answering(has_answer)
            for each in groups
        ]
    for each, kind in ((LAST, LastStage), (IGNORABLE, Adjustment)):
        if each == assumption and (each == IGNORABLE or units.three_stages is None):
            found.append(calibration.weights)
        elif (
            raked := rake_adjusted(units, [*map(kind, groups)], constraints, [()], calibration.multipliers)
        ).converged[0]:
            found.append([own[0] for own in raked.weights])
        else:
            return None
    # The allowance doubles this change, and must first get from the weights of two stages to those of three.
    own = calibration.weights if assumption == LAST else found[0]
    return [last - plain + (last - coarse) / 2 for last, plain, coarse in zip(*found, own, strict=True)]


def adjustment_under(assumption: str, group: Group, constraints: Constraints, basis: Array | None) -> Adjustment:
    """`basis` is r at each respondent's outcome, which only the trend needs."""
    if assumption == IGNORABLE:
        return Adjustment(group)
    if assumption == LAST:
        return LastStage(group)
    assert basis is not None
    # The auxiliaries are in r too, or raking would count their part of the correction a second time.
    features, kinds = np.vstack([basis, constraints.values[1:].in_full]), group.disposition // group.n_stages
    if not np.ptp(features, axis=1).any() or (kinds >= ANSWERED).all():
        return Adjustment(group)
    if group.n_stages == 1 and not (kinds == UNREACHED).any():
        return Adjustment(group)
    return Trend.fit(group, features)


def rake_adjusted(
    units: SampledUnits,
    adjustments: list[Adjustment],
    constraints: list[Constraints],
    left_out: Sequence[Sequence[int]],
    guesses: list[Array] | None = None,
    tolerance: float = TOLERANCE,
) -> Raked:
    """One raking for each set of auxiliaries to leave out."""
    margins, shares = [], units.shares
    for at, (adjustment, columns) in enumerate(zip(adjustments, constraints, strict=True)):
        base = adjustment.group.respondent_shares
        weights, targets = base * adjustment.factors, np.eye(1, len(columns.values))[0]
        is_active = np.array([columns.without(each) for each in left_out])
        guess = is_active * (0.0 if guesses is None else guesses[at])
        weights, targets, base = (
            np.broadcast_to(each, (len(left_out), len(each))) for each in (weights / weights.sum(), targets, base)
        )
        margins.append(Margins(weights, targets, is_active, np.full(len(left_out), shares[at]), guess, base))
    return rake(constraints, margins, units.bounds, tolerance)
