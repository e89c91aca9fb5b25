"""Leave each auxiliary out in turn and estimate it from the rest. How far that misses gauges the bias that is left."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, groupby, islice
from typing import Any, NamedTuple

import numpy as np

from callbacktest._core.rates import share
from callbacktest._inference.intervals import critical_value
from callbacktest._inference.result import LEVEL
from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration, rake_adjusted
from callbacktest._weighting.linearisation import Linearisation, Totals
from callbacktest._weighting.partition import Partition
from callbacktest._weighting.sampled import Auxiliary, Source

#: With fewer, the allowance would rest on Student's t with one or two degrees of freedom, and be of no use.
LEAST_AUXILIARIES = 3
# Weights held by one batch of rakings.
_BATCH_BUDGET = 9_500_000
# Weights of the rakings whose errors are found together; and how many rakings that is at least.
_CHECK_BUDGET, _FEWEST_CHECKS = 500_000, 4
# In standard deviations. These weights are never handed out.
_TOLERANCE = 1e-6
# The bias that is left is taken to be up to this many times the move from "ignorable" to "last". It was chosen on
# simulations and on real surveys.
_DRIFTS = 2.0


@dataclass(frozen=True)
class Bias:
    """A root mean square bias in standard deviations, from so many auxiliaries. It is NaN if they are too few."""

    size: float
    n_auxiliaries: int
    #: The sum of their votes, which is its degrees of freedom.
    df: float


NO_ALLOWANCE = Bias(np.nan, 0, 1.0)


def drift_margins(moves: Array, variances: Array, level: float) -> Array:
    """What the callbacks themselves show, beyond chance: at 95% twice that, and at other levels in proportion."""
    return (
        _DRIFTS
        * np.sqrt((moves**2 - variances).clip(0))
        * critical_value(level, None)
        / critical_value(1 - LEVEL, None)
    )


def drift_spread(moves: Array, variance: float, design_df: int | None) -> Array:
    """The same as a covariance, from (differences, columns) moves and the sum of their variances, in a common unit."""
    excess = max(1 - variance / size, 0) if (size := (moves**2).sum()) > 0 else 0
    return excess * (_DRIFTS / critical_value(1 - LEVEL, design_df)) ** 2 * moves @ moves.T / moves.shape[1]


class Miss(NamedTuple):
    """An error, its variance, and the standard deviation to judge it by: numbers, or arrays of one shape."""

    error: Any
    variance: Any
    spread: Any


@dataclass(frozen=True)
class Check:
    """A number's mean, or a category's share, as estimated without its auxiliary, in the known columns' unit."""

    auxiliary: int
    column: int
    #: 1 over the number of auxiliaries that were left out with it.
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
        """For those of the (pairs, 2) groups in which it is matched."""
        (first, second), covariance = pairs[self.is_matched[pairs].all(axis=1)].T, self.covariance
        variances = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
        spread = np.sqrt((self.spread[first] ** 2 + self.spread[second] ** 2) / 2)
        return Miss(self.errors[first] - self.errors[second], variances, spread)


@dataclass(frozen=True)
class LeftOut:
    checks: list[Check]
    #: Each group's share of all weight.
    shares: Array

    @cached_property
    def overall(self) -> Bias:
        return _bias((each, each.overall(self.shares)) for each in self.checks if each.is_matched.any())

    @cached_property
    def in_groups(self) -> list[Bias]:
        """A total over all groups speaks for each of them."""
        return [
            _bias(
                (each, each.in_group(at) if each.is_by_group else each.overall(self.shares))
                for each in self.checks
                if each.is_matched[at]
            )
            for at in range(len(self.shares))
        ]

    def of(self, groups: Sequence[int]) -> Bias:
        """For a domain that lies in these groups."""
        return self.in_groups[groups[0]] if len(groups) == 1 else self.overall

    def between(self, groups: Sequence[int]) -> Bias:
        """In the differences of these groups, where a bias that they share cancels."""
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
    """In the differences of some domains, where nothing shows how much of their biases they share."""
    return Bias(
        float(np.sqrt(2 * np.mean([each.size**2 for each in biases]))),
        min(each.n_auxiliaries for each in biases),
        min(each.df for each in biases),
    )


