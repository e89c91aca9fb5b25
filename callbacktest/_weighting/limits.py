"""Confidence limits for weighted estimates and their differences, and the wide limits that allow for bias."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from callbacktest._inference.intervals import (
    Intervals,
    binomial_band,
    critical_value,
    difference_margins,
    score_limits,
    wald_pvalue,
)
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import Bias, LeftOut, shift_margins
from callbacktest._weighting.domains import Answered
from callbacktest._weighting.figures import TOTALS, Figures, Request

# Below these, the spread of an indicator and a standard error are only rounding.
_NO_SPREAD = 1e-7
_LEAST_ERROR = 1e-12
# A p-value is sought among normal scores up to this one, whose tail is about 1e-300, and to so many binary digits.
_MOST_SCORE = 37.0
_N_HALVINGS = 45
# A critical value at which Wilson's limits are 0 and 1 but for rounding.
_MOST_CRITICAL = 1e12


def with_limits(
    request: Request, answered: Answered, figures: Figures, left_out: LeftOut | None, level: float
) -> Intervals:
    """Intervals by statistic, over the domains and then their differences from the first.

    A wide limit lies √(margin² + (t τ SD)² + (2 d₊)²) from the estimate. τ is the bias that the `left_out` auxiliaries
    show, in standard deviations, and d₊ is the shift between assumptions, beyond chance.
    """
    n_domains = len(answered.members)
    own = _domain_limits(request, answered, figures, level)
    for_bias = _bias_margins(figures.spread, [answered.bias(left_out, [at]) for at in range(n_domains)], level)
    for_shift = shift_margins(figures.shift.values, _variances(figures.shift.covariance), level)
    table = _widened(own, np.hypot(for_bias, for_shift))
    is_share = request.having("share")
    is_count = request.having("count")
    for limits in (table.wide_lower, table.wide_upper):
        limits[is_share] = limits[is_share].clip(0, 1)
        limits[is_count] = limits[is_count].clip(0)

    if n_domains > 1:
        differences = _difference_limits(request, answered, figures, own, level)
        allowances = _difference_allowances(request, answered, figures, left_out, for_bias, level)
        table = Intervals.joined([table, _widened(differences, allowances)])
    has_no_allowance = request.having("quantile", "gini")
    table.wide_lower[has_no_allowance] = np.nan
    table.wide_upper[has_no_allowance] = np.nan
    return table.map(lambda each: np.where(np.isnan(table.estimate), np.nan, each))


def _variances(covariance: Array) -> Array:
    return np.einsum("sdd->sd", covariance)


@np.errstate(all="ignore")
def _domain_limits(request: Request, answered: Answered, figures: Figures, level: float) -> Intervals:
    """Student's t interval; but Wilson's for shares, Poisson's score interval for counts, Woodruff's for quantiles."""
    values = figures.values
    kish_sizes = answered.effective_sizes
    critical = np.array([critical_value(level, answered.degrees_of_freedom([at])) for at in range(len(kish_sizes))])
    se = np.sqrt(_variances(figures.covariance).clip(0))
    se[:, answered.n_independent < 2] = np.nan
    limits = np.array([values - critical * se, values + critical * se])

    sizes = _effective_sizes(figures.spread, se, kish_sizes)
    for at in np.flatnonzero(request.having("share")):
        limits[:, at] = score_limits(values[at].clip(0, 1), sizes[at], critical).clip(0, 1)
    for at in np.flatnonzero(request.having("count")):
        case_weight = np.where(values[at] > 0, se[at] ** 2 / values[at], se[at] + answered.asked_sizes / kish_sizes)
        limits[:, at] = _poisson_limits(values[at], case_weight, critical)
    for at in np.flatnonzero(request.having("quantile")):
        statistic = request.statistics[at]
        # The size is shrunk so that the binomial band follows Student's t.
        band = binomial_band(sizes[at] * (critical_value(level, None) / critical) ** 2, statistic.at, level)
        each = zip(figures.distributions, band.T, strict=True)
        ends = np.transpose([distributions[statistic.column].quantiles(probs) for distributions, probs in each])
        limits[:, at] = np.where(np.isnan(sizes[at]), np.nan, ends)
        se[at] = (limits[1, at] - limits[0, at]) / (2 * critical)
    return Intervals.of(values, se, *limits)


def _effective_sizes(spread: Array, se: Array, kish_sizes: Array) -> Array:
    """SD² / se². A value that nobody or everybody gave has no variance, and takes Kish's size."""
    is_varied = (spread > _NO_SPREAD) | np.isnan(se)
    return np.where(is_varied, spread**2 / np.maximum(se, _LEAST_ERROR) ** 2, kish_sizes)


def _poisson_limits(count: Array, case_weight: Array, critical: Array) -> Array:
    """The score interval for a weighted count c: the values m with (c − m)² = critical² × case_weight × m."""
    step = critical**2 * case_weight
    margin = np.sqrt(step * count + step**2 / 4)
    return count + step / 2 + np.array([-margin, margin])


