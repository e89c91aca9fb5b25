"""The influence function of a calibrated total, and the Taylor-linearised variance that follows from it.

In one group, let the weights w give a total Σ w_j y_j. Raking ties them to some columns z, so what moves the total is
each respondent's residual e_j = y_j − B·z_j from the regression on those columns (Deville and Särndal, 1992). The
influence of row i, which may be a nonrespondent, is

    u_i = a_i e_i  +  Σ_q d_qi Σ_j g_qj e_j  +  s_i (B·x_i + N)
          own         through the fit           through the frame

own
    a_i is the respondent's weight, times how far the source of variance moves it. It is 0 for a nonrespondent.
through the fit
    The weights depend on a few fitted quantities q, such as the stages' shares. d_qi is the row's influence on one, and
    g_qj is the slope of weight j in it.
through the frame
    Targets that come from the frame are estimates too. s_i is the row's share of the base weights, x_i its columns
    less their means, and N the slope of the total in the logarithm of the group's size. If the groups are
    standardised, all of them have the pooled means as targets. B in this term is then the sum of every group's slopes,
    times the share of all base weights that the row's own group holds.

A `VarianceSource` holds a, d, g and s, which all totals share. A `GroupPart` holds y, B and N for some totals.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from callbacktest._core.rates import share
from callbacktest._utils.memory import require_memory
from callbacktest._utils.typing import Array
from callbacktest._weighting.adjustments import Adjustment, Dependence
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.cell_columns import CellColumns, sum_in_places
from callbacktest._weighting.covariance_sum import CovarianceSum
from callbacktest._weighting.partition import DomainValues, take
from callbacktest._weighting.raking import solve_active
from callbacktest._weighting.sampled import Group

# For more totals than this, columns that are in cells are quicker to sum in clusters than rows are.
_FEW_TOTALS = 3
#: The arrays over all rows that are held at once for each standardised total.
COPIES_OF_ROWS = 4


class GroupPart(NamedTuple):
    """One group's part of some (variables, domains) totals: the y, B and N of the influence function."""

    values: DomainValues
    #: B is (variables, domains, columns), and N is (variables, domains, 1).
    slopes: Array
    on_size: Array
    #: For each variable, a known column whose mean in the frame is taken from the total of the group's own domain.
    subtracted: Sequence[int] = ()
    #: (variables, respondents): a further influence on the respondent's own domain, which no weight carries.
    unweighted: Array | None = None
    #: (variables, domains, known columns): the B of the frame's term, if the targets are pooled.
    on_pooled_frame: Array | None = None


class _SharedColumns(NamedTuple):
    """What is needed of the columns C over the rows in u = a y + c·C, where only a y and c depend on the total."""

    #: (columns, places): their totals.
    totals: Array
    #: (columns, columns) and (columns, respondents): Σ scale C C′, and scale a C. Rows in clusters need neither.
    products: Array
    with_own: Array


