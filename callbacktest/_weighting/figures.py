"""Weighted means, shares, totals, quantiles and Gini coefficients in some domains, with their intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from callbacktest._inference.functionals import ladder_quantiles
from callbacktest._inference.intervals import Intervals, binomial_band, critical_value, difference_margins, score_limits
from callbacktest._inference.statistics import Statistic, gini_influence
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import Bias, LeftOut, drift_margins
from callbacktest._weighting.domains import Answered
from callbacktest._weighting.linearisation import Linearisation, Totals
from callbacktest._weighting.partition import Partition, take

# Below these, the spread of an indicator and a standard error are only rounding.
_NO_SPREAD, _LEAST_ERROR = 1e-7, 1e-12
# The numbers that one batch of statistics holds for its domains: about 150 MB.
_BATCH_BUDGET = 20_000_000
_TOTALS = ("total", "count")


@dataclass(frozen=True)
class Estimates:
    """By statistic and domain."""

    values: Array
    #: The standard deviation of what each is the mean of: for a quantile, of lying below it. A total's is times its
    #: size.
    spread: Array
    #: (statistics, domains, domains)
    covariance: Array
    #: The move from "ignorable" to "last", and its covariance. They are 0 where there is no allowance for bias.
    drift: Array
    drift_covariance: Array


class _Distribution:
    """That of an outcome under some weights that sum to 1."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.values, self.weights = values, weights

    @cached_property
    def _sorted(self) -> tuple[Array, Array, Array, Array]:
        """The order, the values and masses in it, and the mass before each."""
        order = np.argsort(self.values)
        masses = self.weights.take(order)
        return order, self.values.take(order), masses, np.concatenate([[0], masses.cumsum()])

    def quantiles(self, probs: Array) -> Array:
        _, values, _, ladder = self._sorted
        return ladder_quantiles(values, ladder[1:], probs) if len(values) else probs * np.nan

    def describe(self, statistic: Statistic, influence: Array) -> float:
        """The estimate, or for a total the mean. `influence` is filled with that of each respondent."""
        if statistic.kind not in ("gini", "quantile"):
            values = self.values if statistic.kind in ("mean", "total") else 1.0 * (self.values == statistic.at)
            np.subtract(values, mean := float(values @ self.weights), influence)
            return mean
        order, values, masses, ladder = self._sorted
        if statistic.kind == "gini" and values[0] < 0:
            influence[:] = 0
            return np.nan
        if statistic.kind == "gini":
            gini, ordered = (each[0, 0] for each in gini_influence(values, masses[None, None], ladder))
            influence[order] = ordered if np.isfinite(gini) else 0
            return float(gini)
        value = self.quantiles(np.array([statistic.at]))[0]
        below, through = (ladder[values.searchsorted(value, side)] for side in ("left", "right"))
        # Where many are tied at the quantile, the step nearer to its probability is the one that may cross it.
        is_lower = below > 0 and (statistic.at - below < through - statistic.at or values[-1] == value)
        np.subtract(
            below if is_lower else through, self.values < value if is_lower else self.values <= value, influence
        )
        return value


@dataclass(frozen=True)
class Batch:
    """What the estimates of some outcomes share, as they have the same respondents."""

    errors: Linearisation
    #: What the allowance for bias rests on, if there is one.
    checks: LeftOut | None
    drift: list[Array] | None
    #: Each outcome, for the calibration's respondents. A statistic's `column` is a place among them.
    values: list[Array]
    statistics: list[Statistic]
    level: float
    #: For a filter question, a mask of the calibration's respondents who were asked.
    is_asked: Array | None

    @cached_property
    def _kinds(self) -> list[str]:
        """The mean of an outcome that is always 0 or 1 is a share."""
        is_binary = [_is_binary(each[:100]) and _is_binary(each) for each in self.values]
        same = {"mean": "share", "total": "count"}
        return [same.get(each.kind, each.kind) if is_binary[each.column] else each.kind for each in self.statistics]

    def having(self, *kinds: str) -> Array:
        return np.array([kind in kinds for kind in self._kinds])


