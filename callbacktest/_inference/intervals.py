"""Confidence intervals from bootstrap replicates, by a method that suits each kind of statistic."""

from __future__ import annotations

import numpy as np
from scipy import special

from callbacktest._inference.bootstrap import Replicates
from callbacktest._inference.functionals import quantiles
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.arguments import check_probability
from callbacktest._utils.typing import Array


def critical_value(confidence_level: float, df: int | None) -> float:
    """From the normal distribution, or from Student's t on a design's degrees of freedom."""
    upper = (1 + check_probability("confidence_level", confidence_level)) / 2
    return float(special.ndtri(upper) if df is None else special.stdtrit(df, upper))


@np.errstate(all="ignore")
def intervals(replicates: Replicates, at: int, level: float) -> Array:
    """(estimate, se, lower, upper) by (groups + differences from the baseline), for one statistic."""
    statistic, table, df = replicates.statistics[at], replicates.estimates[:, at], replicates.df
    n_groups, values = table.shape[2], np.hstack([table[:, 0], table[:, 0, 1:] - table[:, 0, :1]])
    estimate, se, critical = values[0], spread(values), critical_value(level, df)
    if len(values) <= 2:
        return np.array([estimate, se, se, se])
    limits = _percentiles(values[1:], level) if df is None else estimate + critical * np.array([-se, se])
    if statistic.kind == "share":
        limits[:, :n_groups] = _score_limits(estimate[:n_groups], _effective_size(table[:, 0]), critical)
    elif statistic.kind == "quantile":
        limits = _quantile_limits(replicates, statistic, table, values, level)
    else:
        studentised = _studentised(values, np.hstack([table[:, 1], table[:, 2, 1:]]), level, critical)
        limits = _hull(limits, studentised)
    return np.array([estimate, se, *limits])


def spread(values: Array) -> Array:
    """The standard error, from entry 0 and then the resamples."""
    with np.errstate(invalid="ignore"):
        return values[1:].std(axis=0, ddof=1) if len(values) > 2 else np.full(values.shape[1:], np.nan)


def _percentiles(resampled: Array, level: float) -> Array:
    # Ranks (B + 1)p give the nominal coverage at few resamples, where NumPy's default falls short.
    return np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")


def _hull(first: Array, second: Array) -> Array:
    return np.array([np.fmin(first[0], second[0]), np.fmax(first[1], second[1])])


def _studentised(values: Array, scales: Array, level: float, critical: float) -> Array:
    """The bootstrap-t interval. It allows for a sample that missed the tail having a low error too."""
    ratios = _percentiles((values[1:] - values[0]) / scales[1:], level)
    limits = values[0] - ratios[::-1] * scales[0] * critical / critical_value(level, None)
    return np.where(np.isfinite(limits), limits, np.nan)


def _effective_size(shares: Array) -> Array:
    """The simple random sample whose share would vary as these replicates do; NaN for a share that cannot vary."""
    variance = shares[0] * (1 - shares[0])
    return np.where(variance > 1e-9, variance / np.maximum(spread(shares) ** 2, 1e-18), np.nan)


def _score_limits(share: Array | float, size: Array, critical: float) -> Array:
    """Wilson's interval."""
    pull = critical**2 / size
    margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 + np.array([-margin, margin])) / (1 + pull)


def _quantile_limits(replicates: Replicates, statistic: Statistic, table: Array, values: Array, level: float) -> Array:
    """Woodruff's interval: the quantiles at the limits for the mass below. Its ends are outcomes that occur."""
    support, n_groups = replicates.outcomes[statistic.column], table.shape[2]
    below, through = _effective_size(table[:, 1]), _effective_size(table[:, 2])
    size, tail = np.nan_to_num(np.fmin(below, through), nan=1.0), (1 - level) / 2
    size = size * (critical_value(level, None) / critical_value(level, replicates.df)) ** 2
    # The band of a binomial share, which at an extreme probability is far from symmetric.
    count = size * statistic.at
    band = special.betaincinv([count + 1e-9, count + 1], [size - count + 1, size - count + 1e-9], [[tail], [1 - tail]])
    own = np.array([quantiles(support, mass, probs) for mass, probs in zip(replicates.masses, band.T, strict=True)]).T

    # A difference gets each end from the two groups' distances to their own (Zou and Donner's method).
    estimate, centred = values[0], values[1:, :n_groups] - values[1:, :n_groups].mean(axis=0)
    correlation = np.nan_to_num(
        centred[:, 0] @ centred[:, 1:] / np.sqrt((centred[:, :1] ** 2).sum() * (centred[:, 1:] ** 2).sum(axis=0))
    )
    distance = np.abs(own - estimate[:n_groups])
    other, baseline = distance[:, 1:], distance[::-1, :1]
    margin = np.sqrt((other**2 + baseline**2 - 2 * correlation * other * baseline).clip(0))
    apart = _hull(estimate[n_groups:] + margin * [[-1], [1]], _percentiles(values[1:, n_groups:], level))
    if (support == np.rint(support)).all():
        apart = np.array([np.floor(apart[0] + 1e-9), np.ceil(apart[1] - 1e-9)]) + 0.0
    return np.hstack([own, apart])
