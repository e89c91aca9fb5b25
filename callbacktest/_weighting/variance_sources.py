"""Add up the squares and products of the rows' influences on some totals, for each source of variance in a group.

A row's influence on a total is its own weighted value, plus a combination of a few columns that all totals share: the
auxiliaries, the fitted adjustment and the group's size. Totals over many domains therefore cost little more than one.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.adjustments import Adjustment, Dependence
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.cell_columns import CellColumns, sum_in_places
from callbacktest._weighting.partition import Partition, take
from callbacktest._weighting.sampled import SamplingVariance

# The numbers in the shared columns that are worth keeping for many outcomes: about 100 MB.
_COLUMNS_BUDGET = 12_000_000
# For more totals than this, columns that are in cells are quicker to sum in clusters than rows are.
_FEW = 3


class Terms:
    """One group's part of some (variables, domains) totals. Values that are in cells have those of its constraints."""

    def __init__(self, values: CellColumns, partition: Partition, group: int) -> None:
        self.shape = len(values), len(partition.members)
        self.members = {at: each[group] for at, each in enumerate(partition.within) if group in each}
        self.values = {at: values.at(members) for at, members in self.members.items()}

    def of(self, variables: Array) -> Terms:
        other = copy(self)
        other.shape = len(variables), self.shape[1]
        other.values = {at: each[variables.tolist()] for at, each in self.values.items()}
        return other

    def sums(self, columns: Array) -> Array:
        """(variables, domains, columns): of the values times (columns, respondents)."""
        found = np.zeros((*self.shape, len(columns)))
        for at, members in self.members.items() if len(columns) else ():
            found[:, at] = self.values[at].sums(take(columns, members)).T
        return found

    def products(self, columns: CellColumns, weights: Array) -> Array:
        """The same with the constraints' columns, under weights that may be each variable's own."""
        found = np.zeros((*self.shape, len(columns)))
        for at, members in self.members.items():
            if (own := self.values[at]).cell is None or columns.cell is None:
                found[:, at] = columns.at(members).sums(own.in_full * take(weights, members))
            else:
                found[:, at] = (own.table * own.in_cells(take(weights, members))) @ columns.table.T
        return found


class Parts(NamedTuple):
    """What each row's influence on one group's part of some totals is made of."""

    terms: Terms
    #: (variables, domains, columns): the regression on the constraints; and (..., 1) on the group's size.
    slopes: Array
    on_size: Array
    #: As for `Totals.covariance`.
    less: Sequence[int] = ()
    direct: Array | None = None


class _Columns(NamedTuple):
    """What a source of variance needs of its shared columns: their totals in each place; and if rows count by
    themselves, their products with each other, and their part in a product with a respondent's own value."""

    totals: Array
    products: Array
    at_respondents: Array


class CovarianceSum:
    """The parts of a covariance, as the groups add to them."""

    def __init__(self, shape: tuple[int, int], variance: SamplingVariance, is_joint: bool) -> None:
        self.is_joint, self.totals, self._variance = is_joint, np.zeros((*shape, variance.n_places)), variance
        batches, size = (1, shape[0] * shape[1]) if is_joint else shape
        self.squares = np.zeros((batches, size, size))

    def whole(self) -> Array:
        return self.squares + self._variance.between(self.flat(self.totals))

    def flat(self, array: Array) -> Array:
        """From (variables, domains, ...) to the batches of sums whose products are wanted."""
        return array.reshape(1, -1, array.shape[-1]) if self.is_joint else array

    def add_products(self, domains: Array, left: Array, right: Array) -> None:
        """Of (variables, `domains`, terms) arrays, made symmetric."""
        n_variables, n_domains, _ = self.totals.shape
        at = (np.arange(n_variables)[:, None] * n_domains + domains).ravel() if self.is_joint else domains
        products = self.flat(left) @ self.flat(right).swapaxes(1, 2)
        self.squares[:, at[:, None], at] += (products + products.swapaxes(1, 2)) / 2

    def add_squares(self, domain: int, terms: CellColumns, scales: Array) -> None:
        """Of (variables, terms) values that belong to one domain."""
        values, scales = terms.table, terms.in_cells(scales)
        if self.is_joint:
            own = slice(domain, None, self.totals.shape[1])
            self.squares[0, own, own] += (values * scales) @ values.T
        else:
            self.squares[:, domain, domain] += values**2 @ scales


