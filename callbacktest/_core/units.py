"""From rows of data to the counts of a sample."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from callbacktest._core.rates import cells_under_last
from callbacktest._utils.typing import Array


def find_support(outcomes: Array) -> tuple[Array, Array, Array]:
    """Collapse (columns, respondents) outcomes to their distinct values.

    Returns the support, the order that sorts the respondents, and the support point of
    each respondent in that order.
    """
    order = _rough_order(outcomes[0]) if len(outcomes) == 1 else np.lexsort(outcomes[::-1])
    ranked = outcomes.take(order, axis=1)
    if (ranked[0, 1:] < ranked[0, :-1]).any():
        exact = np.argsort(ranked[0], kind="stable")
        order = order.take(exact)
        ranked = ranked.take(exact, axis=1)
    is_new = np.ones(len(order), dtype=bool)
    np.any(ranked[:, 1:] != ranked[:, :-1], axis=0, out=is_new[1:])
    if is_new.all():
        return ranked, order, np.arange(len(order))
    return ranked.compress(is_new, axis=1), order, np.cumsum(is_new) - 1


def _rough_order(values: Array) -> Array:
    """The sorting order, except among values that differ only in their last bits.

    Those bits make room for the row number, so that a plain sort of integers does the work
    of an argsort, which takes more than twice as long on millions of rows.
    """
    low_bits = (1 << len(values).bit_length()) - 1
    keys = np.array(values, dtype=np.float64).view(np.int64)
    keys[keys < 0] ^= np.iinfo(np.int64).max
    keys &= ~low_bits
    keys |= np.arange(len(keys))
    keys.sort()
    keys &= low_bits
    return keys


@dataclass(frozen=True)
class Units:
    """Where each row of the data falls in a `Sample`."""

    #: Row numbers of the respondents, and for each its group * stages + stage, and its support point.
    respondents: Array
    cell: Array
    point: Array
    #: Row numbers of the nonrespondents, and for each its place among the flattened (groups, patterns, kinds, stages).
    nonrespondents: Array
    unseen_cell: Array
    #: (groups, stages, support)
    shape: tuple[int, int, int]
    n_patterns: int = 1

    def tabulate(self, weights: Array | None) -> tuple[Array, Array]:
        """Respondents by group, stage and outcome, and nonrespondents by cell.

        The weights are (rows,) or (surveys, rows), and both results have a leading axis over surveys.
        """
        place = np.multiply(self.cell, self.shape[2], dtype=np.intp)
        place += self.point
        return _counts(place, self.respondents, weights, self.shape), self.tabulate_unseen(weights)

    def tabulate_unseen(self, weights: Array | None) -> Array:
        n_groups, n_stages, _ = self.shape
        return _counts(self.unseen_cell, self.nonrespondents, weights, (n_groups, self.n_patterns, 2, n_stages))

    def like_last_stage(self) -> Units:
        """These units, with the nonrespondents in the cells that `cells_under_last` gives them."""
        n_groups, n_stages, _ = self.shape
        moved = cells_under_last(np.bincount(self.cell, minlength=n_groups * n_stages).reshape(n_groups, n_stages))
        place, cell = np.divmod(self.unseen_cell, 2 * n_stages)
        return replace(self, unseen_cell=self.unseen_cell - cell + moved[place // self.n_patterns, cell])


def _counts(place: Array, rows: Array, weights: Array | None, shape: tuple[int, ...]) -> Array:
    """(surveys, *shape): the weight of the `rows` at each flat `place`, or their number."""
    by_survey = [None] if weights is None else [each.take(rows) for each in np.atleast_2d(weights)]
    counts = [np.bincount(place, each, math.prod(shape)) for each in by_survey]
    return np.array(counts, dtype=float).reshape(-1, *shape)
