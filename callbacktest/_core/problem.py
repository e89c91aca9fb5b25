"""A batch of likelihoods to maximise: data, constraints and offsets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from callbacktest._core.indicators import spot_map
from callbacktest._core.layout import Layout
from callbacktest._core.sample import Sample, answered
from callbacktest._utils.typing import Array

# Patterns are padded to a common number of support points, but at most by this factor and these few points.
_PADDING = 1.4
_FEW_POINTS = 40


class Part(NamedTuple):
    """Some patterns of like size, as a problem without covariates whose fits run over (surveys, patterns)."""

    patterns: Array
    problem: Problem


class Spots(NamedTuple):
    """Each of many categories in each pattern, as a problem whose fits run over (surveys, patterns, categories)."""

    #: As from `spot_map`.
    matrix: Array
    problem: Problem


@dataclass(frozen=True)
class Problem:
    """What the likelihood reads, with one entry of the leading axis for each fit.

    A leading axis of length one is shared by all fits, so many starts or hypotheses on one
    large sample do not copy it.
    """

    layout: Layout
    #: (1 or fits, 1 + columns, support)
    response_basis: Array
    tilt_basis: Array
    #: Whether some support point has no respondent, as in a resample.
    has_gaps: bool
    #: (fits, groups, size): the coefficients that may move.
    free: Array
    #: (fits, groups, trials, r): a known amount added to each trial's slopes.
    drift: Array | None
    #: With covariates, the likelihood is summed over these, and `survey` says whose data each fit has.
    parts: list[Part] | Spots
    design: Array | None
    survey: Array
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
        bases = (sample.response_basis[None], sample.tilt_basis[None])
        at_risk = sample.at_risk
        unseen = layout.in_cells(sample.unseen).reshape(len(at_risk), -1)
        whole = _problem(layout, *bases, at_risk, sample.weights, unseen, sample, slice(None), free, drift)
        if sample.patterns is None:
            return whole
        if sample.category is not None:
            return replace(whole, parts=_spots(sample, layout, sample.category), design=sample.patterns.design)
        parts = [_part(sample, layout, patterns) for patterns in _like_sizes(sample)]
        return replace(whole, parts=parts, design=sample.patterns.design)

    @property
    def n_slopes(self) -> int:
        """The number of columns of r whose common slope may move."""
        return self.layout.n_basis if self.free[..., self.layout.slopes].any() else 0

    def take(self, fits: Array) -> Problem:
        """The problem for some of the fits, which may repeat."""
        layout, response_basis, tilt_basis, has_gaps, free, drift, parts, design, *counts = vars(self).values()
        if drift is not None and len(drift) > 1:
            drift = drift[fits]
        if len(self.weights) > 1:
            counts = [each[fits] for each in counts]
        if len(response_basis) > 1:
            response_basis = response_basis[fits]
            tilt_basis = tilt_basis[fits]
        return Problem(layout, response_basis, tilt_basis, has_gaps, free[fits], drift, parts, design, *counts)


def _problem(
    layout: Layout,
    response_basis: Array,
    tilt_basis: Array,
    observed: Array,
    weights: Array,
    unseen: Array,
    sample: Sample,
    surveys: Array | slice,
    free: Array,
    drift: Array | None,
) -> Problem:
    """`observed` holds the respondents at risk, and `surveys` says which of the sample's each row of it comes from."""
    hazards = sample.hazards[surveys]
    at_risk = observed
    by_stage = project(observed, response_basis).reshape(*observed.shape[:3], -1)
    response_totals = answered(by_stage) * sample.is_open[surveys][..., None]
    if (hazards == 1).any():
        at_risk = observed * (hazards < 1)[..., None]
    if layout.refusals:
        at_risk = np.concatenate([at_risk, answered(observed)], axis=2)
        response_totals = np.concatenate([response_totals, np.zeros_like(response_totals)], axis=2)
    totals = [
        observed[:, :, 0] @ tilt_basis.swapaxes(1, 2),
        response_totals.reshape(*observed.shape[:2], -1) @ layout.to_trials,
    ]
    return Problem(
        layout=layout,
        response_basis=response_basis,
        tilt_basis=tilt_basis,
        has_gaps=not weights.all(),
        free=free,
        drift=drift,
        parts=[],
        design=None,
        survey=np.arange(len(observed)),
        at_risk=at_risk,
        weights=weights,
        n_units=sample.n_units[surveys],
        unseen=unseen,
        barrier=unseen + (unseen == 0),
        unreachable=sample.unreachable[surveys],
        response_totals=response_totals,
        totals=np.concatenate(totals, axis=2),
    )


