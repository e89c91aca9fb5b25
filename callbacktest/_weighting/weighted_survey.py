"""A survey's weights, made for each outcome and assumption when first asked for."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from callbacktest._core.rates import share
from callbacktest._inference.model import LAST, TREND
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array
from callbacktest._weighting.adjustments import LastStageLoad
from callbacktest._weighting.allowance import LEAST_AUXILIARIES, LeftOut, leave_out
from callbacktest._weighting.calibration import Calibration, Obstacle, adjustment_under, calibrate
from callbacktest._weighting.constraints import Pooling, choose_constraints
from callbacktest._weighting.domain_tests import Comparison
from callbacktest._weighting.linearisation import Linearisation
from callbacktest._weighting.relatives import families
from callbacktest._weighting.sampled import Group, SampledUnits

# The numbers in the columns of all the calibrations that are kept: about 100 MB.
_KEPT_BUDGET = 12_000_000
# Our rule of thumb: with fewer respondents for each column that is matched, raking seldom has a solution.
_LEAST_EACH = 3
# For so many, it pays to find once what all their errors share.
_MANY_OUTCOMES = 3


class Items(Protocol):
    """The outcomes of a survey, by position."""

    @property
    def outcomes(self) -> Sequence[str]: ...

    def values(self, at: int) -> Array:
        """For every row, with NaN where it is missing."""

    def universe(self, at: int) -> Array | None:
        """For a filter question, a mask of the rows that were asked."""

    def basis(self, at: int, role: str, rows: Array) -> Array:
        """(columns, rows): r or q, fitted to these rows."""

    def compares(self, at: int) -> Comparison: ...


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


class WeightedSurvey:
    """An `item` is an outcome's position, or None for the survey as a whole, which under the trend means the first.

    Outcomes with the same respondents share their weights, unless the trend gives each its own. A filter
    question has all the survey's respondents.
    """

    def __init__(self, units: SampledUnits, items: Items) -> None:
        self.units, self.items = units, items
        self._results: dict[Hashable, Any] = {}
        self._latest: dict[Hashable, Calibration] = {}
        self._linearised: Linearisation | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}, "_linearised": None}

    def _skips(self, item: int) -> bytes | None:
        """A digest of who skipped the item; None if no respondent did, or if it takes the survey's weights."""
        if (key := ("skips", item)) not in self._results:
            skips = np.isnan(self.items.values(item)[self.units.respondents])
            has_own = self.items.universe(item) is None and skips.any()
            self._results[key] = hashlib.sha256(np.packbits(skips).tobytes()).digest() if has_own else None
        return self._results[key]

    def _key(self, kind: str, item: int | None, assumption: str) -> Hashable:
        return kind, assumption, (item or 0) if assumption == TREND else None if item is None else self._skips(item)

    def pattern(self, item: int, assumption: str) -> Hashable:
        """What is the same for outcomes with the same respondents and the same weights."""
        return self._key("pattern", item, assumption) if self.items.universe(item) is None else item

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
            has_answer = ~np.isnan(self.items.values(item))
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
            bases = self._trend_bases(item or 0, groups) if assumption == TREND else [None] * len(groups)
            if isinstance(bases, Obstacle):
                return Diagnosis(bases)
            adjustments = [adjustment_under(assumption, *each) for each in zip(groups, constraints, bases, strict=True)]
            calibration = calibrate(units, assumption, adjustments, constraints)
        if isinstance(calibration, Obstacle):
            return Diagnosis(calibration)
        while (
            sum(
                each.values.table.size + 2 * len(weights)
                for kept in self._latest.values()
                for each, weights in zip(kept.constraints, kept.weights, strict=True)
            )
            > _KEPT_BUDGET
        ):
            del self._latest[next(iter(self._latest))]
        self._latest[self._key("calibration", item, assumption)] = calibration
        failed = [at for at, each in enumerate(adjustments) if not each.converged]
        loads = [self._last_stage(group) for group in groups if assumption == LAST]
        return Diagnosis(None, poolings, failed, sizes, [each.n_own - 1 for each in constraints], loads)

    def _last_stage(self, group: Group) -> LastStageLoad:
        people = np.bincount(group.stage, self.units.people(group)[group.respondents])
        return LastStageLoad.of(group.tabulate(group.base), people)

    def basis(self, item: int, role: str, rows: Array, is_used: Array | bool = True) -> Array | Obstacle:
        """At these rows. Those who have no value, as happens with a filter question, or are not used, get 0."""
        has_value = ~np.isnan(self.items.values(item)[rows]) & is_used
        try:
            own = self.items.basis(item, role, rows[has_value])
        except ValueError as error:
            return Obstacle("basis", facts={"error": str(error)})
        found = np.zeros((len(own), len(rows)))
        found[:, has_value] = own
        return found

    def _trend_bases(self, item: int, groups: list[Group]) -> Sequence[Any] | Obstacle:
        """Whether a unit was asked a filter question may sway its response as its answer does."""
        rows = [group.respondent_rows for group in groups]
        if isinstance(basis := self.basis(item, "r_basis", np.concatenate(rows)), Obstacle):
            return basis
        if (is_asked := self.items.universe(item)) is not None:
            basis = np.vstack([basis, is_asked[np.concatenate(rows)]])
        return np.split(basis, np.cumsum(list(map(len, rows)))[:-1], axis=1)

    def linearisation(self, item: int, assumption: str) -> Linearisation:
        calibration, latest = self.calibration(item, assumption), self._linearised
        if latest is None or latest.calibration is not calibration:
            is_reused = assumption != TREND and self._skips(item) is None and len(self.items.outcomes) >= _MANY_OUTCOMES
            self._linearised = latest = Linearisation(calibration, is_reused)
        return latest

    def drift(self, item: int, assumption: str) -> list[Array] | None:
        """That of its calibration, if there are enough auxiliaries for an allowance."""
        return self.calibration(item, assumption).drift if len(self.units.auxiliaries) >= LEAST_AUXILIARIES else None

    def for_outcome(self, item: int | None) -> Callable[[Array], Array]:
        """What turns (rows, ...) weights under its calibration into its own."""
        if item is None or (is_asked := self.items.universe(item)) is None:
            return np.asarray
        return partial(_standing_for, is_asked, ~np.isnan(self.items.values(item)))

    @cached_property
    def _families(self) -> tuple[tuple[int, ...], ...]:
        with one_blas_thread():
            return tuple(families(self.units))

    def left_out(self, item: int | None, assumption: str, with_relatives: bool = True) -> LeftOut:
        each = self._families if with_relatives else tuple((at,) for at in range(len(self.units.auxiliaries)))
        if (key := (self._key("left_out", item, assumption), each)) not in self._results:
            with one_blas_thread():
                self._results[key] = leave_out(self.calibration(item, assumption), each)
        return self._results[key]


def _standing_for(is_asked: Array, has_answer: Array, weights: Array) -> Array:
    """Those who answered a filter question stand for all who were asked."""
    return (weights.T * has_answer).T * share(is_asked @ weights, has_answer @ weights)
