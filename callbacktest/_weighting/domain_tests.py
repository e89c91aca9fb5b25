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
from callbacktest._weighting.allowance import LeftOut, drift_spread
from callbacktest._weighting.domains import Answered
from callbacktest._weighting.linearisation import Linearisation, Totals
from callbacktest._weighting.partition import take

#: A number with no more values than this is tested by its table. A finer one is cut into classes for the omnibus test.
FEW_VALUES, N_CLASSES = 7, 5
#: The most means, or cells, of one test. Their covariance takes 200 MB.
MAX_CELLS = 5_000
_LEAST_PVALUE = 1e-300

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


def cells(answered: Answered, has_order: bool) -> Array:
    """(values, respondents) indicators, or those of classes of about equal weight if ordered values are many."""
    is_used = np.zeros(len(answered.values), dtype=bool)
    for members in answered.members:
        is_used[members] = True
    order = np.argsort(values := answered.values[is_used])
    values = values.take(order)
    limits = values[np.diff(values, prepend=np.nan) != 0]
    if has_order and len(limits) > FEW_VALUES:
        ladder = answered.calibration.final[is_used].take(order).cumsum()
        limits = np.unique(ladder_quantiles(values, ladder, np.arange(1, N_CLASSES + 1) / N_CLASSES))
        if len(limits) == 1:
            # Nearly everyone has the highest value, so the rest are the other class.
            limits = np.r_[np.nextafter(limits[0], -np.inf), limits]
    return 1.0 * np.diff(answered.values <= limits[:, None], axis=0, prepend=False)


