"""Checks of a fitted model against the respondents it was fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from callbacktest._core.binning import faithful_edges, merge_runs
from callbacktest._core.fitting import Fits, Near, Tolerances, fit_extension, fit_nested, fit_one, stands_alone
from callbacktest._core.layout import Layout
from callbacktest._core.parameters import free_parameters
from callbacktest._core.probabilities import answer_log_probabilities, masses
from callbacktest._core.sample import Sample, answered
from callbacktest._inference.coarse import DISTANCE_STEP, TEST_STEP, coarsened
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.model import Model, Study, kept
from callbacktest._inference.refits import shortcut, trusted
from callbacktest._inference.resampling import Resampling, resample, sampler_of
from callbacktest._inference.result import (
    LEVEL,
    LikelihoodRatioResult,
    bootstrap_result,
    chi2_result,
    log_chi2_tail,
    resampled_pvalue,
)
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import check_resamples

#: A late stage gets its own slopes only with this many respondents for each.
RESPONDENTS_PER_SLOPE = 10


def expected_counts(sample: Sample, fits: Fits, mass: Array) -> Array:
    """(fits, groups, stages, support): the respondents that the model expects."""
    stages = np.exp(answer_log_probabilities(sample, fits, sample.response_basis, sample.pattern))
    return stages * (mass * sample.n_units[..., None])[:, :, None]


def discrepancy(sample: Sample, expected: Array, centre: Array | float = 0.0, unordered: Sequence[int] = ()) -> Array:
    """A Cramér–von Mises distance between observed and expected outcomes, over groups and stages.

    It is measured from `centre`, the residuals that count as no misfit. Outcome columns that are
    `unordered` are compared category by category.
    """
    residual = answered(sample.at_risk) - expected - centre
    share = sample.weights / sample.weights.sum(axis=1, keepdims=True)
    scale = np.maximum(sample.n_by_stage, 1)
    total = np.zeros(len(expected))
    for column, values in enumerate(sample.outcomes):
        order = np.argsort(values, kind="stable")
        # Tied values, which only a vector outcome leaves, are compared once all have been counted.
        last = np.searchsorted(values[order], values[order], side="right") - 1
        gap = residual[..., order].cumsum(axis=3)[..., last]
        if column in unordered:
            first = np.searchsorted(values[order], values[order], side="left")
            gap = gap - np.where(first > 0, gap[..., first - 1], 0.0)
        total += (np.einsum("bgkj,bj->bgk", gap**2, share[:, order]) / scale).sum(axis=(1, 2))
    return total


def checkable_df(model: Model) -> int:
    """How many more numbers the respondents' outcomes supply, by group and stage, than the model fits to them."""
    sample = model.study.sample
    layout = model.fit.layout
    free = model.fit.free[0]
    supplied = (np.count_nonzero(sample.n_by_stage) - 1) * (sample.n_support - len(sample.runs))
    return int(supplied - free[:, 1 : layout.n_tilt].sum() - free[:, layout.slopes].sum())


class FitCheck(NamedTuple):
    statistic: float
    #: NaN, with no resamples, if the model must fit exactly.
    pvalue: float = np.nan
    n_resamples: int = 0
    n_failed: int = 0
    slope_test: LikelihoodRatioResult | None = None

    @property
    def misfits(self) -> bool:
        return self.pvalue <= LEVEL

    @property
    def slopes_differ(self) -> bool:
        return self.slope_test is not None and self.slope_test.converged and self.slope_test.pvalue <= LEVEL


def check_fit(model: Model, plan: Resampling, unordered: Sequence[int]) -> FitCheck:
    sample = model.study.sample
    statistic = float(discrepancy(sample, expected_counts(sample, model.fit, model.masses), unordered=unordered)[0])
    if checkable_df(model) <= 0:
        check_resamples(plan.n_resamples)
        return FitCheck(statistic)
    slope_test = common_slope_test(model)
    resampled, slope_evidence = resample_checks(model, slope_test is not None, plan, unordered).T
    pvalue = resampled_pvalue(statistic, resampled)
    n_failed = int(np.isnan(resampled).sum())
    return FitCheck(
        statistic, pvalue, len(resampled), n_failed, slope_test and bootstrap_result(slope_test, slope_evidence)
    )


class _Shortcuts(NamedTuple):
    """Shortcuts for a large survey: the fits to climb from, and bins that are fine enough for a likelihood ratio."""

    fit: Near | None
    common: Near | None = None
    edges: Array | None = None


def resample_checks(model: Model, with_slopes: bool, plan: Resampling, unordered: Sequence[int] = ()) -> Array:
    """(resamples, 2): each resample's discrepancy from its own refit, and its evidence against the common slope.

    Resamples of the model obey it. Replicates of a design repeat whatever misfit the data have, so there
    both measures are taken from the data's own residuals and late slopes. No finite population obeys a model
    exactly, so these checks are of the process behind it, and take no finite population correction.
    """
    whole = model
    if (design := model.study.design) is not None:
        model = replace(model, study=replace(model.study, design=design.with_replacement()))
    if len(model.study.sample.outcomes) == 1:
        model = coarsened(model, DISTANCE_STEP)
    sample = model.study.sample
    tolerances = model.study.tolerances
    centre: Array | float = 0.0
    late = None
    if design is not None:
        centre = answered(sample.at_risk) - expected_counts(sample, model.fit, model.masses)
        late = _late_slopes(whole if sample is whole.study.sample else model) if with_slopes else None
    inflation = 1.0 if design is None else design.inflation
    near = _Shortcuts(trusted(model, model.fit) or shortcut(whole))
    if with_slopes and stands_alone(sample, model.fit):
        near = near._replace(edges=faithful_edges([sample], TEST_STEP))
    if with_slopes and trusted(model, model.fit):
        common, separate, _ = _own_late_fits(whole)
        near = near._replace(common=trusted(model, separate) and Near(common))
    summarise = partial(_refit, tolerances, model.homogeneous, near, with_slopes, centre, late, unordered, inflation)
    return resample(sampler_of(model), summarise, plan, "fit check")[:, [0, -1]]


