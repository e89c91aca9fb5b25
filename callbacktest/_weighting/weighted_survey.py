"""A survey's weights, made for each outcome and assumption when first asked for."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from callbacktest._inference.model import LAST, TREND
from callbacktest._utils.typing import Array
from callbacktest._weighting.adjustments import LastStageLoad
from callbacktest._weighting.allowance import LEAST_AUXILIARIES, LeftOut, leave_out
from callbacktest._weighting.cache import Cache
from callbacktest._weighting.calibration import Calibration, Obstacle, adjustment_under, calibrate
from callbacktest._weighting.constraints import Constraints, Pooling, choose_constraints
from callbacktest._weighting.domain_tests import Comparison
from callbacktest._weighting.linearisation import Linearisation
from callbacktest._weighting.relatives import families
from callbacktest._weighting.sampled import Group, SampledUnits

# Our rule of thumb: with fewer respondents for each column that is matched, raking seldom has a solution.
_LEAST_EACH = 3


class Items(Protocol):
    """The outcomes of a survey, by position."""

    @property
    def outcomes(self) -> Sequence[str]: ...

    def values(self, at: int) -> Array:
        """The outcome of every row, with NaN where it is missing."""

    def universe(self, at: int) -> Array | None:
        """For a filter question, a mask of the rows that were asked."""

    def basis(self, at: int, role: str, rows: Array) -> Array:
        """(columns, rows): r or q, fitted to these rows."""

    def compares(self, at: int) -> Comparison: ...


@dataclass(frozen=True)
class Diagnosis:
    """How a calibration went, or what stopped it. The last three lists have an entry for each group."""

    obstacle: Obstacle | None = None
    poolings: list[Pooling] = field(default_factory=list)
    #: The groups whose trend did not converge.
    not_converged: list[int] = field(default_factory=list)
    n_respondents: list[float] = field(default_factory=list)
    n_columns: list[int] = field(default_factory=list)
    #: Empty unless the assumption is "last".
    last_stages: list[LastStageLoad] = field(default_factory=list)

    @property
    def is_sound(self) -> bool:
        return not (self.obstacle or self.not_converged)


class Raking(NamedTuple):
    """The result of trying to make one set of weights. There is no calibration if the diagnosis has an obstacle."""

    diagnosis: Diagnosis
    calibration: Calibration | None

    @staticmethod
    def stopped_by(obstacle: Obstacle) -> Raking:
        return Raking(Diagnosis(obstacle), None)

    def n_numbers(self) -> int:
        """About how many numbers it holds, in its columns and its weights."""
        if self.calibration is None:
            return 0
        return sum(each.values.table.size for each in self.calibration.constraints) + 2 * len(self.calibration.rows)


class WeightedSurvey:
    """A survey with its calibrations. An `item` is an outcome's position, or None for the survey as a whole.

    Outcomes with the same respondents share their weights. A filter question has all the survey's respondents. Under
    the trend each outcome has weights of its own, and the survey as a whole takes the first outcome's.
    """

    def __init__(self, units: SampledUnits, items: Items) -> None:
        self.units = units
        self.items = items
        self.cache = Cache()

    @property
    def unstandardised(self) -> WeightedSurvey:
        """The survey with each group raked to its own targets, where all that weighting does is due to nonresponse."""
        own = self.units.unstandardised
        return self if own is None else self.cache.small(("unstandardised",), lambda: WeightedSurvey(own, self.items))

    def _skippers(self, item: int | None) -> bytes | None:
        """A digest of the respondents who skipped the item. None if it has all the survey's respondents."""
        if item is None or self.items.universe(item) is not None:
            return None

        def digest() -> bytes | None:
            is_skipped = np.isnan(self.items.values(item)[self.units.respondents])
            return hashlib.sha256(np.packbits(is_skipped).tobytes()).digest() if is_skipped.any() else None

        return self.cache.small(("skippers", item), digest)

    def _weights_key(self, item: int | None, assumption: str) -> Hashable:
        """What is equal for outcomes that have the same weights."""
        return assumption, (item or 0) if assumption == TREND else self._skippers(item)

    def pattern(self, item: int, assumption: str) -> Hashable:
        """What is equal for outcomes that have the same weights, and were answered by the same respondents."""
        return self._weights_key(item, assumption), None if self.items.universe(item) is None else item

    def rake(self, item: int | None, assumption: str) -> Raking:
        """Adjust and rake the item's respondents, unless their weights are still in the cache."""
        key = "raking", self._weights_key(item, assumption)
        own_item = (item or 0) if assumption == TREND else item
        return self.cache.large(key, lambda: self._adjust_and_rake(own_item, assumption), Raking.n_numbers)

    def diagnosis(self, item: int | None, assumption: str) -> Diagnosis:
        key = "diagnosis", self._weights_key(item, assumption)
        return self.cache.small(key, lambda: self.rake(item, assumption).diagnosis)

    def calibration(self, item: int | None, assumption: str) -> Calibration:
        """The weights of an item whose `diagnosis` has no obstacle."""
        calibration = self.rake(item, assumption).calibration
        assert calibration is not None
        return calibration

    def _adjust_and_rake(self, item: int | None, assumption: str) -> Raking:
        units = self.units
        groups = units.groups
        if item is not None and self._skippers(item) is not None:
            has_answer = ~np.isnan(self.items.values(item))
            groups = [group.answering(has_answer) for group in groups]
        if silent := [at for at, group in enumerate(groups) if not len(group.respondents)]:
            return Raking.stopped_by(Obstacle("no_respondents", silent))

        constraints, poolings = choose_constraints(units, groups)
        n_respondents = [units.headcounts(group)[0] for group in groups]
        if obstacle := _too_few(n_respondents, constraints):
            return Raking.stopped_by(obstacle)
        bases = self._trend_bases(item or 0, groups) if assumption == TREND else [None] * len(groups)
        if isinstance(bases, Obstacle):
            return Raking.stopped_by(bases)
        adjustments = [adjustment_under(assumption, *each) for each in zip(groups, constraints, bases, strict=True)]
        calibration = calibrate(units, assumption, adjustments, constraints)
        if isinstance(calibration, Obstacle):
            return Raking.stopped_by(calibration)

        diagnosis = Diagnosis(
            poolings=poolings,
            not_converged=[at for at, each in enumerate(adjustments) if not each.converged],
            n_respondents=n_respondents,
            n_columns=[each.n_own - 1 for each in constraints],
            last_stages=[self._last_stage(group) for group in groups if assumption == LAST],
        )
        return Raking(diagnosis, calibration)

    def _last_stage(self, group: Group) -> LastStageLoad:
        people = np.bincount(group.stage, self.units.people(group)[group.respondents])
        return LastStageLoad.of(group.tabulate(group.base), people)

    def basis(self, item: int, role: str, rows: Array, is_used: Array | bool = True) -> Array | Obstacle:
        """r or q, as (columns, rows). A row with no value, as happens with a filter question, or not used, gets 0."""
        has_value = ~np.isnan(self.items.values(item)[rows]) & is_used
        try:
            at_values = self.items.basis(item, role, rows[has_value])
        except ValueError as error:
            return Obstacle("basis", facts={"error": str(error)})
        basis = np.zeros((len(at_values), len(rows)))
        basis[:, has_value] = at_values
        return basis

    def _trend_bases(self, item: int, groups: list[Group]) -> Sequence[Any] | Obstacle:
        """r for each group's respondents. For a filter question it also holds whether the unit was asked."""
        rows = np.concatenate([group.respondent_rows for group in groups])
        basis = self.basis(item, "r_basis", rows)
        if isinstance(basis, Obstacle):
            return basis
        if (is_asked := self.items.universe(item)) is not None:
            basis = np.vstack([basis, is_asked[rows]])
        ends = np.cumsum([len(group.respondents) for group in groups])
        return np.split(basis, ends[:-1], axis=1)

    def linearisation(self, item: int, assumption: str) -> Linearisation:
        key = "linearisation", self._weights_key(item, assumption)
        return self.cache.large(key, lambda: Linearisation(self.calibration(item, assumption)))

    def weight_changes(self, item: int, assumption: str) -> list[Array] | None:
        """Each group's change in weights between the assumptions. None with too few auxiliaries for an allowance."""
        if len(self.units.auxiliaries) < LEAST_AUXILIARIES:
            return None
        return self.calibration(item, assumption).weight_changes

    def left_out(self, item: int | None, assumption: str, with_relatives: bool = True) -> LeftOut:
        """How far each auxiliary is missed when it is left out of the raking, alone or with its relatives.

        Standardised groups are measured against their own frames, or the luck of the assignment would count as bias.
        """
        if self.units.is_standardised:
            if self.unstandardised.diagnosis(item, assumption).obstacle:
                return LeftOut([], self.units.shares)
            return self.unstandardised.left_out(item, assumption, with_relatives)
        if with_relatives:
            sets = self.cache.small(("families",), lambda: tuple(families(self.units)))
        else:
            sets = tuple((at,) for at in range(len(self.units.auxiliaries)))
        key = "left out", self._weights_key(item, assumption), sets
        return self.cache.small(key, lambda: leave_out(self.calibration(item, assumption), sets))


def _too_few(n_respondents: list[float], constraints: list[Constraints]) -> Obstacle | None:
    """The obstacle of the first group that has too few respondents for the columns that it must match."""
    for at, (size, columns) in enumerate(zip(n_respondents, constraints, strict=True)):
        if columns.n_own > 1 and size < _LEAST_EACH * columns.n_own:
            used = np.unique(columns.auxiliary_of[1 : columns.n_own]).tolist()
            return Obstacle("few_respondents", [at], used, {"size": size, "n": columns.n_own - 1})
    return None
