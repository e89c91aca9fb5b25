"""The labelled result of ``check_fit``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from callbacktest._core.sample import answered
from callbacktest._data.labels import Labels
from callbacktest._inference.goodness import (
    RESPONDENTS_PER_SLOPE,
    checkable_df,
    common_slope_test,
    discrepancy,
    expected_counts,
    observed_mean_errors,
    resample_checks,
)
from callbacktest._inference.model import LAST, Model
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult, bootstrap_result, resampled_pvalue
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, pvalue
from callbacktest._results.headline import LEVEL
from callbacktest._results.measures import find_measures
from callbacktest._utils.validation import check_resamples

_NOTHING = (
    "Nothing can be tested: the model has a parameter for every number that the respondents supply, so it would fit "
    "them exactly even if it were wrong. More stages, or known variables, would allow a check."
)


@dataclass(frozen=True, eq=False, repr=False)
class FitCheckResult:
    """How well the model fits the respondents, as returned by ``check_fit``.

    Attributes
    ----------
    table : DataFrame
        Observed and fitted numbers of respondents and mean outcomes (or shares of categories), by group and stage, with
        the standard error of each observed mean under the model, or under the survey design.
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
    testable : bool
        False if the model must fit exactly, as for a binary outcome with two stages. `pvalue` is then NaN.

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
    testable: bool = True
    #: The log-likelihood or the like of what was checked, by which a summary knows it.
    _source: float | None = None

    @property
    def _doubt(self) -> str | None:
        """What to say first, if the check speaks against the model."""
        slope = self.slope_test.pvalue if self.slope_test is not None and self.slope_test.converged else np.nan
        found = [
            f"{finding} (p = {pvalue(each)})"
            for finding, each in (
                ("the model does not fit the respondents' outcomes", self.pvalue),
                ("later stages do not share the slope of the first two", slope),
            )
            if each <= LEVEL
        ]
        return f"A fit check speaks against the model: {', and '.join(found)}." if found else None

    def summary(self) -> Summary:
        """The conclusion and the table, as text or notebook HTML."""
        return Summary.of([Heading("Fit checks"), *fit_check_blocks(self)])

    def __repr__(self) -> str:
        return str(self.summary())


def fit_check_blocks(result: FitCheckResult) -> list[Block]:
    table, measures = result.table, result.table.attrs["measures"]
    if len(measures) == 1:
        return [Paragraph(result.conclusion), Table.of(table)]
    parts = {
        key: table[[f"{kind}_observed[{key}]", f"{kind}_fitted[{key}]", f"se[{key}]"]].set_axis(
            ["observed", "fitted", "se"], axis=1
        )
        for kind, _, key in measures
    }
    name = " or ".join(dict.fromkeys(f"{kind} of" for kind, _, _ in measures))
    return [
        Paragraph(result.conclusion),
        Table.of(table[["n_observed", "n_fitted"]]),
        Table.of(pd.concat(parts, names=[name])),
    ]


def run_fit_check(model: Model, labels: Labels, plan: Resampling) -> FitCheckResult:
    sample, table = model.study.sample, observed_against_fitted(model, labels)
    unordered = [at for at, each in enumerate(labels.categories) if each is not None and not each.has_scores]
    statistic = float(discrepancy(sample, expected_counts(sample, model.fit, model.masses), unordered=unordered)[0])
    unsound = [] if model.converged else ["The fit did not converge, so these checks should not be reported."]
    if checkable_df(model) <= 0:
        check_resamples(plan.n_resamples)
        return FitCheckResult(
            table, statistic, np.nan, 0, 0, None, " ".join([*unsound, _NOTHING]), model.converged, False, model.loglik
        )
    slope_test = common_slope_test(model)
    resampled, slope_evidence = resample_checks(model, slope_test is not None, plan, unordered).T
    overall = resampled_pvalue(statistic, resampled)
    if slope_test is not None:
        slope_test = bootstrap_result(slope_test, slope_evidence)
    n_failed = int(np.isnan(resampled).sum())
    sentences = [
        *unsound,
        _overall_sentence(overall, len(resampled), n_failed, model.study.design is not None),
        *([_slope_sentence(slope_test, model, labels)] if labels.stages else []),
    ]
    return FitCheckResult(
        table,
        statistic,
        overall,
        len(resampled),
        n_failed,
        slope_test,
        " ".join(sentences),
        model.converged,
        True,
        model.loglik,
    )


def observed_against_fitted(model: Model, labels: Labels) -> pd.DataFrame:
    sample = model.study.sample
    observed = answered(sample.at_risk)[0].reshape(-1, sample.n_support)
    fitted = expected_counts(sample, model.fit, model.masses).reshape(observed.shape)
    n_observed, n_fitted = observed.sum(axis=1), fitted.sum(axis=1)
    is_whole = (n_observed == np.rint(n_observed)).all()
    columns = {"n_observed": n_observed.astype(int) if is_whole else n_observed, "n_fitted": n_fitted}
    measures = find_measures(model, labels)
    with np.errstate(all="ignore"):
        for measure in measures:
            values, suffix = measure.values, "" if measure.key is None else f"[{measure.key}]"
            mean = fitted @ values / n_fitted
            variance = (fitted * (values - mean[:, None]) ** 2).sum(axis=1) / n_fitted
            columns[f"{measure.kind}_observed{suffix}"] = observed @ values / n_observed
            columns[f"{measure.kind}_fitted{suffix}"] = mean
            columns[f"se{suffix}"] = (
                np.sqrt(variance / n_observed)
                if model.study.design is None
                else observed_mean_errors(model.study, model.study.design, values)
            )
    levels = [labels.groups, labels.stage_labels or ["all"]]
    table = pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=["group", "stage"]))
    table.attrs["measures"] = [(each.kind, each.outcome, each.key) for each in measures if each.is_shown]
    return table


def _overall_sentence(overall: float, n_resamples: int, n_failed: int, has_design: bool) -> str:
    source = "replicates of the design" if has_design else "resamples"
    basis = f"p = {pvalue(overall)} from {n_resamples:,} {source}" + (f", {n_failed:,} failed" if n_failed else "")
    if np.isnan(overall):
        return f"The goodness-of-fit test could not be run ({basis})."
    if overall <= LEVEL:
        return f"The model does not fit the respondents' outcomes ({basis}): try richer bases before trusting the test."
    return f"The respondents' outcomes show no clear misfit ({basis})."


def _slope_sentence(test: LikelihoodRatioResult | None, model: Model, labels: Labels) -> str:
    alike = (
        "those who refuse resemble those who answer"
        if labels.has_reached
        else "nonrespondents resemble late respondents"
    )
    unseen = f"No check can show that {alike}: see the sensitivity analysis."
    if model.study.sample.n_stages == 3 and model.study.assumption == LAST:
        return f'Under "last" the third stage has no slope, so the common slope cannot be checked. {unseen}'
    if model.study.sample.n_stages < 3:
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
