"""Validated data, collapsed to counts on the distinct outcomes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Sample:
    """One or more surveys on a shared support.

    The leading axis of the counts runs over surveys, so that many resamples are fitted by
    one set of array operations. The last axis is always the support.
    """

    #: (outcome columns, support): the distinct outcomes, in lexicographic order.
    outcomes: Array
    #: (1 + r, support): a row of ones, then the whitened response basis.
    response_basis: Array
    #: (1 + q, support): a row of ones, then the whitened density ratio basis.
    tilt_basis: Array
    #: (surveys, groups, stages, support): respondents who answered at this stage or a later one.
    at_risk: Array
    #: (surveys, groups)
    n_nonrespondents: Array

    @property
    def n_groups(self) -> int:
        return int(self.at_risk.shape[1])

    @property
    def n_stages(self) -> int:
        return int(self.at_risk.shape[2])

    @property
    def n_support(self) -> int:
        return int(self.at_risk.shape[3])

    @cached_property
    def weights(self) -> Array:
        """(surveys, support): respondents at each outcome."""
        return self.at_risk[:, :, 0].sum(axis=1)

    @cached_property
    def n_by_stage(self) -> Array:
        """(surveys, groups, stages): respondents at each stage."""
        return answered(self.at_risk.sum(axis=3))

    @cached_property
    def n_units(self) -> Array:
        """(surveys, groups): respondents and nonrespondents together."""
        return self.n_by_stage.sum(axis=2) + self.n_nonrespondents

    def with_counts(self, counts: Array, n_nonrespondents: Array) -> Sample:
        """Other surveys on this support, from their respondents by group, stage and outcome."""
        return replace(self, at_risk=accumulate(counts), n_nonrespondents=n_nonrespondents)


def accumulate(counts: Array) -> Array:
    """Turn counts by stage (axis 2) into counts at risk, in place."""
    for stage in range(counts.shape[2] - 2, -1, -1):
        counts[:, :, stage] += counts[:, :, stage + 1]
    return counts


def answered(at_risk: Array) -> Array:
    """Undo `accumulate`. An empty stage comes back as exactly zero."""
    counts = at_risk.copy()
    counts[:, :, :-1] -= at_risk[:, :, 1:]
    return counts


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
    #: Row numbers of the nonrespondents, and the group of each.
    nonrespondents: Array
    nonrespondent_group: Array
    #: (groups, stages, support)
    shape: tuple[int, int, int]

    def tabulate(self, weights: Array | None) -> tuple[Array, Array]:
        """Respondents by group, stage and outcome, and nonrespondents by group, for one survey."""
        n_groups, n_stages, n_support = self.shape
        flat = np.multiply(self.cell, n_support, dtype=np.intp)
        flat += self.point
        seen = np.ones(len(flat)) if weights is None else weights[self.respondents]
        unseen = None if weights is None else weights[self.nonrespondents]
        counts = np.bincount(flat, seen, n_groups * n_stages * n_support)
        missing = np.bincount(self.nonrespondent_group, unseen, n_groups)
        return counts.reshape(1, *self.shape), missing[None].astype(float)
