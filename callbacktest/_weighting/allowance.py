"""Leave each auxiliary out in turn and estimate it from the rest. How far that misses gauges the bias that is left."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from callbacktest._core.rates import share
from callbacktest._inference.intervals import critical_value
from callbacktest._inference.result import LEVEL
from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration, rake_adjusted
from callbacktest._weighting.linearisation import Linearisation, WeightedTotals
from callbacktest._weighting.partition import Partition
from callbacktest._weighting.sampled import TargetSource

#: With fewer, the allowance would rest on Student's t with one or two degrees of freedom, and be of no use.
LEAST_AUXILIARIES = 3
# Weights held by one batch of rakings.
_BATCH_BUDGET = 9_500_000
# In standard deviations. These weights are never handed out.
_TOLERANCE = 1e-6
# The bias that is left is taken to be up to this many times the shift from "ignorable" to "last". It was chosen on
# simulations and on real surveys.
_SHIFTS = 2.0


@dataclass(frozen=True)
class Bias:
    """A root mean square bias in standard deviations, from so many auxiliaries. It is NaN if they are too few."""

    size: float
    n_auxiliaries: int
    #: The sum of their votes, which is its degrees of freedom.
    df: float


NO_ALLOWANCE = Bias(np.nan, 0, 1.0)


def shift_margins(shifts: Array, variances: Array, level: float) -> Array:
    """The margin for bias, 2 √max(d² − var d, 0), for shifts d. The 2 is for 95%, and follows z at other levels."""
    beyond_chance = np.sqrt((shifts**2 - variances).clip(0))
    return _SHIFTS * beyond_chance * critical_value(level, None) / critical_value(1 - LEVEL, None)


def shift_covariance(shifts: Array, variance: float, design_df: int | None) -> Array:
    """The covariance that widens a test as `shift_margins` widens an interval: (2 / t)² max(1 − var / |d|², 0) d d′.

    The shifts d are (differences, columns), in a common unit, and d d′ is the mean over the columns. `variance` is
    the sum of the variances of all the shifts.
    """
    size = (shifts**2).sum()
    beyond_chance = max(1 - variance / size, 0) if size > 0 else 0
    return beyond_chance * (_SHIFTS / critical_value(1 - LEVEL, design_df)) ** 2 * shifts @ shifts.T / shifts.shape[1]


class Miss(NamedTuple):
    """An error, its variance, and the standard deviation to judge it by: numbers, or arrays of one shape."""

    error: Any
    variance: Any
    spread: Any


@dataclass(frozen=True)
class LeftOutError:
    """The error in a number's mean, or a category's share, when its auxiliary is left out of the raking.

    It is in the unit of the known columns.
    """

    auxiliary: int
    column: int
    #: The auxiliary's weight in the allowance: 1 / m, where m auxiliaries were left out together.
    vote: float
    #: Whether its truth is known for each group.
    is_by_group: bool
    #: These run over the groups. The last says where the check is of something that the weights do match.
    errors: Array
    covariance: Array
    spread: Array
    is_matched: Array

    def in_group(self, at: int) -> Miss:
        return Miss(self.errors[at], self.covariance[at, at], self.spread[at])

    def overall(self, shares: Array) -> Miss:
        return Miss(self.errors @ shares, shares @ self.covariance @ shares, np.sqrt(self.spread**2 @ shares))

    def between(self, pairs: Array) -> Miss:
        """The difference in errors, for each of the (pairs, 2) groups in which the column is matched."""
        first, second = pairs[self.is_matched[pairs].all(axis=1)].T
        covariance = self.covariance
        variances = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
        spread = np.sqrt((self.spread[first] ** 2 + self.spread[second] ** 2) / 2)
        return Miss(self.errors[first] - self.errors[second], variances, spread)


@dataclass(frozen=True)
class LeftOut:
    """The errors of all the auxiliaries, each left out in turn, and the bias τ that they suggest."""

    checks: list[LeftOutError]
    #: Each group's share of all weight.
    shares: Array

    @cached_property
    def overall(self) -> Bias:
        return _bias((each, each.overall(self.shares)) for each in self.checks if each.is_matched.any())

    @cached_property
    def in_groups(self) -> list[Bias]:
        """The bias in each group. An auxiliary that is known only for all groups together speaks for each."""
        return [
            _bias(
                (each, each.in_group(at) if each.is_by_group else each.overall(self.shares))
                for each in self.checks
                if each.is_matched[at]
            )
            for at in range(len(self.shares))
        ]

    def of(self, groups: Sequence[int]) -> Bias:
        """The bias in a domain that lies in these groups."""
        return self.in_groups[groups[0]] if len(groups) == 1 else self.overall

    def between(self, groups: Sequence[int]) -> Bias:
        """The bias in the differences of these groups, where a bias that they share cancels."""
        if (key := tuple(groups)) not in self._between:
            pairs = np.array(list(combinations(groups, 2)))
            found = _bias((each, each.between(pairs)) for each in self.checks if each.is_by_group)
            is_shown = found.n_auxiliaries >= LEAST_AUXILIARIES
            self._between[key] = found if is_shown else uncancelled([self.in_groups[at] for at in groups])
        return self._between[key]

    @cached_property
    def _between(self) -> dict[tuple[int, ...], Bias]:
        return {}


def uncancelled(biases: Sequence[Bias]) -> Bias:
    """The bias in differences between domains whose own biases are taken as independent: √2 times their RMS."""
    return Bias(
        float(np.sqrt(2 * np.mean([each.size**2 for each in biases]))),
        min(each.n_auxiliaries for each in biases),
        min(each.df for each in biases),
    )


def _bias(misses: Iterable[tuple[LeftOutError, Miss]]) -> Bias:
    """τ = √max(mean of (error² − variance) / SD², 0), where the mean is over the auxiliaries, weighted by their votes.

    An auxiliary with several columns first takes the mean over them.
    """
    excesses: dict[int, list[float]] = {}
    vote_of: dict[int, float] = {}
    for check, miss in misses:
        excesses.setdefault(check.auxiliary, []).extend(np.ravel((miss.error**2 - miss.variance) / miss.spread**2))
        vote_of[check.auxiliary] = check.vote
    means = [sum(own) / len(own) for own in excesses.values() if own]
    votes = [vote_of[at] for at, own in excesses.items() if own]
    if len(means) < LEAST_AUXILIARIES:
        return Bias(np.nan, len(means), 1.0)
    squared = np.maximum(np.dot(votes, means) / sum(votes), 0)
    return Bias(float(np.sqrt(squared)), len(means), max(sum(votes), 1.0))


def leave_out(calibration: Calibration, families: Sequence[Sequence[int]]) -> LeftOut:
    """Rake again without each auxiliary and its family, and see how far the weights then miss it.

    The adjustment is not made again. Under the trend it knows the auxiliary that is left out, as it knows an outcome.
    """
    units = calibration.units
    n_groups = len(units.groups)
    by_group = Partition.of(calibration, np.repeat(range(n_groups), np.diff(calibration.starts)), n_groups)
    batch_size = max(_BATCH_BUDGET // calibration.starts[-1], 1)
    checks: list[LeftOutError] = []
    for start in range(0, len(units.auxiliaries), batch_size):
        batch = families[start : start + batch_size]
        raked = rake_adjusted(
            units, calibration.adjustments, calibration.constraints, batch, calibration.multipliers, _TOLERANCE
        )
        for at, family in enumerate(batch):
            weights = [each[at] for each in raked.weights]
            is_active = [columns.without(family) for columns in calibration.constraints]
            without = replace(calibration, weights=weights, is_active=is_active)
            checks += _errors(without, by_group, start + at, 1 / len(family), bool(raked.converged[at]))
    return LeftOut(checks, units.shares)


def _errors(without: Calibration, by_group: Partition, at: int, vote: float, converged: bool) -> Iterator[LeftOutError]:
    """The error in each column of one auxiliary, under weights that were made `without` it."""
    auxiliary = without.units.auxiliaries[at]
    columns = list(auxiliary.columns if auxiliary.is_categorical else auxiliary.columns[:1])
    means, covariances = _weighted_means(without, by_group, columns, auxiliary.source)
    for column, mean, covariance in zip(columns, means, covariances, strict=True):
        # A missing value counts as 0, so a mean over those who have the variable is larger by 1 / coverage.
        coverage = np.array([group.coverage[column] for group in without.groups])
        scale = share(np.array(1.0 if converged else np.nan), coverage)
        spread = np.array([group.spread[column] for group in without.groups])
        # A rare value's error has no variance that could be estimated, so it is no check.
        is_raked_on = [at in each.auxiliary_of and column not in each.rare for each in without.constraints]
        yield LeftOutError(
            auxiliary=at,
            column=column,
            vote=vote,
            is_by_group=auxiliary.source is not TargetSource.TOTALS,
            errors=scale * mean,
            covariance=covariance * np.outer(scale, scale),
            spread=spread,
            is_matched=(spread > 0) & is_raked_on,
        )


def _weighted_means(
    calibration: Calibration, by_group: Partition, columns: list[int], source: TargetSource
) -> tuple[Array, Array]:
    """The (columns, groups) means of some known columns less their targets, and their linearised covariance."""
    means = []
    variables = []
    for group, weights, size in zip(calibration.groups, calibration.weights, calibration.units.sizes, strict=True):
        known = group.known_of_respondents(columns)
        means.append(known.sums(weights))
        variables.append(replace(known, table=(known.table - means[-1][:, None]) / size))
    totals = WeightedTotals(Linearisation(calibration), variables, by_group)
    return np.transpose(means), totals.covariance(subtracted=columns if source is TargetSource.FRAME else ())
