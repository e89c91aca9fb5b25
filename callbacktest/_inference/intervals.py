"""Confidence intervals from bootstrap replicates, by a method that suits each kind of statistic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from callbacktest._inference.functionals import quantiles
from callbacktest._inference.resampled_estimates import Replicates
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import check_probability


@dataclass(frozen=True)
class Intervals:
    """Estimates with their errors and limits, as arrays of one shape. The wide limits allow for bias, or are NaN."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    wide_lower: Array
    wide_upper: Array

    @staticmethod
    def of(estimate: Array, *known: Array) -> Intervals:
        """Intervals from their first few fields, with NaN for the rest."""
        return Intervals(estimate, *known, *np.full((5 - len(known), *estimate.shape), np.nan))

    @staticmethod
    def joined(parts: Sequence[Intervals]) -> Intervals:
        """Several sets of intervals, joined along the last axis."""
        return Intervals(**{name: np.hstack([getattr(each, name) for each in parts]) for name in vars(parts[0])})

    def map(self, function: Callable[[Array], Array]) -> Intervals:
        return Intervals(**{name: function(each) for name, each in vars(self).items()})

    def __getitem__(self, key: Any) -> Intervals:
        return self.map(lambda each: each[key])

    @np.errstate(all="ignore")
    def errors_to(self, values: Array, level: float, df: float | None) -> Array:
        """How many standard errors lie between each estimate and a value; 0 where that is unknown.

        The error is read from the limit on the value's side, if that is the larger, since a tied quantile may not
        vary at all over the resamples.
        """
        margin = np.where(values > self.estimate, self.upper - self.estimate, self.estimate - self.lower)
        se = np.maximum(self.se, margin / critical_value(level, df))
        return np.nan_to_num(np.abs(values - self.estimate) / se, posinf=0)


def wald_pvalue(estimate: Array, se: Array | float, df: float | Array | None) -> Array:
    with np.errstate(all="ignore"):
        score = -np.abs(estimate / se)
    return 2 * (special.ndtr(score) if df is None else special.stdtr(df, score))


def critical_value(confidence_level: float, df: float | None) -> float:
    """The two-sided critical value of the normal distribution, or of Student's t on a design's degrees of freedom."""
    upper = (1 + check_probability("confidence_level", confidence_level)) / 2
    return float(special.ndtri(upper) if df is None else special.stdtrit(df, upper))


@np.errstate(all="ignore")
def intervals(replicates: Replicates, at: int, level: float) -> Intervals:
    """Bootstrap intervals for one statistic, over the groups and then their differences from the baseline.

    The estimates and their errors are those of the fit. The limits also take in those of each of its other fits.
    """
    check_probability("confidence_level", level)
    values = with_differences(replicates.estimates[:, at, 0])
    estimate = values[0]
    se = spread(values)
    if replicates.n_fitted < 2:
        return Intervals.of(estimate, se)
    limits = _limits(replicates, at, level)
    for other in (intervals(each, at, level) for each in replicates.other_fits):
        limits = _hull(limits, np.array([other.lower, other.upper]))
    return Intervals.of(estimate, se, *np.where(np.isnan(estimate), np.nan, limits))


def _limits(replicates: Replicates, at: int, level: float) -> Array:
    """(2, groups and differences): the lower and upper limits of one statistic, taking the fit to be right."""
    statistic = replicates.statistics[at]
    table = replicates.estimates[:, at]
    df = replicates.df
    values = with_differences(table[:, 0])
    estimate = values[0]
    critical = critical_value(level, df)
    stretch = critical / critical_value(level, None)
    if statistic.kind == "quantile":
        return _quantile_limits(replicates, statistic, table, values, level, stretch)
    if statistic.kind == "share":
        return _share_limits(replicates, at, level, stretch)
    # The groups' own errors scale a difference. That of the difference itself vanishes where they are alike.
    scales = np.hstack([table[:, 1], np.hypot(table[:, 1, 1:], table[:, 1, :1])])
    moves = stretch * _hull(_tails(values[1:] - estimate, level), _studentised(values, scales, level))
    if replicates.is_recentred:
        # It lies to one side of a fit with the same errors. Only its far limit can miss, so that one is one-sided.
        moves *= special.ndtri(level) * stretch / critical
    return estimate + moves


def _share_limits(replicates: Replicates, at: int, level: float, stretch: float) -> Array:
    """Wilson's limits for each group's share, and the percentile or t limits for the differences.

    A category that a group lacks has a share of 0 in every resample, which says nothing of its error. It takes the
    least effective size among the group's other categories, and its differences get Newcombe's limits too.
    """
    shares = replicates.estimates[:, at, 0]
    critical = critical_value(level, replicates.df)
    values = with_differences(shares)
    n_groups = shares.shape[1]
    estimate = values[0]
    column = replicates.statistics[at].column
    of_outcome = [each.kind == "share" and each.column == column for each in replicates.statistics]
    least_size = np.fmin.reduce(_effective_size(replicates.estimates[:, of_outcome, 0]), axis=0)
    is_lacking = shares[0] == 0

    own = score_limits(shares[0], np.where(is_lacking, least_size, _effective_size(shares)), critical)
    if replicates.is_corrected:
        own = _hull(own, shares[0] + stretch * _tails(shares[1:] - shares[0], level)).clip(0, 1)
    if replicates.df is None:
        apart = _percentiles(values[1:, n_groups:], level)
    else:
        apart = estimate[n_groups:] + critical * spread(values)[n_groups:] * [[-1], [1]]
    newcombe = estimate[n_groups:] + difference_margins(np.abs(own - shares[0]), np.zeros(n_groups - 1))
    apart = np.where(is_lacking[1:] | is_lacking[0], _hull(apart, newcombe), apart)
    return np.hstack([own, apart])


