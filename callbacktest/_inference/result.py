"""The result of a likelihood ratio test, and its p-value under each calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import integrate, optimize, special

from callbacktest._utils.typing import Array

#: The conventional level, at which verdicts are worded.
LEVEL = 0.05
# Two resampled statistics this close are a tie: the fits are not more precise than this.
_TIE = 1e-7
# An eigenvalue of a correlation matrix that is only rounding.
_NO_VARIANCE = 1e-9


@dataclass(frozen=True)
class LikelihoodRatioResult:
    """The outcome of a likelihood ratio test.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood, divided by `design_effect` under a survey design.
    pvalue : float
    df : int
        The number of parameters that the null hypothesis fixes.
    log10_pvalue : float
        Keeps the digits of a χ² p-value below 1e-308, where `pvalue` is 0.
    calibration : {"chi2", "bootstrap", "rao-scott"}
        Where the p-value comes from.
    converged : bool
        Whether both fits converged. If not, do not report the numbers.
    n_resamples, n_failed : int
        Bootstrap resamples drawn, and those among them that could not be fitted.
    design_effect : float or None
        The mean generalised design effect, under a survey design.
    accounts_for_selection : bool or None
        Whether the p-value allows for the choice of bases; None if none was made.

    Examples
    --------
    >>> from callbacktest import CallbackELRTest
    >>> from callbacktest.datasets import load_example
    >>> result = CallbackELRTest("log", "log").fit(*load_example()).test()
    >>> result.df, result.calibration, result.converged
    (1, 'chi2', True)
    """

    statistic: float
    pvalue: float
    df: int
    log10_pvalue: float
    calibration: str
    converged: bool
    n_resamples: int = 0
    n_failed: int = 0
    design_effect: float | None = None
    accounts_for_selection: bool | None = None

    @property
    def wide_pvalue(self) -> float:
        """NaN: only the weighter's tests allow for bias."""
        return np.nan


def log_chi2_tail(statistic: Array, df: int | Array) -> Array:
    """The log of the χ² upper tail, also where the tail itself underflows."""
    shape, half = np.broadcast_arrays(df / 2, np.maximum(statistic, 0.0) / 2)
    tail = special.gammaincc(shape, half)
    far = tail < 1e-300
    logs = np.log(np.where(far, 1.0, tail))
    if far.any():
        shape = shape[far]
        x = half[far]
        logs[far] = shape * np.log(x) - x + np.log(special.hyperu(1, 1 + shape, x)) - special.gammaln(shape)
    return logs


def chi2_result(statistic: float, df: int, converged: bool) -> LikelihoodRatioResult:
    """Refer a statistic to χ². Only rounding is clipped: a failed fit's negative statistic stays."""
    if converged or statistic > -_TIE:
        statistic = max(statistic, 0.0)
    log_p = float(log_chi2_tail(np.array([statistic]), df)[0]) if statistic >= 0 else np.nan
    pvalue = float(special.chdtrc(df, statistic)) if statistic >= 0 else np.nan
    return LikelihoodRatioResult(float(statistic), pvalue, df, float(log_p / np.log(10)), "chi2", converged)


def weighted_f_tail(statistic: float, weights: Array, df: float) -> float:
    """The chance that Σ weights χ²(1), over an independent χ²(df) / df, exceeds the statistic.

    With unequal weights it inverts the moment generating function of Σ weights χ²(1) - statistic χ²(df) / df along the
    line through its saddlepoint, which keeps the digits of a small tail.
    """
    if np.ptp(weights) <= 1e-9 * weights.max() or statistic == 0:
        return float(special.fdtrc(len(weights), df, statistic / weights.sum()))
    scales = np.r_[weights.clip(0), -statistic / df] / weights.max()
    powers = np.r_[np.ones(len(weights)), df] / 2

    def log_integrand(point: complex) -> complex:
        return -powers @ np.log(1 - 2 * scales * point + 0j) - np.log(point + 0j)

    saddle = optimize.brentq(lambda at: 2 * powers @ (scales / (1 - 2 * scales * at)) - 1 / at, 1e-12, 0.5 - 1e-12)
    width = (4 * powers @ (scales / (1 - 2 * scales * saddle)) ** 2 + saddle**-2) ** -0.5
    peak = log_integrand(saddle).real
    area = integrate.quad(
        lambda away: np.exp(log_integrand(saddle + 1j * width * away) - peak).real,
        0,
        np.inf,
        limit=500,
        epsabs=1e-7,
        full_output=True,
    )[0]
    return float(np.clip(np.exp(peak) * width * area / np.pi, 0, 1))


def rao_scott(plain: LikelihoodRatioResult, effects: Array, design_df: int) -> LikelihoodRatioResult:
    """Rao and Scott's correction, with the design's degrees of freedom behind the design effects."""
    mean = float(effects.mean())
    statistic = plain.statistic / mean
    pvalue = weighted_f_tail(plain.statistic, effects, design_df) if statistic >= 0 else np.nan
    return replace(_with_pvalue(plain, pvalue, "rao-scott"), statistic=statistic, design_effect=mean)


def wald_test(estimates: Array, spread: Array, design_df: int | None) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and the p-value, for estimates of 0 with this covariance.

    Under a design the statistic is referred to Hotelling's distribution, which allows for few clusters.
    """
    scale = np.sqrt(np.diag(spread).clip(0))
    scale[scale == 0] = 1
    variances, axes = np.linalg.eigh(spread / scale / scale[:, None])
    is_kept = variances > _NO_VARIANCE
    statistic = float(((estimates / scale @ axes)[is_kept] ** 2 / variances[is_kept]).sum())
    df = int(is_kept.sum())
    if not df or (design_df is not None and df >= max(design_df, 2)):
        return np.nan, df, np.nan
    if design_df is None:
        return statistic, df, float(special.chdtrc(df, statistic))
    left = design_df - df + 1
    return statistic, df, float(special.fdtrc(df, left, statistic * left / (design_df * df)))


def resampled_pvalue(observed: float, resampled: Array) -> float:
    """(count + 1) / (B + 1), over the resamples that were fitted (not NaN)."""
    fitted = resampled[~np.isnan(resampled)]
    if not len(fitted) or np.isnan(observed):
        return np.nan
    return float(((fitted >= observed - _TIE * max(1, abs(observed))).sum() + 1) / (len(fitted) + 1))


def evidence(result: LikelihoodRatioResult) -> float:
    """Minus the log of the χ² p-value, which under a design is not the result's own."""
    return float(-log_chi2_tail(np.array([result.statistic]), result.df)[0]) if result.statistic >= 0 else np.nan


def bootstrap_result(plain: LikelihoodRatioResult, resampled: Array) -> LikelihoodRatioResult:
    """Calibrate by resamples. They are compared as -log χ² p-values, so their df may differ."""
    pvalue = resampled_pvalue(evidence(plain), resampled)
    n_failed = int(np.isnan(resampled).sum())
    return replace(_with_pvalue(plain, pvalue, "bootstrap"), n_resamples=len(resampled), n_failed=n_failed)


def _with_pvalue(result: LikelihoodRatioResult, pvalue: float, calibration: str) -> LikelihoodRatioResult:
    log10 = -np.inf if pvalue == 0 else float(np.log10(pvalue))
    return replace(result, pvalue=pvalue, log10_pvalue=log10, calibration=calibration)
