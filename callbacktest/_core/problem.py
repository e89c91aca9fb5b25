"""A batch of likelihoods to maximise: data, constraints and offsets."""

from __future__ import annotations

import math
from dataclasses import dataclass

from callbacktest._core.parameters import Layout, open_stages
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
    at_risk: Array
    weights: Array
    n_units: Array
    n_nonrespondents: Array
    #: Sums of each basis over respondents, by group (and stage): the likelihood's linear part.
    tilt_totals: Array
    response_totals: Array
    #: (fits, groups, size): the parameters that may move.
    free: Array
    #: (fits, groups, stages, r): a known amount added to each stage's slopes.
    drift: Array | None
    #: Whether some support point has no respondent, as in a resample.
    has_gaps: bool

    @staticmethod
    def of(sample: Sample, layout: Layout, free: Array, drift: Array | None = None) -> Problem:
        at_risk = sample.at_risk
        totals = at_risk.reshape(-1, sample.n_support) @ sample.response_basis.T
        return Problem(
            layout=layout,
            response_basis=sample.response_basis,
            tilt_basis=sample.tilt_basis,
            at_risk=at_risk,
            weights=sample.weights,
            n_units=sample.n_units,
            n_nonrespondents=sample.n_nonrespondents,
            tilt_totals=at_risk[:, :, 0] @ sample.tilt_basis.T,
            response_totals=answered(totals.reshape(*at_risk.shape[:3], -1)) * open_stages(sample)[..., None],
            free=free,
            drift=drift,
            has_gaps=not sample.weights.all(),
        )

    def take(self, fits: Array) -> Problem:
        """The problem for some of the fits, which may repeat."""

        def pick(values: Array) -> Array:
            return values if len(values) == 1 else values[fits]

        return Problem(
            self.layout,
            self.response_basis,
            self.tilt_basis,
            pick(self.at_risk),
            pick(self.weights),
            pick(self.n_units),
            pick(self.n_nonrespondents),
            pick(self.tilt_totals),
            pick(self.response_totals),
            self.free[fits],
            None if self.drift is None else pick(self.drift),
            self.has_gaps,
        )

    def blocks(self, n_fits: int, budget: int) -> list[slice]:
        """Runs of the support whose working arrays hold about `budget` numbers."""
        n_support = self.weights.shape[1]
        width = max(256, budget // (n_fits * self.free[0].size))
        width = math.ceil(n_support / math.ceil(n_support / width))
        return [slice(start, start + width) for start in range(0, n_support, width)]
