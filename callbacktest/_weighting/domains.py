"""One outcome's respondents in some domains, with what their estimates and tests need to know of each."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import NO_ALLOWANCE, Bias, LeftOut, uncancelled
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.partition import Partition, take


@dataclass(frozen=True)
class Domains:
    """Subpopulations that do not overlap."""

    #: For each row of the data, the one that it is in, or -1.
    code: Array
    size: int
    #: Whether each is one of the groups in which the weights were made, or the same part of each.
    are_groups: bool

    @property
    def together(self) -> Domains:
        return Domains(self.code.clip(max=0), 1, False)


class Answered:
    """The arrays run over the calibration's respondents. Those without a value are in no domain."""

    def __init__(self, calibration: Calibration, values: Array, domains: Domains) -> None:
        self.calibration, self.units, self.domains = calibration, calibration.units, domains
        self.values = values[calibration.rows]
        self.partition = Partition.of(
            calibration, np.where(np.isnan(self.values), -1, domains.code[calibration.rows]), domains.size
        )
        self.members = self.partition.members
        #: For each domain: its members' weights, which sum to 1; their sum on the user's scale; and their row numbers.
        self.sizes = np.array([take(calibration.final, each).sum() for each in self.members])
        self.weights = [
            take(calibration.final, each) / size for each, size in zip(self.members, self.sizes, strict=True)
        ]
        self.rows = [take(calibration.rows, each) for each in self.members]

    def of_other(self, values: Array) -> Answered:
        """For another outcome that the same respondents answered."""
        other = copy(self)
        other.values = values[self.calibration.rows]
        return other

    @cached_property
    def _people(self) -> list[Array]:
        return [self.units.base[rows] if self.units.design is None else np.ones(len(rows)) for rows in self.rows]

    @cached_property
    def effective_sizes(self) -> Array:
        """Kish's; 0 for a domain with nobody."""
        each = zip(self.weights, self._people, strict=True)
        return np.array([1 / (weights**2 / people).sum() if len(weights) else 0.0 for weights, people in each])

    @cached_property
    def _clusters(self) -> list[Array]:
        return [self.units.clusters(rows) for rows in self.rows]

    @cached_property
    def n_independent(self) -> Array:
        """The clusters that each domain is in, or else its people. With fewer than two it has no standard error."""
        return np.array([each.sum() for each in (self._people if self.units.design is None else self._clusters)])

    def degrees_of_freedom(self, among: Sequence[int]) -> int | None:
        """Those of the clusters that these domains are in. Whole groups count those of their nonrespondents too."""
        if self.units.design is None:
            return None
        groups, sizes = (
            sorted({group for at in among for group in self.partition.within[at]}),
            np.diff(self.calibration.starts),
        )
        if groups and sum(len(self.rows[at]) for at in among) == sizes[groups].sum():
            return self.units.degrees_of_freedom(groups)
        return self.units.clusters_less_strata(np.any([self._clusters[at] for at in among], axis=0))

    def centring_factors(self, among: Sequence[int]) -> Array:
        if (design := self.units.design) is None:
            return np.ones(len(among))
        shares = [np.bincount(design.cluster[self.rows[at]], self.weights[at], len(design.stratum)) for at in among]
        return design.centring_factors(np.array(shares))

    def bias(self, checks: LeftOut | None, among: Sequence[int]) -> Bias:
        """In one domain, or in the differences of several. Each takes that of the groups that it lies in."""
        groups = [list(self.partition.within[at]) for at in among]
        if checks is None or not all(groups):
            return NO_ALLOWANCE
        if len(among) == 1:
            return checks.of(groups[0])
        if self.domains.are_groups:
            return checks.between([own for (own,) in groups])
        return uncancelled([checks.of(own) for own in groups])
