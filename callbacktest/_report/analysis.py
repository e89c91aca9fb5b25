"""Run the steps of an analysis on a fitted model."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import pandas as pd

from callbacktest._estimators.base import CallbackEstimator
from callbacktest._estimators.selector import BasisSelector
from callbacktest._estimators.view import FitView
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.assumptions import compare_assumptions
from callbacktest._results.bootstrap import BootstrapResult, doubt_of
from callbacktest._results.cautions import cautions
from callbacktest._results.checks import failed_checks
from callbacktest._results.comparison import comparison_table, why_no_comparison
from callbacktest._results.fit_check import FitCheckResult
from callbacktest._results.known_check import KnownCheckResult
from callbacktest._results.sensitivity import SensitivityResult
from callbacktest._results.summary import not_selection_aware
from callbacktest._utils.messages import held_warnings, warn
from callbacktest._utils.parallel import generator
from callbacktest._utils.typing import Seed


@dataclass(frozen=True)
class Plan:
    """Which steps to run, named as the fields of `Analysis`, and how."""

    steps: Collection[str]
    seed: int
    #: None for the bootstrap after a selection, and chi-square otherwise.
    calibration: str | None = None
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

    #: The model as it was given, the callback estimator inside it, and the selector if it is one.
    model: Any
    view: FitView
    selector: BasisSelector | None
    plan: Plan
    #: The headline result, and the one from the statistic's limiting distribution.
    test: LikelihoodRatioResult
    asymptotic: LikelihoodRatioResult
    cautions: list[str]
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

    @property
    def estimator(self) -> CallbackEstimator:
        return self.view.estimator

    @property
    def doubts(self) -> list[str]:
        """Everything that speaks against the model, the checks first."""
        return [*failed_checks([self.known_check, self.fit_check]), *self.cautions]

    @property
    def has_attempts(self) -> bool:
        return bool(self.estimator.stages_)

    @property
    def has_design(self) -> bool:
        return self.view.model.study.design is not None


def as_seed(random_state: Seed) -> int:
    """A seed that can be printed, so that a run can be repeated."""
    return int(random_state) if isinstance(random_state, Integral) else int(generator(random_state).integers(10**6))


def report_steps(model: Any) -> set[str]:
    """Every step that applies to this model."""
    view = FitView.of(model)
    estimator, study = view.estimator, view.model.study
    applies = {
        "comparison": why_no_comparison(study) is None,
        "pairwise": len(estimator.groups_) > 2,
        "sensitivity": bool(estimator.stages_),
        "standardized": study.sample.patterns is not None,
        "assumptions": bool(estimator.stages_),
    }
    return {"coefficients", "bootstrap", "fit_check", *(step for step, does in applies.items() if does)}


def analyse(model: Any, plan: Plan) -> Analysis:
    """Run the test and the planned steps. Whatever they warn about also becomes a caution."""
    with held_warnings() as held:
        analysis = _run(model, plan)
    for message, warning in {str(warning): warning for warning in held}.items():
        warn(warning)
        if message not in analysis.cautions:
            analysis.cautions.append(message)
    return analysis


def _run(model: Any, plan: Plan) -> Analysis:
    view, selector = FitView.of(model), model if isinstance(model, BasisSelector) else None
    estimator = view.estimator
    tester: Any = selector or estimator
    running: dict[str, Any] = {"n_jobs": plan.n_jobs, "verbose": plan.verbose}
    # Each step starts from the one seed, so any of them can be repeated alone.
    resampling = {**running, "random_state": plan.seed}
    if plan.n_resamples is not None:
        resampling["n_resamples"] = plan.n_resamples
    calibration = plan.calibration or ("bootstrap" if selector else "chi2")
    found = cautions(*view.parts)
    if len(estimator.groups_) == 1 and plan.calibration is None:
        tests, calibration = [view.hypotheses.test] * 2, "chi2"
    else:
        tests = [tester.test(calibration, **resampling), tester.test()]
    analysis = Analysis(model, view, selector, plan, tests[0], tests[1], found)
    if analysis.test.accounts_for_selection is False:
        found.append(not_selection_aware())
    if calibration == "bootstrap":
        analysis.bootstrap_test = analysis.test
    steps = {
        "bootstrap_test": lambda: analysis.bootstrap_test or tester.test("bootstrap", **resampling),
        "comparison": lambda: comparison_table(view.model.study, view.labels, analysis.test),
        "fit_check": lambda: estimator.check_fit(**resampling),
        "known_check": lambda: estimator.check_known(plan.known, **resampling),
        "sensitivity": lambda: estimator.sensitivity(**plan.grids, **running),
        "pairwise": estimator.pairwise_tests,
        "coefficients": estimator.coef_table,
        "bootstrap": lambda: estimator.bootstrap(**resampling),
        "assumptions": lambda: _assumptions(view, analysis.bootstrap, plan),
    }
    for name, step in steps.items():
        if name in plan.steps:
            setattr(analysis, name, step())
    if analysis.bootstrap is not None and (doubt := doubt_of(analysis.bootstrap)) and doubt not in found:
        found.append(doubt)
    return analysis


def _assumptions(view: FitView, own: BootstrapResult | None, plan: Plan) -> pd.DataFrame:
    resampling = None if own is None else Resampling(own.n_resamples, plan.seed, plan.n_jobs, plan.verbose)
    return compare_assumptions(*view.parts, resampling, own)
