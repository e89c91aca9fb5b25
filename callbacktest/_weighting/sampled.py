"""The sampled units that weights are made for, group by group, with what is known of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from callbacktest._core.rates import REACHED, share
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.pickles import outdated
from callbacktest._utils.typing import Array
from callbacktest._weighting.cell_columns import CellColumns, sum_in_places
from callbacktest._weighting.standardisation import StratumMix

#: The kind of unit that follows the two of `_core.rates`. A disposition is kind * stages + stage, or 3 * stages if
#: never worked.
ANSWERED = 2


class TargetSource(Enum):
    """Where an auxiliary's target comes from."""

    FRAME = "all sampled units of each group"
    GROUP_TOTALS = "the population of each group"
    TOTALS = "the population of all groups together"


@dataclass(frozen=True)
class Auxiliary:
    source: TargetSource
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
    known: CellColumns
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
        return np.flatnonzero((self.disposition >= ANSWERED * self.n_stages) & (self.disposition < 3 * self.n_stages))

    @cached_property
    def respondent_rows(self) -> Array:
        return self.rows.take(self.respondents)

    def known_of_respondents(self, columns: slice | list[int] = slice(None)) -> CellColumns:
        """The known columns at the respondents, with no empty cell."""
        return self.known[columns].at(self.respondents) if self.known.cell is None else self._in_cells[columns]

    @cached_property
    def _in_cells(self) -> CellColumns:
        return self.known.at(self.respondents).compact()

    @cached_property
    def stage(self) -> Array:
        """The stage at which each respondent answered."""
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
        """Sum (..., rows) weights into (..., kinds, stages) totals. Units that were never worked are left out."""
        size = 3 * self.n_stages
        totals = [np.bincount(self.disposition, each, size + 1)[:size] for each in weights.reshape(-1, len(self.rows))]
        return np.reshape(totals, (*weights.shape[:-1], 3, self.n_stages))


@dataclass(frozen=True)
class SamplingVariance:
    """The design's variance of a sum of the rows' influences u, in two parts.

    With T_p the total of u in each *place* p, the variance is

        Σ_i scale_i u_i² + between(T).

    With clusters, they are the places, there are no scales, and `between` is the usual sum of their squared
    deviations within strata. Without clusters, the places are the strata, and `between` takes off their means:

        Σ_h c_h Σ_i (u_i − ū_h)² = Σ_i c_h u_i² − Σ_h (c_h / n_h) T_h²,   where c_h = (1 − f_h) n_h / (n_h − 1).
    """

    #: For each row.
    scales: Array | None
    place: Array
    #: c_h / n_h for each stratum, or None with clusters.
    centring: Array | None
    design: CodedDesign | None

    @staticmethod
    def of_frequencies(base: Array) -> SamplingVariance:
        """The variance for independent units, of which each row holds `base`."""
        n_units = base.sum()
        n_free = max(n_units - 1, 1)
        scales = share(np.array(n_units / n_free), base)
        return SamplingVariance(scales, np.zeros(len(base), dtype=np.intp), np.array([1 / n_free]), None)

    @staticmethod
    def of_design(design: CodedDesign) -> SamplingVariance:
        if not design.is_unclustered:
            return SamplingVariance(None, design.cluster, None, design)
        stratum = design.stratum[design.cluster]
        return SamplingVariance(design.scales[stratum], stratum, design.scales / np.bincount(design.stratum), design)

    @cached_property
    def n_places(self) -> int:
        return int(self.place.max()) + 1

    def of_sums(self, influence: Array) -> Array:
        """The (..., sums, sums) covariance, from each row's (..., sums, rows) influence."""
        totals = sum_in_places(influence.reshape(-1, len(self.place)), self.place, self.n_places)
        covariance = self.between(totals.reshape(*influence.shape[:-1], -1))
        if self.scales is not None:
            covariance += (influence * self.scales) @ influence.swapaxes(-1, -2)
        return covariance

    def between(self, totals: Array) -> Array:
        """The (..., sums, sums) part of the covariance that comes from the (..., sums, places) totals."""
        if self.centring is None:
            assert self.design is not None
            return _outer(self.design.deviations(totals))
        covariance = -(totals * self.centring) @ totals.swapaxes(-1, -2)
        if self.design is not None and (is_adjusted := self.design.is_adjusted).any():
            # Each of these strata has one unit, which is measured from the mean of all units.
            mean = totals.sum(axis=-1, keepdims=True) / len(self.place)
            covariance += _outer((totals[..., is_adjusted] - mean) * np.sqrt(self.design.scales[is_adjusted]))
        return covariance


