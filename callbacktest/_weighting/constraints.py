"""Choose the columns to rake on. A rare value can lose its respondents in a replicate, so it is pooled once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.cell_columns import CellColumns
from callbacktest._weighting.sampled import Auxiliary, Group, SampledUnits, TargetSource

#: A value with fewer respondents is pooled. One with this many is lost in about one replicate in 3,000.
LEAST_RESPONDENTS = 8
# For so many fits, it pays to multiply the pairs of columns once; and the numbers in the pairs that are made at once.
_MANY_FITS = 6
_PAIR_BUDGET = 300_000


@dataclass(frozen=True)
class Pooling:
    #: None for all groups together.
    group: int | None
    auxiliary: int
    #: The rare columns, and the commonest one if they were too few to stand even together.
    columns: list[int]
    into: int | None
    #: Those among them that no respondent has.
    empty: list[int]


@dataclass(frozen=True)
class Constraints:
    """One group's respondents, with columns whose weighted means must be 0.

    A row of ones comes first, whose mean must be 1. The last `n_shared` hold over all groups together.
    """

    #: (1 + columns, respondents)
    values: CellColumns
    #: (1 + columns, known columns): what makes them from the group's known columns; and whose each is, or -1.
    coding: Array
    auxiliary_of: Array
    is_frame: Array
    n_shared: int
    #: The known columns that were pooled.
    rare: list[int]

    @property
    def n_own(self) -> int:
        return len(self.values) - self.n_shared

    def without(self, auxiliaries: Sequence[int]) -> Array:
        """A mask of the columns that do not come from these auxiliaries."""
        return (self.auxiliary_of != np.array(auxiliaries, dtype=int)[:, None]).all(axis=0)

    def products(self, weights: Array) -> Array:
        """(fits, columns, columns): Σ w z z′, for each of the (fits, cells) weights w."""
        if len(weights) < _MANY_FITS:
            return np.array([self.values.products(each) for each in weights])
        # The fits share their columns. So each pair of columns is multiplied once, and summed for all fits together.
        size = len(self.values)
        first, second = np.triu_indices(size)
        width = max(_PAIR_BUDGET // len(first), 1)
        runs = (slice(start, start + width) for start in range(0, weights.shape[1], width))
        sums = sum(weights[:, run] @ self._pairs(run).T for run in runs)
        products = np.empty((len(weights), size, size))
        products[:, first, second] = sums
        products[:, second, first] = sums
        return products

    def _pairs(self, run: slice) -> Array:
        """(pairs, cells): the product of each column with itself and each later one, in a run of cells."""
        values = self.values.table[:, run]
        pairs = np.empty((len(values) * (len(values) + 1) // 2, values.shape[1]))
        start = 0
        for at, column in enumerate(values):
            stop = start + len(values) - at
            np.multiply(values[at:], column, out=pairs[start:stop])
            start = stop
        return pairs


def choose_constraints(units: SampledUnits, groups: list[Group]) -> tuple[list[Constraints], list[Pooling]]:
    """Each group's columns to rake on, and the values that were pooled. The `groups` are one outcome's."""
    respondents = [group.known_of_respondents() for group in groups]
    if units.bounds is not None:
        # Bounds hold respondents one by one, and not cells.
        respondents = [CellColumns(each.in_full) for each in respondents]
    people = [
        own.in_cells(units.people(group)[group.respondents]) for own, group in zip(respondents, groups, strict=True)
    ]
    # A centred indicator is positive where it is 1.
    counts = np.array(
        [[(each.table > 0) @ n, (each.table < 0) @ n] for each, n in zip(respondents, people, strict=True)]
    )
    is_varied = np.array([group.spread > 0 for group in groups])
    if units.is_standardised:
        is_varied[:] = is_varied.any(axis=0)
    poolings: list[Pooling] = []

    def chosen(group: int | None) -> list[tuple[int, list[int]]]:
        own = slice(None) if group is None else slice(group, group + 1)
        found = []
        for at, auxiliary in enumerate(units.auxiliaries):
            if (auxiliary.source is TargetSource.TOTALS) == (group is None):
                above, below = counts[own].sum(axis=0)
                sums, rare, into = _sums(auxiliary, above, below, is_varied[own].max(axis=0))
                found += [(at, each) for each in sums]
                if rare:
                    poolings.append(Pooling(group, at, rare, into, [c for c in rare if not counts[own, 0, c].any()]))
        return found

    shared = chosen(None)
    constraints = []
    for at, known in enumerate(respondents):
        columns = [(-1, []), *chosen(at), *shared]
        coding = np.zeros((len(columns), len(known)))
        for row, (_, parts) in zip(coding, columns, strict=True):
            row[parts] = 1
        values = coding @ known.table
        auxiliary_of = np.array([each for each, _ in columns])
        values[0] = 1
        is_frame = np.array(
            [each >= 0 and units.auxiliaries[each].source is TargetSource.FRAME for each in auxiliary_of]
        )
        rare = [column for each in poolings if each.group in (None, at) for column in each.columns]
        constraints.append(
            Constraints(CellColumns(values, known.cell), coding, auxiliary_of, is_frame, len(shared), rare)
        )
    return constraints, poolings


def _sums(
    auxiliary: Auxiliary, above: Array, below: Array, is_varied: Array
) -> tuple[list[list[int]], list[int], int | None]:
    """The sets of known columns that each make one constraint, the rare columns, and the one that takes them in."""
    columns = [at for at in auxiliary.columns if is_varied[at]]
    if not auxiliary.is_categorical:
        is_measured = [at == auxiliary.columns[0] and not auxiliary.is_binary for at in columns]
        sizes = np.where(is_measured, np.inf, np.minimum(above, below)[columns])
        rare = [at for at, size in zip(columns, sizes, strict=True) if size < LEAST_RESPONDENTS]
        return [[at] for at in columns if at not in rare], rare, None
    if not columns:
        return [], [], None
    # The commonest value needs no constraint: its share follows from the others'.
    commonest = max(columns, key=lambda at: above[at])
    rare = [at for at in columns if above[at] < LEAST_RESPONDENTS and at != commonest]
    sums = [[at] for at in columns if at not in (*rare, commonest)]
    return ([*sums, rare], rare, None) if above[rare].sum() >= LEAST_RESPONDENTS else (sums, rare, commonest)
