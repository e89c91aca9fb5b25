"""Weighted means, shares, quantiles and Gini coefficients with their intervals, and the test that groups are alike."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import optimize, special

from callbacktest._inference.functionals import ladder_quantiles
from callbacktest._inference.intervals import Intervals, binomial_band, critical_value, difference_margins, score_limits
from callbacktest._inference.result import wald_test
from callbacktest._inference.statistics import Statistic, gini_influence
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import Bias, LeftOut
from callbacktest._weighting.linearisation import Linearisation

# Below these, a p-value, the spread of an indicator and a standard error are only rounding.
_LEAST_PVALUE, _NO_SPREAD, _LEAST_ERROR = 1e-300, 1e-7, 1e-12
_NO_ALLOWANCE = Bias(np.nan, 0)


@dataclass(frozen=True)
class Estimates:
    """One outcome's statistics. *Domains* are the groups and then, if there are several, all of them together."""

    statistics: list[Statistic]
    #: (statistics, domains)
    values: Array
    #: The standard deviation of what each is the mean of: for a quantile, of lying below it.
    spread: Array
    #: (statistics, domains, domains): the covariance of those means.
    covariance: Array


class _Domain:
    """The distribution of an outcome under some weights that sum to 1."""

    def __init__(self, values: Array, weights: Array, order: Array) -> None:
        self.values, self.weights, self.order = values, weights, order
        self.sorted, self.masses = values.take(order), weights.take(order)
        self.ladder = np.concatenate([[0], self.masses.cumsum()])

    @staticmethod
    def pooled(parts: list[_Domain], shares: Array) -> _Domain:
        starts = np.cumsum([0, *(len(each.values) for each in parts)])
        orders = np.concatenate([each.order + start for each, start in zip(parts, starts, strict=False)])
        # A stable sort only has to merge what is sorted already.
        merged = np.argsort(np.concatenate([each.sorted for each in parts]), kind="stable")
        weights = np.concatenate([each.weights * share for each, share in zip(parts, shares, strict=True)])
        return _Domain(np.concatenate([each.values for each in parts]), weights, orders.take(merged))

    def quantiles(self, probs: Array) -> Array:
        return ladder_quantiles(self.sorted, self.ladder[1:], probs)

    def describe(self, statistic: Statistic, influence: Array) -> float:
        """The estimate. `influence` is filled with that of each respondent."""
        if statistic.kind == "gini" and self.sorted[0] < 0:
            influence[:] = 0
            return np.nan
        if statistic.kind == "gini":
            gini, ordered = (each[0, 0] for each in gini_influence(self.sorted, self.masses[None, None], self.ladder))
            influence[self.order] = ordered if np.isfinite(gini) else 0
            return float(gini)
        if statistic.kind == "quantile":
            value = self.quantiles(np.array([statistic.at]))[0]
            below, through = (self.ladder[self.sorted.searchsorted(value, side)] for side in ("left", "right"))
            # Where many are tied at the quantile, the step nearer to its probability is the one that may cross it.
            is_lower = below > 0 and (statistic.at - below < through - statistic.at or self.sorted[-1] == value)
            np.subtract(
                below if is_lower else through, self.values < value if is_lower else self.values <= value, influence
            )
            return value
        influence[:] = self.values if statistic.kind == "mean" else self.values == statistic.at
        influence -= (mean := float(influence @ self.weights))
        return mean


@dataclass(frozen=True)
class WaldTest:
    statistic: float
    df: int
    pvalue: float
    #: With the allowance for bias.
    wide_pvalue: float
    converged: bool = True


def estimate(
    errors: Linearisation, checks: LeftOut | None, outcomes: list[Array], statistics: list[Statistic], level: float
) -> Intervals:
    """By statistic, then over the groups, their differences and all of them. One group has neither of those.

    `outcomes` are those of each group's respondents.
    """
    units, weights, n_groups = errors.units, errors.calibration.weights, len(outcomes)
    domains = [_Domain(values, own, np.argsort(values)) for values, own in zip(outcomes, weights, strict=True)]
    members = [[at] for at in range(n_groups)]
    if n_groups > 1:
        domains.append(_Domain.pooled(domains, units.shares))
        members.append(list(range(n_groups)))
    found = _describe(errors, domains, statistics)

    biases = [_NO_ALLOWANCE] * 2 * n_groups if checks is None else checks.biases
    own = _own_limits(found, domains, [units.degrees_of_freedom(each) for each in members], level)
    table = _with_allowance(own, found.spread, biases[: len(domains)], level)
    is_share = [each.kind == "share" for each in statistics]
    for limits in (table.wide_lower, table.wide_upper):
        limits[is_share] = limits[is_share].clip(0, 1)
    if n_groups > 1:
        critical = np.array([critical_value(level, units.degrees_of_freedom([0, at])) for at in range(1, n_groups)])
        spread = np.sqrt((found.spread[:, 1:-1] ** 2 + found.spread[:, :1] ** 2) / 2)
        apart = _with_allowance(_differences(found, own[:, :-1], critical), spread, biases[len(domains) :], level)
        table = Intervals.joined([table[:, :-1], apart, table[:, -1:]])
    is_no_mean = [each.kind in ("quantile", "gini") for each in statistics]
    table.wide_lower[is_no_mean] = table.wide_upper[is_no_mean] = np.nan
    return table.map(lambda each: np.where(np.isnan(table.estimate), np.nan, each))


