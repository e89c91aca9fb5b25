"""The population statistics that a bootstrap estimates, each with what its interval needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from callbacktest._core.sample import Sample
from callbacktest._inference.functionals import gini, ladder_quantiles
from callbacktest._utils.typing import Array

QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Statistic:
    """A statistic of one outcome. A count is the total of one category. Only the weighter has counts and totals."""

    kind: Literal["mean", "share", "quantile", "gini", "total", "count"]
    #: The outcome column, and the category's value or the quantile's probability.
    column: int
    at: float = 0.0

    def amounts(self, values: Array) -> Array:
        """What is averaged or summed: the outcome's values, or for a share or a count the category's indicator."""
        return 1.0 * (values == self.at) if self.kind in ("share", "count") else values


def compute(
    statistics: Sequence[Statistic],
    sample: Sample,
    mass: Array,
    observed: Array | None = None,
    weights: Array | None = None,
) -> Array:
    """(fits, statistics, 3, groups): each estimate, and up to two numbers that its interval needs.

    For a mean or a Gini coefficient the first is a rough standard error, which need only rise and fall with the
    true one. For a quantile they are the masses below and up
    to the `observed` (statistics, groups) estimate. `weights` count the respondents, if not as the sample does.
    """
    found = np.zeros((len(mass), len(statistics), 3, mass.shape[1]))
    weights = sample.weights if weights is None else weights
    # An outcome that nobody reported has no mass, so any finite number will do there.
    each = 1 / (weights + (weights == 0))[:, None]
    for column in {statistic.column for statistic in statistics}:
        values = sample.outcomes[column]
        own = mass
        inverse_weights = each
        if not sample.is_sorted:
            order = np.argsort(values, kind="stable")
            values = values[order]
            own = mass[..., order]
            inverse_weights = each[..., order]
        ladder = np.empty((*mass.shape[:2], 1 + len(values)))
        if any(statistic.kind in ("quantile", "gini") for statistic in statistics):
            ladder[..., 0] = 0
            own.cumsum(axis=2, out=ladder[..., 1:])
        for at, statistic in (pair for pair in enumerate(statistics) if pair[1].column == column):
            if statistic.kind == "share":
                found[:, at, 0] = own @ (values == statistic.at)
            elif statistic.kind == "quantile":
                found[:, at, 0] = ladder_quantiles(values, ladder[..., 1:], np.array([statistic.at]))[..., 0]
                estimate = found[0, at, 0] if observed is None else observed[at]
                ends = np.array([values.searchsorted(estimate, "left"), values.searchsorted(estimate, "right")])
                found[:, at, 1:] = ladder[:, np.arange(len(estimate)), ends]
            else:
                found[:, at, 0], influence = (
                    _mean(values, own) if statistic.kind == "mean" else gini_influence(values, own, ladder)
                )
                influence *= own
                found[:, at, 1] = np.sqrt(np.square(influence, out=influence) @ inverse_weights.swapaxes(1, 2))[..., 0]
    # A quantile would be some outcome even where a group has no masses.
    return np.where(np.isnan(mass[:, None, None, :, 0]), np.nan, found)


def _mean(values: Array, mass: Array) -> tuple[Array, Array]:
    """The means under these masses, and the influence function y − mean at each support point."""
    mean = mass @ values
    return mean, values - mean[..., None]


@np.errstate(all="ignore")
def gini_influence(values: Array, mass: Array, ladder: Array) -> tuple[Array, Array]:
    """The Gini coefficients under these masses, and their influence function at each of the sorted `values`."""
    estimate = gini(values, mass, ladder[..., 1:])
    amounts = (mass * values).cumsum(axis=2)
    mean = amounts[..., -1:]
    own = estimate[..., None]
    # The mean distance of an outcome y from the others is y (2 F - 1) + mean - 2 amounts. Less G (mean + y):
    influence = ladder[..., 1:] - (1 + own) / 2
    influence *= values
    influence -= amounts
    influence *= 2 / mean
    influence += 1 - own
    return estimate, influence