def _bias(misses: Iterable[tuple[Check, Miss]]) -> Bias:
    """Each auxiliary has one vote, however many checks it has, and relatives share theirs."""
    excess: dict[tuple[int, float], list[float]] = {}
    for check, miss in misses:
        own = excess.setdefault((check.auxiliary, check.vote), [])
        own.extend(np.ravel((miss.error**2 - miss.variance) / miss.spread**2))
    means, votes = (
        [sum(each) / len(each) for each in excess.values() if each],
        [key[1] for key, each in excess.items() if each],
    )
    if len(means) < LEAST_AUXILIARIES:
        return Bias(np.nan, len(means), 1.0)
    return Bias(float(np.sqrt(np.maximum(np.dot(votes, means) / sum(votes), 0))), len(means), max(sum(votes), 1.0))


def leave_out(calibration: Calibration, families: Sequence[Sequence[int]]) -> LeftOut:
    """Each auxiliary with its family. The adjustment is kept. Under the trend it knows the auxiliary that is left out,
    as it knows an outcome."""
    units, everyone, checks = calibration.units, range(len(calibration.units.auxiliaries)), list[Check]()
    partition = Partition.of(
        calibration, np.repeat(range(len(units.groups)), np.diff(calibration.starts)), len(units.groups)
    )
    batch = max(_BATCH_BUDGET // calibration.starts[-1], 1)
    for start in everyone[::batch]:
        checks += _batch(calibration, partition, everyone[start : start + batch], families)
    for constraints in calibration.constraints:
        constraints.forget()
    return LeftOut(checks, units.shares)


def _batch(
    calibration: Calibration, partition: Partition, some: range, families: Sequence[Sequence[int]]
) -> Iterator[Check]:
    """The checks of these auxiliaries, which are raked together."""
    units, constraints, left_out = calibration.units, calibration.constraints, [families[at] for at in some]
    raked = rake_adjusted(units, calibration.adjustments, constraints, left_out, calibration.multipliers, _TOLERANCE)
    is_active = [np.array([columns.without(each) for each in left_out]) for columns in constraints]
    rakings, groups = replace(calibration, weights=raked.weights, is_active=is_active), calibration.groups
    for run in _runs(calibration, some):
        checked = [(at, column) for at in run for column in _checked(units.auxiliaries[at])]
        first, source = some.index(run[0]), units.auxiliaries[run[0]].source
        without = rakings.take(first if len(run) == 1 else slice(first, first + len(run)))
        means, covariances = _misses(without, partition, [column for _, column in checked], source)
        for (at, column), mean, covariance in zip(checked, means, covariances, strict=True):
            # A missing value counts as 0, so a mean over those who have the variable is larger by this.
            coverage = np.array([group.coverage[column] for group in groups])
            scale = share(np.array(1.0 if raked.converged[some.index(at)] else np.nan), coverage)
            spread = np.array([group.spread[column] for group in groups])
            # A rare value's error has no variance that could be estimated, so it is no check.
            is_matched = (spread > 0) & [at in each.auxiliary_of and column not in each.rare for each in constraints]
            yield Check(
                at,
                column,
                1 / len(families[at]),
                source is not Source.TOTALS,
                scale * mean,
                covariance * np.outer(scale, scale),
                spread,
                is_matched,
            )


def _checked(auxiliary: Auxiliary) -> range:
    return auxiliary.columns if auxiliary.is_categorical else auxiliary.columns[:1]


def _runs(calibration: Calibration, some: range) -> Iterator[list[int]]:
    """Auxiliaries whose errors are found together: neighbouring numbers from the frame, which have one check each.

    The noise of response in a finite population is that of one raking, and shared totals tie all groups together.
    """
    units = calibration.units
    is_apart = (units.design is not None and units.design.is_finite) or calibration.constraints[0].n_shared
    most = 1 if is_apart else max(_CHECK_BUDGET // calibration.starts[-1], _FEWEST_CHECKS)
    is_number = [each.source is Source.FRAME and not each.is_categorical for each in units.auxiliaries]
    for are_numbers, run in groupby(some, is_number.__getitem__):
        while each := list(islice(run, most if are_numbers else 1)):
            yield each


def _misses(without: Calibration, partition: Partition, columns: list[int], source: Source) -> tuple[Array, Array]:
    """The (columns, groups) means of some known columns, under weights that were made without them; and their
    covariance."""
    means, terms = [], []
    for group, weights, size in zip(without.groups, without.weights, without.units.sizes, strict=True):
        own = group.known_of_respondents(columns)
        means.append(np.einsum("...c,...c", own.table, own.in_cells(weights)))
        terms.append(replace(own, table=(own.table - means[-1][:, None]) / size))
    totals = Totals(Linearisation(without), terms, partition)
    return np.transpose(means), totals.covariance(columns if source is Source.FRAME else ())