def _describe(errors: Linearisation, domains: list[_Domain], statistics: list[Statistic]) -> Estimates:
    units, weights, size = errors.units, errors.calibration.weights, len(statistics)
    influences = [np.empty((size, len(domain.values))) for domain in domains]
    each = list(zip(domains, influences, strict=True))
    values = np.array(
        [[domain.describe(*pair) for pair in zip(statistics, rows, strict=True)] for domain, rows in each]
    )
    spread = np.sqrt([rows**2 @ domain.weights for domain, rows in each])
    n_groups, own = len(weights), np.arange(size)
    if n_groups == 1:
        return Estimates(statistics, values.T, spread.T, errors.covariance(influences)[0, own, 0, own, None, None])

    # A mean's influence in all groups together is that in each group but for a constant. The others' is their own.
    pooled = np.split(influences.pop(), np.cumsum([len(each) for each in weights])[:-1], axis=1)
    extra = [at for at, each in enumerate(statistics) if each.kind in ("quantile", "gini")]
    joint = errors.covariance([np.vstack([rows, part[extra]]) for rows, part in zip(influences, pooled, strict=True)])
    place, shares = own.copy(), units.shares
    place[extra] = size + np.arange(len(extra))
    contrast = np.zeros((size, *joint.shape[:2]))
    contrast[own, :, place] = shares
    contrast[..., -1] = shares * np.transpose([part @ each for part, each in zip(pooled, weights, strict=True)])
    flat = contrast.reshape(size, -1)
    covariance = np.zeros((size, n_groups + 1, n_groups + 1))
    covariance[:, :-1, :-1] = joint[:, own, :, own]
    covariance[:, -1, -1] = (flat @ joint.reshape(flat.shape[1], -1) * flat).sum(axis=1)
    return Estimates(statistics, values.T, spread.T, covariance)


@np.errstate(all="ignore")
def _own_limits(found: Estimates, domains: list[_Domain], dfs: list[int | None], level: float) -> Intervals:
    """Shares get Wilson's interval and quantiles Woodruff's, at the effective sample size."""
    critical = np.array([critical_value(level, df) for df in dfs])
    se = np.sqrt(np.einsum("sdd->sd", found.covariance).clip(0))
    se[:, [len(domain.values) < 2 for domain in domains]] = np.nan
    lower, upper = found.values - critical * se, found.values + critical * se
    # A value that nobody or everybody gave has no variance, and is as certain as so many equal weights make it.
    kish = np.array([1 / (domain.weights @ domain.weights) for domain in domains])
    sizes = np.where(found.spread > _NO_SPREAD, found.spread**2 / np.maximum(se, _LEAST_ERROR) ** 2, kish)
    for at, (size, statistic) in enumerate(zip(sizes, found.statistics, strict=True)):
        if statistic.kind == "share":
            lower[at], upper[at] = score_limits(found.values[at].clip(0, 1), size, critical).clip(0, 1)
        elif statistic.kind == "quantile":
            band = binomial_band(size * (critical_value(level, None) / critical) ** 2, statistic.at, level)
            ends = [domain.quantiles(probs) for domain, probs in zip(domains, band.T, strict=True)]
            lower[at], upper[at] = np.where(np.isnan(size), np.nan, np.transpose(ends))
            se[at] = (upper[at] - lower[at]) / (2 * critical)
    return Intervals.of(found.values, se, lower, upper)


