"""Estimate variables that are known for every unit as if they were not, and resample the errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from callbacktest._core.sample import Sample
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.hypotheses import fit_model
from callbacktest._inference.intervals import wald_pvalue
from callbacktest._inference.model import ASSUMPTIONS, TREND, Model, Study, assuming
from callbacktest._inference.refits import Refitter
from callbacktest._inference.resampling import Resampling, summarise_usable
from callbacktest._utils.parallel import one_blas_thread, run_seeded
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import check_resamples

#: The least standard error. With no nonrespondents, an error and its spread are both rounding.
ROUNDING = 1e-6
_BATCH = 25
_LEAST_FOR_SKEW = 50
# Row weights held by one batch.
_BATCH_BUDGET = 5_000_000


@dataclass(frozen=True)
class Frame:
    """Every sampled unit, never-worked ones included. Rows outside the analysis have weight 0."""

    group: Array
    weights: Array
    design: CodedDesign | None
    #: (variables, rows), with NaN where a value is unknown.
    values: Array

    def means(self, weights: Array, values: Array) -> Array:
        """(sets of weights, variables, groups): the weighted means of the known values."""
        means = []
        for rows in self._members:
            own = weights.take(rows, axis=1)
            known = values.take(rows, axis=1)
            means.append(own @ np.nan_to_num(known).T / (own @ (1.0 - np.isnan(known)).T))
        return np.stack(means, axis=2)

    def design_df(self, design: CodedDesign) -> Array:
        """Each group's degrees of freedom. Its error varies only between the clusters that it occurs in."""
        used = ((self.group == group) & (self.weights > 0) for group in range(self.group.max() + 1))
        return np.clip([len(np.unique(design.cluster[rows])) - 1 for rows in used], 1, design.df)

    def replicate(self, rng: np.random.Generator) -> Array:
        """Row weights of one resample: of clusters under a design, and else of units within each group."""
        if self.design is not None:
            return replace(self.design, weights=self.weights).replicate_weights(rng)
        drawn = np.zeros(len(self.weights))
        for rows, total, chances in self._groups:
            drawn[rows] = rng.multinomial(total, chances)
        return drawn

    @cached_property
    def _members(self) -> list[Array]:
        return [np.flatnonzero(self.group == group) for group in range(self.group.max() + 1)]

    @cached_property
    def _groups(self) -> list[tuple[Array, int, Array]]:
        """Each group's rows in use, its number of units, and each row's share of them."""
        each = (rows[self.weights[rows] > 0] for rows in self._members)
        return [(rows, round(total := self.weights[rows].sum()), self.weights[rows] / total) for rows in each]


@dataclass(frozen=True)
class Recovery:
    """How known variables are estimated. Numbers, or arrays that broadcast. Errors are in standard deviations."""

    truth: Any
    estimate: Any
    error: Any
    pvalue: Any
    se: Any
    converged: Any
    df: Any


def recover(studies: Sequence[Study], frame: Frame, plan: Resampling) -> tuple[Recovery, int]:
    """How well each variable's study estimates it, by (variables, assumptions, groups); and the failed resamples.

    Their number is the most that failed for any one estimate.
    """
    with one_blas_thread():
        models = [[fit_model(study.under(each), False) for each in ASSUMPTIONS] for study in studies]
    estimates = np.array([[model.masses @ model.study.sample.outcomes[0] for model in row] for row in models])
    converged = np.array([[[model.converged] for model in row] for row in models])
    resampled = resample_errors(models, frame, plan)
    design = frame.design
    weights = frame.weights[None]

    truth = frame.means(weights, frame.values)[0]
    spread = np.sqrt(frame.means(weights, (frame.values - truth[:, frame.group]) ** 2)[0])[:, None]
    error = (estimates - truth[:, None]) / spread
    se = np.ma.masked_invalid(resampled).std(axis=0, ddof=1).filled(np.nan) / spread
    df = np.array(len(resampled) - 1)
    if design is not None:
        se = se * design.stretch
        df = 1 / (1 / df + 1 / frame.design_df(design))
    scores = error / np.maximum(se, ROUNDING)
    pvalues = wald_pvalue(scores, 1.0, df)
    if design is not None:
        pvalues = np.fmax(pvalues, wald_pvalue(unskewed(scores, resampled), 1.0, df))
    n_failed = int(np.isnan(resampled).sum(axis=0).max())
    return Recovery(truth[:, None], estimates, error, pvalues, se, converged, df), n_failed


def resample_errors(models: Sequence[Sequence[Model]], frame: Frame, plan: Resampling) -> Array:
    """(resamples, variables, assumptions, groups): estimate less truth, both from the resample; NaN where it failed."""
    total = check_resamples(plan.n_resamples, least=2)
    batch = int(np.clip(_BATCH_BUDGET // len(frame.group), 1, _BATCH))
    label = "known variables" if plan.verbose else None
    studies = [row[ASSUMPTIONS.index(TREND)].study for row in models]
    task = partial(_errors, studies, [[Refitter.of(model) for model in row] for row in models], frame)
    return np.concatenate(run_seeded(task, total, batch, plan.random_state, plan.n_jobs, label))


@np.errstate(all="ignore")
def unskewed(scores: Array, resampled: Array) -> Array:
    """Errors over their standard errors, on the scale that makes the resamples symmetric.

    A larger correction has a larger standard error, so an estimate that falls short looks more certain than it is.
    The error is taken for (exp(a Z) - 1) / a with a normal Z, whose skewness is about 3 a.
    """
    if len(resampled) < _LEAST_FOR_SKEW:
        return scores
    centred = np.ma.masked_invalid(resampled).anom(axis=0)
    bend = ((centred**3).mean(axis=0) / (centred**2).mean(axis=0) ** 1.5).filled(0) / 3
    return np.where(bend * scores < 1, -np.log1p(-bend * scores) / bend, scores)


@np.errstate(invalid="ignore")
def _errors(
    studies: Sequence[Study], refitters: list[list[Refitter]], frame: Frame, rng: np.random.Generator, size: int
) -> Array:
    weights = np.array([frame.replicate(rng) for _ in range(size)])
    truths = frame.means(weights, frame.values)
    errors = np.empty((size, len(studies), len(ASSUMPTIONS), truths.shape[2]))
    for at, study in enumerate(studies):
        # Every assumption that has bins has the same ones.
        kinds = {refitter.bins is None: refitter for refitter in refitters[at]}
        recorded = {kind: refitter.tabulate(study, weights) for kind, refitter in kinds.items()}
        for position, (assumption, refitter) in enumerate(zip(ASSUMPTIONS, refitters[at], strict=True)):
            drawn = assuming(recorded[refitter.bins is None], assumption)
            means = partial(_refitted_means, refitter, study.sample.outcomes[0])
            errors[:, at, position] = summarise_usable(drawn, means) - truths[:, at]
    return errors


def _refitted_means(refitter: Refitter, values: Array, drawn: Sample) -> Array:
    """(resamples, groups): the fitted means of `values`, with NaN where a fit fell short."""
    fits, batches = refitter(drawn)
    means = np.concatenate([batch.mass @ values for batch in batches])
    return np.where(fits.at_supremum[:, None], means, np.nan)
