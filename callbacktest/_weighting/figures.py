"""Weighted means, shares, quantiles and Gini coefficients with their intervals, and the test that groups are alike."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize, special

from callbacktest._inference.functionals import ladder_quantiles
from callbacktest._inference.intervals import binomial_band, critical_value, difference_margins, score_limits
from callbacktest._inference.result import wald_test
from callbacktest._inference.statistics import Statistic, gini_influence
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import Bias, LeftOut
from callbacktest._weighting.linearisation import Linearisation

_LEAST_PVALUE = 1e-300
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


def estimate(
    errors: Linearisation, checks: LeftOut | None, outcomes: list[Array], statistics: list[Statistic], level: float
) -> Array:
    """(statistics, groups + differences + all, 6): estimate, se, both limits, and both with the allowance for bias.

    `outcomes` are those of each group's respondents. With one group there are no differences, and no `all`.
    """
    units, weights, n_groups = errors.units, errors.calibration.weights, len(outcomes)
    shares = units.sizes / units.sizes.sum()
    domains = [_Domain(values, own, np.argsort(values)) for values, own in zip(outcomes, weights, strict=True)]
    members = [[at] for at in range(n_groups)]
    if n_groups > 1:
        domains.append(_Domain.pooled(domains, shares))
        members.append(list(range(n_groups)))
    found = _describe(errors, domains, statistics)

    dfs = [units.degrees_of_freedom(each) for each in members]
    biases = [_NO_ALLOWANCE] * 2 * n_groups if checks is None else checks.biases
    own = _own_limits(found, domains, dfs, level)
    table = _with_allowance(own, found.spread, biases[: len(domains)], level)
    is_share = [each.kind == "share" for each in statistics]
    table[is_share, :, 4:] = table[is_share, :, 4:].clip(0, 1)
    if n_groups > 1:
        others = range(1, n_groups)
        critical = np.array([critical_value(level, units.degrees_of_freedom([0, at])) for at in others])
        spread = np.sqrt((found.spread[:, 1:-1] ** 2 + found.spread[:, :1] ** 2) / 2)
        apart = _with_allowance(_differences(found, own, critical), spread, biases[len(domains) :], level)
        table = np.concatenate([table[:, :-1], apart, table[:, -1:]], axis=1)
    table[[each.kind in ("quantile", "gini") for each in statistics], :, 4:] = np.nan
    table[np.isnan(table[..., 0])] = np.nan
    return table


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
    place, shares = own.copy(), units.sizes / units.sizes.sum()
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
def _own_limits(found: Estimates, domains: list[_Domain], dfs: list[int | None], level: float) -> Array:
    """(statistics, domains, 4). Shares get Wilson's interval and quantiles Woodruff's, at the effective sample size."""
    critical = np.array([critical_value(level, df) for df in dfs])
    se = np.sqrt(np.einsum("sdd->sd", found.covariance).clip(0))
    se[:, [len(domain.values) < 2 for domain in domains]] = np.nan
    table = np.stack([found.values, se, found.values - critical * se, found.values + critical * se], axis=2)
    # A value that nobody or everybody gave has no variance, and is as certain as so many equal weights make it.
    kish = np.array([1 / (domain.weights @ domain.weights) for domain in domains])
    sizes = np.where(found.spread > 1e-7, found.spread**2 / np.maximum(se, 1e-12) ** 2, kish)
    for row, size, statistic in zip(table, sizes, found.statistics, strict=True):
        if statistic.kind == "share":
            row[:, 2:] = score_limits(row[:, 0].clip(0, 1), size, critical).T.clip(0, 1)
        elif statistic.kind == "quantile":
            band = binomial_band(size * (critical_value(level, None) / critical) ** 2, statistic.at, level)
            row[:, 2:] = [domain.quantiles(probs) for domain, probs in zip(domains, band.T, strict=True)]
            row[np.isnan(size), 2:] = np.nan
            row[:, 1] = (row[:, 3] - row[:, 2]) / (2 * critical)
    return table


@np.errstate(all="ignore")
def _differences(found: Estimates, own: Array, critical: Array) -> Array:
    """(statistics, later groups, 4)"""
    own, covariance = own[:, :-1], found.covariance[:, :-1, :-1]
    variances = np.einsum("sgg->sg", covariance)
    correlation = np.nan_to_num(covariance[:, 0, 1:] / np.sqrt(variances[:, :1] * variances[:, 1:])).clip(-1, 1)
    apart, first, other = own[:, 1:, 0] - own[:, :1, 0], own[:, :1, 1], own[:, 1:, 1]
    se = np.sqrt((first**2 + other**2 - 2 * correlation * first * other).clip(0))
    table = np.stack([apart, se, apart - critical * se, apart + critical * se], axis=2)
    for row, each, tie, statistic in zip(table, own, correlation, found.statistics, strict=True):
        if statistic.kind in ("share", "quantile"):
            row[:, 2:] = row[:, :1] + difference_margins(np.abs(each[:, 2:] - each[:, :1]).T, tie).T
    return table


def _with_allowance(table: Array, spread: Array, biases: list[Bias], level: float) -> Array:
    margins = spread * [critical_value(level, max(each.n_auxiliaries, 1)) * each.size for each in biases]
    wide = table[..., :1] + np.hypot(table[..., 2:] - table[..., :1], margins[..., None]) * [-1, 1]
    return np.concatenate([table, wide], axis=2)


def wald_homogeneity(
    errors: Linearisation, checks: LeftOut | None, features: list[Array]
) -> tuple[float, int, float, float]:
    """Wald's test that the groups' means of their (features, respondents) values agree.

    Returns the statistic, its degrees of freedom, the p-value, and the p-value with the allowance for bias.
    """
    weights, n_groups, size = errors.calibration.weights, len(features), len(features[0])
    means = np.array([values @ each for values, each in zip(features, weights, strict=True)])
    between = np.eye(n_groups)[1:] - np.eye(n_groups)[0]
    contrast = np.kron(between, np.eye(size, size + 1))
    apart = (means[1:] - means[0]).ravel()
    covariance = contrast @ errors.covariance(features).reshape(contrast.shape[1], -1) @ contrast.T
    design_df = errors.units.degrees_of_freedom(list(range(n_groups)))
    if not np.isfinite(covariance).all() or min(map(len, weights)) < 2:
        return np.nan, len(apart), np.nan, np.nan
    statistic, df, pvalue = wald_test(apart, covariance, design_df)
    bias = _NO_ALLOWANCE if checks is None else checks.between(np.array(list(combinations(range(n_groups), 2))))
    if not bias.size > 0 or np.isnan(pvalue):
        return statistic, df, pvalue, pvalue + bias.size

    centred = [values - mean[:, None] for values, mean in zip(features, means, strict=True)]
    within = np.mean([(values * each) @ values.T for values, each in zip(centred, weights, strict=True)], axis=0)
    allowance = bias.size**2 / 2 * np.kron(between @ between.T, within)
    return statistic, df, pvalue, _wide_pvalue(apart, covariance, allowance, df, design_df, bias.n_auxiliaries, pvalue)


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
