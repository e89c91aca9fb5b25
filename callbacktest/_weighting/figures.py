"""Weighted means, shares, totals, quantiles and Gini coefficients in some domains, with their linearised covariance.

Each estimate has a *linearised variable*, whose weighted total has the same error to first order. For a mean ȳ in a
domain of size N̂ it is (y − ȳ) / N̂, and in general it is the statistic's influence function over N̂.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from callbacktest._inference.functionals import ladder_quantiles
from callbacktest._inference.statistics import Statistic, gini_influence
from callbacktest._utils.typing import Array
from callbacktest._weighting.domains import Answered
from callbacktest._weighting.linearisation import Linearisation, Shift, WeightedTotals
from callbacktest._weighting.partition import take
from callbacktest._weighting.variance_sources import COPIES_OF_ROWS

# The numbers that the totals of one pass hold for their domains: about 150 MB.
_TOTALS_BUDGET = 20_000_000
TOTALS = ("total", "count")


@dataclass(frozen=True)
class Request:
    """Statistics of some outcomes that have the same respondents and the same weights."""

    #: Each outcome, for the calibration's respondents. A statistic's `column` is a place among them.
    outcomes: list[Array]
    statistics: list[Statistic]

    @cached_property
    def _kinds(self) -> list[str]:
        """The mean of an outcome that is always 0 or 1 is a share, and its total is a count."""
        # The first hundred values settle most outcomes.
        is_binary = [_is_binary(each[:100]) and _is_binary(each) for each in self.outcomes]
        same = {"mean": "share", "total": "count"}
        return [same.get(each.kind, each.kind) if is_binary[each.column] else each.kind for each in self.statistics]

    def having(self, *kinds: str) -> Array:
        """A mask of the statistics of these kinds."""
        return np.array([kind in kinds for kind in self._kinds])


def _is_binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def centred(values: Array, weights: Array) -> tuple[Array, Array]:
    """The means of (..., members) values under weights that sum to 1, and the values less them.

    They are measured from the first member, so that a constant has no rounding error that could pass for a difference.
    """
    first = values[..., :1]
    deviations = values - first
    rest = deviations @ weights
    deviations -= rest[..., None]
    return first[..., 0] + rest, deviations


class _Ordered(NamedTuple):
    order: Array
    values: Array
    masses: Array
    #: The mass before each value, and then 1.
    ladder: Array


@dataclass(frozen=True)
class Distribution:
    """The distribution of an outcome in one domain, under weights that sum to 1."""

    values: Array
    weights: Array

    @cached_property
    def _ordered(self) -> _Ordered:
        order = np.argsort(self.values)
        masses = self.weights.take(order)
        return _Ordered(order, self.values.take(order), masses, np.concatenate([[0], masses.cumsum()]))

    def quantiles(self, probs: Array) -> Array:
        if not len(self.values):
            return probs * np.nan
        return ladder_quantiles(self._ordered.values, self._ordered.ladder[1:], probs)

    def describe(self, statistic: Statistic) -> tuple[float, Array]:
        """The estimate, and each member's influence on it. For a total or a count, these are of the mean."""
        if statistic.kind == "gini":
            return self._gini()
        if statistic.kind == "quantile":
            return self._quantile(statistic.at)
        mean, deviations = centred(statistic.amounts(self.values), self.weights)
        return float(mean), deviations

    def _gini(self) -> tuple[float, Array]:
        order, values, masses, ladder = self._ordered
        influence = np.zeros(len(values))
        if values[0] < 0:
            return np.nan, influence
        gini, in_order = (each[0, 0] for each in gini_influence(values, masses[None, None], ladder))
        if np.isfinite(gini):
            influence[order] = in_order
        return float(gini), influence

    def _quantile(self, prob: float) -> tuple[float, Array]:
        """As in Woodruff's method, the influence is that on the share below the quantile, with its sign reversed."""
        _, values, _, ladder = self._ordered
        quantile = self.quantiles(np.array([prob]))[0]
        below = ladder[values.searchsorted(quantile, "left")]
        through = ladder[values.searchsorted(quantile, "right")]
        # Where many are tied at the quantile, the step nearer to its probability is the one that may cross it.
        if below > 0 and (prob - below < through - prob or values[-1] == quantile):
            return quantile, below - (self.values < quantile)
        return quantile, through - (self.values <= quantile)


