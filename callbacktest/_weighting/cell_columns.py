"""Columns over many rows that fall into few cells, as those of categorical auxiliaries do."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from callbacktest._utils.typing import Array

# About what a processor's cache holds.
_CACHED = 100_000


@dataclass(frozen=True)
class CellColumns:
    """A (columns, rows) array, stored with each distinct row once."""

    #: (columns, cells); and the cell of each row, or None if each row is its own.
    table: Array
    cell: Array | None = None

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, columns: slice | list[int]) -> CellColumns:
        return CellColumns(self.table[columns], self.cell)

    @property
    def in_full(self) -> Array:
        return self.for_rows(self.table)

    def at(self, rows: Array | slice) -> CellColumns:
        """The columns at some rows. Cells may be left empty."""
        if self.cell is not None:
            return CellColumns(self.table, self.cell[rows])
        return CellColumns(self.table[:, rows] if isinstance(rows, slice) else self.table.take(rows, axis=1))

    def compact(self) -> CellColumns:
        """These columns with no empty cell."""
        if self.cell is None or (is_used := np.bincount(self.cell, minlength=self.table.shape[1]) > 0).all():
            return self
        return CellColumns(self.table[:, is_used], (is_used.cumsum() - 1).take(self.cell))

    def for_rows(self, values: Array) -> Array:
        """Give each row the value of its cell: (..., rows) from (..., cells)."""
        return values if self.cell is None else values.take(self.cell, axis=-1)

    def in_cells(self, weights: Array) -> Array:
        """Sum (rows,) or (sets, rows) weights within each cell."""
        if self.cell is None:
            return weights
        size = self.table.shape[1]
        if weights.ndim == 1:
            return np.bincount(self.cell, weights, size)
        return np.reshape([np.bincount(self.cell, each, size) for each in weights], (len(weights), size))

    def sums(self, weights: Array) -> Array:
        """(..., columns): the total of each column, under (..., rows) weights."""
        return self.in_cells(weights) @ self.table.T

    def products(self, weights: Array) -> Array:
        """(columns, columns): the sums of products, under weights of the cells. Only rounding makes one negative."""
        roots = np.sqrt(np.abs(weights))
        width = _CACHED // len(self)
        found = np.zeros((len(self), len(self)))
        for start in range(0, len(roots), width):
            scaled = self.table[:, start : start + width] * roots[start : start + width]
            found += scaled @ scaled.T
        return found

    def combined(self, coefficients: Array) -> Array:
        """(..., rows): the linear combinations of the columns that have these (..., columns) coefficients."""
        return self.for_rows(coefficients @ self.table)

    def in_places(self, weights: Array, place: Array, n_places: int) -> Array:
        """(columns, places): the weighted sums of the rows that are in each place."""
        if n_places == 1:
            return self.sums(weights)[:, None]
        if self.cell is None or not len(self):
            return sum_in_places((each * weights for each in self.table), place, n_places)
        return (sparse.coo_array((weights, (place, self.cell)), (n_places, self.table.shape[1])) @ self.table.T).T


def sum_in_places(values: Iterable[Array], place: Array, n_places: int) -> Array:
    """Sum (variables, rows) values within each place, to give (variables, places)."""
    sums = [each.sum() if n_places == 1 else np.bincount(place, each, n_places) for each in values]
    return np.array(sums).reshape(-1, n_places)