class Means:
    """Each domain's weighted means of some (features, respondents) values."""

    def __init__(
        self, errors: Linearisation, answered: Answered, features: Array, drift: list[Array] | None = None
    ) -> None:
        self.answered, size, n_domains = answered, len(features), len(answered.members)
        #: (domains, features); and their covariance, with those axes twice.
        self.means, self._terms = np.zeros((n_domains, size)), np.zeros(features.shape)
        for at in np.flatnonzero(answered.sizes):
            values = take(features, answered.members[at])
            self.means[at] = values @ answered.weights[at]
            self._terms[:, answered.members[at]] = (values - self.means[at, :, None]) / answered.sizes[at]
        totals = Totals(errors, self._terms, answered.partition, is_joint=True)
        self.covariance = self._by_domain(totals.covariance())
        #: The same two for the move from "ignorable" to "last", if that is allowed for.
        self._drift: tuple[Array, Array] | None = None
        if drift:
            moves, joint = totals.drift(drift, np.arange(size))
            self._drift = moves.T, self._by_domain(joint)

    def _by_domain(self, joint: Array) -> Array:
        return joint.reshape(self.means.shape[::-1] * 2).transpose(1, 0, 3, 2)

    def _within(self, at: int) -> Array:
        """The features' covariance in one domain."""
        centred = take(self._terms, self.answered.members[at]) * self.answered.sizes[at]
        return (centred * self.answered.weights[at]) @ centred.T

    def _is_testable(self, among: list[int]) -> bool:
        return (
            len(among) > 1 and self.answered.n_independent[among].min() > 1 and bool(np.isfinite(self.covariance).all())
        )

    def wald(self, checks: LeftOut | None, domains: Sequence[int]) -> DomainTest:
        """That these domains' means agree. Those with nobody are passed over."""
        among, size = [at for at in domains if self.answered.sizes[at]], self.means.shape[1]
        if not self._is_testable(among):
            return DomainTest(np.nan, max(len(among) - 1, 0) * size, np.nan, np.nan)
        between = np.eye(len(among))[1:] - np.eye(len(among))[0]
        contrast, apart = np.kron(between, np.eye(size)), (between @ self.means[among]).ravel()
        covariance = contrast @ self.covariance[among][:, :, among].reshape(contrast.shape[1], -1) @ contrast.T
        design_df, bias = self.answered.degrees_of_freedom(among), self.answered.bias(checks, among)
        statistic, df, pvalue = wald_test(apart, covariance, design_df)
        wide = pvalue + bias.size
        if not np.isnan(wide):
            drift = np.zeros_like(covariance)
            if self._drift:
                # In the unit of the differences' own errors.
                (moves, own), scale = self._drift, np.sqrt(np.diag(covariance)).clip(_LEAST_PVALUE)
                variances = np.diag(contrast @ own[among][:, :, among].reshape(contrast.shape[1], -1) @ contrast.T)
                moves = (between @ moves[among]).ravel() / scale
                drift = drift_spread(moves[:, None], (variances / scale / scale).sum(), design_df)
                covariance = covariance + drift * np.outer(scale, scale)
            within = sum(map(self._within, among)) / len(among)
            allowance = bias.size**2 / 2 * np.kron(between @ between.T, within)
            if bias.size or drift.any():
                wide = _wide_pvalue(*_axes(apart, covariance, allowance), df, design_df, bias.df, pvalue)
        return DomainTest(statistic, df, pvalue, wide)

    def rao_scott(self, checks: LeftOut | None, domains: Sequence[int]) -> DomainTest:
        """The same for shares of categories. The statistic is Pearson's, over the mean design effect."""
        among = [at for at in domains if self.answered.sizes[at]]
        used = np.flatnonzero(self.means[among].any(axis=0))
        df = max(len(among) - 1, 0) * max(len(used) - 1, 0)
        if not (df and self._is_testable(among)):
            return DomainTest(np.nan, df, np.nan, np.nan)
        shares, sizes = self.means[among][:, used], self.answered.effective_sizes[among]
        covariance = self.covariance[np.ix_(*[np.array(among), used] * 2)]
        statistic, _, pvalue, mean, residuals = table_test(
            shares, sizes, covariance, self.answered.centring_factors(among), self.answered.degrees_of_freedom(among)
        )
        wide = pvalue + (bias := self.answered.bias(checks, among)).size
        if statistic and not np.isnan(wide):
            # Under the null, each category's residuals have one covariance over the domains, whose size the p-value
            # gives.
            between = np.eye(len(among))[1:] - np.eye(len(among))[0]
            scale = statistic * mean / special.chdtri(df, np.clip(pvalue, _LEAST_PVALUE, 1 - 1e-12))
            covariance, allowance = scale * (between / sizes) @ between.T, bias.size**2 / 2 * between @ between.T
            drift = np.zeros_like(covariance)
            if self._drift:
                (moves, own), pooled = self._drift, sizes @ shares / sizes.sum()
                own = own[np.ix_(*[np.array(among), used] * 2)]
                variance = np.einsum("ag,gchc,ah,c", between, own, between, 1 / pooled)
                drift = drift_spread(between @ moves[among][:, used] / np.sqrt(pooled), variance, None)
            if bias.size or drift.any():
                # The residuals of all categories have one degree of freedom less than their number.
                covariance = covariance + drift * len(used) / (len(used) - 1)
                wide = _wide_pvalue(*_axes(between @ residuals, covariance, allowance), df, None, bias.df, pvalue)
        return DomainTest(statistic, df, pvalue, wide)


def _axes(apart: Array, covariance: Array, allowance: Array) -> tuple[Array, Array]:
    """Along the axes that both share: the allowance's part of the variance, and the squared differences in that
    unit."""
    total = covariance + allowance
    whitener = np.linalg.inv(np.linalg.cholesky(total + 1e-12 * np.trace(total) * np.eye(len(total))))
    parts, axes = np.linalg.eigh(whitener @ allowance @ whitener.T)
    return parts.clip(0, 1), ((axes.T @ whitener @ apart) ** 2).reshape(len(parts), -1).sum(axis=1)


def _wide_pvalue(parts: Array, squares: Array, df: int, design_df: int | None, bias_df: float, least: float) -> float:
    """The level at which the wide region just reaches 0. For one difference, that region is the wide interval."""

    def critical(level: float, denominator: float | None) -> float:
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
        return float((squares / (chance * (1 - parts) + critical(level, bias_df) * parts + _LEAST_PVALUE)).sum() - 1)

    low, high = np.log(max(least, 1e-100)), -1e-9
    if excess(low) >= 0 or excess(high) <= 0:
        return float(np.exp(low if excess(low) >= 0 else 0))
    return float(np.exp(optimize.brentq(excess, low, high, xtol=1e-9)))