@dataclass(frozen=True, kw_only=True)
class VarianceSource:
    """One source of variance in one group. Make it with `sampling`, `response` or `shift`."""

    calibration: Calibration
    #: The group's position.
    at: int
    #: a, for each respondent.
    own: Array
    #: g and d.
    through_fit: Dependence
    #: (raked columns, known columns): what makes the columns x. None if the frame's targets do not move.
    to_frame: Array | None = None
    #: How far the source moves each respondent's log base weight.
    base_moves: Array | float = 1.0
    #: Whether the design's formula sums the influences. If not, rows are independent, and each squared influence
    #: counts at its stratum's sampling fraction.
    is_sampled: bool

    @staticmethod
    def sampling(calibration: Calibration, at: int) -> VarianceSource:
        """Who was sampled. Each row's base weight moves in proportion to itself."""
        columns = calibration.constraints[at]
        own, through_fit = _through_weights(calibration, at, 1.0, 1.0, calibration.adjustments[at].on_base_weights)
        to_frame = (columns.coding * columns.is_frame[:, None])[:, calibration.units.frame_columns]
        return VarianceSource(
            calibration=calibration, at=at, own=own, through_fit=through_fit, to_frame=to_frame, is_sampled=True
        )

    @staticmethod
    def response(calibration: Calibration, at: int) -> VarianceSource:
        """Who responded. It restores the part of that variance which a finite population correction takes away.

        A respondent's base weight moves by √(1 − ρ), for its chance ρ of answering. The frame does not move.
        """
        noise = calibration.response_noise[at]
        own_moves, of_factors = calibration.adjustments[at].on_moves(noise)
        own, through_fit = _through_weights(calibration, at, noise, own_moves, of_factors)
        return VarianceSource(
            calibration=calibration, at=at, own=own, through_fit=through_fit, base_moves=noise, is_sampled=False
        )

    @staticmethod
    def shift(calibration: Calibration, at: int, change: Array, is_sampled: bool) -> VarianceSource:
        """The noise in the shift between assumptions, Σ change_j y_j, where the `change` in weights is taken as fixed.

        The weights on both sides of it meet the same targets, so only the own term is left, with a = change.
        """
        nothing_fitted = Adjustment(calibration.groups[at]).on_base_weights
        return VarianceSource(
            calibration=calibration, at=at, own=change, through_fit=nothing_fitted, is_sampled=is_sampled
        )

    def add(self, part: GroupPart, covariance: CovarianceSum) -> None:
        """Add this source's variance of the group's `part` to the `covariance`, by the quicker of two routes."""
        is_moved = np.logical_or(part.slopes.any(axis=(0, 2)), part.on_size.any(axis=(0, 2)))
        is_moved[list(part.values.members)] = True
        domains = np.flatnonzero(is_moved)
        if not len(domains):
            return
        most_by_rows = len(self._raked_columns) + len(self.through_fit.slopes) + 1 + len(part.subtracted)
        if self._scales is None and self._raked_columns.cell is not None:
            most_by_rows = min(_FEW_TOTALS, most_by_rows)
        if len(part.slopes) * len(domains) > most_by_rows and part.unweighted is None:
            self._add_by_columns(part, domains, covariance)
        else:
            self._add_by_rows(part, domains, covariance)

    @staticmethod
    def add_standardised(sources: list[VarianceSource], parts: list[GroupPart], covariance: CovarianceSum) -> None:
        """Add the variance of sampling in standardised groups, where each row has an influence on every group."""
        units = sources[0].calibration.units
        n_variables, n_domains = parts[0].values.shape
        size = f"The errors of {n_variables * n_domains:,} standardised estimates from {units.n_rows:,} units need"
        require_memory(8 * COPIES_OF_ROWS * n_variables * n_domains * units.n_rows, size, "Use fewer subpopulations")
        pooled_slopes = sum(part.slopes @ source.to_frame for source, part in zip(sources, parts, strict=True))
        influence = np.zeros((n_variables, n_domains, units.n_rows))
        for source, part in zip(sources, parts, strict=True):
            group = source._group
            own_part = part._replace(on_pooled_frame=pooled_slopes * group.base.sum() / units.base.sum())
            influence[..., group.rows] = source._influence(own_part, np.arange(n_domains))
        covariance.add_all_rows(influence, units)

    # The plain route, for a few totals: write out each row's influence.

    def _add_by_rows(self, part: GroupPart, domains: Array, covariance: CovarianceSum) -> None:
        influence = self._influence(part, domains)
        if self._scales is not None:
            covariance.add_products(domains, influence * self._scales, influence)
        if self.is_sampled:
            totals = self._in_places(influence.reshape(-1, influence.shape[2]))
            covariance.totals[:, domains] += totals.reshape(*influence.shape[:2], -1)

    def _influence(self, part: GroupPart, domains: Array) -> Array:
        """u, as (variables, domains, rows)."""
        shape = len(part.slopes), len(domains), -1
        slopes = part.slopes[:, domains].reshape(-1, len(self._raked_columns))

        # e = y − B·z, with a row for each total
        residuals = self._raked_columns.combined(-slopes)
        for domain, members in part.values.members.items():
            residuals.reshape(shape)[:, domains.searchsorted(domain), members] += part.values.of_domain[domain].in_full

        influence = self._through_frame(part, domains, slopes)
        if len(self.through_fit.slopes):
            influence += residuals @ self.through_fit.slopes.T @ self.through_fit.influence

        # The residuals' memory is reused for a e.
        own = np.multiply(residuals, self.own, out=residuals)
        if part.unweighted is not None:
            unweighted = part.unweighted * self.base_moves
            for domain, members in part.values.members.items():
                own.reshape(shape)[:, domains.searchsorted(domain), members] += take(unweighted, members)
        for of_rows, of_respondents in zip(influence, own, strict=True):
            np.add.at(of_rows, self._group.respondents, of_respondents)
        return influence.reshape(shape)

    def _through_frame(self, part: GroupPart, domains: Array, slopes: Array) -> Array:
        """s (B·x + N), as (totals, rows), from the (totals, columns) slopes B."""
        if self.to_frame is None:
            return np.zeros((len(slopes), len(self._group.rows)))
        if part.on_pooled_frame is None:
            on_known = slopes @ self.to_frame
        else:
            on_known = part.on_pooled_frame[:, domains].reshape(len(slopes), -1)
        for variable, column in enumerate(part.subtracted):
            on_known[variable * len(domains) + domains.searchsorted(self.at), column] -= 1
        influence = self._known_columns.combined(on_known)
        influence += part.on_size[:, domains].reshape(-1, 1)
        influence *= self._group.shares
        return influence

    # The fast route, for many totals. Collecting the terms of u by B gives u = a y + c·C, where
    #
    #     columns C:        s x − a z    d              s    s × (each subtracted column)
    #     coefficients c:   B            Σ_j g_j e_j    N    −1
    #
    # Then Σ scale u² = Σ scale a² y² + (2 Σ scale a y C + c Σ scale C C′)·c. All totals share C, and y is 0 outside a
    # total's own domain. So totals over many domains cost little more than one.

    def _add_by_columns(self, part: GroupPart, domains: Array, covariance: CovarianceSum) -> None:
        values = part.values
        columns = self._shared_columns(part.subtracted) if part.subtracted else self._usual_columns
        coefficients = self._coefficients(part)[:, domains]
        if self._scales is not None:
            with_own = values.sums(columns.with_own)[:, domains]
            covariance.add_products(domains, 2 * with_own + coefficients @ columns.products, coefficients)
            scaled_squares = self._scales[self._group.respondents] * self.own**2
            for domain, members in values.members.items():
                covariance.add_squares(domain, values.of_domain[domain], scaled_squares[members])
        if self.is_sampled:
            covariance.totals[:, domains] += coefficients @ columns.totals
            for domain, members in values.members.items():
                place = self._respondent_place[members]
                own_totals = values.of_domain[domain].in_places(self.own[members], place, self._n_places)
                covariance.totals[:, domain] += own_totals

    def _coefficients(self, part: GroupPart) -> Array:
        """c, as (variables, domains, columns)."""
        # Σ g e = Σ g y − B·Σ g z
        on_fit = part.values.sums(self.through_fit.slopes) - part.slopes @ self._raked_on_fit
        if self.to_frame is None:
            return np.concatenate([part.slopes, on_fit], axis=2)
        on_subtracted = np.zeros((*part.values.shape, len(part.subtracted)))
        if part.subtracted:
            on_subtracted[:, self.at] = -np.eye(len(part.subtracted))
        return np.concatenate([part.slopes, on_fit, part.on_size, on_subtracted], axis=2)

    @cached_property
    def _raked_on_fit(self) -> Array:
        """Σ g z, as (raked columns, fitted quantities)."""
        return self._raked_columns.sums(self.through_fit.slopes).T

    @cached_property
    def _usual_columns(self) -> _SharedColumns:
        return self._shared_columns(())

    def _shared_columns(self, subtracted: Sequence[int]) -> _SharedColumns:
        if self._scales is None:
            totals = self._cluster_totals(subtracted)
            not_needed = np.empty((0, len(totals)))
            return _SharedColumns(totals, not_needed, not_needed)
        respondents = self._group.respondents
        columns = self._written_out(subtracted)
        totals = self._in_places(columns)
        with_own = columns.take(respondents, axis=1)
        with_own *= self._scales[respondents] * self.own
        columns *= np.sqrt(self._scales)
        return _SharedColumns(totals, columns @ columns.T, with_own)

    def _written_out(self, subtracted: Sequence[int]) -> Array:
        """C, as (columns, rows)."""
        group = self._group
        n_raked = len(self._raked_columns)
        if self.to_frame is None:
            columns = np.vstack([np.zeros((n_raked, len(group.rows))), self.through_fit.influence])
        else:
            in_frame = self._known_columns.combined(self.to_frame)
            of_subtracted = self._known_columns[list(subtracted)].in_full * group.shares
            columns = np.vstack([in_frame, self.through_fit.influence, group.shares, of_subtracted])
            columns[:n_raked] *= group.shares
        for column, raked in zip(columns[:n_raked], self._raked_columns.table, strict=True):
            np.subtract.at(column, group.respondents, self._raked_columns.for_rows(raked) * self.own)
        return columns

    def _cluster_totals(self, subtracted: Sequence[int]) -> Array:
        """The totals of C in each cluster, found from cells without writing C out."""
        shares = self._group.shares
        of_raked = self._raked_columns.in_places(self.own, self._respondent_place, self._n_places)
        of_fit = self._in_places(self.through_fit.influence)
        if self.to_frame is None:
            return np.vstack([-of_raked, of_fit])
        of_known = self._known_columns.in_places(shares, self._place, self._n_places)
        of_size = self._in_places(shares[None])
        return np.vstack([self.to_frame @ of_known - of_raked, of_fit, of_size, of_known[list(subtracted)]])

    # The group's columns, and its place in the design.

    @property
    def _group(self) -> Group:
        return self.calibration.groups[self.at]

    @property
    def _raked_columns(self) -> CellColumns:
        """z, for the respondents."""
        return self.calibration.constraints[self.at].values

    @property
    def _known_columns(self) -> CellColumns:
        return self._group.known[self.calibration.units.frame_columns]

    @cached_property
    def _scales(self) -> Array | None:
        """What each row's squared influence is multiplied by. None if only clusters' totals count."""
        units = self.calibration.units
        if self.is_sampled:
            return units.scales[self.at]
        assert units.design is not None
        return units.design.fractions[self._group.rows]

    @property
    def _place(self) -> Array:
        return self.calibration.units.places[self.at]

    @cached_property
    def _respondent_place(self) -> Array:
        return self._place.take(self._group.respondents)

    @property
    def _n_places(self) -> int:
        return self.calibration.units.variance.n_places

    def _in_places(self, values: Array) -> Array:
        return sum_in_places(values, self._place, self._n_places)


