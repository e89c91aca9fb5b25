"""The covariance of weighted totals, allowing for both steps, for the frame's own targets, and for the design.

A row's influence on a total is its own weighted value, plus a combination of a few columns that all totals share: the
auxiliaries, the fitted adjustment and the group's size. Totals over many domains therefore cost little more than one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.adjustments import Adjustment, Dependence
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.cell_columns import CellColumns
from callbacktest._weighting.raking import free_weights, solve_active

# The numbers in the shared columns that are worth keeping even for a few totals: about 100 MB.
_COLUMNS_BUDGET = 12_000_000

#: Positions among the respondents, in increasing order.
Members = Array | slice


def take(values: Array, members: Members) -> Array:
    """Along the last axis."""
    return values[..., members] if isinstance(members, slice) else values.take(members, axis=-1)


@dataclass(frozen=True)
class Partition:
    """A calibration's respondents, sorted into domains. Some may be in none."""

    #: For each domain: its members; and for each group that has any, their positions within it.
    members: list[Members]
    within: list[dict[int, Members]]

    @staticmethod
    def of(calibration: Calibration, domain: Array, size: int) -> Partition:
        """From each respondent's domain, or -1."""
        order, starts = np.argsort(domain.astype(np.int16), kind="stable"), calibration.starts
        _, *members = np.split(order, np.bincount(domain + 1, minlength=size + 1).cumsum()[:-1])
        within = []
        for own in members:
            parts = np.split(own, own.searchsorted(starts[1:-1]))
            within.append({group: _compact(part - starts[group]) for group, part in enumerate(parts) if len(part)})
        return Partition(list(map(_compact, members)), within)


def _compact(positions: Array) -> Members:
    is_run = len(positions) and positions[-1] - positions[0] + 1 == len(positions)
    return slice(positions[0], positions[-1] + 1) if is_run else positions


class _Terms:
    """One group's part of some (variables, domains) totals. Values that are in cells have those of its constraints."""

    def __init__(self, values: CellColumns, partition: Partition, group: int, direct: Array | None = None) -> None:
        self.shape = len(values), len(partition.members)
        self.members = {at: each[group] for at, each in enumerate(partition.within) if group in each}
        self.values = {at: values.at(members) for at, members in self.members.items()}
        self.direct = direct

    def sums(self, columns: Array) -> Array:
        """(variables, domains, columns): of the values times (columns, respondents)."""
        found = np.zeros((*self.shape, len(columns)))
        for at, members in self.members.items() if len(columns) else ():
            found[:, at] = self.values[at].sums(take(columns, members)).T
        return found

    def products(self, columns: CellColumns, weights: Array) -> Array:
        """The same with the constraints' columns, under these weights."""
        found = np.zeros((*self.shape, len(columns)))
        for at, members in self.members.items():
            if (own := self.values[at]).cell is None or columns.cell is None:
                found[:, at] = columns.at(members).sums(own.in_full * weights[members])
            else:
                found[:, at] = (own.table * own.in_cells(weights[members])) @ columns.table.T
        return found


class _Columns(NamedTuple):
    """What a source of variance needs of its shared columns: their totals in each place; and if rows count by
    themselves, their products with each other, and their part in a product with a respondent's own value."""

    totals: Array
    products: Array
    at_respondents: Array


