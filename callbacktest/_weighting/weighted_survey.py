"""A survey's weights, estimates and tests, made for each outcome and assumption when first asked for."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from callbacktest._inference.intervals import Intervals
from callbacktest._inference.model import LAST, TREND
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array
from callbacktest._weighting.adjustments import LastStageLoad
from callbacktest._weighting.allowance import LeftOut, leave_out
from callbacktest._weighting.calibration import Calibration, Obstacle, adjustment_under, calibrate
from callbacktest._weighting.constraints import Pooling, choose_constraints
from callbacktest._weighting.figures import WaldTest, estimate, wald_homogeneity
from callbacktest._weighting.linearisation import Linearisation
from callbacktest._weighting.sampled import Group, SampledUnits

# The numbers in the columns of all the calibrations that are kept: about 100 MB.
_KEPT_BUDGET = 12_000_000
# Our rule of thumb: with fewer respondents for each column that is matched, raking seldom has a solution.
_LEAST_EACH = 3
_Method = TypeVar("_Method", bound=Callable[..., Any])


class Items(Protocol):
    """The outcomes of a survey, by position."""

    def values(self, at: int) -> Array: ...
    def statistics(self, at: int, values: Array) -> list[Statistic]: ...
    def basis(self, at: int, role: str, groups: list[Group]) -> list[Array]: ...


@dataclass(frozen=True)
class Diagnosis:
    """What is kept of a calibration once its weights are gone. Its lists run over the groups, but for the first two."""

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


def _kept(method: _Method) -> _Method:
    @wraps(method)
    def recalled(self: WeightedSurvey, *arguments: Hashable) -> Any:
        if (key := (method.__name__, *arguments)) not in self._results:
            with one_blas_thread():
                self._results[key] = method(self, *arguments)
        return self._results[key]

    return cast(_Method, recalled)


class WeightedSurvey:
    """An `item` is an outcome's position, or None for the survey as a whole, which under the trend means the first.

    Outcomes with the same respondents share their weights, unless the trend gives each its own.
    """

    def __init__(self, units: SampledUnits, items: Items) -> None:
        self.units, self._items = units, items
        self._results: dict[Hashable, Any] = {}
        self._latest: dict[Hashable, Calibration] = {}
        self._linearised: Linearisation | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}, "_linearised": None}

    @_kept
    def _skips(self, item: int) -> bytes | None:
        """A digest of who skipped the item; None if no respondent did."""
        skips = np.isnan(self._items.values(item)[self.units.respondents])
        return hashlib.sha256(np.packbits(skips).tobytes()).digest() if skips.any() else None

    def _key(self, kind: str, item: int | None, assumption: str) -> Hashable:
        return kind, assumption, (item or 0) if assumption == TREND else None if item is None else self._skips(item)

    def diagnosis(self, item: int | None, assumption: str) -> Diagnosis:
        if (key := self._key("diagnosis", item, assumption)) not in self._results:
            self._results[key] = self._solve(item, assumption)
        return self._results[key]

    def calibration(self, item: int | None, assumption: str) -> Calibration:
        """One whose `diagnosis` has no obstacle."""
        self.diagnosis(item, assumption)
        if (key := self._key("calibration", item, assumption)) not in self._latest:
            self._solve(item, assumption)
        self._latest[key] = self._latest.pop(key)
        return self._latest[key]

    def _solve(self, item: int | None, assumption: str) -> Diagnosis:
        units, groups, item = self.units, self.units.groups, item or 0 if assumption == TREND else item
        if item is not None and self._skips(item) is not None:
            has_answer = ~np.isnan(self._items.values(item))
            groups = [group.answering(has_answer) for group in groups]
        if silent := [at for at, group in enumerate(groups) if not len(group.respondents)]:
            return Diagnosis(Obstacle("no_respondents", silent))
        with one_blas_thread():
            constraints, poolings = choose_constraints(units, groups)
            sizes = [units.headcounts(group)[0] for group in groups]
            for at, (size, columns) in enumerate(zip(sizes, constraints, strict=True)):
                if columns.n_own > 1 and size < _LEAST_EACH * columns.n_own:
                    used = np.unique(columns.auxiliary_of[1 : columns.n_own]).tolist()
                    return Diagnosis(Obstacle("few_respondents", [at], used, {"size": size, "n": columns.n_own - 1}))
            bases = self._basis(item or 0, "r_basis", groups) if assumption == TREND else [None] * len(groups)
            if isinstance(bases, Obstacle):
                return Diagnosis(bases)
            adjustments = [adjustment_under(assumption, *each) for each in zip(groups, constraints, bases, strict=True)]
            calibration = calibrate(units, adjustments, constraints)
        if isinstance(calibration, Obstacle):
            return Diagnosis(calibration)
        while sum(each.values.size for kept in self._latest.values() for each in kept.constraints) > _KEPT_BUDGET:
            del self._latest[next(iter(self._latest))]
        self._latest[self._key("calibration", item, assumption)] = calibration
        failed = [at for at, each in enumerate(adjustments) if not each.converged]
        loads = [self._last_stage(group) for group in groups if assumption == LAST]
        return Diagnosis(None, poolings, failed, sizes, [each.n_own - 1 for each in constraints], loads)

    def _last_stage(self, group: Group) -> LastStageLoad:
        people = np.bincount(group.stage, self.units.people(group)[group.respondents])
        return LastStageLoad.of(group.tabulate(group.base), people)

    def _basis(self, item: int, role: str, groups: list[Group]) -> Sequence[Any] | Obstacle:
        try:
            return self._items.basis(item, role, groups)
        except ValueError as error:
            return Obstacle("basis", facts={"error": str(error)})

    def _linearisation(self, item: int, assumption: str) -> Linearisation:
        calibration, latest = self.calibration(item, assumption), self._linearised
        if latest is None or latest.calibration is not calibration:
            self._linearised = latest = Linearisation.of_each([calibration])[0]
        return latest

    def left_out(self, item: int | None, assumption: str) -> LeftOut:
        if (key := self._key("left_out", item, assumption)) not in self._results:
            with one_blas_thread():
                self._results[key] = leave_out(self.calibration(item, assumption))
        return self._results[key]

    @_kept
    def estimates(self, item: int, assumption: str, level: float, is_full: bool) -> dict[Statistic, Intervals]:
        """Without `is_full`, only means and shares, and no allowance. There are none if the weights cannot be made."""
        if self.diagnosis(item, assumption).obstacle:
            return {}
        calibration = self.calibration(item, assumption)
        outcomes = [self._items.values(item)[group.rows[group.respondents]] for group in calibration.groups]
        statistics = self._items.statistics(item, np.concatenate(outcomes))
        statistics = [each for each in statistics if is_full or each.kind in ("mean", "share")]
        checks = self.left_out(item, assumption) if is_full else None
        found = estimate(self._linearisation(item, assumption), checks, outcomes, statistics, level)
        return {each: found[at] for at, each in enumerate(statistics)}

    @_kept
    def tests(
        self, item: int, assumption: str, among: tuple[tuple[int, ...], ...], is_full: bool
    ) -> list[WaldTest] | Obstacle:
        """For each set of groups, that they are alike."""
        diagnosis = self.diagnosis(item, assumption)
        if diagnosis.obstacle:
            return diagnosis.obstacle
        calibration = self.calibration(item, assumption)
        if isinstance(features := self._basis(item, "q_basis", calibration.groups), Obstacle):
            return features
        checks = self.left_out(item, assumption) if is_full else None
        found = wald_homogeneity(self._linearisation(item, assumption), checks, list(features), among)
        return [replace(each, converged=diagnosis.is_sound) for each in found]
