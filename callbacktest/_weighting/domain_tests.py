"""Tests that domains are alike: Wald's of their means, and Rao and Scott's of a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, special

from callbacktest._inference.functionals import ladder_quantiles
from callbacktest._inference.result import wald_test
from callbacktest._inference.table_test import table_test
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import LeftOut, shift_covariance
from callbacktest._weighting.domains import Answered
from callbacktest._weighting.figures import centred
from callbacktest._weighting.linearisation import Linearisation, Shift, WeightedTotals
from callbacktest._weighting.partition import take

#: A number with no more values than this is tested by its table. A finer one is cut into classes for the omnibus test.
FEW_VALUES = 7
N_CLASSES = 5
#: The most means, or cells, of one test. Their covariance takes 200 MB.
MAX_CELLS = 5_000
_TINY = 1e-300

Comparison = Literal["table", "mean ranks", "means"]


@dataclass(frozen=True)
class DomainTest:
    statistic: float
    df: int
    pvalue: float
    #: With the allowance for bias.
    wide_pvalue: float
    omnibus_pvalue: float = np.nan
    compares: Comparison = "table"
    converged: bool = True


def cells(answered: Answered, outcome: Array, has_order: bool) -> Array:
    """(cells, respondents): an indicator for each value of the outcome, or for classes of about equal weight.

    Classes are used if the values have an order and are many.
    """
    is_used = np.zeros(len(outcome), dtype=bool)
    for members in answered.members:
        is_used[members] = True
    order = np.argsort(outcome[is_used])
    values = outcome[is_used].take(order)
    limits = values[np.diff(values, prepend=np.nan) != 0]
    if has_order and len(limits) > FEW_VALUES:
        ladder = answered.calibration.final[is_used].take(order).cumsum()
        limits = np.unique(ladder_quantiles(values, ladder, np.arange(1, N_CLASSES + 1) / N_CLASSES))
        if len(limits) == 1:
            # Nearly everyone has the highest value, so the rest are the other class.
            limits = np.r_[np.nextafter(limits[0], -np.inf), limits]
    return 1.0 * np.diff(outcome <= limits[:, None], axis=0, prepend=False)


class Means:
    """Each domain's weighted means of some (features, respondents) values, and the tests that they agree.

    With each group's `changes` in weights, the wide p-values allow for the shift between assumptions.
    """

    def __init__(
        self, linearisation: Linearisation, answered: Answered, features: Array, changes: list[Array] | None = None
    ) -> None:
        self.answered = answered
        #: (domains, features)
        self.means = np.zeros((len(answered.members), len(features)))
        # The linearised variable of a mean is (y − ȳ) / N̂.
        self._variables = np.zeros(features.shape)
        for at in np.flatnonzero(answered.sizes):
            self.means[at], deviations = centred(take(features, answered.members[at]), answered.weights[at])
            self._variables[:, answered.members[at]] = deviations / answered.sizes[at]
        totals = WeightedTotals(linearisation, self._variables, answered.partition, is_joint=True)
        #: (domains, features, domains, features)
        self.covariance = self._by_domain(totals.covariance())
        self._shift: Shift | None = None
        if changes:
            shift = totals.shift(changes, np.arange(len(features)))
            self._shift = Shift(shift.values.T, self._by_domain(shift.covariance))

    def _by_domain(self, joint: Array) -> Array:
        return joint.reshape(self.means.shape[::-1] * 2).transpose(1, 0, 3, 2)

    def _within(self, at: int) -> Array:
        """The features' covariance among the members of one domain."""
        deviations = take(self._variables, self.answered.members[at]) * self.answered.sizes[at]
        return (deviations * self.answered.weights[at]) @ deviations.T

    def _is_testable(self, among: list[int]) -> bool:
        return (
            len(among) > 1 and self.answered.n_independent[among].min() > 1 and bool(np.isfinite(self.covariance).all())
        )

    def wald(self, left_out: LeftOut | None, domains: Sequence[int]) -> DomainTest:
        """Wald's test that these domains have the same means. Domains with nobody are passed over."""
        among = [at for at in domains if self.answered.sizes[at]]
        if not self._is_testable(among):
            return DomainTest(np.nan, max(len(among) - 1, 0) * self.means.shape[1], np.nan, np.nan)
        between = _less_first(len(among))
        differences = (between @ self.means[among]).ravel()
        covariance = _of_differences(self.covariance, among)
        design_df = self.answered.degrees_of_freedom(among)
        statistic, df, pvalue = wald_test(differences, covariance, design_df)
        bias = self.answered.bias(left_out, among)
        if np.isnan(pvalue) or np.isnan(bias.size):
            return DomainTest(statistic, df, pvalue, np.nan)

        for_shift = np.zeros_like(covariance)
        if self._shift:
            # The shifts are measured in the standard errors of the differences.
            se = np.sqrt(np.diag(covariance)).clip(_TINY)
            shifts = (between @ self._shift.values[among]).ravel() / se
            variance = (np.diag(_of_differences(self._shift.covariance, among)) / se / se).sum()
            for_shift = shift_covariance(shifts[:, None], variance, design_df) * np.outer(se, se)
        if not (bias.size or for_shift.any()):
            return DomainTest(statistic, df, pvalue, pvalue)
        # Each domain's means get an independent bias, with τ² / 2 times the features' covariance.
        within = sum(map(self._within, among)) / len(among)
        for_bias = bias.size**2 / 2 * np.kron(between @ between.T, within)
        axes = _axes(differences, covariance + for_shift, for_bias)
        return DomainTest(statistic, df, pvalue, _wide_pvalue(*axes, df, design_df, bias.df, pvalue))

    def rao_scott(self, left_out: LeftOut | None, domains: Sequence[int]) -> DomainTest:
        """Rao and Scott's test that these domains have the same shares, where the features indicate categories.

        The statistic is Pearson's, over the mean design effect.
        """
        answered = self.answered
        among = [at for at in domains if answered.sizes[at]]
        used = np.flatnonzero(self.means[among].any(axis=0))
        df = max(len(among) - 1, 0) * max(len(used) - 1, 0)
        if not (df and self._is_testable(among)):
            return DomainTest(np.nan, df, np.nan, np.nan)
        in_table = np.ix_(np.array(among), used, np.array(among), used)
        shares = self.means[among][:, used]
        sizes = answered.effective_sizes[among]
        statistic, _, pvalue, design_effect, residuals = table_test(
            shares,
            sizes,
            self.covariance[in_table],
            answered.centring_factors(among),
            answered.degrees_of_freedom(among),
        )
        bias = answered.bias(left_out, among)
        if np.isnan(pvalue) or np.isnan(bias.size):
            return DomainTest(statistic, df, pvalue, np.nan)

        between = _less_first(len(among))
        for_shift = np.zeros((len(between), len(between)))
        if self._shift:
            # The shifts are scaled as Pearson's residuals are, which have one degree of freedom less than their number.
            pooled = sizes @ shares / sizes.sum()
            shifts = between @ self._shift.values[among][:, used] / np.sqrt(pooled)
            variance = np.einsum("ag,gchc,ah,c", between, self._shift.covariance[in_table], between, 1 / pooled)
            for_shift = shift_covariance(shifts, variance, None) * len(used) / (len(used) - 1)
        if not (statistic and (bias.size or for_shift.any())):
            return DomainTest(statistic, df, pvalue, pvalue)
        # Under the null, each category's residuals have one covariance over the domains. Its scale is the one at which
        # χ² would give the same p-value.
        scale = statistic * design_effect / special.chdtri(df, np.clip(pvalue, _TINY, 1 - 1e-12))
        covariance = scale * (between / sizes) @ between.T
        for_bias = bias.size**2 / 2 * between @ between.T
        axes = _axes(between @ residuals, covariance + for_shift, for_bias)
        return DomainTest(statistic, df, pvalue, _wide_pvalue(*axes, df, None, bias.df, pvalue))


