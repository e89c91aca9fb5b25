"""Andridge and Little's (2011) proxy pattern-mixture model: what if response depends on the outcome itself?

The proxy is the outcome's regression on the auxiliaries. Response depends on (1 - φ) times the proxy, scaled to the
outcome's spread, plus φ times the outcome.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from callbacktest._core.rates import share
from callbacktest._utils.typing import Array
from callbacktest._weighting.domains import Answered
from callbacktest._weighting.linearisation import Linearisation, WeightedTotals
from callbacktest._weighting.partition import take

# A proxy that does not pass this test may be noise, and then says nothing of any other φ.
_PROXY_LEVEL = 0.01
# No real nonrespondents have moved a mean by so many standard deviations, so a larger figure only shows a weak proxy.
_MOST_CORRECTION = 1.0
_STEP = 1e-6
_RANK = 1e-10


class Regression(NamedTuple):
    """The regression of (features, members) values on the auxiliaries, in one group, under the base weights."""

    shares: Array
    #: The columns and the values less their means, the columns' inverse covariance, and (features, columns) slopes.
    columns: Array
    centred: Array
    inverse: Array
    slopes: Array
    #: The columns' rank, and the degrees of freedom that Kish's effective size leaves.
    rank: int
    residual_df: float

    @property
    def variance(self) -> Array:
        return self.centred**2 @ self.shares

    @property
    def explained(self) -> Array:
        return share((self.slopes @ self.columns) ** 2 @ self.shares, self.variance).clip(0, 1)

    @property
    def beyond_chance(self) -> Array:
        """The adjusted R²."""
        return (1 - (1 - self.explained) * (1 + self.rank / self.residual_df)).clip(0)


def regressions(answered: Answered, features: Array) -> Iterator[Regression | None]:
    """The regression in each domain, or None if it is empty. A domain must lie within one group of the weights."""
    units = answered.units
    for within, members, rows in zip(answered.partition.within, answered.members, answered.rows, strict=True):
        if not within:
            yield None
            continue
        ((group, own),) = within.items()
        shares = units.base[rows] / units.base[rows].sum()
        people = units.base[rows] if units.design is None else 1
        columns = answered.calibration.constraints[group].values[1:].at(own).in_full
        values = take(features, members)
        columns, values = (each - (each @ shares)[:, None] for each in (columns, values))
        weighted = columns * shares
        variances, axes = np.linalg.eigh(weighted @ columns.T)
        axes = axes[:, variances > _RANK]
        variances = variances[variances > _RANK]
        inverse = (axes / variances) @ axes.T
        left = 1 / (shares**2 / people).sum() - len(variances) - 1
        yield Regression(
            shares, columns, values, inverse, values @ weighted.T @ inverse, len(variances), max(left, _STEP)
        )


@dataclass(frozen=True)
class Proxy:
    """One mean or share in each group, with what its estimate and error at any φ need."""

    #: By group: the weighted mean, the gap that weighting makes in the proxy's mean, the R², and the sum of weights.
    parts: Array
    #: (parts, groups, parts, groups)
    covariance: Array
    #: By group: the outcome's standard deviation, and the regression's two degrees of freedom.
    spread: Array
    rank: Array
    residual_df: Array

    @property
    def correlation(self) -> Array:
        return np.sqrt(self.parts[2])

    @np.errstate(all="ignore")
    def _f(self, explained: Array) -> Array:
        return explained / (1 - explained) * self.residual_df / self.rank

    @np.errstate(all="ignore")
    def _factor(self, explained: Array, phis: Array) -> Array:
        """(phis, groups): what the proxy's gap is multiplied by. It is shrunk for the regression's own noise."""
        rho = np.sqrt(explained)
        phi = phis[:, None]
        return np.nan_to_num(
            ((phi + (1 - phi) * rho) / (phi * rho + 1 - phi) / rho - 1) * (1 - 1 / self._f(explained)).clip(0)
        )

    @np.errstate(all="ignore")
    def at(self, phis: Array) -> tuple[Array, Array]:
        """What each φ adds to the estimate, and its error there. Both are (phis, groups, their differences and all).

        They are NaN where the proxy is too weak to say.
        """
        means, proxy_gaps, explained, sizes = self.parts
        n = self.parts.shape[1]
        factors = self._factor(explained, phis)
        slopes = (factors - self._factor((explained - _STEP).clip(0), phis)) / _STEP
        corrections = factors * proxy_gaps
        mix = sizes / sizes.sum()
        # From the groups to the domains; and the gradient of each domain's estimate in the parts.
        to_domains = np.vstack([np.eye(n), np.eye(n)[1:] - np.eye(n)[0], *[mix] * (n > 1)])
        own = np.stack([np.ones_like(factors), factors, slopes * proxy_gaps, 0 * factors], axis=1)
        gradient = to_domains[:, None] * own[:, None]
        if n > 1:
            gradient[:, -1, 3] = (means + corrections - ((means + corrections) @ mix)[:, None]) / sizes.sum()
        flat = gradient.reshape(len(phis), len(to_domains), -1)
        se = np.sqrt(((flat @ self.covariance.reshape(4 * n, -1)) * flat).sum(axis=2).clip(0))
        is_real = special.fdtrc(self.rank, self.residual_df, self._f(explained)) <= _PROXY_LEVEL
        is_known = (
            (is_real & (np.abs(corrections) + 2 * se[:, :n] <= _MOST_CORRECTION * self.spread))
            | (phis == 0)[:, None]
            | (sizes == 0)
        )
        is_lost = ~is_known @ (to_domains != 0).T
        return np.where(is_lost, np.nan, corrections @ to_domains.T), np.where(is_lost, np.nan, se)


def proxies(linearisation: Linearisation, answered: Answered, features: Array) -> list[Proxy]:
    """The proxy analysis of each of the (features, respondents) values."""
    n_features = len(features)
    n = len(answered.members)
    parts = np.zeros((n_features, 4, n))
    spread, rank, left = np.zeros((3, n_features, n))
    values, unweighted = np.zeros((2, n_features, 4, features.shape[1]))
    for at, fit in enumerate(regressions(answered, features)):
        if fit is None:
            continue
        members = answered.members[at]
        weights = answered.weights[at]
        size = answered.sizes[at]
        proxy = fit.slopes @ fit.columns
        explained = fit.explained
        gap = fit.columns @ weights
        own = take(features, members)
        residuals = fit.centred - proxy
        parts[..., at] = np.transpose([own @ weights, proxy @ weights, explained, np.full(n_features, size)])
        spread[:, at] = np.sqrt(fit.variance)
        rank[:, at] = fit.rank
        left[:, at] = fit.residual_df
        values[:, 0, members], values[:, 1, members] = (
            (each - (each @ weights)[:, None]) / size for each in (own, proxy)
        )
        values[:, 3, members] = 1
        # The regression and the respondents' own mean of the proxy follow the base weights alone.
        unweighted[:, 1, members] = (gap @ fit.inverse @ fit.columns * residuals - proxy) * fit.shares
        unweighted[:, 2, members] = (
            share((1 - explained)[:, None] * fit.centred**2 - residuals**2, fit.variance[:, None]) * fit.shares
        )
    covariances = []
    for own_values, own_unweighted in zip(values, unweighted, strict=True):
        totals = WeightedTotals(linearisation, own_values, answered.partition, is_joint=True)
        covariances.append(totals.covariance(unweighted=own_unweighted).reshape(4, n, 4, n))
    return [Proxy(*each) for each in zip(parts, covariances, spread, rank, left, strict=True)]
