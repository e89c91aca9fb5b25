"""The tables of the weighter's ``sensitivity``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from callbacktest._core.rates import share
from callbacktest._inference.intervals import Intervals
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.measures import Estimate
from callbacktest._results.tables import ordered_index, with_status
from callbacktest._utils.typing import Array
from callbacktest._weighting.proxy import Proxy

_GRID = np.linspace(0, 1, 101).round(2)


class Tipping(NamedTuple):
    """Of one difference, whose verdict is the side of 0 on which its 95% interval lies, or neither."""

    differs: bool
    #: The least φ at which that changes, or NaN; and up to which the proxy can say.
    phi: float
    known_up_to: float


@dataclass(frozen=True)
class Curve:
    """One mean or share as φ grows."""

    estimate: Estimate
    proxy: Proxy
    #: If so, the proxy is that of the unstandardised weights, whose gap is due to nonresponse alone.
    is_standardised: bool

    @np.errstate(all="ignore")
    def at(self, phis: Array) -> Intervals:
        """(phis, domains). The limits keep their shape at φ = 0, and stretch as the error does."""
        plain = self.estimate.intervals
        shifts, errors = self.proxy.at(np.r_[0, phis])
        values = plain.estimate + shifts[1:]
        stretch = np.where(errors[0] > 0, errors[1:] / errors[0], 1 + 0 * errors[1:])
        if self.is_standardised:
            # The variance that φ adds is the same, but it is added to a smaller one.
            stretch = np.sqrt(1 + share(errors[1:] ** 2 - errors[0] ** 2, plain.se**2).clip(0))
        found = Intervals.of(
            values,
            plain.se * stretch,
            *(values + (end - plain.estimate) * stretch for end in (plain.lower, plain.upper)),
        )
        if not self.estimate.measure.is_share:
            return found
        least = np.where(self._is_difference, -1, 0)
        is_possible = (values >= least - 1e-12) & (values <= 1 + 1e-12)
        return found.map(lambda each: np.where(is_possible, each.clip(least, 1), np.nan))

    @property
    def _is_difference(self) -> Array:
        places = np.arange(len(self.estimate.intervals.estimate))
        n = len(self.proxy.correlation)
        return (places >= n) & (places < 2 * n - 1)

    @property
    def correlations(self) -> Array:
        """By domain. One that rests on several groups has the least of theirs."""
        own = np.where(self.proxy.parts[3] > 0, self.proxy.correlation, np.nan)
        return own if len(own) == 1 else np.r_[own, np.minimum(own[1:], own[0]), np.nanmin(own)]

    def tipping(self) -> Iterator[Tipping]:
        found = self.at(_GRID)[:, self._is_difference]
        for lower, upper in zip(found.lower.T, found.upper.T, strict=True):
            side = 1 * (lower > 0) - (upper < 0)
            is_known = np.logical_and.accumulate(np.isfinite(lower))
            changes = _GRID[is_known & (side != side[0])]
            yield Tipping(bool(side[0]), changes[0] if len(changes) else np.nan, _GRID[is_known].max(initial=0))


def curves(fit: FittedWeights) -> list[Curve]:
    found = []
    unstandardised = replace(fit.tabulation, weighted=fit.weighted.unstandardised)
    for item in fit.items:
        shown = fit.answer(item).shown
        if shown and not unstandardised.weighted.diagnosis(item, fit.assumption).obstacle:
            own = unstandardised.proxies(item, fit.assumption, tuple(each.measure.statistic for each in shown))
            found += [Curve(*pair, fit.is_standardised) for pair in zip(shown, own, strict=True)]
    return found


def phi_table(fit: FittedWeights, found: list[Curve], phis: Array) -> pd.DataFrame:
    """A single group's figures also serve as those of all."""
    domains = list(dict.fromkeys([*fit.domains, fit.pooled_name]))
    parts = []
    keys = []
    for each in found:
        measure = each.estimate.measure
        places = np.arange(len(domains)).clip(max=len(fit.domains) - 1)
        own = each.at(phis)[:, places].map(lambda values: values.T.ravel())
        parts.append(np.c_[own.estimate, own.se, own.lower, own.upper, each.correlations[places].repeat(len(phis))])
        keys += [(measure.outcome, measure.name, domain, phi) for domain in domains for phi in phis.tolist()]
    table = pd.DataFrame(
        np.vstack(parts),
        ordered_index(keys, ["outcome", "statistic", "group", "phi"]),
        ["estimate", "se", "lower", "upper", "correlation"],
    )
    table.attrs.update(groups=fit.groups, contrasts=fit.contrasts)
    failed = list(dict.fromkeys(each.estimate.measure.outcome for each in found if not each.estimate.converged))
    return with_status(table, fit, failed, None)


def tipping_table(fit: FittedWeights, found: list[Curve]) -> pd.DataFrame:
    rows = {
        (each.estimate.measure.outcome, each.estimate.measure.name, name): own
        for each in found
        for name, own in zip(fit.contrasts, each.tipping(), strict=True)
    }
    return pd.DataFrame(
        list(rows.values()), ordered_index(list(rows), ["outcome", "statistic", "group"]), Tipping._fields
    )