class Linearisation:
    """What the errors of all variables under one calibration share."""

    def __init__(self, calibration: Calibration, inverses: list[Array], is_reused: bool) -> None:
        self.calibration, self.units = calibration, calibration.units
        self._groups = [_InGroup(calibration, at, inverse, is_reused) for at, inverse in enumerate(inverses)]
        self.has_drift = False
        self._drift: list[tuple[Array, list[_Source]]] = []

    @staticmethod
    def of_each(calibrations: list[Calibration], is_reused: bool = False) -> Iterator[Linearisation]:
        """For calibrations of the same respondents, whose columns' products are then found together.

        Each is made only when it is asked for, since it holds several numbers for every respondent.
        """
        first, inverses = calibrations[0], []
        for at, (group, columns) in enumerate(zip(first.groups, first.constraints, strict=True)):
            weights, own = np.array([each.weights[at] for each in calibrations]), slice(columns.n_own)
            products = columns.products(
                columns.values.in_cells(free_weights(weights, group.respondent_shares, first.units.bounds))
            )
            is_active = np.array([columns.without(each.left_out)[own] for each in calibrations])
            inverses.append(solve_active(products[:, own, own], is_active, np.eye(columns.n_own)))
        return (Linearisation(own, each, is_reused) for own, *each in zip(calibrations, *inverses, strict=True))

    def covariance(
        self,
        values: Array | list[CellColumns],
        partition: Partition,
        is_joint: bool = False,
        less: Array | None = None,
        direct: Array | None = None,
    ) -> Array:
        """Of the weighted totals of (variables, respondents) values in each domain, on the user's scale.

        It is (variables, domains, domains); or if joint, (1, variables * domains, variables * domains). If the domains
        are the groups, `less` takes from each total a (variables, known columns) combination of its frame's means.
        `direct` is a further influence of each respondent on its own domain's total, which no weight carries.
        The values may also be given group by group.
        """
        units, (each, products) = self.units, self._terms(values, partition, direct)
        shape = each[0][1].shape
        totals = [own.sums(group.weights[None]) for group, own in each]
        shared = self._shared_slopes(products)
        # If only the whole population's size is known, one group can gain only what the others lose.
        mean = sum(totals) / units.sizes.sum() if units.counted == "all" else 0.0

        found = _Covariance(shape, units.variance.n_places, is_joint)
        for at, (group, own) in enumerate(each):
            slopes = group.slopes(products[at], shared * units.sizes[at])
            on_size = totals[at] - (shared @ group.shared_means)[..., None] * units.sizes[at] - mean * units.sizes[at]
            on_frame = slopes @ group.to_frame
            if less is not None:
                on_frame[:, at] -= less
            on_base = np.concatenate([on_frame, on_size * (units.counted != "groups")], axis=2)
            for source in group.sources:
                source.add(own, slopes, on_base, found)
        return found.squares + units.variance.between(found.flat(found.totals))

    def _terms(
        self, values: Array | list[CellColumns], partition: Partition, direct: Array | None = None
    ) -> tuple[list[tuple[_InGroup, _Terms]], list[Array]]:
        """Each group's, and their products with its columns."""
        runs = [slice(*ends) for ends in pairwise(self.calibration.starts)]
        parts = values if isinstance(values, list) else [CellColumns(values[:, run]) for run in runs]
        each = [
            (
                group,
                _Terms(
                    CellColumns(own.table * size, own.cell), partition, at, None if direct is None else direct[:, run]
                ),
            )
            for at, (group, own, run, size) in enumerate(zip(self._groups, parts, runs, self.units.sizes, strict=True))
        ]
        return each, [own.products(group.columns.values, group.free) for group, own in each]

    def follow(self, drift: list[Array] | None) -> None:
        """Take each group's change in weights, for `moved`. The weights on both sides of it meet the same targets."""
        self.has_drift = True
        for at, change in enumerate(drift or ()):
            self._drift.append((change, _drift_sources(self.calibration, at, change)))

    @property
    def drifts(self) -> bool:
        return bool(self._drift)

    def moved(self, values: Array, partition: Partition, is_joint: bool = False) -> tuple[Array, Array]:
        """How far that change moves each (variables, domains) total; and the covariance of that, as from `covariance`.

        It moves only the residuals on the auxiliaries, and is itself taken as fixed.
        """
        shape, sizes = (len(values), len(partition.members)), self.units.sizes
        moves, found = np.zeros(shape), _Covariance(shape, self.units.variance.n_places, is_joint)
        if not self._drift:
            return moves, found.squares
        each, products = self._terms(values, partition)
        shared = self._shared_slopes(products)
        for at, ((group, own), (change, sources)) in enumerate(zip(each, self._drift, strict=True)):
            moves += own.sums(change[None])[..., 0]
            slopes = group.slopes(products[at], shared * sizes[at])
            for source in sources:
                source.add(own, slopes, np.zeros((*shape, group.to_frame.shape[1] + 1)), found)
        return moves, found.squares + self.units.variance.between(found.flat(found.totals))

    def _shared_slopes(self, products: list[Array]) -> Array:
        """(variables, domains, shared columns): the regression on the totals that tie the groups together."""
        first = self._groups[0]
        gradient = sum(
            own[..., len(group.inverse) :] - own[..., : len(group.inverse)] @ group.shared_on_own.T
            for group, own in zip(self._groups, products, strict=True)
        )
        return gradient @ self._shared_inverse if first.columns.n_shared else np.asarray(gradient)

    @cached_property
    def _shared_inverse(self) -> Array:
        first, n_shared = self._groups[0], self._groups[0].columns.n_shared
        curvature = np.average([group.shared_curvature for group in self._groups], axis=0, weights=self.units.sizes)
        return solve_active(curvature, first.is_active[-n_shared:], np.eye(n_shared)) / self.units.sizes.sum()


