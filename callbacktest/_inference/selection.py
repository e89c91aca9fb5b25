"""A null bootstrap that repeats the choice of bases in every resample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from callbacktest._core.fitting import Limits, fit_both
from callbacktest._core.probabilities import stage_log_probabilities
from callbacktest._core.sample import Sample
from callbacktest._core.units import find_support
from callbacktest._inference.homogeneity import evidence_against
from callbacktest._inference.model import Model, information_criterion
from callbacktest._inference.resampling import ModelSampler, Resampling, resample
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class _Candidate:
    response_basis: Array
    tilt_basis: Array
    limits: Limits
    homogeneous: bool


def resample_selection(null: Model, candidates: Sequence[Model], criterion: str, plan: Resampling) -> Array:
    """Minus the log χ² p-value of each resample's own winner, drawing from the winner's `null` fit."""
    # Preprocessing steps may merge or reorder outcomes, so resample on the finest common support.
    units = null.study.units
    by_row = [model.study.units.point[np.argsort(model.study.units.respondents)] for model in (null, *candidates)]
    points, order, point = find_support(np.array(by_row))
    source = null.study.sample
    rows = np.argsort(units.respondents)[order]
    shared = replace(
        units,
        respondents=units.respondents[rows],
        cell=units.cell[rows],
        point=point,
        shape=(source.n_groups, source.n_stages, points.shape[1]),
    )
    counts, missing = shared.tabulate(null.study.weights)
    own = points[0]
    sample = replace(
        source.with_counts(counts, missing),
        outcomes=source.outcomes[:, own],
        response_basis=source.response_basis[:, own],
        tilt_basis=source.tilt_basis[:, own],
        levels=source.levels and replace(source.levels, starts=np.searchsorted(own, source.levels.starts)),
    )
    stages = np.exp(stage_log_probabilities(source, null.fit, sample.response_basis, sample.level)[0])
    masses = (null.masses / source.weights)[:, own] * sample.weights
    grid = [
        _Candidate(
            model.study.sample.response_basis[:, at],
            model.study.sample.tilt_basis[:, at],
            model.study.limits,
            model.homogeneous,
        )
        for model, at in zip(candidates, points[1:], strict=True)
    ]
    sampler = ModelSampler.from_joint(sample, stages * masses[:, None])
    return resample(sampler, partial(_select, grid, criterion), plan, "selection bootstrap")[:, 0]


def _select(grid: Sequence[_Candidate], criterion: str, drawn: Sample) -> Array:
    """Choose as `BasisSelector` does: converged candidates first, then by the criterion."""
    scores, doubts, evidence = [], [], []
    for candidate in grid:
        sample = replace(drawn, response_basis=candidate.response_basis, tilt_basis=candidate.tilt_basis)
        null, full = fit_both(sample, candidate.limits)
        scores.append(information_criterion(sample, null if candidate.homogeneous else full, criterion))
        doubts.append(~(null.converged & full.converged))
        evidence.append(evidence_against(sample, null, full))
    winner = np.lexsort((np.array(scores), np.array(doubts)), axis=0)[:1]
    return np.take_along_axis(np.array(evidence), winner, axis=0).T
