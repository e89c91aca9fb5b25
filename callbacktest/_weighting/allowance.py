"""Leave each auxiliary out in turn and estimate it from the rest. How far that misses gauges the bias that is left."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from callbacktest._core.rates import share
from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration, rake_adjusted
from callbacktest._weighting.linearisation import Linearisation
from callbacktest._weighting.sampled import Source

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


@dataclass(frozen=True)
class LeftOut:
    """A row for each *check*: a number's mean, or a category's share. Errors are in the known columns' unit."""

    #: The auxiliary and the known column of each check, and whether its truth is known for each group.
    auxiliary_of: Array
    column: Array
    is_by_group: Array
    #: (checks, groups); and (checks, groups, groups).
    errors: Array
    spread: Array
    covariance: Array
    #: (checks, groups): where the check is of something that the weights do match.
    is_matched: Array
    #: Each group's share of all weight.
    shares: Array

    @cached_property
    def overall(self) -> tuple[Array, Array, Array]:
        """The errors of all groups together, their variances, and the pooled standard deviations."""
        variances = np.einsum("g,cgh,h->c", self.shares, self.covariance, self.shares)
        return self.errors @ self.shares, variances, np.sqrt(self.spread**2 @ self.shares)

    @cached_property
    def biases(self) -> list[Bias]:
        """In each group, in all together, and in each later group's difference from the first."""
        groups = range(len(self.shares))
        in_all = self._bias(*self.overall, np.asarray(self.is_matched.any(axis=1)))
        return [*map(self.in_group, groups), in_all, *(self.between(np.array([[0, at]])) for at in groups[1:])]

    def in_group(self, at: int) -> Bias:
        """A total over all groups speaks for each of them."""
        own = self.errors[:, at], self.covariance[:, at, at], self.spread[:, at]
        errors, variances, spread = np.where(self.is_by_group, own, self.overall)
        return self._bias(errors, variances, spread, self.is_matched[:, at])

    def between(self, pairs: Array) -> Bias:
        """In the differences of these (pairs, 2) groups, where a bias that they share cancels."""
        (first, second), covariance = pairs.T, self.covariance
        variances = covariance[:, first, first] + covariance[:, second, second] - 2 * covariance[:, first, second]
        spread = np.sqrt((self.spread[:, first] ** 2 + self.spread[:, second] ** 2) / 2)
        is_used = self.is_matched[:, first] & self.is_matched[:, second] & self.is_by_group[:, None]
        found = self._bias(self.errors[:, first] - self.errors[:, second], variances, spread, is_used)
        if found.n_auxiliaries >= LEAST_AUXILIARIES:
            return found
        # Too few are known by group to show what cancels, so nothing is taken to.
        each = [self.in_group(at) for at in np.unique(pairs)]
        return Bias(float(np.sqrt(2 * np.mean([one.size**2 for one in each]))), min(one.n_auxiliaries for one in each))

    def _bias(self, errors: Array, variances: Array, spread: Array, is_used: Array) -> Bias:
        auxiliary_of = np.broadcast_to(self.auxiliary_of.reshape(-1, *[1] * (errors.ndim - 1)), errors.shape)[is_used]
        excess, sizes = (errors**2 - variances)[is_used] / spread[is_used] ** 2, np.bincount(auxiliary_of)
        count = int(np.count_nonzero(sizes))
        if count < LEAST_AUXILIARIES:
            return Bias(np.nan, count)
        return Bias(float(np.sqrt(np.maximum((excess / sizes[auxiliary_of]).sum() / count, 0))), count)


def leave_out(calibration: Calibration) -> LeftOut:
    """The adjustment is kept. Under the trend it knows the auxiliary that is left out, as it knows an outcome."""
    units, groups = calibration.units, calibration.groups
    n_known, everyone = len(groups[0].known), list(range(len(units.auxiliaries)))
    coverage = np.array([group.coverage for group in groups]).T
    auxiliary_of: list[int] = []
    column: list[int] = []
    is_by_group: list[bool] = []
    errors, covariance = [np.zeros((0, len(groups)))], [np.zeros((0, len(groups), len(groups)))]
    batch = max(_BATCH_BUDGET // sum(map(len, calibration.weights)), 1)
    for some in (everyone[start : start + batch] for start in everyone[::batch]):
        raked = rake_adjusted(
            units, calibration.adjustments, calibration.constraints, [*some], calibration.multipliers, _TOLERANCE
        )
        each = zip(some, *raked.weights, strict=True)
        linearised = Linearisation.of_each(
            [replace(calibration, weights=weights, left_out=at) for at, *weights in each]
        )
        for place, (at, without) in enumerate(zip(some, linearised, strict=True)):
            auxiliary = units.auxiliaries[at]
            columns = list(auxiliary.columns if auxiliary.is_categorical else auxiliary.columns[:1])
            values = [group.known[columns].take(group.respondents, axis=1) for group in groups]
            truths = np.eye(n_known)[columns] if auxiliary.source is Source.FRAME else None
            # A missing value counts as 0, so a mean over those who have the variable is larger by this.
            scale = share(np.ones(1), coverage[columns]) if raked.converged[place] else np.nan * coverage[columns]
            errors.append(
                scale * np.transpose([v @ w for v, w in zip(values, without.calibration.weights, strict=True)])
            )
            found = np.einsum("gchc->cgh", without.covariance(values, truths))[:-1]
            covariance.append(found * scale[..., None] * scale[:, None])
            auxiliary_of, column = auxiliary_of + [at] * len(columns), column + columns
            is_by_group += [auxiliary.source is not Source.TOTALS] * len(columns)
    for constraints in calibration.constraints:
        constraints.forget()
    spread = np.array([group.spread[column] for group in groups]).T
    return LeftOut(
        np.array(auxiliary_of, dtype=int),
        np.array(column, dtype=int),
        np.array(is_by_group, dtype=bool),
        np.concatenate(errors),
        spread,
        np.concatenate(covariance),
        _matched(calibration, auxiliary_of, column) & (spread > 0),
        units.sizes / units.sizes.sum(),
    )


def _matched(calibration: Calibration, auxiliary_of: list[int], column: list[int]) -> Array:
    """(checks, groups). A rare value's error has no variance that could be estimated, so it is no check."""
    found = np.zeros((len(column), len(calibration.adjustments)), dtype=bool)
    for at, constraints in enumerate(calibration.constraints):
        found[:, at] = np.isin(auxiliary_of, constraints.auxiliary_of) & ~np.isin(column, constraints.rare)
    return found