class _Covariance:
    """The parts of a covariance, as the groups add to them."""

    def __init__(self, shape: tuple[int, int], n_places: int, is_joint: bool) -> None:
        self.is_joint, self.totals = is_joint, np.zeros((*shape, n_places))
        self._positions = self.flat(np.arange(shape[0] * shape[1]).reshape(*shape, 1))
        self.squares = np.zeros((*self._positions.shape[:2], self._positions.shape[1]))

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


class _InGroup:
    """One group's regression on its own columns, and its sources of variance."""

    def __init__(self, calibration: Calibration, at: int, inverse: Array, is_reused: bool) -> None:
        units, adjustment = calibration.units, calibration.adjustments[at]
        group, columns = adjustment.group, calibration.constraints[at]
        self.columns, self.weights, self.inverse = columns, calibration.weights[at], inverse
        self.is_active = columns.without(calibration.left_out)
        self.free = free_weights(self.weights, group.respondent_shares, units.bounds)
        self.to_frame = (columns.coding * columns.is_frame[:, None])[:, units.frame_columns]

        shared = columns.values[len(inverse) :]
        products = (shared.table * shared.in_cells(self.free)) @ columns.values.table.T
        self.shared_means = shared.sums(self.weights)
        self.shared_on_own = products[:, : len(inverse)] @ inverse
        self.shared_curvature = products[:, len(inverse) :] - self.shared_on_own @ products[:, : len(inverse)].T

        # Residuals are smaller than errors, by the share of parameters fitted.
        n_respondents, n_units = units.headcounts(group)
        n_fitted = min(self.is_active[: len(inverse)].sum() - 1 + adjustment.n_parameters, n_respondents / 2)
        widened = self.weights * np.sqrt(1 + n_fitted / (n_respondents - n_fitted) * (1 - n_respondents / n_units))
        ones, held = np.ones(len(widened)), None if self.free.all() else widened * (self.free == 0)
        self.sources = [
            _Source(calibration, at, widened, held, ones, ones, adjustment.on_base_weights, None, is_reused)
        ]
        if units.design is not None and units.design.is_finite:
            noise, scales = calibration.response_noise[at], units.design.fractions[group.rows]
            self.sources.append(
                _Source(calibration, at, widened, held, noise, *adjustment.on_moves(noise), scales, is_reused)
            )

    def slopes(self, products: Array, shared: Array) -> Array:
        """The regression on all its columns, from the values' `products` with them and the slopes of the `shared`."""
        own = products[..., : len(self.inverse)] @ self.inverse - shared @ self.shared_on_own
        return np.concatenate([own, shared], axis=2)