@np.errstate(all="ignore")
def _differences(found: Estimates, own: Intervals, critical: Array) -> Intervals:
    """Each later group less the first, from the groups' `own` limits."""
    covariance = found.covariance[:, :-1, :-1]
    variances = np.einsum("sgg->sg", covariance)
    correlation = np.nan_to_num(covariance[:, 0, 1:] / np.sqrt(variances[:, :1] * variances[:, 1:])).clip(-1, 1)
    apart, first, other = own.estimate[:, 1:] - own.estimate[:, :1], own.se[:, :1], own.se[:, 1:]
    se = np.sqrt((first**2 + other**2 - 2 * correlation * first * other).clip(0))
    lower, upper = apart - critical * se, apart + critical * se
    for at, statistic in enumerate(found.statistics):
        if statistic.kind in ("share", "quantile"):
            distances = np.abs([own.lower[at], own.upper[at]] - own.estimate[at])
            lower[at], upper[at] = apart[at] + difference_margins(distances, correlation[at])
    return Intervals.of(apart, se, lower, upper)


def _with_allowance(plain: Intervals, spread: Array, biases: list[Bias], level: float) -> Intervals:
    margins = spread * [critical_value(level, max(each.n_auxiliaries, 1)) * each.size for each in biases]
    below, above = (np.hypot(limit - plain.estimate, margins) for limit in (plain.lower, plain.upper))
    return replace(plain, wide_lower=plain.estimate - below, wide_upper=plain.estimate + above)


def wald_homogeneity(
    errors: Linearisation, checks: LeftOut | None, features: list[Array], among: Iterable[Sequence[int]]
) -> Iterator[WaldTest]:
    """For each set of groups, Wald's test that their means of their (features, respondents) values agree."""
    weights, size = errors.calibration.weights, len(features[0])
    means = np.array([values @ each for values, each in zip(features, weights, strict=True)])
    centred = [values - mean[:, None] for values, mean in zip(features, means, strict=True)]
    within = np.array([(values * each) @ values.T for values, each in zip(centred, weights, strict=True)])
    joint = errors.covariance(features)[:, :size, :, :size]
    for groups in map(list, among):
        between = np.eye(len(groups))[1:] - np.eye(len(groups))[0]
        contrast, apart = np.kron(between, np.eye(size)), (between @ means[groups]).ravel()
        covariance = contrast @ joint[groups][:, :, groups].reshape(contrast.shape[1], -1) @ contrast.T
        if not np.isfinite(covariance).all() or min(len(weights[at]) for at in groups) < 2:
            yield WaldTest(np.nan, len(apart), np.nan, np.nan)
            continue
        design_df = errors.units.degrees_of_freedom(groups)
        statistic, df, pvalue = wald_test(apart, covariance, design_df)
        bias = _NO_ALLOWANCE if checks is None else checks.between(np.array(list(combinations(groups, 2))))
        wide = pvalue + bias.size
        if bias.size > 0 and not np.isnan(pvalue):
            allowance = bias.size**2 / 2 * np.kron(between @ between.T, within[groups].mean(axis=0))
            wide = _wide_pvalue(apart, covariance, allowance, df, design_df, bias.n_auxiliaries, pvalue)
        yield WaldTest(statistic, df, pvalue, wide)


def _wide_pvalue(
    apart: Array, covariance: Array, allowance: Array, df: int, design_df: int | None, n_auxiliaries: int, least: float
) -> float:
    """The level at which the wide region just reaches 0. For one difference, that region is the wide interval."""
    total = covariance + allowance
    whitener = np.linalg.inv(np.linalg.cholesky(total + 1e-12 * np.trace(total) * np.eye(len(total))))
    parts, axes = np.linalg.eigh(whitener @ allowance @ whitener.T)
    parts, squares = parts.clip(0, 1), (whitener @ apart @ axes) ** 2

    def critical(level: float, denominator: int | None) -> float:
        if denominator is None:
            return special.chdtri(df, level)
        tail = max(special.betaincinv(denominator / 2, df / 2, level), _LEAST_PVALUE)
        return denominator * (1 / tail - 1)

    def excess(log_level: float) -> float:
        level = np.exp(log_level)
        chance = (
            critical(level, None)
            if design_df is None
            else critical(level, design_df - df + 1) * design_df / (design_df - df + 1)
        )
        return float(
            (squares / (chance * (1 - parts) + critical(level, n_auxiliaries) * parts + _LEAST_PVALUE)).sum() - 1
        )

    low, high = np.log(max(least, 1e-100)), -1e-9
    if excess(low) >= 0 or excess(high) <= 0:
        return float(np.exp(low if excess(low) >= 0 else 0))
    return float(np.exp(optimize.brentq(excess, low, high, xtol=1e-9)))
