"""Pool the results of m imputations: estimates by Rubin's rules, and likelihood ratio tests by Chan and Meng's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from callbacktest._core.rates import share
from callbacktest._inference.covariance import tilt_effects
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.intervals import Intervals, critical_value
from callbacktest._inference.model import kept
from callbacktest._inference.result import LikelihoodRatioResult, chi2_result, weighted_f_tail
from callbacktest._utils.typing import Array

# With more degrees of freedom than this, Student's t is normal and F is χ² to the digits that are shown.
_MANY_DF = 1e8
# Fitted statistics that differ by less than this are equal but for the solver's tolerance.
_SAME_STATISTIC = 1e-6


@dataclass(frozen=True)
class PooledTestResult(LikelihoodRatioResult):
    """One likelihood ratio test for all the imputations, as returned by `MultipleImputation.test`.

    Attributes
    ----------
    statistic : float
        The pooled statistic, on the scale of χ² with `df` degrees of freedom.
    pvalue : float
        From the F distribution on `df` and `denominator_df` degrees of freedom, at ``statistic / df``. Under a design
        it also allows for unequal design effects.
    fraction_missing : float
        The share of the variance of the groups' differences that is due to imputation.
    denominator_df : float
        It allows for the finite number of imputations, and for any design's clusters.
    n_imputations : int
    calibration : "imputations"
    converged : bool
        Whether the fits to every imputation converged. If not, do not report the numbers.
    df, log10_pvalue, design_effect, accounts_for_selection
        As for `LikelihoodRatioResult`.

    Examples
    --------
    >>> from callbacktest import CallbackELRTest, MultipleImputation, datasets
    >>> X, y = datasets.load_example()
    >>> result = MultipleImputation(CallbackELRTest("log", "log")).fit([X, X], y).test()
    >>> round(result.pvalue, 3), result.fraction_missing  # nothing was imputed
    (0.897, 0.0)
    """

    fraction_missing: float = np.nan
    denominator_df: float = np.nan
    n_imputations: int = 0


@kept
def pool_tests(stacked: Hypotheses, imputations: Sequence[Hypotheses]) -> PooledTestResult:
    """Chan and Meng's (2022) rule, from each imputation's hypotheses and those of all their rows in one table.

    With k degrees of freedom, d̄ the mean of the m statistics, and d̂ the statistic of the `stacked` rows over m,

        r = max(0, (m + 1) (d̄ − d̂) / (k (m − 1)))

    is the variance that imputation adds, in units of that of a simple sample. Then d̂ / (k (1 + r)) is referred to F on
    k and k (m − 1) (1 + 1 / r)² degrees of freedom. Under a design the design effects take the place of the 1, and
    Satterthwaite's rule joins the design's degrees of freedom to those of the imputations.
    """
    m = len(imputations)
    k = stacked.test.df
    design = imputations[0].study.design
    converged = all(each.test.converged for each in (stacked, *imputations))
    pooled_statistic = _plain_statistic(stacked) / m
    excess = np.mean([_plain_statistic(each) for each in imputations]) - pooled_statistic
    added = 0.0 if excess < _SAME_STATISTIC else (m + 1) * excess / (k * (m - 1))

    effects = np.ones(k) if design is None else np.mean([tilt_effects(each.models[1]) for each in imputations], axis=0)
    total = effects.mean() + added
    fraction = added / total
    # 1 / ν = γ² / (k (m − 1)) + (1 − γ)² / (the design's ν), for a fraction γ of missing information
    inverse_df = fraction**2 / (k * (m - 1)) + (0.0 if design is None else (1 - fraction) ** 2 / design.df)

    result = chi2_result(pooled_statistic / total, k, converged)
    if inverse_df > 1 / _MANY_DF and result.statistic >= 0:
        pvalue = weighted_f_tail(result.statistic * total, effects + added, 1 / inverse_df)
        result = replace(result, pvalue=pvalue, log10_pvalue=float(np.log10(pvalue)) if pvalue else -np.inf)
    return PooledTestResult(
        statistic=result.statistic,
        pvalue=result.pvalue,
        df=k,
        log10_pvalue=result.log10_pvalue,
        calibration="imputations",
        converged=converged,
        design_effect=None if design is None else float(effects.mean()),
        fraction_missing=float(fraction),
        denominator_df=float(1 / inverse_df) if inverse_df else np.inf,
        n_imputations=m,
    )


def _plain_statistic(hypotheses: Hypotheses) -> float:
    """Twice the gain in log-likelihood, with no correction for a design."""
    null, full = hypotheses.models
    return 2 * (full.loglik - null.loglik)


def pool_intervals(imputed: Intervals, level: float, design_df: int | None) -> tuple[Intervals, Array]:
    """Rubin's rules over the first axis, which runs over the m imputations; and the fraction of missing information.

    With W the mean squared standard error and B the variance of the estimates, the total variance is

        T = W + (1 + 1 / m) B,

    and the fraction is γ = (1 + 1 / m) B / T. Limits need not be symmetric, and wide ones allow for bias. So each is
    pooled on its own side: its distance from the estimate, over the critical value, stands in for the standard error.
    For a symmetric interval that gives Rubin's own limits.
    """
    m = len(imputed.estimate)
    estimate = imputed.estimate.mean(axis=0)
    # Measured from the first, the variance of equal estimates is exactly 0.
    between = (1 + 1 / m) * (imputed.estimate - imputed.estimate[0]).var(axis=0, ddof=1)
    total = (imputed.se**2).mean(axis=0) + between
    fraction = share(between, total)
    pooled_critical = special.stdtrit(barnard_rubin_df(fraction, m, design_df), (1 + level) / 2)
    own_critical = critical_value(level, design_df)

    def margin(limits: Array) -> Array:
        within = (((limits - imputed.estimate) / own_critical) ** 2).mean(axis=0)
        return pooled_critical * np.sqrt(within + between)

    pooled = Intervals(
        estimate=estimate,
        se=np.sqrt(total),
        lower=estimate - margin(imputed.lower),
        upper=estimate + margin(imputed.upper),
        wide_lower=estimate - margin(imputed.wide_lower),
        wide_upper=estimate + margin(imputed.wide_upper),
    )
    return pooled, fraction


def barnard_rubin_df(fraction: Array, m: int, design_df: float | None) -> Array:
    """Barnard and Rubin's (1999) degrees of freedom, for a fraction γ of missing information and a design's ν.

    1 / df = γ² / (m − 1) + (ν + 3) / (ν (ν + 1) (1 − γ)). Without a design the second term is 0.
    """
    inverse = fraction**2 / (m - 1)
    if design_df is not None:
        # Where a tied quantile has no error within an imputation, γ is 1 and the formula would give no df at all.
        observed_df = np.maximum(design_df * (design_df + 1) / (design_df + 3) * (1 - fraction), 1)
        inverse = inverse + 1 / observed_df
    return 1 / np.maximum(inverse, 1 / _MANY_DF)