def _late_slopes(model: Model) -> tuple[Array, Array]:
    """The stages that get slopes of their own, and those slopes as offsets."""
    _, separate, _ = _own_late_fits(model)
    slopes = separate.layout.trial_coefficients(separate.params)[..., 1:]
    return _late_stages(model.study.sample), slopes - slopes[:, :, :1]


@kept
def _own_late_fits(model: Model) -> tuple[Fits, Fits, Array]:
    """EM makes no search for maxima, so its fit does not vouch for the model with one slope."""
    return _fit_late_slopes(model.study.sample, model.fit, model.study.tolerances, is_highest=model.em is None)


def _refit(
    tolerances: Tolerances,
    homogeneous: bool,
    near: _Shortcuts,
    with_slopes: bool,
    centre: Array | float,
    late: tuple[Array, Array] | None,
    unordered: Sequence[int],
    inflation: float,
    sample: Sample,
) -> Array:
    fits = fit_one(sample, tolerances, homogeneous, near.fit)
    distance = discrepancy(sample, expected_counts(sample, fits, masses(sample, fits)), centre, unordered)
    evidence = np.zeros_like(distance)
    usable = fits.at_supremum
    if with_slopes:
        coarse = sample if near.edges is None else merge_runs(sample, near.edges)
        common, separate, df = _fit_late_slopes(coarse, fits, tolerances, late, near.common)
        usable = usable & common.at_supremum & separate.at_supremum
        statistic = 2 * (np.where(usable, separate.loglik, np.nan) - common.loglik)
        evidence = -log_chi2_tail(inflation * statistic, np.maximum(df, 1))
    return np.where(usable, [inflation * distance, evidence], np.nan).T


def common_slope_test(model: Model) -> LikelihoodRatioResult | None:
    """Free the slopes of the third and later stages; None if no stage can carry its own.

    The χ² p-value here is too small, since late slopes are weakly identified: calibrate it by
    `resample_checks`.
    """
    if not _late_stages(model.study.sample).any():
        return None
    common, separate, df = _own_late_fits(model)
    converged = bool(common.converged[0] and separate.converged[0])
    return chi2_result(2 * (separate.loglik[0] - common.loglik[0]), int(df[0]), converged)


def _late_stages(sample: Sample) -> Array:
    """Where a slope is freed. Each group's first two stages keep theirs, which identifies the model."""
    is_open = sample.is_open & (sample.n_by_stage > 0)
    is_large = sample.n_by_stage >= RESPONDENTS_PER_SLOPE * (len(sample.response_basis) - 1)
    return is_open & (is_open.cumsum(axis=2) > 2) & is_large


def _fit_late_slopes(
    sample: Sample,
    fits: Fits,
    tolerances: Tolerances,
    late: tuple[Array, Array] | None = None,
    near: Near | None = None,
    is_highest: bool = True,
) -> tuple[Fits, Fits, Array]:
    """The fits with one slope and with late ones, and the number of slopes freed.

    `fits` are the model's, which need not be searched for again if each `is_highest`. `late` fixes which stages
    are freed, and the offsets that the first fit holds them at.
    """
    stages, offsets = (
        (_late_stages(sample), None)
        if late is None
        else (late[0] & sample.is_open, late[1].repeat(len(sample.at_risk), axis=0))
    )
    layout = Layout.of(sample, late_slopes=True)
    common = free_parameters(sample, layout, fits.tilted)
    separate = common.copy()
    separate[..., layout.late] = np.repeat(stages[..., 2:], layout.n_basis, axis=2)
    n_freed = (separate & ~common).sum(axis=(1, 2))
    if is_highest and offsets is None:
        return *fit_extension(sample, layout, common, separate, fits, tolerances, near), n_freed
    return *fit_nested(sample, layout, common, separate, tolerances, offsets, near), n_freed


def observed_mean_errors(study: Study, design: CodedDesign, values: Array) -> Array:
    """By group and stage, the design-based standard error of the respondents' weighted mean of `values`."""
    design = design.with_replacement()
    units = study.units
    n_cells = study.sample.n_groups * study.sample.n_stages
    weights = design.weights[units.respondents]
    own = values[units.point]
    totals = np.bincount(units.cell, weights, n_cells)
    influence = weights * (own - (np.bincount(units.cell, weights * own, n_cells) / totals)[units.cell])
    by_cluster = np.bincount(
        design.cluster[units.respondents] * n_cells + units.cell, influence, len(design.stratum) * n_cells
    )
    return np.sqrt(np.diag(design.covariance(by_cluster.reshape(-1, n_cells)))) / totals
