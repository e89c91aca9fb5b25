"""Validated data, collapsed to counts on the distinct outcomes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from callbacktest._utils.typing import Array

#: The two kinds of cell whose outcomes are unseen: first reached at a stage but with no answer,
#: and still unreached when effort ended after a stage.
REACHED, UNREACHED = 0, 1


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
    #: (surveys, groups, kinds, stages): nonrespondents in each cell. The paper has only the last.
    unseen: Array
    #: Whether the outcome is taken to play no part in response, which holds its slopes at 0.
    ignorable: bool = False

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
    def n_nonrespondents(self) -> Array:
        """(surveys, groups)"""
        return self.unseen.sum(axis=(2, 3))

    @cached_property
    def n_units(self) -> Array:
        """(surveys, groups): respondents and nonrespondents together."""
        return self.n_by_stage.sum(axis=2) + self.n_nonrespondents

    @cached_property
    def _flow(self) -> tuple[Array, Array]:
        """(surveys, groups, stages): the units that each stage reached, and all that had it."""
        found = self.n_by_stage + self.unseen[:, :, REACHED]
        return found, accumulate(found + self.unseen[:, :, UNREACHED])

    @cached_property
    def hazards(self) -> Array:
        """(surveys, groups, stages): the share of those who had a stage that it reached."""
        return share(*self._flow)

    @cached_property
    def is_open(self) -> Array:
        """(surveys, groups, stages): where the hazard lies strictly between 0 and 1."""
        return (self.hazards > 0) & (self.hazards < 1)

    @cached_property
    def unreachable(self) -> Array:
        """(surveys, groups): the share that even full effort would leave unreached."""
        return (1 - self.hazards).prod(axis=2)

    @cached_property
    def _effort(self) -> Array:
        """(surveys, groups, stages + 1): the chance that a unit still unreached has each stage, and then 0."""
        ended, had = self.unseen[:, :, UNREACHED, :-1], self._flow[1]
        effort = np.zeros((*had.shape[:2], self.n_stages + 1))
        effort[..., 0] = 1
        np.cumprod(1 - share(ended, ended + had[..., 1:]), axis=2, out=effort[..., 1:-1])
        return effort

    @cached_property
    def refusal_rates(self) -> Array:
        """(surveys, groups, stages): the share of those reached who gave no answer."""
        return share(self.unseen[:, :, REACHED], self._flow[0])

    @cached_property
    def yields(self) -> Array:
        """(surveys, groups, stages): the chance that a unit which a stage would reach has that stage, and answers."""
        return self._effort[..., :-1] * (1 - self.refusal_rates)

    @cached_property
    def cell_rates(self) -> Array:
        """Shaped as `unseen`: the factor of a cell's chance that is free of the outcome."""
        rates, effort = np.empty(self.unseen.shape), self._effort
        rates[:, :, REACHED] = effort[..., :-1] * self.refusal_rates
        rates[:, :, UNREACHED] = effort[..., :-1] - effort[..., 1:]
        return rates

    def with_counts(self, counts: Array, unseen: Array) -> Sample:
        """Other surveys on this support, from their respondents by group, stage and outcome."""
        return replace(self, at_risk=accumulate(counts), unseen=unseen)


def share(part: Array, whole: Array) -> Array:
    """`part` over `whole`, with 0 for nothing out of nothing."""
    return part / (whole + (whole == 0))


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


def groups_overlap(sample: Sample) -> bool:
    """For one survey, whether no value of an outcome has some groups wholly below it and the rest wholly above."""
    is_seen = sample.at_risk[0, :, 0] > 0
    for values in sample.outcomes:
        if len(sample.outcomes) == 1:
            low, high = is_seen.argmax(axis=1), len(values) - 1 - is_seen[:, ::-1].argmax(axis=1)
        else:
            low, high = np.where(is_seen, values, np.inf).min(axis=1), np.where(is_seen, values, -np.inf).max(axis=1)
        order = np.lexsort((high, low))
        if low.min() < high.max() and (np.maximum.accumulate(high[order])[:-1] <= low[order][1:]).any():
            return False
    return True
