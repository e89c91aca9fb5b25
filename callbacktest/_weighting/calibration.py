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
    """The weights of one set of respondents under one assumption. They sum to 1 in each group."""

    units: SampledUnits
    assumption: str
    adjustments: list[Adjustment]
    constraints: list[Constraints]
    weights: list[Array]
    multipliers: list[Array]
    #: For each group, a mask of the columns that were raked on.
    is_active: list[Array]

    @cached_property
    def groups(self) -> list[Group]:
        return [adjustment.group for adjustment in self.adjustments]

    @cached_property
    def response_noise(self) -> list[Array]:
        """√(1 - ρ) for each respondent, where ρ is its chance of answering once worked, as its weight implies."""
        noise = []
        for group, weights in zip(self.groups, self.weights, strict=True):
            worked = group.base[group.disposition < 3 * group.n_stages].sum()
            chances = group.base[group.respondents] / (weights * worked)
            noise.append(np.sqrt((1 - chances).clip(0)))
        return noise

    @cached_property
    def rows(self) -> Array:
        """The respondents' row numbers, group after group."""
        return np.concatenate([group.respondent_rows for group in self.groups])

    @cached_property
    def starts(self) -> Array:
        """Where each group begins among the respondents, and then where the last one ends."""
        return np.cumsum([0, *(len(group.respondents) for group in self.groups)])

    @cached_property
    def final(self) -> Array:
        """The respondents' weights on the user's scale."""
        return np.concatenate([weights * size for weights, size in zip(self.weights, self.units.sizes, strict=True)])

    def is_held(self, at: int) -> Array:
        """A mask of one group's respondents whose weights are held at a bound."""
        if self.units.bounds is None:
            return np.zeros(len(self.weights[at]), dtype=bool)
        return free_weights(self.weights[at], self.groups[at].respondent_shares, self.units.bounds) == 0

    @cached_property
    def weight_changes(self) -> list[Array] | None:
        """Each group's weights under "last" less those under "ignorable". None with one stage, or if a raking fails."""
        return _weight_changes(self)

    def for_all_rows(self, weights: Array | None = None) -> Array:
        """A weight for every row: 0 for a nonrespondent, and else its final weight, or its entry of `weights`."""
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
    """Rake the adjusted base weights to all the constraints, or find why that cannot be done."""
    raked = rake_adjusted(units, adjustments, constraints, [()])
    if not raked.converged[0]:
        return _why_raking_failed(units, adjustments, constraints)
    weights = [each[0] for each in raked.weights]
    multipliers = [each[0] for each in raked.multipliers]
    is_active = [each.without(()) for each in constraints]
    return Calibration(units, assumption, adjustments, constraints, weights, multipliers, is_active)


def _why_raking_failed(units: SampledUnits, adjustments: list[Adjustment], constraints: list[Constraints]) -> Obstacle:
    """The first that holds of: a trend that failed, the bounds, a target beyond all respondents, and a conflict."""
    if failed := [at for at, each in enumerate(adjustments) if not each.converged]:
        return Obstacle("trend", failed)
    unbounded = replace(units, bounds=None)
    if units.bounds is not None:
        raked = rake_adjusted(unbounded, adjustments, constraints, [()])
        if raked.converged[0]:
            ratios = np.hstack(raked.weights) / np.hstack([each.group.respondent_shares for each in adjustments])
            return Obstacle("bounds", facts={"least": ratios.min(), "greatest": ratios.max()})
    for at, columns in enumerate(constraints):
        values = columns.values.table[1 : columns.n_own]
        is_one_sided = (values.min(axis=1) >= 0) | (values.max(axis=1) <= 0)
        if is_one_sided.any():
            place = is_one_sided.argmax() + 1
            facts = {"column": columns.coding[place].argmax()}
            return Obstacle("one_sided", [at], [columns.auxiliary_of[place]], facts)
    each_alone = [[at] for at in range(len(units.auxiliaries))]
    is_solved_without = rake_adjusted(unbounded, adjustments, constraints, each_alone).converged
    return Obstacle("conflict", auxiliaries=np.flatnonzero(is_solved_without | ~is_solved_without.any()).tolist())


def _weight_changes(calibration: Calibration) -> list[Array] | None:
    """Two automatic stages show too little of the change, so there "last" is taken with three."""
    units = calibration.units
    groups = calibration.groups
    if all(group.n_stages == 1 for group in groups):
        return None
    if units.three_stages is not None:
        has_answer = calibration.for_all_rows(np.ones(len(calibration.rows))) > 0
        groups = [
            replace(each, disposition=units.three_stages[each.rows], n_stages=3).answering(has_answer)
            for each in groups
        ]

    def raked(adjustment: type[Adjustment]) -> list[Array] | None:
        adjustments = [adjustment(group) for group in groups]
        result = rake_adjusted(units, adjustments, calibration.constraints, [()], calibration.multipliers)
        return [weights[0] for weights in result.weights] if result.converged[0] else None

    is_last = calibration.assumption == LAST
    last = calibration.weights if is_last and units.three_stages is None else raked(LastStage)
    ignorable = calibration.weights if calibration.assumption == IGNORABLE else raked(Adjustment)
    if last is None or ignorable is None:
        return None
    # The allowance doubles this change, and must first get from the weights of two stages to those of three.
    in_use = calibration.weights if is_last else last
    return [fine - plain + (fine - coarse) / 2 for fine, plain, coarse in zip(last, ignorable, in_use, strict=True)]


def adjustment_under(assumption: str, group: Group, constraints: Constraints, basis: Array | None) -> Adjustment:
    """A group's adjustment for nonresponse. `basis` is r at each respondent's outcome, which only the trend needs."""
    if assumption == IGNORABLE:
        return Adjustment(group)
    if assumption == LAST:
        return LastStage(group)
    assert basis is not None
    # The auxiliaries are in r too, or raking would count their part of the correction a second time.
    features = np.vstack([basis, constraints.values[1:].in_full])
    kinds = group.disposition // group.n_stages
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
    """Rake the adjusted base weights, once for each set of auxiliaries that is `left_out`."""

    def for_each_set(values: Array) -> Array:
        return np.broadcast_to(values, (len(left_out), *values.shape))

    margins = []
    for at, (adjustment, columns) in enumerate(zip(adjustments, constraints, strict=True)):
        base = adjustment.group.respondent_shares
        start = base * adjustment.factors
        is_active = np.array([columns.without(each) for each in left_out])
        margins.append(
            Margins(
                start=for_each_set(start / start.sum()),
                # The column of ones has the mean 1, and the others are centred on their targets.
                targets=for_each_set(np.eye(1, len(columns.values))[0]),
                is_active=is_active,
                share=np.full(len(left_out), units.shares[at]),
                guess=is_active * (0.0 if guesses is None else guesses[at]),
                base=for_each_set(base),
            )
        )
    return rake(constraints, margins, units.bounds, tolerance)
