"""Each group fitted to its own units alone, which gives estimates that do not rest on q.

The paper's model gives group g the masses exp(θ_g · q) p on the respondents of all groups, so q decides how the groups
can differ. Alone, a group has a free mass on each of its own respondents. It keeps the same r, stages, covariates,
assumption and design.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from callbacktest._core.sample import Patterns, Sample, accumulate
from callbacktest._core.units import Units
from callbacktest._core.whitening import whiten
from callbacktest._inference.hypotheses import Hypotheses, fit_model
from callbacktest._inference.model import Model, Scales, Study, assuming, kept
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array

# A whitened column is dropped if the others leave less of it than this among the group's own respondents.
_DEPENDENT = 1e-8


class Hindrance(Enum):
    """Why a group cannot be fitted alone."""

    ONE_VALUE = auto()
    ONE_STAGE = auto()
    EMPTY_COMBINATION = auto()
    NOT_CONVERGED = auto()


class OwnFit(NamedTuple):
    """The model of one group, on the outcomes that its own respondents gave."""

    model: Model
    #: Where those outcomes lie in the support of all groups.
    points: Array


@dataclass(frozen=True)
class GroupsAlone:
    """Each group of a study has either a fit of its own or a hindrance."""

    study: Study
    fits: Mapping[int, OwnFit]
    hindrances: Mapping[int, Hindrance]

    @property
    def masses(self) -> Array:
        """(groups, support): each group's distribution on the support of all groups. NaN for one with no fit."""
        return self.spread({group: own.model.masses for group, own in self.fits.items()})

    def spread(self, own_masses: Mapping[int, Array], leading: tuple[int, ...] = ()) -> Array:
        """(*leading, groups, support), from the (*leading, own support) masses of some groups. The rest get NaN."""
        sample = self.study.sample
        masses = np.full((*leading, sample.n_groups, sample.n_support), np.nan)
        for group, own in own_masses.items():
            row = masses[..., group, :]
            row[...] = 0
            row[..., self.fits[group].points] = own.reshape(*leading, -1)
        return masses

    def for_standardising(self) -> GroupsAlone:
        """The fits of the groups that have every combination of covariates, and so can be given the pooled mix."""
        n_patterns = len(self.study.sample.runs)
        fits = {group: own for group, own in self.fits.items() if len(own.model.study.sample.runs) == n_patterns}
        lacking = dict.fromkeys(self.fits.keys() - fits.keys(), Hindrance.EMPTY_COMBINATION)
        return GroupsAlone(self.study, fits, {**self.hindrances, **lacking})


def borrows(model: Model) -> bool:
    """Whether a group's estimates rest on other groups. They do not if q gives every outcome a tilt of its own."""
    sample = model.study.sample
    is_saturated = sample.patterns is None and len(sample.tilt_basis) == sample.n_support
    return sample.n_groups > 1 and not (is_saturated and model.converged and not model.homogeneous)


@kept
@one_blas_thread()
def fit_alone(hypotheses: Hypotheses) -> GroupsAlone:
    """Fit each group of the study apart, by Newton's method."""
    study = hypotheses.study
    found = {group: _fit_group(study, group) for group in range(study.sample.n_groups)}
    fits = {group: each for group, each in found.items() if isinstance(each, OwnFit)}
    hindrances = {group: each for group, each in found.items() if isinstance(each, Hindrance)}
    return GroupsAlone(study, fits, hindrances)


def has_one_stage(sample: Sample) -> Array:
    """For each survey of one group: whether it has a slope to fit, and all its respondents came at one stage."""
    has_slope = len(sample.response_basis) > 1 and not sample.ignorable
    n_stages_answered = np.count_nonzero(sample.n_by_stage[:, 0], axis=1)
    return has_slope & sample.is_open[:, 0].any(axis=1) & (n_stages_answered < 2)


def _fit_group(study: Study, group: int) -> OwnFit | Hindrance:
    sample = study.sample
    counts = sample.at_risk[0, group, 0]
    points = np.flatnonzero(counts)
    has_respondents = sample.by_pattern(counts) > 0
    if not np.ptp(sample.outcomes[:, points], axis=1).any():
        return Hindrance.ONE_VALUE
    if sample.unseen[0, group, ~has_respondents].any():
        return Hindrance.EMPTY_COMBINATION
    own = _own_study(study, group, points, np.flatnonzero(has_respondents))
    if has_one_stage(own.sample)[0]:
        return Hindrance.ONE_STAGE
    model = fit_model(own, homogeneous=False)
    return OwnFit(model, points) if model.converged else Hindrance.NOT_CONVERGED


def _own_study(study: Study, group: int, points: Array, patterns: Array) -> Study:
    """The study of one group, on the support points and the patterns at which it has respondents.

    The bases are whitened again, which drops a column that is constant in the group, as for a category that it lacks.
    """
    whole = study.sample
    units = _own_units(study.recorded, group, points, patterns)
    counts, unseen = units.tabulate(study.weights)
    weights = counts[0, 0].sum(axis=0)
    outcomes = whole.outcomes[:, points]
    response_basis, whitening = whiten(whole.response_basis[1:, points], weights, _DEPENDENT)
    # One group has no tilt, so any one column will do for q.
    tilt_basis = (response_basis if len(response_basis) > 1 else whiten(outcomes, weights)[0])[:2]
    sample = Sample(outcomes, response_basis, tilt_basis, accumulate(counts), unseen)
    if whole.patterns is not None and len(patterns) > 1:
        starts = np.searchsorted(points, whole.patterns.starts[patterns])
        indicators = whiten(whole.patterns.design[patterns].T, np.add.reduceat(weights, starts), _DEPENDENT)[0]
        sample = replace(sample, patterns=Patterns(indicators[1:].T, starts))
    # Only its masses are ever read, so it needs no way back to the user's bases.
    scales = Scales(whitening, whitening)
    return replace(study, sample=assuming(sample, study.assumption), scales=scales, recorded=units, em_tolerances=None)


def _own_units(units: Units, group: int, points: Array, patterns: Array) -> Units:
    """The rows of one group, placed among its own support points and patterns."""
    n_groups, n_stages, _ = units.shape
    seen_group, stage = np.divmod(units.cell, n_stages)
    unseen_group, pattern, cell = np.unravel_index(units.unseen_cell, (n_groups, units.n_patterns, 2 * n_stages))
    is_seen = seen_group == group
    is_unseen = unseen_group == group
    return Units(
        respondents=units.respondents[is_seen],
        cell=stage[is_seen],
        point=np.searchsorted(points, units.point[is_seen]),
        nonrespondents=units.nonrespondents[is_unseen],
        unseen_cell=np.searchsorted(patterns, pattern[is_unseen]) * 2 * n_stages + cell[is_unseen],
        shape=(1, n_stages, len(points)),
        n_patterns=len(patterns),
    )
