"""From rows of data to the counts of a sample."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
        order, ranked = order.take(exact), ranked.take(exact, axis=1)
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
        """Respondents by group, stage and outcome, and nonrespondents by cell, for one survey."""
        n_groups, n_stages, n_support = self.shape
        flat = np.multiply(self.cell, n_support, dtype=np.intp)
        flat += self.point
        observed = np.ones(len(flat)) if weights is None else weights[self.respondents]
        counts = np.bincount(flat, observed, n_groups * n_stages * n_support)
        return counts.reshape(1, *self.shape), self.tabulate_unseen(weights)

    def tabulate_each(self, weights: Sequence[Array]) -> tuple[Array, Array]:
        """The same for a survey under each set of weights, in one pass over each."""
        n_groups, n_stages, n_support = self.shape
        split, unseen_shape = math.prod(self.shape), (n_groups, self.n_patterns, 2, n_stages)
        # Rows outside the analysis are counted past the end.
        places = np.full(len(weights[0]), end := split + math.prod(unseen_shape))
        places[self.respondents] = np.multiply(self.cell, n_support, dtype=np.intp) + self.point
        places[self.nonrespondents] = np.add(self.unseen_cell, split, dtype=np.intp)
        observed, unseen = np.empty((len(weights), split)), np.empty((len(weights), end - split))
        for at, each in enumerate(weights):
            observed[at], unseen[at], _ = np.split(np.bincount(places, each, end), [split, end])
        return observed.reshape(-1, *self.shape), unseen.reshape(-1, *unseen_shape)

    def tabulate_unseen(self, weights: Array | None) -> Array:
        n_groups, n_stages, _ = self.shape
        own = None if weights is None else weights[self.nonrespondents]
        shape = (1, n_groups, self.n_patterns, 2, n_stages)
        return np.bincount(self.unseen_cell, own, math.prod(shape)).reshape(shape).astype(float)

    def like_last_stage(self) -> Units:
        """The same units, with the nonrespondents in the cells that `cells_under_last` gives them."""
        n_groups, n_stages, _ = self.shape
        moved = cells_under_last(np.bincount(self.cell, minlength=n_groups * n_stages).reshape(n_groups, n_stages))
        place, cell = np.divmod(self.unseen_cell, 2 * n_stages)
        return replace(self, unseen_cell=self.unseen_cell - cell + moved[place // self.n_patterns, cell])
