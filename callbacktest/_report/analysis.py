"""Run the steps of an analysis on a fitted model."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from callbacktest._estimators.base import CallbackEstimator
from callbacktest._estimators.bootstrap import (
    BootstrapResult,
    bootstrap_result,
    bootstrap_sections,
    compare_assumptions,
    resample_assumptions,
    resample_fit,
)
from callbacktest._estimators.checks import FitCheckResult, KnownCheckResult, SensitivityResult
from callbacktest._estimators.conventions import findings_of
from callbacktest._estimators.rivals import beside_rivals
from callbacktest._estimators.view import model_in, model_view
from callbacktest._inference.resampled_estimates import Populations, Replicates
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.respondent_tests import why_no_comparison
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._inference.statistics import QUARTILES
from callbacktest._report.trial_steps import TrialPlan, TrialResults, run_trial
from callbacktest._results.fitted import FittedModel
from callbacktest._utils.messages import Finding, held_warnings, warn_of
from callbacktest._utils.typing import Reference
from callbacktest._words import conclusions, model_sections
from callbacktest._words.document import Block, Paragraph, Sections, Summary
from callbacktest._words.trial_sections import BOUNDS

# Resamples for intervals, unless the plan gives a number.
_FOR_INTERVALS = 200


@dataclass(frozen=True)
class Plan:
    """Which steps to run, named as the fields of `Analysis`, and how."""

    steps: Collection[str]
    seed: int
    #: None for the bootstrap after a selection, and chi-square otherwise.
    calibration: Reference | None = None
    #: None leaves each step its own default.
    n_resamples: int | None = None
    n_jobs: int | None = None
    verbose: int = 0
    grids: Mapping[str, Any] = field(default_factory=dict)
    #: The variables for the step ``known_check``.
    known: Any = None
    #: False fits each group alone for the estimates.
    borrow: bool = True
    #: The tests of attrition and the bounds. The bounds take their resampling from this plan.
    trial: TrialPlan = field(default_factory=TrialPlan)


@dataclass
class Analysis:
    """A fitted model and the results of the steps that were run."""

    #: The model as it was given, and the callback estimator inside it.
    model: Any
    estimator: CallbackEstimator
    fit: FittedModel
    plan: Plan
    #: The test from the statistic's limiting distribution, which may not be the one that leads.
    asymptotic: LikelihoodRatioResult
    trial: TrialResults
    findings: list[Finding] = field(default_factory=list)
    bootstrap_test: LikelihoodRatioResult | None = None
    comparison: pd.DataFrame | None = None
    pairwise: pd.DataFrame | None = None
    coefficients: pd.DataFrame | None = None
    bootstrap: BootstrapResult | None = None
    sensitivity: SensitivityResult | None = None
    fit_check: FitCheckResult | None = None
    known_check: KnownCheckResult | None = None
    #: The answer under each assumption, with intervals.
    assumptions: pd.DataFrame | None = None
    #: The resamples behind the last table and behind `bootstrap`, and the warnings that came before either was made.
    assumption_replicates: dict[str, Replicates] | None = None
    replicates: Replicates | None = None
    warned: list[Finding] = field(default_factory=list)
    #: The blocks of each step that was run, keyed as `model_sections.TITLES`.
    sections: Sections = field(default_factory=dict)

    @property
    def other_pvalues(self) -> list[Block]:
        other = self.asymptotic if self.fit.headline.calibration == "bootstrap" else self.bootstrap_test
        return [] if other is None else [model_sections.other_pvalue(self.fit.headline, other)]


def _report_steps(fit: FittedModel) -> set[str]:
    """Every step that applies to this model."""
    applies = {
        "comparison": why_no_comparison(fit.model.study) is None,
        "pairwise": len(fit.groups) > 2,
        "sensitivity": fit.survey.has_attempts,
        "standardized": fit.survey.given,
        "assumptions": fit.survey.has_attempts,
    }
    return {"coefficients", "bootstrap", "fit_check", *filter(applies.get, applies)}


def with_report_steps(model: Any, plan: Plan) -> Plan:
    """The plan with all that a report shows."""
    fit = model_view(model)
    added = [BOUNDS] if fit.has_groups and fit.survey.has_attempts else []
    return replace(plan, steps={*plan.steps, *_report_steps(fit)}, trial=replace(plan.trial, added=added))


def analyse(model: Any, plan: Plan, warned: Sequence[Finding] = ()) -> Analysis:
    """Run the test and the planned steps. Whatever they warn of, and what was `warned` of before, is a finding too."""
    with held_warnings() as held:
        analysis = _run(model, plan)
    analysis.warned = [*held, *warned]
    warn_of(dict.fromkeys(held))
    return _described(analysis, plan.borrow)


def for_page(analysis: Analysis) -> Analysis:
    """The analysis with each group's own estimates, which a page shows unless the model takes the groups as alike."""
    return _described(analysis, borrow=False) if analysis.fit.allows_for_q else analysis