def _less_first(n_domains: int) -> Array:
    """The contrasts of each later domain with the first."""
    return np.eye(n_domains)[1:] - np.eye(n_domains)[0]


def _of_differences(covariance: Array, among: list[int]) -> Array:
    """From the (domains, features, domains, features) covariance of means, that of these domains less the first."""
    contrasts = np.kron(_less_first(len(among)), np.eye(covariance.shape[1]))
    return contrasts @ covariance[among][:, :, among].reshape(contrasts.shape[1], -1) @ contrasts.T


def _axes(apart: Array, covariance: Array, allowance: Array) -> tuple[Array, Array]:
    """Diagonalise the covariance and the allowance together.

    For each axis, give the allowance's share of their sum, and the squared difference in units of that sum.
    """
    total = covariance + allowance
    whitener = np.linalg.inv(np.linalg.cholesky(total + 1e-12 * np.trace(total) * np.eye(len(total))))
    parts, axes = np.linalg.eigh(whitener @ allowance @ whitener.T)
    return parts.clip(0, 1), ((axes.T @ whitener @ apart) ** 2).reshape(len(parts), -1).sum(axis=1)


def _wide_pvalue(parts: Array, squares: Array, df: int, design_df: int | None, bias_df: float, least: float) -> float:
    """The level at which the wide region just reaches 0. For one difference, that region is the wide interval."""

    def critical(level: float, denominator: float | None) -> float:
        if denominator is None:
            return special.chdtri(df, level)
        tail = max(special.betaincinv(denominator / 2, df / 2, level), _TINY)
        return denominator * (1 / tail - 1)

    def excess(log_level: float) -> float:
        level = np.exp(log_level)
        chance = (
            critical(level, None)
            if design_df is None
            else critical(level, design_df - df + 1) * design_df / (design_df - df + 1)
        )
        return float((squares / (chance * (1 - parts) + critical(level, bias_df) * parts + _TINY)).sum() - 1)

    low = np.log(max(least, 1e-100))
    high = -1e-9
    if excess(low) >= 0 or excess(high) <= 0:
        return float(np.exp(low if excess(low) >= 0 else 0))
    return float(np.exp(optimize.brentq(excess, low, high, xtol=1e-9)))