def with_differences(values: Array) -> Array:
    """The values, whose last axis runs over groups, followed by each later group less the first."""
    return np.concatenate([values, values[..., 1:] - values[..., :1]], axis=-1)


def spread(values: Array) -> Array:
    """The bootstrap standard error. Entry 0 of the `values` is the estimate, and the rest are its resamples."""
    with np.errstate(invalid="ignore"):
        return values[1:].std(axis=0, ddof=1) if len(values) > 2 else np.full(values.shape[1:], np.nan)


def _percentiles(resampled: Array, level: float) -> Array:
    # Ranks (B + 1)p give the nominal coverage at few resamples, where NumPy's default falls short.
    return np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")


def _hull(first: Array, second: Array) -> Array:
    return np.array([np.fmin(first[0], second[0]), np.fmax(first[1], second[1])])


def _tails(resampled: Array, level: float) -> Array:
    """The percentile interval, by Hazen's definition of a quantile.

    That lies a little inside the usual one. It is meant for a `_hull`, where the further of two noisy limits errs
    outwards.
    """
    return np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0, method="hazen")


def _studentised(values: Array, scales: Array, level: float) -> Array:
    """The bootstrap-t limits, less the estimate. A sample that missed the tail has a low error too."""
    moves = -_tails((values[1:] - values[0]) / scales[1:], level)[::-1] * scales[0]
    return np.where(np.isfinite(moves), moves, np.nan)


def _effective_size(shares: Array) -> Array:
    """The simple random sample whose share would vary as these replicates do; NaN for a share that cannot vary."""
    variance = shares[0] * (1 - shares[0])
    return np.where(variance > 1e-9, variance / np.maximum(spread(shares) ** 2, 1e-18), np.nan)


def score_limits(share: Array | float, size: Array, critical: float | Array) -> Array:
    """Wilson's interval."""
    shrinkage = critical**2 / size
    margin = np.sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4)
    return (share + shrinkage / 2 + np.array([-margin, margin])) / (1 + shrinkage)


def rare_share_variance(share: Array | float, size: Array | float) -> Array:
    """What to add to the estimated variance of a share, which is too small if it is rare, and 0 if nobody has it.

    As in Agresti and Caffo's (2000) interval, one more case and one more other are counted. It vanishes at a half.
    """
    shrunk = (size * share + 1) / (size + 2)
    return np.asarray((shrunk * (1 - shrunk) - share * (1 - share)) / (size + 2))


def binomial_band(size: Array, prob: float, level: float) -> Array:
    """The limits of a binomial share, which at an extreme probability are far from symmetric."""
    count = size * prob
    tail = (1 - level) / 2
    return special.betaincinv([count + 1e-9, count + 1], [size - count + 1, size - count + 1e-9], [[tail], [1 - tail]])


def difference_margins(distances: Array, correlation: Array) -> Array:
    """Zou and Donner's limits for each later group less the first, from the (2, groups) distances to their own."""
    other = distances[:, 1:]
    baseline = distances[::-1, :1]
    return np.sqrt((other**2 + baseline**2 - 2 * correlation * other * baseline).clip(0)) * [[-1], [1]]


def _quantile_limits(
    replicates: Replicates, statistic: Statistic, table: Array, values: Array, level: float, stretch: float
) -> Array:
    """Woodruff's interval: the quantiles at the limits for the mass below. Its ends are outcomes that occur."""
    support = replicates.outcomes[statistic.column]
    n_groups = table.shape[2]
    below = _effective_size(table[:, 1])
    through = _effective_size(table[:, 2])
    band = binomial_band(np.nan_to_num(np.fmin(below, through), nan=1.0) / stretch**2, statistic.at, level)
    if replicates.is_corrected:
        band = _hull(band, statistic.at - stretch * _tails(table[1:, 2] - table[0, 2], level)[::-1]).clip(0, 1)
    own = np.array([quantiles(support, *each) for each in zip(replicates.masses, band.T, strict=True)]).T

    estimate = values[0]
    centred = values[1:, :n_groups] - values[1:, :n_groups].mean(axis=0)
    correlation = np.nan_to_num(
        centred[:, 0] @ centred[:, 1:] / np.sqrt((centred[:, :1] ** 2).sum() * (centred[:, 1:] ** 2).sum(axis=0))
    )
    margins = difference_margins(np.abs(own - estimate[:n_groups]), correlation)
    apart = _hull(estimate[n_groups:] + margins, _percentiles(values[1:, n_groups:], level))
    if (support == np.rint(support)).all():
        apart = np.array([np.floor(apart[0] + 1e-9), np.ceil(apart[1] - 1e-9)]) + 0.0
    return np.hstack([own, apart])