def _is_binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def estimate(batch: Batch, answered: Answered) -> Intervals:
    """By statistic, then over the domains and their differences from the first. One with nobody has NaN."""
    each = zip(answered.members, answered.weights, strict=True)
    distributions = [[_Distribution(take(own, members), weights) for own in batch.values] for members, weights in each]
    found, domains = _describe(batch, answered, distributions), range(len(distributions))
    own = _own_limits(batch, answered, found, distributions)
    margins = _margins(found.spread, [answered.bias(batch.checks, [at]) for at in domains], batch.level)
    variances = np.einsum("sdd->sd", found.drift_covariance)
    table = _widened(own, np.hypot(margins, drift_margins(found.drift, variances, batch.level)))
    for limits in (table.wide_lower, table.wide_upper):
        limits[batch.having("share")] = limits[batch.having("share")].clip(0, 1)
        limits[batch.having("count")] = limits[batch.having("count")].clip(0)
    if len(domains) > 1:
        critical = np.array([critical_value(batch.level, answered.degrees_of_freedom([0, at])) for at in domains[1:]])
        spread = np.sqrt((found.spread[:, 1:] ** 2 + found.spread[:, :1] ** 2) / 2)
        apart = _margins(spread, [answered.bias(batch.checks, [0, at]) for at in domains[1:]], batch.level)
        # A bias that two domains share does not cancel in their totals, unless they are of one size.
        apart = np.where(
            batch.having(*_TOTALS)[:, None], np.fmax(apart, np.abs(margins[:, 1:] - margins[:, :1])), apart
        )
        variances = variances[:, 1:] + variances[:, :1] - 2 * found.drift_covariance[:, 0, 1:]
        apart = np.hypot(apart, drift_margins(found.drift[:, 1:] - found.drift[:, :1], variances, batch.level))
        table = Intervals.joined([table, _widened(_differences(batch, found, own, critical), apart)])
    is_no_mean = batch.having("quantile", "gini")
    table.wide_lower[is_no_mean] = table.wide_upper[is_no_mean] = np.nan
    return table.map(lambda each: np.where(np.isnan(table.estimate), np.nan, each))


