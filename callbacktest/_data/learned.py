"""The named bases that are learned from the respondents: ranks, and an indicator for each category."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Ranks:
    """The weighted mid-rank of one outcome column, from 0 to 1."""

    #: The distinct values, and the share of respondents below each and then in all.
    values: Array
    below: Array

    @staticmethod
    def of(values: Array, weights: Array) -> Ranks:
        distinct, totals = _distinct(values, weights)
        below = np.r_[0.0, totals.cumsum()]
        return Ranks(distinct, below / below[-1])

    def __call__(self, values: Array) -> Array:
        """A new value between two that were seen ranks between them, and one beyond them ranks as the extreme."""
        if len(values) == len(self.values) and np.array_equal(values, self.values):
            return (self.below[None, :-1] + self.below[1:]) / 2
        inside = values.clip(self.values[0], self.values[-1])
        low, high = (self.below[np.searchsorted(self.values, inside, side)] for side in ("left", "right"))
        return (low + high)[None] / 2


@dataclass(frozen=True)
class Indicators:
    """An indicator for each value of one outcome column but the first."""

    values: Array

    def __call__(self, values: Array) -> Array:
        """A value that was not seen is outside the domain."""
        return np.where(np.isin(values, self.values), values == self.values[1:, None], np.nan)


def _distinct(values: Array, weights: Array) -> tuple[Array, Array]:
    if (values[1:] > values[:-1]).all():
        return values, weights
    distinct, place = np.unique(values, return_inverse=True)
    return distinct, np.bincount(place, weights)