@np.errstate(all="ignore")
def _difference_limits(
    request: Request, answered: Answered, figures: Figures, own: Intervals, level: float
) -> Intervals:
    """Limits for each later domain less the first. Zou and Donner's method joins `own` limits that are lopsided."""
    correlation = _correlations(request, figures)
    differences = own.estimate[:, 1:] - own.estimate[:, :1]
    first_se = own.se[:, :1]
    later_se = own.se[:, 1:]
    se = np.sqrt((first_se**2 + later_se**2 - 2 * correlation * first_se * later_se).clip(0))
    later = range(1, len(answered.members))
    critical = np.array([critical_value(level, answered.degrees_of_freedom([0, at])) for at in later])
    limits = np.array([differences - critical * se, differences + critical * se])
    for at in np.flatnonzero(request.having("share", "count", "quantile")):
        distances = np.abs([own.lower[at], own.upper[at]] - own.estimate[at])
        limits[:, at] = differences[at] + difference_margins(distances, correlation[at])
    return Intervals.of(differences, se, *limits)


@np.errstate(all="ignore")
def _correlations(request: Request, figures: Figures) -> Array:
    """(statistics, later domains): the correlation of each estimate with the first domain's."""
    variances = _variances(figures.covariance)
    correlation = figures.covariance[:, 0, 1:] / np.sqrt(variances[:, :1] * variances[:, 1:])
    correlation = np.nan_to_num(correlation).clip(-1, 1)
    least_spread = np.minimum(figures.spread[:, :1], figures.spread[:, 1:])
    correlation[least_spread <= _NO_SPREAD * request.having("share")[:, None]] = 0
    return correlation


def difference_pvalues(request: Request, answered: Answered, figures: Figures, intervals: Intervals) -> Array:
    """(statistics, later domains): for means and shares, the level at which each difference's interval reaches 0.

    The `intervals` are those of `with_limits`.
    """
    n_domains = len(answered.members)
    own = intervals[:, :n_domains]
    differences = intervals[:, n_domains:]
    pvalues = np.empty(differences.se.shape)
    is_share = request.having("share")
    sizes = _effective_sizes(figures.spread, own.se, answered.effective_sizes)
    correlations = _correlations(request, figures)
    for later in range(1, n_domains):
        pair = [0, later]
        apart = differences[:, later - 1]
        pvalues[:, later - 1] = wald_pvalue(apart.estimate, apart.se, answered.degrees_of_freedom(pair))
        if is_share.any():
            pvalues[is_share, later - 1] = _newcombe_pvalues(
                own.estimate[is_share][:, pair].T.clip(0, 1),
                sizes[is_share][:, pair].T,
                correlations[is_share, later - 1],
                [answered.degrees_of_freedom([at]) for at in pair],
            )
    # A difference of exactly 0 lies in its interval at every level, even if it has no error.
    pvalues[differences.estimate == 0] = 1
    return np.where(np.isnan(differences.se), np.nan, pvalues)


@np.errstate(all="ignore")
def _newcombe_pvalues(shares: Array, sizes: Array, correlation: Array, dfs: list[int | None]) -> Array:
    """The level at which the interval for each difference of (2, statistics) shares reaches 0, by bisection."""
    difference = shares[1] - shares[0]

    def reaches_zero(score: Array) -> Array:
        tail = special.ndtr(-score)
        critical = np.array([score if df is None else np.abs(special.stdtrit(df, tail)) for df in dfs])
        lower, upper = score_limits(shares, sizes, np.fmin(critical, _MOST_CRITICAL))
        # The limits that face each other are the lower one of the larger share, and the upper one of the smaller.
        first, second = np.abs(np.where([difference < 0, difference > 0], lower, upper) - shares)
        return first**2 + second**2 - 2 * correlation * first * second >= difference**2

    low = np.zeros(len(difference))
    high = np.full(len(difference), _MOST_SCORE)
    for _ in range(_N_HALVINGS):
        middle = (low + high) / 2
        is_reached = reaches_zero(middle)
        low = np.where(is_reached, low, middle)
        high = np.where(is_reached, middle, high)
    return 2 * special.ndtr(-high)


def _difference_allowances(
    request: Request, answered: Answered, figures: Figures, left_out: LeftOut | None, own_margins: Array, level: float
) -> Array:
    """√((t τ SD)² + (2 d₊)²) for each later domain less the first. `own_margins` are the domains' own t τ SD."""
    spread = np.sqrt((figures.spread[:, 1:] ** 2 + figures.spread[:, :1] ** 2) / 2)
    biases = [answered.bias(left_out, [0, at]) for at in range(1, len(answered.members))]
    for_bias = _bias_margins(spread, biases, level)
    # A bias that two domains share does not cancel in their totals, unless they are of one size.
    is_total = request.having(*TOTALS)
    for_bias[is_total] = np.fmax(for_bias, np.abs(own_margins[:, 1:] - own_margins[:, :1]))[is_total]

    shifts, covariance = figures.shift
    variances = _variances(covariance)
    of_differences = variances[:, 1:] + variances[:, :1] - 2 * covariance[:, 0, 1:]
    return np.hypot(for_bias, shift_margins(shifts[:, 1:] - shifts[:, :1], of_differences, level))


def _bias_margins(spread: Array, biases: list[Bias], level: float) -> Array:
    """t τ SD, from the (statistics, domains) standard deviations and each domain's bias τ."""
    return spread * [critical_value(level, each.df) * each.size for each in biases]


def _widened(plain: Intervals, allowances: Array) -> Intervals:
    below = np.hypot(plain.estimate - plain.lower, allowances)
    above = np.hypot(plain.upper - plain.estimate, allowances)
    return replace(plain, wide_lower=plain.estimate - below, wide_upper=plain.estimate + above)