def _outer(deviations: Array) -> Array:
    return deviations @ deviations.swapaxes(-1, -2)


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
    #: Where the automatic stages are only two, each row's disposition among three, which the allowance for bias needs.
    three_stages: Array | None = None
    #: What scaled the groups' base weights to the pooled mix of strata, if they were.
    mix: StratumMix | None = None
    #: If every group has the targets of all together: these units with the targets that they would otherwise have.
    unstandardised: SampledUnits | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "mix" not in state:
            raise outdated("fitted weighter")
        vars(self).update(state)

    @property
    def is_standardised(self) -> bool:
        return self.unstandardised is not None

    @cached_property
    def respondents(self) -> Array:
        """The respondents' row numbers, group after group."""
        return np.concatenate([group.respondent_rows for group in self.groups])

    @property
    def shares(self) -> Array:
        """Each group's share of all weight."""
        return self.sizes / self.sizes.sum()

    @property
    def is_finite(self) -> bool:
        """Whether the design has a finite population correction."""
        return self.design is not None and self.design.is_finite

    @cached_property
    def frame_columns(self) -> slice:
        """The known columns, if any of them has the frame's own mean as its target."""
        return slice(None if any(each.source is TargetSource.FRAME for each in self.auxiliaries) else 0)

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

    def clusters(self, rows: Array) -> Array:
        """A mask of the clusters that these rows lie in."""
        assert self.design is not None
        used = np.zeros(len(self.design.stratum), dtype=bool)
        used[self.design.cluster[rows]] = True
        return used

    def degrees_of_freedom(self, groups: Sequence[int]) -> int | None:
        """The design's degrees of freedom among the clusters in which these groups lie. None with no design."""
        if self.design is None:
            return None
        if (key := tuple(groups)) not in self._df:
            self._df[key] = self.design.df_among(self.clusters(np.hstack([self.groups[at].rows for at in groups])))
        return self._df[key]

    @cached_property
    def _df(self) -> dict[tuple[int, ...], int]:
        return {}

    def replicate(self, rng: np.random.Generator) -> Array:
        """Base weights for every row, by Rao and Wu's bootstrap. Any scaling for the strata is done again."""
        if self.design is not None:
            multipliers = self.design.cluster_multipliers(rng)
            if self.design.is_adjusted.any():
                # With the number of clusters held, a lone one moves a total by its distance from their mean.
                multipliers /= multipliers.mean()
            of_rows = multipliers.take(self.design.cluster)
            return self.base * of_rows if self.mix is None else self.mix.scaled(self.mix.base * of_rows)
        total = self.base.sum()
        n_draws = max(round(total) - 1, 1)
        if self._is_unweighted:
            return np.bincount(rng.integers(self.n_rows, size=n_draws), minlength=self.n_rows) * (total / n_draws)
        return rng.multinomial(n_draws, self.base / total) * (total / n_draws)

    @cached_property
    def base(self) -> Array:
        base = np.zeros(self.n_rows)
        for group in self.groups:
            base[group.rows] = group.base
        return base

    @cached_property
    def _is_unweighted(self) -> bool:
        return bool((self.base == 1).all())

    @cached_property
    def variance(self) -> SamplingVariance:
        if self.design is None:
            return SamplingVariance.of_frequencies(self.base)
        return SamplingVariance.of_design(self.design)

    def sampling_covariance(self, influence: Array) -> Array:
        """The (..., sums, sums) covariance, from the (..., sums, rows) influence of each of the groups' base weights.

        The influence is overwritten.
        """
        if self.mix is not None:
            self.mix.add_scaling(influence)
        return self.variance.of_sums(influence)

    @cached_property
    def places(self) -> list[Array]:
        """Each row's cluster, or its stratum if there are no clusters, by group."""
        return [self.variance.place.take(group.rows) for group in self.groups]

    @cached_property
    def scales(self) -> list[Array | None]:
        """Each row's variance multiplier, by group. None with clusters, where only their totals count."""
        scales = self.variance.scales
        return [None if scales is None else scales.take(group.rows) for group in self.groups]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """A weighter that 0.4 pickled asks for these classes before anything else in it can be checked."""
        if name in ("Source", "Variance"):
            raise outdated("fitted weighter")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
