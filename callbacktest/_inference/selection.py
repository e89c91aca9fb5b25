"""A null bootstrap that repeats the choice of bases in every resample. Under a design it serves for one choice too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from callbacktest._core.binning import faithful_edges, merge_runs
from callbacktest._core.fitting import Fits, Near, Tolerances, fit_both, fit_from, fit_one, stands_alone
from callbacktest._core.probabilities import masses
from callbacktest._core.sample import Sample
from callbacktest._core.units import Units, find_support
from callbacktest._inference.coarse import TEST_STEP
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.covariance import slope_effect, tilt_effects
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model, Study, degrees_of_freedom, information_criterion
from callbacktest._inference.null_design import null_sampler
from callbacktest._inference.resampling import DesignSampler, ModelSampler, Resampling, resample
from callbacktest._inference.result import log_chi2_tail
from callbacktest._utils.messages import option
from callbacktest._utils.parallel import generator, one_blas_thread
from callbacktest._utils.typing import Array

# A candidate is searched in full if one quick ascent puts its criterion this close to the best.
_CONTENTION = 4.0
_QUICK = Tolerances(tol=1e-2, max_iter=30)


@dataclass(frozen=True)
class _CandidateBases:
    response_basis: Array
    tilt_basis: Array
    tolerances: Tolerances
    homogeneous: bool
    #: What its statistic is divided by in a resample.
    design_effect: float
    #: Its fit to the survey that resamples average to.
    typical: Fits
    #: The same, if resamples may climb from it with no search.
    near: Near | None

    def on(self, drawn: Sample) -> Sample:
        return replace(drawn, response_basis=self.response_basis, tilt_basis=self.tilt_basis)


def design_discount(candidates: Sequence[Model]) -> float:
    """What a design's counts are divided by in BIC or AIC: the median design effect of the candidates' slopes.

    It is one number, so that the candidates' likelihoods stay comparable.
    """
    design = candidates[0].study.design
    if design is None or design.is_simple:
        return 1.0
    with one_blas_thread():
        effects = np.array([slope_effect(each) for each in candidates if each.converged])
    # Kish's stands in where there is no slope, or no fit.
    return float(
        np.median(effects[effects > 0]) if (effects > 0).any() else (design.weights**2).sum() / design.weights.sum()
    )


def resample_selection(
    null: Model,
    candidates: Sequence[Hypotheses],
    homogeneous: Sequence[bool],
    criterion: str,
    plan: Resampling,
    discount: float = 1.0,
) -> Array:
    """Minus the log χ² p-value of each resample's own winner, drawing from the winner's `null` fit.

    `homogeneous` says for each candidate whether it is scored by its null model.
    """
    design = null.study.design
    df = degrees_of_freedom(null.study.sample)
    if design is not None and design.df < df:
        raise ValueError(
            f"The design has too few clusters for this test: {design.df} degrees of freedom (clusters less strata), "
            f"and the test needs {df}. Merge groups, or use a smaller {option('q_basis')}."
        )
    with one_blas_thread():
        sampler, grid = _prepare(null, candidates, homogeneous, discount)
    if sampler is None:
        raise ValueError(
            "The bootstrap cannot impose the null under this design, since the groups hardly overlap or the fit does "
            "not converge. Use the Rao-Scott p-value, or simpler bases."
        )
    rng = generator(plan.random_state) if design else plan.random_state
    found = resample(
        sampler,
        partial(_select, grid, criterion, discount),
        replace(plan, random_state=rng),
        "selection bootstrap" if len(grid) > 1 else "null bootstrap",
    )
    statistics = found[:, 0]
    dfs = found[:, -1]
    if design is not None:
        # Divide by χ²(ν)/ν, because the design effect is estimated.
        nu = np.nan_to_num(dfs, nan=1) * design.df
        statistics = statistics * nu / generator(rng).chisquare(nu)
    return -log_chi2_tail(statistics, dfs)


def _prepare(
    null: Model, candidates: Sequence[Hypotheses], homogeneous: Sequence[bool], discount: float
) -> tuple[ModelSampler | DesignSampler | None, list[_CandidateBases]]:
    """The sampler and the candidates on one support, binned as by `coarsened` where that suits all their bases."""
    samples, places, units = _on_common_support(null, [each.study for each in candidates])
    fit = null.fit
    mass = (null.masses / null.study.sample.weights)[:, places] * samples[0].weights
    edges = faithful_edges(samples, TEST_STEP) if null.converged else None
    if edges is not None:
        binned = [merge_runs(sample, edges) for sample in samples]
        refit = fit_from(binned[0], fit, null.study.tolerances)
        if refit.converged[0]:
            samples = binned
            fit = refit
            mass = masses(binned[0], refit)[0]
            units = replace(
                units, point=edges.searchsorted(units.point, "right") - 1, shape=(*units.shape[:2], len(edges))
            )
    source, *others = samples
    sampler: ModelSampler | DesignSampler | None
    if null.study.design is None:
        sampler = ModelSampler.from_fit(source, fit, mass)
        effects = [1.0] * len(others)
        expected = sampler.expected()
    else:
        # The statistic is studentised, so the resamples need not share a finite population or a lone cluster's
        # variance.
        design = replace(null.study.design.with_replacement(), inflation=1.0)
        if (
            sampler := null_sampler(
                source, [each.tilt_basis for each in others] * (len(others) > 1), units, design, null.study.tolerances
            )
        ) is None:
            return None, []
        expected = sampler.sample
        effects = _design_effects([each.models[1] for each in candidates], design)
    grid = []
    for each, is_null, effect, sample in zip(candidates, homogeneous, effects, others, strict=True):
        tolerances = replace(each.study.tolerances, prune=True)
        typical = fit_one(own := replace(sample, at_risk=expected.at_risk, unseen=expected.unseen), tolerances, is_null)
        is_sharp = null.study.design is not None and stands_alone(own, typical, max(effect, discount, 1))
        grid.append(
            _CandidateBases(
                sample.response_basis,
                sample.tilt_basis,
                tolerances,
                is_null,
                effect,
                typical,
                Near(typical) if is_sharp else None,
            )
        )
    return sampler, grid


def _design_effects(models: Sequence[Model], design: CodedDesign) -> list[float]:
    """Each candidate's design effect for the test. One that has none in the data takes the median of the others'."""
    effects = np.array([tilt_effects(each, design).mean() for each in models])
    return np.where(effects > 0, effects, np.median(effects[effects > 0]) if (effects > 0).any() else np.nan).tolist()


def _on_common_support(null: Model, candidates: Sequence[Study]) -> tuple[list[Sample], Array, Units]:
    """The survey under the bases of `null` and then of each candidate, where each point lies in `null`'s support, and
    its units.

    Preprocessing steps may merge or reorder outcomes, so this is the finest support that they share.
    """
    studies = (null.study, *candidates)
    units = null.study.units
    source = null.study.sample
    by_row = np.zeros((len(studies), units.respondents.max() + 1), np.intp)
    for points, study in zip(by_row, studies, strict=True):
        points[study.units.respondents] = study.units.point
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
    samples = (study.sample for study in studies)
    return (
        [
            replace(common, response_basis=sample.response_basis[:, at], tilt_basis=sample.tilt_basis[:, at])
            for sample, at in zip(samples, points, strict=True)
        ],
        own,
        shared,
    )


def _select(grid: Sequence[_CandidateBases], criterion: str, discount: float, drawn: Sample) -> Array:
    """Choose as `BasisSelector` does: converged candidates first, then by the criterion.

    The columns are the winner's statistic and its degrees of freedom.
    """
    scores = np.array(
        [_quick_scores(each, criterion, discount, drawn) for each in grid]
        if len(grid) > 1
        else np.zeros((1, len(drawn.at_risk)))
    )
    found = np.full((*scores.shape, 2), np.nan)
    is_searched, is_doubted = np.zeros((2, *scores.shape), bool)
    while (is_due := _contenders(scores, is_doubted) & ~is_searched).any():
        for at in np.flatnonzero(is_due.any(axis=1)).tolist():
            candidate = grid[at]
            due = is_due[at]
            sample = candidate.on(replace(drawn, at_risk=drawn.at_risk[due], unseen=drawn.unseen[due]))
            null, full = fit_both(sample, candidate.tolerances, near=candidate.near)
            scores[at, due] = information_criterion(
                sample, null if candidate.homogeneous else full, criterion, discount
            )
            is_doubted[at, due] = ~(null.converged & full.converged)
            found[at, due, 0] = resampled_statistic(null, full) / candidate.design_effect
            found[at, due, 1] = degrees_of_freedom(sample)
        is_searched |= is_due
    return found[np.lexsort((scores, is_doubted), axis=0)[0], np.arange(scores.shape[1])]


def _quick_scores(candidate: _CandidateBases, criterion: str, discount: float, drawn: Sample) -> Array:
    """The criterion at the maximum nearest to the typical fit; NaN where none was reached."""
    sample = candidate.on(drawn)
    fits = fit_from(sample, candidate.typical, _QUICK, rough=True)
    return np.where(fits.at_supremum, information_criterion(sample, fits, criterion, discount), np.nan)


def _contenders(scores: Array, is_doubted: Array) -> Array:
    """(candidates, resamples): those not known to trail the best that may yet converge."""
    best = np.where(is_doubted | np.isnan(scores), np.inf, scores).min(axis=0)
    return ~(scores > best + _CONTENTION)


def resampled_statistic(null: Fits, full: Fits) -> Array:
    """The likelihood ratio statistic of each resample, or NaN where a fit failed.

    Separated fits count: their statistic is a true supremum, and often a large one, so
    leaving them out would make the p-value too small.
    """
    return 2 * (np.where(null.at_supremum & full.at_supremum, full.loglik, np.nan) - null.loglik)
