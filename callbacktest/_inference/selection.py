"""A null bootstrap that repeats the choice of bases in every resample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from callbacktest._core.binning import faithful_edges, merge_runs
from callbacktest._core.fitting import Fits, Tolerances, fit_both, fit_from, fit_one
from callbacktest._core.probabilities import masses, stage_log_probabilities
from callbacktest._core.sample import Sample
from callbacktest._core.units import find_support
from callbacktest._inference.coarse import TEST_STEP
from callbacktest._inference.homogeneity import evidence_against
from callbacktest._inference.model import Model, information_criterion
from callbacktest._inference.resampling import ModelSampler, Resampling, resample
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array

# A candidate is searched in full if one quick ascent puts its criterion this close to the best.
_CONTENTION = 4.0
_QUICK = Tolerances(tol=1e-2, max_iter=30)


@dataclass(frozen=True)
class _Candidate:
    response_basis: Array
    tilt_basis: Array
    tolerances: Tolerances
    homogeneous: bool
    #: Its fit to the survey that resamples average to.
    typical: Fits

    def on(self, drawn: Sample) -> Sample:
        return replace(drawn, response_basis=self.response_basis, tilt_basis=self.tilt_basis)


def resample_selection(null: Model, candidates: Sequence[Model], criterion: str, plan: Resampling) -> Array:
    """Minus the log χ² p-value of each resample's own winner, drawing from the winner's `null` fit."""
    with one_blas_thread():
        sampler, grid = _prepare(null, candidates)
    return resample(sampler, partial(_select, grid, criterion), plan, "selection bootstrap")[:, 0]


def _prepare(null: Model, candidates: Sequence[Model]) -> tuple[ModelSampler, list[_Candidate]]:
    """The sampler and the candidates on one support, binned as by `coarsened` where that suits all their bases."""
    samples, own = _on_common_support(null, candidates)
    fit, mass = null.fit, (null.masses / null.study.sample.weights)[:, own] * samples[0].weights
    edges = faithful_edges(samples, TEST_STEP) if null.converged else None
    if edges is not None:
        binned = [merge_runs(sample, edges) for sample in samples]
        refit = fit_from(binned[0], fit, null.study.tolerances)
        if refit.converged[0]:
            samples, fit, mass = binned, refit, masses(binned[0], refit)[0]
    source = samples[0]
    stages = np.exp(stage_log_probabilities(source, fit, source.response_basis, source.pattern)[0])
    sampler = ModelSampler.from_joint(source, stages * mass[:, None])
    expected, grid = sampler.expected(), []
    for model, sample in zip(candidates, samples[1:], strict=True):
        tolerances, homogeneous = model.study.tolerances, model.homogeneous
        typical = fit_one(replace(sample, at_risk=expected.at_risk, unseen=expected.unseen), tolerances, homogeneous)
        grid.append(_Candidate(sample.response_basis, sample.tilt_basis, tolerances, homogeneous, typical))
    return sampler, grid


def _on_common_support(null: Model, candidates: Sequence[Model]) -> tuple[list[Sample], Array]:
    """The survey under the bases of `null` and then of each candidate, and where each point lies in `null`'s support.

    Preprocessing steps may merge or reorder outcomes, so this is the finest support that they share.
    """
    models, units, source = (null, *candidates), null.study.units, null.study.sample
    by_row = np.zeros((len(models), units.respondents.max() + 1), np.intp)
    for points, model in zip(by_row, models, strict=True):
        points[model.study.units.respondents] = model.study.units.point
    points, order, point = find_support(by_row[:, units.respondents])
    shared = replace(
        units,
        respondents=units.respondents[order],
        cell=units.cell[order],
        point=point,
        shape=(source.n_groups, source.n_stages, points.shape[1]),
    )
    own = points[0]
    common = replace(
        source.with_counts(*shared.tabulate(null.study.weights)),
        outcomes=source.outcomes[:, own],
        patterns=source.patterns and replace(source.patterns, starts=np.searchsorted(own, source.patterns.starts)),
    )
    samples = (model.study.sample for model in models)
    return [
        replace(common, response_basis=sample.response_basis[:, at], tilt_basis=sample.tilt_basis[:, at])
        for sample, at in zip(samples, points, strict=True)
    ], own


def _select(grid: Sequence[_Candidate], criterion: str, drawn: Sample) -> Array:
    """Choose as `BasisSelector` does: converged candidates first, then by the criterion."""
    scores = np.array([_quick_scores(candidate, criterion, drawn) for candidate in grid])
    evidence = np.full(scores.shape, np.nan)
    is_searched, is_doubted = np.zeros((2, *scores.shape), bool)
    while (is_due := _contenders(scores, is_doubted) & ~is_searched).any():
        for at in np.flatnonzero(is_due.any(axis=1)).tolist():
            candidate, due = grid[at], is_due[at]
            sample = candidate.on(replace(drawn, at_risk=drawn.at_risk[due], unseen=drawn.unseen[due]))
            null, full = fit_both(sample, candidate.tolerances)
            scores[at, due] = information_criterion(sample, null if candidate.homogeneous else full, criterion)
            is_doubted[at, due] = ~(null.converged & full.converged)
            evidence[at, due] = evidence_against(sample, null, full)
        is_searched |= is_due
    return np.take_along_axis(evidence, np.lexsort((scores, is_doubted), axis=0)[:1], axis=0).T


def _quick_scores(candidate: _Candidate, criterion: str, drawn: Sample) -> Array:
    """The criterion at the maximum nearest to the typical fit; NaN where none was reached."""
    sample = candidate.on(drawn)
    fits = fit_from(sample, candidate.typical, _QUICK, rough=True)
    return np.where(fits.at_supremum, information_criterion(sample, fits, criterion), np.nan)


def _contenders(scores: Array, is_doubted: Array) -> Array:
    """(candidates, resamples): those not known to trail the best that may yet converge."""
    best = np.where(is_doubted | np.isnan(scores), np.inf, scores).min(axis=0)
    return ~(scores > best + _CONTENTION)