def _described(analysis: Analysis, borrow: bool) -> Analysis:
    """A copy with the tables of estimates, the words of each step, and all findings. Nothing is resampled again."""
    fit = replace(analysis.fit, borrow=borrow)
    analysis = replace(analysis, fit=fit)
    with held_warnings() as held:
        if analysis.replicates is not None:
            analysis.bootstrap = bootstrap_result(fit, analysis.replicates)
        if "assumptions" in analysis.plan.steps:
            analysis.assumptions = compare_assumptions(fit, analysis.assumption_replicates)
        analysis.sections = _sections(analysis)
    analysis.findings = findings_of(fit, [analysis.known_check, analysis.fit_check], [*held, *analysis.warned])
    warn_of(each for each in dict.fromkeys(held) if each not in analysis.warned)
    return analysis


def _run(model: Any, plan: Plan) -> Analysis:
    fit = model_view(model, plan.borrow)
    estimator = model_in(model)
    tester: Any = model if fit.selection else estimator
    running: dict[str, Any] = {"n_jobs": plan.n_jobs, "verbose": plan.verbose}
    # Each step starts from the one seed, so any of them can be repeated alone.
    resampling = {**running, "random_state": plan.seed}
    if plan.n_resamples is not None:
        resampling["n_resamples"] = plan.n_resamples
    of_bounds = {name: value for name, value in resampling.items() if name != "verbose"}
    trial = run_trial(estimator, replace(plan.trial, of_bounds={**plan.trial.of_bounds, **of_bounds}))
    analysis = Analysis(model, estimator, fit, plan, fit.hypotheses.test, trial)
    if fit.has_groups or plan.calibration:
        test = tester.test(plan.calibration or ("bootstrap" if fit.selection else "chi2"), **resampling)
        analysis.fit = replace(fit, chosen_test=test)
        analysis.asymptotic = tester.test()
        analysis.bootstrap_test = test if test.calibration == "bootstrap" else None

    steps = {
        "bootstrap_test": lambda: analysis.bootstrap_test or tester.test("bootstrap", **resampling),
        "comparison": lambda: beside_rivals(analysis.fit),
        "fit_check": lambda: estimator.check_fit(**resampling),
        "known_check": lambda: estimator.check_known(plan.known, **resampling),
        "sensitivity": lambda: estimator.sensitivity(**plan.grids, **running),
        "pairwise": estimator.pairwise_tests,
        "coefficients": estimator.coef_table,
    }
    for name, step in steps.items():
        if name in plan.steps:
            setattr(analysis, name, step())
    if "bootstrap" in plan.steps:
        for_intervals = Resampling(**{"n_resamples": _FOR_INTERVALS, **resampling})
        analysis.replicates = resample_fit(fit, QUARTILES, for_intervals, Populations(), with_phi=True)
        if "assumptions" in plan.steps:
            analysis.assumption_replicates = resample_assumptions(fit, for_intervals, analysis.replicates)
    return analysis


def blocks_of(summary: Summary) -> list[Block]:
    return [block for own in summary.sections.values() for block in own]


def _sections(analysis: Analysis) -> Sections:
    fit = analysis.fit
    found = {} if analysis.bootstrap is None else bootstrap_sections(analysis.bootstrap)
    if analysis.known_check is not None:
        found["known_check"] = [Paragraph(conclusions.HIDDEN_VARIABLES), *blocks_of(analysis.known_check.summary())]
    if analysis.comparison is not None:
        found["comparison"] = model_sections.comparison_blocks(fit, analysis.comparison)
    if analysis.pairwise is not None:
        found["pairwise"] = model_sections.pairwise_blocks(analysis.pairwise)
    if "standardized" in analysis.plan.steps:
        found["standardized"] = model_sections.standardised_blocks(fit)
    if analysis.sensitivity is not None:
        found["sensitivity"] = [
            Paragraph(conclusions.departures_explained(fit)),
            *blocks_of(analysis.sensitivity.summary()),
        ]
    if analysis.fit_check is not None:
        found["fit_check"] = blocks_of(analysis.fit_check.summary())
    if analysis.coefficients is not None:
        found["coefficients"] = model_sections.coefficient_blocks(fit, analysis.coefficients)
    return found