class VarianceSource:
    """One source of variance in one group: who was sampled; or, with its own `scales`, who responded.

    A respondent's residual counts at its `widened` weight. A weight that is `held` at a bound follows only its own
    base weight and their sum, which move by `base_moves`. The others move by `own_moves`, or else by 1, and follow the
    adjustment. If the frame's means and the group's size move too, `to_frame` leads from the constraints to the known
    columns. `widened` and `held` may have a row for each variable.
    """

    def __init__(
        self,
        calibration: Calibration,
        at: int,
        widened: Array,
        held: Array | None,
        base_moves: Array | float,
        own_moves: Array | None,
        dependence: Dependence,
        scales: Array | None,
        to_frame: Array | None,
        is_reused: bool,
    ) -> None:
        units, self._is_sampling, self._is_reused = calibration.units, scales is None, is_reused
        self._at, self._group = at, calibration.groups[at]
        self._values, self._to_frame = calibration.constraints[at].values, to_frame
        self._known, self._base_moves = self._group.known[units.frame_columns], base_moves
        self._place, self._n_places = units.places[at], units.variance.n_places
        self._scales = units.scales[at] if scales is None else scales
        self._free, self._held, self._dependence = widened if held is None else widened - held, held, dependence
        self._direct = self._free if own_moves is None else self._free * own_moves
        if held is not None:
            self._direct = self._direct + held * base_moves

    def add(self, parts: Parts, found: CovarianceSum) -> None:
        is_used = np.logical_or(parts.slopes.any(axis=(0, 2)), parts.on_size.any(axis=(0, 2)))
        is_used[list(parts.terms.members)] = True
        if not len(domains := np.flatnonzero(is_used)):
            return
        size = len(self._values) + len(self._dependence.slopes) + 1 + len(parts.less)
        is_cheap = self._is_reused and size * len(self._group.rows) <= _COLUMNS_BUDGET
        is_sparse = self._scales is None and self._values.cell is not None
        is_cheap |= len(parts.slopes) * len(domains) > (min(_FEW, size) if is_sparse else size)
        is_by_columns = is_cheap and parts.direct is None and self._direct.ndim == 1
        (self._add_by_columns if is_by_columns else self._add_by_rows)(parts, domains, found)

    def _add_by_rows(self, parts: Parts, domains: Array, found: CovarianceSum) -> None:
        """Write out each row's influence, which is quicker for a few totals."""
        group, terms, shape = self._group, parts.terms, (len(parts.slopes), len(domains), -1)
        slopes = parts.slopes[:, domains].reshape(-1, len(self._values))
        residuals = self._values.combined(-slopes)
        own = residuals.reshape(shape)
        for at, members in terms.members.items():
            own[:, domains.searchsorted(at), members] += terms.values[at].in_full
        if self._to_frame is None:
            flat = np.zeros((len(slopes), len(group.rows)))
        else:
            on_frame = slopes @ self._to_frame
            if parts.less:
                on_frame.reshape(shape)[range(len(own)), domains.searchsorted(self._at), parts.less] -= 1
            flat = self._known.combined(on_frame)
            flat += parts.on_size[:, domains].reshape(-1, 1)
            flat *= group.shares
        if len(self._dependence.slopes):
            on_adjustment = (own * self._free[..., None, :]).reshape(residuals.shape) @ self._dependence.slopes.T
            flat += on_adjustment @ self._dependence.influence
        on_sum = None if self._held is None else own @ self._held[..., None]
        own *= self._direct[..., None, :]
        if on_sum is not None:
            own -= on_sum * (group.respondent_shares * self._base_moves)
        if parts.direct is not None:
            direct = parts.direct * self._base_moves
            for at, members in terms.members.items():
                own[:, domains.searchsorted(at), members] += take(direct, members)
        for row, values in zip(flat, residuals, strict=True):
            np.add.at(row, group.respondents, values)
        if self._scales is not None:
            found.add_products(domains, (flat * self._scales).reshape(shape), flat.reshape(shape))
        if self._is_sampling:
            found.totals[:, domains] += self._in_places(flat).reshape(shape)

    def _add_by_columns(self, parts: Parts, domains: Array, found: CovarianceSum) -> None:
        """Expand the square of own part plus shared part, so that each respondent is visited for its own domain
        only."""
        terms, columns = parts.terms, self._columns_less(parts.less) if parts.less else self._columns
        each = [parts.slopes, terms.sums(self._slopes) - parts.slopes @ self._of_columns]
        if self._to_frame is not None:
            each += [parts.on_size, np.zeros((*terms.shape, len(parts.less)))]
            if parts.less:
                each[-1][:, self._at] = -np.eye(len(parts.less))
        coefficients = np.concatenate(each, axis=2)[:, domains]
        if self._scales is not None:
            crossed = terms.sums(columns.at_respondents)[:, domains]
            found.add_products(domains, 2 * crossed + coefficients @ columns.products, coefficients)
        if self._is_sampling:
            found.totals[:, domains] += coefficients @ columns.totals
        for at, members in terms.members.items():
            own, direct = terms.values[at], self._direct[members]
            if self._scales is not None:
                found.add_squares(at, own, self._squared[members])
            if self._is_sampling:
                found.totals[:, at] += own.in_places(direct, self._respondent_place[members], self._n_places)

    @cached_property
    def _columns(self) -> _Columns:
        return self._columns_less(())

    def _columns_less(self, less: Sequence[int]) -> _Columns:
        """One for each constraint, with its part in the frame's means; then those of the adjustment, the group's size,
        and these known columns."""
        group, size = self._group, len(self._values)
        if self._scales is None:
            totals = self._in_clusters(less)
            return _Columns(totals, *np.empty((2, 0, len(totals))))
        if self._to_frame is None:
            columns = np.vstack([np.zeros((size, len(group.rows))), self._influence])
        else:
            of_base = [group.shares, self._known[list(less)].in_full * group.shares]
            columns = np.vstack([self._known.combined(self._to_frame), self._influence, *of_base])
            columns[:size] *= group.shares
        for row, values in zip(columns, self._values.table, strict=False):
            np.subtract.at(row, group.respondents, self._values.for_rows(values) * self._direct)
        at_respondents, totals = columns.take(group.respondents, axis=1), self._in_places(columns)
        at_respondents *= self._scales[group.respondents] * self._direct
        columns *= np.sqrt(self._scales)
        return _Columns(totals, columns @ columns.T, at_respondents)

    def _in_clusters(self, less: Sequence[int]) -> Array:
        """The totals of those columns, which need not be written out for that."""
        own = -self._values.in_places(self._direct, self._respondent_place, self._n_places)
        if self._to_frame is None:
            return np.vstack([own, self._in_places(self._influence)])
        known = self._known.in_places(self._group.shares, self._place, self._n_places)
        others = self._in_places(np.vstack([self._influence, self._group.shares]))
        return np.vstack([own + self._to_frame @ known, others, known[list(less)]])

    def _in_places(self, values: Array) -> Array:
        return sum_in_places(values, self._place, self._n_places)

    @cached_property
    def _slopes(self) -> Array:
        """Those of the weights in the adjustment's quantities, and in the base weights' sum if any are held."""
        slopes = self._dependence.slopes * self._free
        return slopes if self._held is None else np.vstack([slopes, -self._held])

    @cached_property
    def _influence(self) -> Array:
        """Each row's, on the same."""
        if self._held is None:
            return self._dependence.influence
        on_sum = np.zeros(len(self._group.rows))
        on_sum[self._group.respondents] = self._group.respondent_shares * self._base_moves
        return np.vstack([self._dependence.influence, on_sum])

    @cached_property
    def _of_columns(self) -> Array:
        return self._values.sums(self._slopes).T

    @cached_property
    def _squared(self) -> Array:
        assert self._scales is not None
        return self._direct**2 * self._scales[self._group.respondents]

    @cached_property
    def _respondent_place(self) -> Array:
        return self._place.take(self._group.respondents)


def drift_sources(calibration: Calibration, at: int, change: Array) -> list[VarianceSource]:
    """A change in weights is all a matter of who responded when, so a finite population does not shrink its
    variance."""
    design, group = calibration.units.design, calibration.groups[at]
    scales = [None, design.fractions[group.rows]] if design is not None and design.is_finite else [None]
    fixed = Adjustment(group).on_base_weights
    return [VarianceSource(calibration, at, change, None, 1.0, None, fixed, each, None, False) for each in scales]