@dataclass(frozen=True)
class Figures:
    """Estimates by (statistics, domains). A domain with nobody has NaN."""

    values: Array
    #: The standard deviation of the influence function. A total's is that of the outcome, times the domain's size.
    spread: Array
    #: (statistics, domains, domains). A quantile's is that of the share below it.
    covariance: Array
    #: It is 0 where there is no allowance for bias.
    shift: Shift
    #: For each domain, that of each outcome.
    distributions: list[list[Distribution]]


def estimate(
    request: Request, answered: Answered, linearisation: Linearisation, changes: list[Array] | None
) -> Figures:
    """The statistics in each domain. With each group's `changes` in weights, means and totals also get their shift."""
    distributions = [
        [Distribution(take(outcome, members), weights) for outcome in request.outcomes]
        for members, weights in zip(answered.members, answered.weights, strict=True)
    ]
    values, spread, variables = _linearise(request, answered, distributions)

    n_statistics, n_domains = values.shape
    covariance = np.zeros((n_statistics, n_domains, n_domains))
    shift = Shift(np.zeros_like(values), np.zeros_like(covariance))
    has_shift = ~request.having("quantile", "gini")
    for some in _passes(n_statistics, answered):
        totals = WeightedTotals(linearisation, variables[some], answered.asked)
        covariance[some] = totals.covariance()
        shifted = np.flatnonzero(has_shift[some])
        if changes and len(shifted):
            shift.values[some][shifted], shift.covariance[some][shifted] = totals.shift(changes, shifted)
    return Figures(values, spread, covariance, shift, distributions)


def _linearise(
    request: Request, answered: Answered, distributions: list[list[Distribution]]
) -> tuple[Array, Array, Array]:
    """The (statistics, domains) estimates and spreads, and the (statistics, respondents) linearised variables."""
    final = answered.calibration.final
    is_total = request.having(*TOTALS)
    values, spread = np.full((2, len(request.statistics), len(distributions)), np.nan)
    variables = np.zeros((len(request.statistics), len(final)))
    for domain in np.flatnonzero(answered.sizes):
        for at, statistic in enumerate(request.statistics):
            values[at, domain], influence = distributions[domain][statistic.column].describe(statistic)
            spread[at, domain] = np.sqrt(influence**2 @ answered.weights[domain])
            if not is_total[at]:
                variables[at, answered.members[domain]] = influence / answered.sizes[domain]

    values[is_total] *= answered.asked_sizes
    spread[is_total] *= answered.asked_sizes
    for at in np.flatnonzero(is_total).tolist():
        statistic = request.statistics[at]
        variables[at] = statistic.amounts(request.outcomes[statistic.column])
        if answered.skips is not None:
            variables[at] = answered.skips.linearised(variables[at], final, answered.is_overall)
            if answered.is_overall and answered.sizes[0]:
                # The classes' means have different weights here than in the mean of all who answered.
                everyone = answered.asked.members[0]
                values[at] = variables[at, everyone] @ final[everyone]
    return values, spread, variables


def _passes(n_statistics: int, answered: Answered) -> list[slice]:
    """Runs of statistics whose totals, slopes and covariances fit in memory together."""
    n_domains = len(answered.members)
    n_columns = sum(len(each.values) for each in answered.calibration.constraints)
    numbers_each = n_domains * (answered.units.variance.n_places + n_domains + n_columns)
    if answered.units.is_standardised:
        numbers_each += n_domains * COPIES_OF_ROWS * answered.units.n_rows
    size = max(_TOTALS_BUDGET // numbers_each, 1)
    return [slice(start, start + size) for start in range(0, n_statistics, size)]
