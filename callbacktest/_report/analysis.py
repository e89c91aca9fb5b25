"""Run the steps of an analysis on a fitted model."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import pandas as pd

from callbacktest._estimators.base import CallbackEstimator
from callbacktest._estimators.bootstrap import BootstrapResult, bootstrap_sections, compare_assumptions
from callbacktest._estimators.checks import FitCheckResult, KnownCheckResult, SensitivityResult
from callbacktest._estimators.conventions import findings_of
from callbacktest._estimators.rivals import beside_rivals
from callbacktest._estimators.view import model_in, model_view
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.respondent_tests import why_no_comparison
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.fitted import FittedModel
from callbacktest._utils.messages import Finding, held_warnings, warn_of
from callbacktest._utils.parallel import generator
from callbacktest._utils.typing import Reference, Seed
from callbacktest._words import conclusions, model_sections
from callbacktest._words.document import Block, Paragraph, Sections, Summary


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
    #: The blocks of each step that was run, keyed as `model_sections.TITLES`.
    sections: Sections = field(default_factory=dict)

    @property
    def other_pvalues(self) -> list[Block]:
        other = self.asymptotic if self.fit.headline.calibration == "bootstrap" else self.bootstrap_test
        return [] if other is None else [model_sections.other_pvalue(self.fit.headline, other)]


def as_seed(random_state: Seed) -> int:
    """A seed that can be printed, so that a run can be repeated."""
    return int(random_state) if isinstance(random_state, Integral) else int(generator(random_state).integers(10**6))


def report_steps(model: Any) -> set[str]:
    """Every step that applies to this model."""
    fit = model_view(model)
    applies = {
        "comparison": why_no_comparison(fit.model.study) is None,
        "pairwise": len(fit.groups) > 2,
        "sensitivity": fit.survey.has_attempts,
        "standardized": fit.survey.given,
        "assumptions": fit.survey.has_attempts,
    }
    return {"coefficients", "bootstrap", "fit_check", *filter(applies.get, applies)}


def analyse(model: Any, plan: Plan, warned: Sequence[Finding] = ()) -> Analysis:
    """Run the test and the planned steps. Whatever they warn of, and what was `warned` of before, is a finding too."""
    with held_warnings() as held:
        analysis = _run(model, plan)
        analysis.sections = _sections(analysis)
    analysis.findings = findings_of(analysis.fit, [analysis.known_check, analysis.fit_check], [*held, *warned])
    warn_of(dict.fromkeys(held))
    return analysis


def _run(model: Any, plan: Plan) -> Analysis:
    fit, estimator = model_view(model), model_in(model)
    tester: Any = model if fit.selection else estimator
    running: dict[str, Any] = {"n_jobs": plan.n_jobs, "verbose": plan.verbose}
    # Each step starts from the one seed, so any of them can be repeated alone.
    resampling = {**running, "random_state": plan.seed}
    if plan.n_resamples is not None:
        resampling["n_resamples"] = plan.n_resamples
    analysis = Analysis(model, estimator, fit, plan, fit.hypotheses.test)
    if fit.has_groups or plan.calibration:
        test = tester.test(plan.calibration or ("bootstrap" if fit.selection else "chi2"), **resampling)
        analysis.fit, analysis.asymptotic = replace(fit, chosen_test=test), tester.test()
        analysis.bootstrap_test = test if test.calibration == "bootstrap" else None

    def assumptions(own: BootstrapResult | None) -> pd.DataFrame:
        return compare_assumptions(fit, Resampling(own.n_resamples, plan.seed, **running) if own else None, own)

    steps = {
        "bootstrap_test": lambda: analysis.bootstrap_test or tester.test("bootstrap", **resampling),
        "comparison": lambda: beside_rivals(analysis.fit),
        "fit_check": lambda: estimator.check_fit(**resampling),
        "known_check": lambda: estimator.check_known(plan.known, **resampling),
        "sensitivity": lambda: estimator.sensitivity(**plan.grids, **running),
        "pairwise": estimator.pairwise_tests,
        "coefficients": estimator.coef_table,
        "bootstrap": lambda: estimator.bootstrap(**resampling),
        "assumptions": lambda: assumptions(analysis.bootstrap),
    }
    for name, step in steps.items():
        if name in plan.steps:
            setattr(analysis, name, step())
    return analysis


def blocks_of(summary: Summary) -> list[Block]:
    return [block for own in summary.sections.values() for block in own]


def _sections(analysis: Analysis) -> Sections:
    fit, found = analysis.fit, {} if analysis.bootstrap is None else bootstrap_sections(analysis.bootstrap)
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
