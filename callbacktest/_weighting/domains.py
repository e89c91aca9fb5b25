"""One outcome's respondents in some domains, with what their estimates and tests need to know of each."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import NO_ALLOWANCE, Bias, LeftOut, uncancelled
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.partition import Partition, take
from callbacktest._weighting.skips import Skips


@dataclass(frozen=True)
class Domains:
    """Subpopulations that do not overlap."""

    #: For each row of the data, the one that it is in, or -1.
    code: Array
    size: int
    #: Whether each is one of the groups in which the weights were made, or the same part of each.
    are_groups: bool

    @cached_property
    def key(self) -> tuple[int, bool, bytes]:
        """What equal domains have in common, in a few bytes."""
        return self.size, self.are_groups, hashlib.sha256(self.code.astype(np.int16).tobytes()).digest()


class Answered:
    """The respondents who answered an outcome, by domain. Outcomes that have the same respondents share one.

    `has_answer` and `is_asked` are masks of the calibration's respondents, and the second is None unless the outcome
    is a filter question. If `is_overall`, the domains are taken together as one.
    """

    def __init__(
        self,
        calibration: Calibration,
        domains: Domains,
        has_answer: Array,
        is_asked: Array | None = None,
        is_overall: bool = False,
    ) -> None:
        self.calibration = calibration
        self.units = calibration.units
        self.is_overall = is_overall
        self._are_groups = domains.are_groups and not is_overall
        class_of = domains.code[calibration.rows]
        domain = class_of.clip(max=0) if is_overall else class_of
        n_domains = 1 if is_overall else domains.size

        self.partition = Partition.of(calibration, np.where(has_answer, domain, -1), n_domains)
        self.members = self.partition.members
        #: For each domain: the sum of its members' weights on the user's scale; their shares of it; and their rows.
        self.sizes = self._sizes(self.partition)
        self.weights = [take(calibration.final, own) / size for own, size in zip(self.members, self.sizes, strict=True)]
        self.rows = [take(calibration.rows, own) for own in self.members]

        #: Totals describe all who were asked. These differ from the above only if some of them skipped the question.
        self.asked = self.partition
        self.asked_sizes = self.sizes
        self.skips: Skips | None = None
        if is_asked is not None and (is_asked & ~has_answer & (domain >= 0)).any():
            self.asked = Partition.of(calibration, np.where(is_asked, domain, -1), n_domains)
            self.asked_sizes = self._sizes(self.asked)
            self.skips = Skips(np.where(is_asked, class_of, -1), has_answer)

    def _sizes(self, partition: Partition) -> Array:
        return np.array([take(self.calibration.final, members).sum() for members in partition.members])

    @cached_property
    def _people(self) -> list[Array]:
        """For each domain, how many units each of its members' rows is."""
        return [self.units.base[rows] if self.units.design is None else np.ones(len(rows)) for rows in self.rows]

    @cached_property
    def headcounts(self) -> Array:
        """The people who answered in each domain."""
        return np.array([each.sum() for each in self._people])

    @cached_property
    def effective_sizes(self) -> Array:
        """Kish's effective size, (Σ w)² / Σ w², in each domain. It is 0 for a domain with nobody."""
        each = zip(self.weights, self._people, strict=True)
        return np.array([1 / (weights**2 / people).sum() if len(weights) else 0.0 for weights, people in each])

    @cached_property
    def _clusters(self) -> list[Array]:
        return [self.units.clusters(rows) for rows in self.rows]

    @cached_property
    def n_independent(self) -> Array:
        """The clusters that each domain is in, or else its people. With fewer than two it has no standard error."""
        return self.headcounts if self.units.design is None else np.array([each.sum() for each in self._clusters])

    def degrees_of_freedom(self, among: Sequence[int]) -> int | None:
        """The clusters that these domains are in, less their strata. Whole groups count their nonrespondents' too."""
        if self.units.design is None:
            return None
        groups = sorted({group for at in among for group in self.partition.within[at]})
        n_members = sum(len(self.rows[at]) for at in among)
        if groups and n_members == np.diff(self.calibration.starts)[groups].sum():
            return self.units.degrees_of_freedom(groups)
        return self.units.design.df_among(np.any([self._clusters[at] for at in among], axis=0))

    def centring_factors(self, among: Sequence[int]) -> Array:
        """For each of these domains, what makes up for the variance lost by centring it on its own mean."""
        design = self.units.design
        if design is None:
            return np.ones(len(among))
        shares = [np.bincount(design.cluster[self.rows[at]], self.weights[at], len(design.stratum)) for at in among]
        return design.centring_factors(np.array(shares))

    def bias(self, left_out: LeftOut | None, among: Sequence[int]) -> Bias:
        """The allowance for one domain, or for the differences of several. Each takes that of the groups it lies in."""
        groups = [list(self.partition.within[at]) for at in among]
        if left_out is None or not all(groups):
            return NO_ALLOWANCE
        if len(among) == 1:
            return left_out.of(groups[0])
        if self._are_groups:
            return left_out.between([own for (own,) in groups])
        return uncancelled([left_out.of(own) for own in groups])