class _Source:
    """One source of variance in one group: who was sampled; or, with its own `scales`, who responded.

    A respondent's residual counts at its `widened` weight. A weight that is `held` at a bound follows only its own
    base weight and their sum, which move by `base_moves`. The others move by `own_moves`, and follow the adjustment.
    """

    def __init__(
        self,
        calibration: Calibration,
        at: int,
        widened: Array,
        held: Array | None,
        base_moves: Array,
        own_moves: Array,
        dependence: Dependence,
        scales: Array | None,
        is_reused: bool,
    ) -> None:
        units, self._is_sampling, self._is_reused = calibration.units, scales is None, is_reused
        self._group = group = calibration.groups[at]
        self._values = calibration.constraints[at].values
        self._frame, self._adder, self._place = units.frame_columns, units.adders[at], units.variance.place
        self._scales = (
            units.variance.scales[group.rows] if scales is None and units.variance.scales is not None else scales
        )
        self._base_moves = base_moves
        free = widened if held is None else widened - held
        self._direct, self._slopes, self._influence = free * own_moves, dependence.slopes * free, dependence.influence
        if held is not None:
            self._direct += held * base_moves
            on_sum = np.zeros(len(group.rows))
            on_sum[group.respondents] = group.respondent_shares * base_moves
            self._slopes, self._influence = np.vstack([self._slopes, -held]), np.vstack([self._influence, on_sum])
        self._of_columns = self._values.sums(self._slopes).T

    @cached_property
    def _columns(self) -> _Columns:
        """Those of the constraints, of the adjustment, and of the base weights."""
        group = self._group
        if self._scales is None:
            totals = self._in_clusters()
            return _Columns(totals, *np.empty((2, 0, len(totals))))
        of_base = [group.known[self._frame].in_full * group.shares, group.shares] if self._is_sampling else []
        columns = np.vstack([np.zeros((len(self._values), len(group.rows))), self._influence, *of_base])
        for row, values in zip(columns, self._values.in_full * -self._direct, strict=False):
            row[group.respondents] = values
        at_respondents = columns.take(group.respondents, axis=1) * (self._scales[group.respondents] * self._direct)
        totals = self._in_places(columns)
        columns *= np.sqrt(self._scales)
        return _Columns(totals, columns @ columns.T, at_respondents)

    def _in_places(self, values: Array) -> Array:
        """From (sums, rows) to (sums, places)."""
        return values.sum(axis=1, keepdims=True) if self._adder.shape[1] == 1 else values @ self._adder

    def _in_clusters(self) -> Array:
        """The totals of the shared columns, which need not be written out for that."""
        group, size = self._group, self._adder.shape[1]
        place = self._place.take(group.rows)
        parts = [
            -self._values.in_places(self._direct, self._respondent_place, size),
            self._influence @ self._adder,
            group.known[self._frame].in_places(group.shares, place, size),
            np.bincount(place, group.shares, size),
        ]
        return np.vstack(parts)

    @cached_property
    def _respondent_place(self) -> Array:
        return self._place.take(self._group.respondent_rows)

    def add(self, terms: _Terms, slopes: Array, on_base: Array, found: _Covariance) -> None:
        parts = [slopes, terms.sums(self._slopes) - slopes @ self._of_columns, on_base]
        coefficients = np.concatenate(parts if self._is_sampling else parts[:2], axis=2)
        domains = np.union1d(np.flatnonzero(coefficients.any(axis=(0, 2))), list(terms.members)).astype(int)
        if not len(domains):
            return
        coefficients, (n_variables, _, size) = coefficients[:, domains], coefficients.shape
        is_cheap = self._is_reused and size * len(self._group.rows) <= _COLUMNS_BUDGET
        is_cheap |= self._scales is None and self._values.cell is not None
        is_by_columns = terms.direct is None and (is_cheap or n_variables * len(domains) > size)
        add = self._add_by_columns if is_by_columns else self._add_by_rows
        add(terms, domains, coefficients, found)

    def _add_by_rows(self, terms: _Terms, domains: Array, coefficients: Array, found: _Covariance) -> None:
        """Write out each row's influence, which is quicker for a few totals."""
        group, shape, cuts = self._group, coefficients.shape[:2], np.cumsum([len(self._values), len(self._slopes)])
        on_columns, on_adjustment, on_base = np.split(coefficients.reshape(-1, coefficients.shape[2]), cuts, axis=1)
        own = self._values.combined(-on_columns).reshape(*shape, -1)
        for at, members in terms.members.items():
            own[:, domains.searchsorted(at), members] += terms.values[at].in_full
        own *= self._direct
        if terms.direct is not None:
            for at, members in terms.members.items():
                own[:, domains.searchsorted(at), members] += take(terms.direct, members) * self._base_moves[members]
        flat = np.zeros((len(on_columns), len(group.rows)))
        for row, values in zip(flat, own.reshape(len(flat), -1), strict=True):
            row[group.respondents] = values
        if len(self._slopes):
            flat += on_adjustment @ self._influence
        if on_base.any():
            flat += (group.known[self._frame].combined(on_base[:, :-1]) + on_base[:, -1:]) * group.shares
        influence = flat.reshape(*shape, -1)
        if self._scales is not None:
            found.add_products(domains, influence * self._scales, influence)
        if self._is_sampling:
            found.totals[:, domains] += self._in_places(flat).reshape(*shape, -1)

    def _add_by_columns(self, terms: _Terms, domains: Array, coefficients: Array, found: _Covariance) -> None:
        """Expand the square of own part plus shared part, so that each respondent is visited for its own domain
        only."""
        columns, group = self._columns, self._group
        if self._scales is not None:
            crossed = terms.sums(columns.at_respondents)[:, domains]
            found.add_products(domains, 2 * crossed + coefficients @ columns.products, coefficients)
        if self._is_sampling:
            found.totals[:, domains] += coefficients @ columns.totals
        for at, members in terms.members.items():
            own, direct = terms.values[at], self._direct[members]
            if self._scales is not None:
                found.add_squares(at, own, direct**2 * self._scales[group.respondents[members]])
            if self._is_sampling:
                found.totals[:, at] += own.in_places(direct, self._respondent_place[members], found.totals.shape[2])


def _drift_sources(calibration: Calibration, at: int, change: Array) -> list[_Source]:
    """A change in weights is all a matter of who responded when, so a finite population does not shrink its
    variance."""
    design, group, ones = calibration.units.design, calibration.groups[at], np.ones(len(change))
    scales = [None, design.fractions[group.rows]] if design is not None and design.is_finite else [None]
    fixed = Adjustment(group).on_base_weights
    return [_Source(calibration, at, change, None, ones, ones, fixed, each, False) for each in scales]
