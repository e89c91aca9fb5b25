"""Leave each auxiliary out in turn and estimate it from the rest. How far that misses gauges the bias that is left."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from callbacktest._core.rates import share
from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration, rake_adjusted
from callbacktest._weighting.linearisation import Linearisation
from callbacktest._weighting.sampled import Source

#: With fewer, the allowance would rest on Student's t with one or two degrees of freedom, and be of no use.
LEAST_AUXILIARIES = 3
# Weights held by one batch of rakings.
_BATCH_BUDGET = 9_500_000
# In standard deviations. These weights are never handed out.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Bias:
    """A root mean square bias in standard deviations, from so many auxiliaries. It is NaN if they are too few."""

    size: float
    n_auxiliaries: int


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
    def biases(self) -> list[Bias]:
        """In each group, in all together, and in each later group's difference from the first."""
        groups = range(len(self.shares))
        in_all = _bias((each, each.overall(self.shares)) for each in self.checks if each.is_matched.any())
        return [*map(self.in_group, groups), in_all, *(self.between(np.array([[0, at]])) for at in groups[1:])]

    def in_group(self, at: int) -> Bias:
        """A total over all groups speaks for each of them."""
        matched = (each for each in self.checks if each.is_matched[at])
        return _bias((each, each.in_group(at) if each.is_by_group else each.overall(self.shares)) for each in matched)

    def between(self, pairs: Array) -> Bias:
        """In the differences of these (pairs, 2) groups, where a bias that they share cancels."""
        found = _bias((each, each.between(pairs)) for each in self.checks if each.is_by_group)
        if found.n_auxiliaries >= LEAST_AUXILIARIES:
            return found
        # Too few are known by group to show what cancels, so nothing is taken to.
        each = [self.in_group(at) for at in np.unique(pairs)]
        return Bias(float(np.sqrt(2 * np.mean([one.size**2 for one in each]))), min(one.n_auxiliaries for one in each))


def _bias(misses: Iterable[tuple[Check, Miss]]) -> Bias:
    """Each auxiliary counts once, however many checks it has."""
    excess: dict[int, list[float]] = {}
    for check, miss in misses:
        excess.setdefault(check.auxiliary, []).extend(np.ravel((miss.error**2 - miss.variance) / miss.spread**2))
    means = [sum(each) / len(each) for each in excess.values() if each]
    if len(means) < LEAST_AUXILIARIES:
        return Bias(np.nan, len(means))
    return Bias(float(np.sqrt(np.maximum(sum(means) / len(means), 0))), len(means))


def leave_out(calibration: Calibration) -> LeftOut:
    """The adjustment is kept. Under the trend it knows the auxiliary that is left out, as it knows an outcome."""
    units, everyone, checks = calibration.units, list(range(len(calibration.units.auxiliaries))), list[Check]()
    batch = max(_BATCH_BUDGET // sum(map(len, calibration.weights)), 1)
    for some in (everyone[start : start + batch] for start in everyone[::batch]):
        raked = rake_adjusted(
            units, calibration.adjustments, calibration.constraints, [*some], calibration.multipliers, _TOLERANCE
        )
        each = zip(some, *raked.weights, strict=True)
        others = Linearisation.of_each([replace(calibration, weights=weights, left_out=at) for at, *weights in each])
        for at, without, is_solved in zip(some, others, raked.converged, strict=True):
            checks += _checks(without, at, is_solved)
    for constraints in calibration.constraints:
        constraints.forget()
    return LeftOut(checks, units.shares)


def _checks(without: Linearisation, at: int, is_solved: bool) -> Iterator[Check]:
    """Those of one auxiliary, from the weights that were made without it."""
    calibration, groups, auxiliary = without.calibration, without.calibration.groups, without.units.auxiliaries[at]
    columns = list(auxiliary.columns if auxiliary.is_categorical else auxiliary.columns[:1])
    values = [group.known[columns].take(group.respondents, axis=1) for group in groups]
    truths = np.eye(len(groups[0].known))[columns] if auxiliary.source is Source.FRAME else None
    means = np.transpose([own @ weights for own, weights in zip(values, calibration.weights, strict=True)])
    covariances = np.einsum("gchc->cgh", without.covariance(values, truths))
    for column, mean, covariance in zip(columns, means, covariances, strict=False):
        # A missing value counts as 0, so a mean over those who have the variable is larger by this.
        scale = share(np.array(1.0 if is_solved else np.nan), np.array([group.coverage[column] for group in groups]))
        spread = np.array([group.spread[column] for group in groups])
        # A rare value's error has no variance that could be estimated, so it is no check.
        is_matched = (spread > 0) & [
            at in each.auxiliary_of and column not in each.rare for each in calibration.constraints
        ]
        is_by_group = auxiliary.source is not Source.TOTALS
        yield Check(at, column, is_by_group, scale * mean, covariance * np.outer(scale, scale), spread, is_matched)
