"""The labelled result of ``check_fit``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from callbacktest._core.sample import answered
from callbacktest._data.labels import Labels
from callbacktest._inference.goodness import (
    RESPONDENTS_PER_SLOPE,
    common_slope_test,
    discrepancy,
    expected_counts,
    resample_checks,
)
from callbacktest._inference.model import Model, refuse_design
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult, bootstrap_result, resampled_pvalue
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, pvalue
from callbacktest._results.summary import LEVEL


@dataclass(frozen=True, eq=False, repr=False)
class FitCheckResult:
    """How well the model fits the respondents, as returned by ``check_fit``.

    Attributes
    ----------
    table : DataFrame
        Observed and fitted numbers of respondents and mean outcomes, by group and stage, with
        the standard error of each observed mean under the model.
    statistic, pvalue : float
        The Cramér–von Mises distance between observed and fitted outcomes, and its bootstrap
        p-value. A small p-value is evidence against the bases or the callback model.
    n_resamples, n_failed : int
    slope_test : LikelihoodRatioResult or None
        The test that later stages share the slope of the first two, calibrated by the same
        resamples; None with two stages.
    conclusion : str
        The findings in plain words, with what could not be checked.
    converged : bool

    Examples
    --------
    >>> from callbacktest import CallbackDRM
    >>> from callbacktest.datasets import load_example
    >>> check = CallbackDRM("log", "log").fit(*load_example()).check_fit(99, random_state=0)
    >>> check.pvalue > 0.05, check.slope_test is None
    (True, True)
    """

    table: pd.DataFrame
    statistic: float
    pvalue: float
    n_resamples: int
    n_failed: int
    slope_test: LikelihoodRatioResult | None
    conclusion: str
    converged: bool

    def summary(self) -> Summary:
        """The conclusion and the table, as text or notebook HTML."""
        return Summary.of([Heading("Fit checks"), *fit_check_blocks(self)])

    def __repr__(self) -> str:
        return str(self.summary())


def fit_check_blocks(result: FitCheckResult) -> list[Block]:
    return [Paragraph(result.conclusion), Table.of(result.table)]


def run_fit_check(model: Model, labels: Labels, plan: Resampling) -> FitCheckResult:
    refuse_design(model.study, "check_fit", "Its resamples would ignore the clusters; sensitivity() honours them.")
    sample = model.study.sample
    statistic = float(discrepancy(sample, expected_counts(sample, model.fit, model.masses))[0])
    slope_test = common_slope_test(model)
    resampled, slope_evidence = resample_checks(model, slope_test is not None, plan).T
    overall = resampled_pvalue(statistic, resampled)
    if slope_test is not None:
        slope_test = bootstrap_result(slope_test, slope_evidence)
    n_failed = int(np.isnan(resampled).sum())
    sentences = [
        *([] if model.converged else ["The fit did not converge, so these checks should not be reported."]),
        _overall_sentence(overall, len(resampled), n_failed),
        *([_slope_sentence(slope_test, sample.n_stages, labels.has_reached)] if labels.stages else []),
    ]
    table = observed_against_fitted(model, labels)
    return FitCheckResult(
        table, statistic, overall, len(resampled), n_failed, slope_test, " ".join(sentences), model.converged
    )


def observed_against_fitted(model: Model, labels: Labels) -> pd.DataFrame:
    sample = model.study.sample
    observed = answered(sample.at_risk)[0].reshape(-1, sample.n_support)
    fitted = expected_counts(sample, model.fit, model.masses).reshape(observed.shape)
    n_observed, n_fitted = observed.sum(axis=1), fitted.sum(axis=1)
    is_whole = (n_observed == np.rint(n_observed)).all()
    columns = {"n_observed": n_observed.astype(int) if is_whole else n_observed, "n_fitted": n_fitted}
    with np.errstate(all="ignore"):
        for name, values in zip(labels.outcomes, sample.outcomes, strict=True):
            suffix = "" if len(labels.outcomes) == 1 else f"[{name}]"
            mean = fitted @ values / n_fitted
            variance = (fitted * (values - mean[:, None]) ** 2).sum(axis=1) / n_fitted
            columns[f"mean_observed{suffix}"] = observed @ values / n_observed
            columns[f"mean_fitted{suffix}"] = mean
            columns[f"se{suffix}"] = np.sqrt(variance / n_observed)
    levels = [labels.groups, labels.stage_labels or ["all"]]
    return pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=["group", "stage"]))


def _overall_sentence(overall: float, n_resamples: int, n_failed: int) -> str:
    basis = f"p = {pvalue(overall)} from {n_resamples:,} resamples" + (f", {n_failed:,} failed" if n_failed else "")
    if np.isnan(overall):
        return f"The goodness-of-fit test could not be run ({basis})."
    if overall <= LEVEL:
        return f"The model does not fit the respondents' outcomes ({basis}): try richer bases before trusting the test."
    return f"The respondents' outcomes show no clear misfit ({basis})."


def _slope_sentence(test: LikelihoodRatioResult | None, n_stages: int, has_reached: bool) -> str:
    alike = "those who refuse resemble those who answer" if has_reached else "nonrespondents resemble late respondents"
    unseen = f"No check can show that {alike}: see the sensitivity analysis."
    if n_stages < 3:
        return (
            "With two stages the common slope cannot be checked: a slope that drifts between attempts can fit "
            f"almost as well, and can change the conclusion. {unseen}"
        )
    if test is None:
        return (
            f"The common slope cannot be checked, as no stage after the second has {RESPONDENTS_PER_SLOPE} "
            f"respondents in a group for each slope. {unseen}"
        )
    if not test.converged or np.isnan(test.pvalue):
        return f"The test of the common slope did not converge. {unseen}"
    finding = "do not share the slope of" if test.pvalue <= LEVEL else "show no clear change of slope from"
    figures = f"statistic {test.statistic:.2f}, {test.df} df, p = {pvalue(test.pvalue, test.log10_pvalue)}"
    return f"Later stages {finding} the first two ({figures}); a steady drift can pass this check. {unseen}"