def _through_weights(
    calibration: Calibration, at: int, base_moves: Array | float, own_moves: Array | float, of_factors: Dependence
) -> tuple[Array, Dependence]:
    """a, and g with d, for a source that moves the base weights.

    A free weight is its base weight times its factor of adjustment, before raking. It moves by `own_moves`, and its
    log factor depends on the fit as `of_factors` says. A weight at a bound is a fixed multiple of its share of the
    respondents' base weights. It moves by `base_moves`, and the logarithm of their sum is one more fitted quantity.
    """
    weights = _enlarged_weights(calibration, at)
    is_held = calibration.is_held(at)
    if not is_held.any():
        return weights * own_moves, replace(of_factors, slopes=of_factors.slopes * weights)
    group = calibration.groups[at]
    held = weights * is_held
    free = weights - held
    on_sum = np.zeros(len(group.rows))
    on_sum[group.respondents] = group.respondent_shares * base_moves
    through_fit = Dependence(
        slopes=np.vstack([of_factors.slopes * free, -held]), influence=np.vstack([of_factors.influence, on_sum])
    )
    return free * own_moves + held * base_moves, through_fit


def _enlarged_weights(calibration: Calibration, at: int) -> Array:
    """The weights times √(1 + p / (r − p) × (1 − r / n)), since residuals are smaller than errors.

    The group has n units and r respondents, to which p parameters were fitted. p counts as at most r / 2. The frame's
    term gives back the share r / n of what fitting takes away. It does not in a difference of standardised groups,
    where that term cancels, so they take √(r / (r − p)), or the like for their clusters if that is larger.
    """
    units = calibration.units
    adjustment = calibration.adjustments[at]
    n_respondents, n_units = units.headcounts(adjustment.group)
    n_raked = calibration.is_active[at][1 : calibration.constraints[at].n_own].sum()
    n_fitted = min(n_raked + adjustment.n_parameters, n_respondents / 2)
    if units.is_standardised:
        lost = max(n_fitted / n_respondents, _share_lost_by_clusters(calibration, at))
        return calibration.weights[at] / np.sqrt(1 - lost)
    return calibration.weights[at] * np.sqrt(1 + n_fitted / (n_respondents - n_fitted) * (1 - n_respondents / n_units))


def _share_lost_by_clusters(calibration: Calibration, at: int) -> float:
    """The share of a group's degrees of freedom between clusters that the raked columns use up. It is at most a half.

    They use trace(P⁻¹ P_between), where P = Σ w z z′, and P_between is its part between the clusters of each stratum.
    So a column that is constant within clusters uses one, and a column that is constant within strata uses none.
    """
    units = calibration.units
    design = units.design
    if design is None or design.is_unclustered:
        return 0.0
    columns = calibration.constraints[at].values
    weights = calibration.weights[at]
    cluster = units.places[at].take(calibration.groups[at].respondents)
    # The first column is all ones, so the first total is the weight.
    of_clusters = columns.in_places(weights, cluster, len(design.stratum))
    of_strata = sum_in_places(of_clusters, design.stratum, len(design.factor))
    between = share(of_clusters, of_clusters[0]) @ of_clusters.T - share(of_strata, of_strata[0]) @ of_strata.T
    n_used = np.trace(solve_active(columns.products(columns.in_cells(weights)), calibration.is_active[at], between))
    df = np.count_nonzero(of_clusters[0]) - np.count_nonzero(of_strata[0])
    return min(n_used / max(df, 1), 0.5)
