"""Centre and decorrelate a basis, so that no result depends on the outcome's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from callbacktest._utils.typing import Array

# A column is dependent when what is left of it is within this many rounding errors of nothing.
_RANK_TOLERANCE = 1e3 * np.finfo(float).eps


@dataclass(frozen=True)
class Whitening:
    """The map ``whitened = matrix @ (1, columns[kept] - centre)``."""

    kept: Array
    centre: Array
    matrix: Array

    def apply(self, columns: Array) -> Array:
        """Whiten (columns, points) values, with a row of ones first."""
        centred = np.ones((1 + len(self.kept), columns.shape[1]))
        centred[1:] = columns[self.kept] - self.centre[:, None]
        return self.matrix @ centred

    @property
    def to_user(self) -> Array:
        """Right factor that takes (intercept, slopes) on the whitened scale to the user's."""
        factor = self.matrix.copy()
        factor[:, 0] -= factor[:, 1:] @ self.centre
        return factor

    @property
    def standardised(self) -> Array:
        """Row i holds the whitened slopes of one standard deviation of kept column i."""
        loadings = np.linalg.inv(self.matrix[1:, 1:])
        loadings /= np.abs(loadings).max(axis=1, keepdims=True)
        return loadings / np.linalg.norm(loadings, axis=1, keepdims=True)


def whiten(columns: Array, weights: Array, tolerance: float = _RANK_TOLERANCE) -> tuple[Array, Whitening]:
    """Weighted Gram–Schmidt on (columns, support) values, dropping those that add nothing.

    Columns are taken in order, so of a dependent set it is the last that goes.
    """
    share = weights / weights.sum()
    centre = columns @ share
    size = np.r_[0.0, np.maximum(columns.max(axis=1), -columns.min(axis=1))]
    basis = np.empty((1 + len(columns), columns.shape[1]))
    basis[0] = 1.0
    matrix = np.zeros((len(basis), len(basis)))
    matrix[0, 0] = 1.0
    kept: list[int] = []
    for index, column in enumerate(columns):
        if size[1 + index] == 0:
            continue
        rank = 1 + len(kept)
        # Scaling first keeps squares of very large or small values within floating-point range.
        residual = np.subtract(column, centre[index], out=basis[rank])
        residual /= size[1 + index]
        combination = np.zeros(len(basis))
        combination[1 + index] = 1 / size[1 + index]
        # The second pass removes what rounding left behind; centring was the first column's first.
        for _ in range(2 if kept else 1):
            overlap = basis[:rank] @ (residual * share)
            residual -= overlap @ basis[:rank] if kept else overlap[0]
            combination -= overlap @ matrix[:rank]
        spread = np.sqrt((residual * share) @ residual)
        if spread > tolerance * (np.abs(combination) @ size):
            residual /= spread
            matrix[rank] = combination / spread
            kept.append(index)
    rank = 1 + len(kept)
    used = np.array(kept, dtype=int)
    return basis[:rank], Whitening(used, centre[used], matrix[:rank, np.r_[0, 1 + used]])
