"""What describes an outcome, such as its mean or the share of a category, and the estimates of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from callbacktest._data.categories import Categories
from callbacktest._inference.intervals import Intervals
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._inference.statistics import Statistic
from callbacktest._weighting.domain_tests import DomainTest

Test = LikelihoodRatioResult | DomainTest


@dataclass(frozen=True)
class Measure:
    """A statistic under the user's labels."""

    outcome: str
    statistic: Statistic
    categories: Categories | None
    #: Whether the outcome is one of several that are analysed together.
    is_vector: bool = False

    @property
    def kind(self) -> str:
        return self.statistic.kind

    @property
    def is_share(self) -> bool:
        return self.kind == "share"

    @property
    def is_of_category(self) -> bool:
        return self.kind in ("share", "count")

    @property
    def is_shown(self) -> bool:
        """Text and pictures show the mean of a number, and the shares of categories. Data frames have the rest too."""
        return self.kind == ("mean" if self.categories is None else "share")

    @property
    def category(self) -> Any:
        assert self.categories is not None
        return self.categories.name(np.array([self.statistic.at]))[0]

    @property
    def name(self) -> str:
        """In the index level ``statistic``."""
        if self.kind == "quantile":
            return "median" if self.statistic.at == 0.5 else f"quantile {self.statistic.at:.12g}"
        return (
            {"share": "share {}", "count": "total {}"}[self.kind].format(self.category)
            if self.is_of_category
            else self.kind
        )

    @property
    def label(self) -> str:
        return f"{self.outcome} = {self.category}" if self.is_of_category else self.outcome

    @property
    def key(self) -> str | None:
        """What sets a mean or a share apart from the others of its analysis, or None if there are none."""
        return self.label if self.is_vector else str(self.category) if self.is_share else None

    def column(self, group: Any, prefix: str | None = None) -> str:
        return f"{prefix or self.kind}[{group}{'' if self.key is None else f', {self.key}'}]"


class MeasureKey(NamedTuple):
    """How a table's ``attrs["measures"]`` names a measure, for the plots."""

    kind: str
    outcome: str
    key: str | None


@dataclass(frozen=True)
class Estimate:
    measure: Measure
    #: Over the groups, then their differences from the first, then all of them together. One group has only itself.
    intervals: Intervals
    converged: bool

    @property
    def overall(self) -> Intervals:
        return self.intervals[-1]


@dataclass(frozen=True)
class Answer:
    """What one analysis finds under one assumption. The paper's model makes one, and the weighter one an outcome."""

    outcome: str
    estimates: list[Estimate]
    converged: bool
    #: Whether one extreme respondent sways it.
    is_swayed: bool = False
    has_limits: bool = True

    @property
    def shown(self) -> list[Estimate]:
        return [each for each in self.estimates if each.measure.is_shown]

    def of(self, measure: Measure) -> Estimate:
        return next(each for each in self.estimates if each.measure.statistic == measure.statistic)

    @property
    def distinct(self) -> list[Estimate]:
        """The estimates that are shown, less the first of two shares, since the second says all that it does."""
        shown = self.shown
        return shown[1:] if len(shown) == 2 and shown[0].measure.is_share else shown
