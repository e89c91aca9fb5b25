"""Validated data, collapsed to counts on the distinct outcomes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from callbacktest._core.rates import FieldworkRates
from callbacktest._utils.typing import Array

_FEW_CATEGORIES = 10


@dataclass(frozen=True)
class Patterns:
    """The combinations of covariates that occur. The support is sorted by pattern first."""

    #: (patterns, covariate terms): the whitened indicators of each pattern.
    design: Array
    #: The first support point of each pattern.
    starts: Array


@dataclass(frozen=True)
class Sample:
    """One or more surveys on a shared support.

    The leading axis of the counts runs over surveys, so that many resamples are fitted by
    one set of array operations. The last axis is always the support.
    """

    #: (outcome columns, support): the distinct outcomes, in lexicographic order within each pattern.
    outcomes: Array
    #: (1 + r, support): a row of ones, then the whitened response basis.
    response_basis: Array
    #: (1 + q, support): a row of ones, then the whitened density ratio basis.
    tilt_basis: Array
    #: (surveys, groups, stages, support): respondents who answered at this stage or a later one.
    at_risk: Array
    #: (surveys, groups, patterns, kinds, stages): nonrespondents in each cell. The paper has only the last.
    unseen: Array
    #: Whether the outcome is taken to play no part in response, which holds its slopes at 0.
    ignorable: bool = False
    #: None if there are no covariates, which makes one pattern.
    patterns: Patterns | None = None

    @property
    def n_groups(self) -> int:
        return int(self.at_risk.shape[1])

    @property
    def n_stages(self) -> int:
        return int(self.at_risk.shape[2])

    @property
    def n_support(self) -> int:
        return int(self.at_risk.shape[3])

    @property
    def is_sorted(self) -> bool:
        """Whether the support is one outcome in increasing order."""
        return len(self.outcomes) == 1 and self.patterns is None

    @cached_property
    def category(self) -> Array | None:
        """The category of each support point, if there are many and each has its own chance of response."""
        if len(self.outcomes) > 1 or len(self.response_basis) <= _FEW_CATEGORIES:
            return None
        values, codes = np.unique(self.outcomes[0], return_inverse=True)
        return codes if len(values) == len(self.response_basis) else None

    @cached_property
    def runs(self) -> list[slice]:
        """The support points of each pattern."""
        return [
            slice(*ends)
            for ends in pairwise(
                [0, self.n_support] if self.patterns is None else [*self.patterns.starts, self.n_support]
            )
        ]

    @cached_property
    def pattern(self) -> Array:
        """The pattern of each support point; or with no covariates a single 0, which broadcasts."""
        return np.repeat(
            np.arange(len(self.runs)), 1 if self.patterns is None else [run.stop - run.start for run in self.runs]
        )

    def by_pattern(self, values: Array) -> Array:
        """Sums over each pattern of the last axis, which is the support."""
        return (
            values.sum(axis=-1, keepdims=True)
            if self.patterns is None
            else np.add.reduceat(values, self.patterns.starts, axis=-1)
        )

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
        return self.unseen.sum(axis=(2, 3, 4))

    @cached_property
    def n_units(self) -> Array:
        """(surveys, groups): respondents and nonrespondents together."""
        return self.n_by_stage.sum(axis=2) + self.n_nonrespondents

    @cached_property
    def rates(self) -> FieldworkRates:
        """By survey, group and pattern."""
        by_pattern = self.n_by_stage[..., None] if self.patterns is None else answered(self.by_pattern(self.at_risk))
        return FieldworkRates(by_pattern.swapaxes(2, 3), self.unseen)

    @cached_property
    def hazards(self) -> Array:
        """(surveys, groups, stages): the share of those who had a stage that it reached, over all patterns."""
        return (
            self.rates.hazards[:, :, 0]
            if self.patterns is None
            else FieldworkRates(self.n_by_stage, self.unseen.sum(axis=2)).hazards
        )

    @cached_property
    def is_open(self) -> Array:
        """(surveys, groups, stages): where the hazard lies strictly between 0 and 1."""
        return (self.hazards > 0) & (self.hazards < 1)

    @cached_property
    def unreachable(self) -> Array:
        """(surveys, groups): the share that even full effort would leave unreached."""
        return (1 - self.hazards).prod(axis=2)

    def take(self, surveys: Array) -> Sample:
        return replace(self, at_risk=self.at_risk[surveys], unseen=self.unseen[surveys])

    def with_counts(self, counts: Array, unseen: Array) -> Sample:
        """Other surveys on this support, from their respondents by group, stage and outcome."""
        return replace(self, at_risk=accumulate(counts), unseen=unseen)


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
        if sample.is_sorted:
            low = is_seen.argmax(axis=1)
            high = len(values) - 1 - is_seen[:, ::-1].argmax(axis=1)
        else:
            low = np.where(is_seen, values, np.inf).min(axis=1)
            high = np.where(is_seen, values, -np.inf).max(axis=1)
        order = np.lexsort((high, low))
        if low.min() < high.max() and (np.maximum.accumulate(high[order])[:-1] <= low[order][1:]).any():
            return False
    return True
