"""The sampled units that weights are made for, group by group, with what is known of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from callbacktest._core.rates import REACHED
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.typing import Array

#: The kind of unit that follows the two of `_core.rates`. A disposition is kind * stages + stage, or 3 * stages if
#: never worked.
ANSWERED = 2


class Source(Enum):
    """Where an auxiliary's target comes from."""

    FRAME = "all sampled units of each group"
    GROUP_TOTALS = "the population of each group"
    TOTALS = "the population of all groups together"


@dataclass(frozen=True)
class Auxiliary:
    source: Source
    #: Its rows of `Group.known`: an indicator for each category; or a number, and perhaps an indicator that it is
    #: missing.
    columns: range
    is_categorical: bool
    #: Whether it is a number with two values, and so an indicator in all but name.
    is_binary: bool = False


@dataclass(frozen=True)
class Group:
    #: Row numbers, and for each row its base weight and its disposition in the survey as a whole.
    rows: Array
    base: Array
    disposition: Array
    n_stages: int
    #: (columns, rows): each auxiliary column less its target, in a unit common to all groups; 0 where it is missing.
    known: Array
    #: For each column, its standard deviation in that unit, and the share that have it among those asked.
    spread: Array
    coverage: Array

    def answering(self, has_answer: Array) -> Group:
        """The group for one outcome. Respondents outside the mask over all rows were reached, and did not answer."""
        skipped = (self.disposition // self.n_stages == ANSWERED) & ~has_answer[self.rows]
        return replace(self, disposition=self.disposition + skipped * (REACHED - ANSWERED) * self.n_stages)

    @cached_property
    def respondents(self) -> Array:
        """The respondents' places among the rows."""
        return np.flatnonzero(self.disposition // self.n_stages == ANSWERED)

    @cached_property
    def stage(self) -> Array:
        """Of each respondent."""
        return self.disposition[self.respondents] - ANSWERED * self.n_stages

    @cached_property
    def shares(self) -> Array:
        """Each row's share of the base weights."""
        return self.base / self.base.sum()

    @cached_property
    def respondent_shares(self) -> Array:
        """Each respondent's share of the respondents' base weights."""
        return self.base[self.respondents] / self.respondent_total

    @cached_property
    def respondent_total(self) -> float:
        return self.base[self.respondents].sum()

    def tabulate(self, weights: Array) -> Array:
        """(..., kinds, stages) from (..., rows). Units that were never worked are left out."""
        size = 3 * self.n_stages
        totals = [np.bincount(self.disposition, each, size + 1)[:size] for each in weights.reshape(-1, len(self.rows))]
        return np.reshape(totals, (*weights.shape[:-1], 3, self.n_stages))


@dataclass(frozen=True)
class SampledUnits:
    groups: list[Group]
    auxiliaries: list[Auxiliary]
    n_rows: int
    #: With none, units are independent, and the base weights are frequencies.
    design: CodedDesign | None
    #: What each group's weights sum to.
    sizes: Array
    #: "groups" if each size is a population count, "all" if only their sum is, and None if they are base weights.
    counted: str | None
    #: The least and the greatest adjustment of a base weight, as multiples of its group's average.
    bounds: tuple[float, float] | None

    @cached_property
    def respondents(self) -> Array:
        """Their row numbers, group after group."""
        return np.concatenate([group.rows[group.respondents] for group in self.groups])

    @property
    def shares(self) -> Array:
        """Each group's share of all weight."""
        return self.sizes / self.sizes.sum()

    def people(self, group: Group) -> Array:
        """How many units each of a group's rows is."""
        return group.base if self.design is None else np.ones(len(group.rows))

    def headcounts(self, group: Group) -> tuple[float, float]:
        """A group's respondents, and all its units."""
        return (
            (group.respondent_total, group.base.sum())
            if self.design is None
            else (len(group.respondents), len(group.rows))
        )

    def degrees_of_freedom(self, groups: list[int]) -> int | None:
        """The clusters less the strata in which these groups lie; None with no design."""
        if self.design is None:
            return None
        key = tuple(groups)
        if key not in self._df:
            used = np.zeros(len(self.design.stratum), dtype=bool)
            for at in groups:
                used[self.design.cluster[self.groups[at].rows]] = True
            self._df[key] = max(int(used.sum() - np.count_nonzero(np.bincount(self.design.stratum[used]))), 1)
        return self._df[key]

    @cached_property
    def _df(self) -> dict[tuple[int, ...], int]:
        return {}

    def replicate(self, rng: np.random.Generator) -> Array:
        """Base weights for every row, by Rao and Wu's bootstrap."""
        if self.design is not None:
            return self._base * replace(self.design, weights=np.ones(self.n_rows)).replicate_weights(rng)
        total = self._base.sum()
        n_draws = max(round(total) - 1, 1)
        if self._is_unweighted:
            return np.bincount(rng.integers(self.n_rows, size=n_draws), minlength=self.n_rows) * (total / n_draws)
        return rng.multinomial(n_draws, self._base / total) * (total / n_draws)

    @cached_property
    def _base(self) -> Array:
        base = np.zeros(self.n_rows)
        for group in self.groups:
            base[group.rows] = group.base
        return base

    @cached_property
    def _is_unweighted(self) -> bool:
        return bool((self._base == 1).all())

    def covariance(self, parts: list[Array]) -> Array:
        """The sampling covariance of sums over each group's rows, from their (sums, rows) terms, group after group."""
        design, each = self.design, list(zip(self.groups, parts, strict=True))
        if design is None:
            total, sums = self._base.sum(), np.concatenate([part.sum(axis=1) for part in parts])
            squares = (_products(part if self._is_unweighted else part / group.base, part) for group, part in each)
            return (linalg.block_diag(*squares) - np.outer(sums, sums) / total) * total / max(total - 1, 1)
        totals = np.hstack([adder @ part.T for adder, part in zip(self._adders, parts, strict=True)])
        if not design.is_unclustered:
            return design.covariance(totals)
        # No two groups share a cluster, so only the strata's means tie them together.
        scales = design.scales[design.stratum[design.cluster]]
        squares = (_products(part * scales[group.rows], part) for group, part in each)
        centring = design.scales * ~design.is_uncentred / np.bincount(design.stratum)
        return linalg.block_diag(*squares) - (totals.T * centring) @ totals

    @cached_property
    def _adders(self) -> list[sparse.csc_array]:
        """What sums each group's rows by cluster or, if each row is one, by stratum."""
        assert self.design is not None
        place = self.design.stratum[self.design.cluster] if self.design.is_unclustered else self.design.cluster
        return [
            sparse.csc_array((np.ones(len(rows)), place[rows], np.arange(len(rows) + 1)), (place.max() + 1, len(rows)))
            for rows in (group.rows for group in self.groups)
        ]


def _products(left: Array, right: Array) -> Array:
    """left @ right.T. For a few long rows, one product each is several times faster."""
    return np.array([right @ row for row in left]) if len(left) < 12 else left @ right.T