def project(values: Array, basis: Array) -> Array:
    """The sums of `values` times each row of a basis, over the support, for the caller to reshape."""
    return values.reshape(len(basis), -1, values.shape[-1]) @ basis.swapaxes(1, 2)


def _like_sizes(sample: Sample) -> list[Array]:
    sizes = np.array([run.stop - run.start for run in sample.runs])
    left = np.argsort(sizes, kind="stable")
    found = []
    while len(left):
        count = np.count_nonzero(sizes[left] <= _PADDING * sizes[left[0]] + _FEW_POINTS)
        found.append(left[:count])
        left = left[count:]
    return found


def _part(sample: Sample, layout: Layout, patterns: Array) -> Part:
    """A short pattern repeats its last point, with nobody at it."""
    starts, stops = np.array([(sample.runs[pattern].start, sample.runs[pattern].stop) for pattern in patterns]).T[
        ..., None
    ]
    points = starts + np.arange((stops - starts).max())
    n_surveys = len(sample.at_risk)
    is_real = points < stops
    points = np.minimum(points, stops - 1)
    observed = np.moveaxis(sample.at_risk[..., points] * is_real, 3, 1).reshape(
        -1, sample.n_groups, sample.n_stages, points.shape[1]
    )
    bases = [
        np.tile(basis[:, points].swapaxes(0, 1), (n_surveys, 1, 1))
        for basis in (sample.response_basis, sample.tilt_basis)
    ]
    unseen = layout.in_cells(sample.unseen[:, :, patterns, None]).swapaxes(1, 2).reshape(len(observed), -1)
    surveys = np.repeat(np.arange(n_surveys), len(patterns))
    free = np.zeros((len(observed), 0), dtype=bool)
    return Part(
        patterns,
        _problem(
            layout.local,
            bases[0],
            bases[1],
            observed,
            observed[:, :, 0].sum(axis=1),
            unseen,
            sample,
            surveys,
            free,
            None,
        ),
    )


def _spots(sample: Sample, layout: Layout, category: Array) -> Spots:
    """Each spot takes an equal part of its pattern's nonrespondents, so that the derivatives add up."""
    first = np.unique(category, return_index=True)[1]
    n_surveys, n_groups, n_stages, _ = sample.at_risk.shape
    observed: Array = np.zeros((n_surveys, len(sample.runs), len(first), n_groups, n_stages))
    observed[:, sample.pattern, category] = np.moveaxis(sample.at_risk, 3, 1)
    observed = observed.reshape(-1, n_groups, n_stages, 1)
    unseen = layout.in_cells(sample.unseen[:, :, :, None]).swapaxes(1, 2).reshape(n_surveys * len(sample.runs), -1)
    unseen = unseen.repeat(len(first), axis=0)
    surveys = np.arange(n_surveys).repeat(len(observed) // n_surveys)
    flat = replace(layout.local, n_tilt=1, n_basis=0, late_slopes=False)
    ones = np.ones((1, 1, 1))
    free = np.zeros((len(observed), 0), dtype=bool)
    problem = _problem(flat, ones, ones, observed, observed[:, :, 0].sum(axis=1), unseen, sample, surveys, free, None)
    return Spots(
        spot_map(layout, sample.response_basis[:, first], sample.tilt_basis[:, first]),
        replace(problem, unseen=unseen / len(first), barrier=problem.barrier / len(first)),
    )
