"""A batch of likelihoods to maximise: data, constraints and offsets."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from callbacktest._core.layout import Layout
from callbacktest._core.sample import Sample, answered
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Problem:
    """What the likelihood reads, with one entry of the leading axis for each fit.

    A leading axis of length one is shared by all fits, so many starts or hypotheses on one
    large sample do not copy it.
    """

    layout: Layout
    response_basis: Array
    tilt_basis: Array
    #: Whether some support point has no respondent, as in a resample.
    has_gaps: bool
    #: (fits, groups, size): the coefficients that may move.
    free: Array
    #: (fits, groups, trials, r): a known amount added to each trial's slopes.
    drift: Array | None
    #: (fits, groups, trials, support): the respondents who faced each trial that could be lost.
    at_risk: Array
    weights: Array
    n_units: Array
    #: (fits, groups * cells): M, the units in each cell; and the same with 1 for 0.
    unseen: Array
    barrier: Array
    unreachable: Array
    #: (fits, groups, trials, 1 + r): the response basis, summed over the respondents who won each trial.
    response_totals: Array
    #: (fits, groups, size): the likelihood's linear part, Σ_respondents (log e + logit π), for each coefficient.
    totals: Array

    @staticmethod
    def of(sample: Sample, layout: Layout, free: Array, drift: Array | None = None) -> Problem:
        at_risk = sample.at_risk
        by_stage = (at_risk.reshape(-1, sample.n_support) @ sample.response_basis.T).reshape(*at_risk.shape[:3], -1)
        response_totals = answered(by_stage) * sample.is_open[..., None]
        if (sample.hazards == 1).any():
            at_risk = at_risk * (sample.hazards < 1)[..., None]
        if layout.refusals:
            at_risk = np.concatenate([at_risk, answered(sample.at_risk)], axis=2)
            response_totals = np.concatenate([response_totals, np.zeros_like(response_totals)], axis=2)
        tilt_totals = sample.at_risk[:, :, 0] @ sample.tilt_basis.T
        totals = [tilt_totals, response_totals.reshape(*at_risk.shape[:2], -1) @ layout.to_trials]
        unseen = layout.in_cells(sample.unseen).reshape(len(at_risk), -1)
        return Problem(
            layout=layout,
            response_basis=sample.response_basis,
            tilt_basis=sample.tilt_basis,
            has_gaps=not sample.weights.all(),
            free=free,
            drift=drift,
            at_risk=at_risk,
            weights=sample.weights,
            n_units=sample.n_units,
            unseen=unseen,
            barrier=unseen + (unseen == 0),
            unreachable=sample.unreachable,
            response_totals=response_totals,
            totals=np.concatenate(totals, axis=2),
        )

    @property
    def n_slopes(self) -> int:
        """The number of columns of r whose common slope may move."""
        return self.layout.n_basis if self.free[..., self.layout.slopes].any() else 0

    def take(self, fits: Array) -> Problem:
        """The problem for some of the fits, which may repeat."""
        layout, response_basis, tilt_basis, has_gaps, free, drift, *counts = vars(self).values()
        if drift is not None and len(drift) > 1:
            drift = drift[fits]
        if len(self.weights) > 1:
            counts = [each[fits] for each in counts]
        return Problem(layout, response_basis, tilt_basis, has_gaps, free[fits], drift, *counts)

    def blocks(self, n_fits: int, budget: int) -> list[slice]:
        """Runs of the support whose working arrays hold about `budget` numbers."""
        n_support = self.weights.shape[1]
        width = max(256, budget // (n_fits * (self.totals[0].size + self.unseen.shape[1])))
        width = math.ceil(n_support / math.ceil(n_support / width))
        return [slice(start, start + width) for start in range(0, n_support, width)]