def _describe(batch: Batch, answered: Answered, distributions: list[list[_Distribution]]) -> Estimates:
    statistics, is_total, final = batch.statistics, batch.having(*_TOTALS), answered.calibration.final
    values, spread = np.full((2, len(statistics), len(distributions)), np.nan)
    terms, has_answer = np.zeros((len(statistics), len(final))), ~np.isnan(answered.values)
    # Those who skipped a filter question are stood for in totals by those who answered it.
    scale = 1.0 if batch.is_asked is None else final @ batch.is_asked / (final @ has_answer)
    for at, (distribution, members, size) in enumerate(
        zip(distributions, answered.members, answered.sizes, strict=True)
    ):
        if size:
            is_run = isinstance(members, slice)
            influence = terms[:, members] if is_run else np.empty((len(statistics), len(distribution[0].values)))
            values[:, at] = [
                distribution[each.column].describe(each, row) for each, row in zip(statistics, influence, strict=True)
            ]
            spread[:, at] = np.sqrt(influence**2 @ answered.weights[at])
            influence *= np.where(is_total, scale, 1 / size)[:, None]
            influence[is_total] += scale * values[is_total, at, None]
            if not is_run:
                terms[:, members] = influence
    for each in (values, spread):
        each[is_total] *= scale * answered.sizes

    units, partition = answered.units, answered.partition
    width = len(distributions) * (
        units.variance.n_places
        + len(distributions)
        + sum(len(each.values) for each in answered.calibration.constraints)
    )
    covariance, drift_covariance = np.zeros((2, *values.shape, len(distributions)))
    drift, is_mean, size = np.zeros_like(values), ~batch.having("quantile", "gini"), max(_BATCH_BUDGET // width, 1)
    for some in (slice(start, start + size) for start in range(0, len(terms), size)):
        totals = Totals(batch.errors, terms[some], partition)
        covariance[some] = totals.covariance()
        if batch.drift and len(means := np.flatnonzero(is_mean[some])):
            drift[some][means], drift_covariance[some][means] = totals.drift(batch.drift, means)
    if batch.is_asked is not None and not np.isclose(scale, 1, rtol=1e-12):
        # That scale is estimated from everyone who was asked, so each domain's total has a term for all of them.
        on_scale = batch.is_asked / (final @ batch.is_asked) - has_answer / (final @ has_answer)
        everyone = Partition.of(answered.calibration, np.zeros(len(final), dtype=int), 1)
        for at in np.flatnonzero(is_total).tolist():
            whole = np.outer(np.nan_to_num(values[at]), on_scale)
            for row, members in zip(whole, answered.members, strict=True):
                row[members] += terms[at, members]
            covariance[at] = Totals(batch.errors, whole, everyone, is_joint=True).covariance()[0]
    return Estimates(values, spread, covariance, drift, drift_covariance)


@np.errstate(all="ignore")
def _own_limits(
    batch: Batch, answered: Answered, found: Estimates, distributions: list[list[_Distribution]]
) -> Intervals:
    """Shares get Wilson's interval, counts Poisson's score interval and quantiles Woodruff's, at the effective size."""
    level, kish = batch.level, answered.effective_sizes
    critical = np.array([critical_value(level, answered.degrees_of_freedom([at])) for at in range(len(kish))])
    se = np.sqrt(np.einsum("sdd->sd", found.covariance).clip(0))
    se[:, answered.n_independent < 2] = np.nan
    lower, upper = found.values - critical * se, found.values + critical * se
    # A value that nobody or everybody gave has no variance, and is as certain as so many equal weights make it.
    sizes = np.where(
        (found.spread > _NO_SPREAD) | np.isnan(se), found.spread**2 / np.maximum(se, _LEAST_ERROR) ** 2, kish
    )
    for at in np.flatnonzero(batch.having("share")):
        lower[at], upper[at] = score_limits(found.values[at].clip(0, 1), sizes[at], critical).clip(0, 1)
    for at in np.flatnonzero(batch.having("count")):
        # The weight of one effective case, times the square of the critical value.
        step = critical**2 * np.where(
            found.values[at] > 0, se[at] ** 2 / found.values[at], se[at] + answered.sizes / kish
        )
        margin = np.sqrt(step * found.values[at] + step**2 / 4)
        lower[at], upper[at] = found.values[at] + step / 2 - margin, found.values[at] + step / 2 + margin
    for at in np.flatnonzero(batch.having("quantile")):
        band = binomial_band(sizes[at] * (critical_value(level, None) / critical) ** 2, batch.statistics[at].at, level)
        ends = [
            each[batch.statistics[at].column].quantiles(probs)
            for each, probs in zip(distributions, band.T, strict=True)
        ]
        lower[at], upper[at] = np.where(np.isnan(sizes[at]), np.nan, np.transpose(ends))
        se[at] = (upper[at] - lower[at]) / (2 * critical)
    return Intervals.of(found.values, se, lower, upper)


@np.errstate(all="ignore")
def _differences(batch: Batch, found: Estimates, own: Intervals, critical: Array) -> Intervals:
    """Each later domain less the first, from their `own` limits."""
    variances = np.einsum("sdd->sd", found.covariance)
    correlation = np.nan_to_num(found.covariance[:, 0, 1:] / np.sqrt(variances[:, :1] * variances[:, 1:])).clip(-1, 1)
    apart, first, other = own.estimate[:, 1:] - own.estimate[:, :1], own.se[:, :1], own.se[:, 1:]
    correlation[np.minimum(found.spread[:, :1], found.spread[:, 1:]) <= _NO_SPREAD * batch.having("share")[:, None]] = 0
    se = np.sqrt((first**2 + other**2 - 2 * correlation * first * other).clip(0))
    lower, upper = apart - critical * se, apart + critical * se
    for at in np.flatnonzero(batch.having("share", "count", "quantile")):
        distances = np.abs([own.lower[at], own.upper[at]] - own.estimate[at])
        lower[at], upper[at] = apart[at] + difference_margins(distances, correlation[at])
    return Intervals.of(apart, se, lower, upper)


def _margins(spread: Array, biases: list[Bias], level: float) -> Array:
    return spread * [critical_value(level, each.df) * each.size for each in biases]


def _widened(plain: Intervals, margins: Array) -> Intervals:
    below, above = (np.hypot(limit - plain.estimate, margins) for limit in (plain.lower, plain.upper))
    return replace(plain, wide_lower=plain.estimate - below, wide_upper=plain.estimate + above)
