"""``callbacktest test``: from the parsed flags to the text to print."""

from __future__ import annotations

import sys
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from callbacktest._cli.common import (
    attrition_plan,
    read_options,
    refuse_hopeless,
    spare_inputs,
    start_workers,
    typed_command,
    unwarned,
)
from callbacktest._cli.output import as_json, as_text
from callbacktest._cli.pooled import run_pooled
from callbacktest._estimators.default_grid import DefaultGrid
from callbacktest._estimators.drm import CallbackDRM
from callbacktest._estimators.elr import CallbackELRTest
from callbacktest._estimators.selector import BasisSelector
from callbacktest._io.roles.loading import load_survey, work_of_test
from callbacktest._report.analysis import Plan, analyse, with_report_steps
from callbacktest._report.page import render, report_destination, save
from callbacktest._utils.messages import Finding
from callbacktest._utils.parallel import as_seed


def run_test(arguments: Namespace, warned: list[Finding]) -> str:
    """Do the work. `warned` fills with the warnings shown along the way."""
    destination = None if arguments.report is None else report_destination(arguments.report)
    if destination:
        spare_inputs(arguments, "--report", destination)
    options = read_options(arguments)
    resamples = destination or arguments.known or arguments.bootstrap or arguments.no_borrow or arguments.sensitivity
    work = work_of_test(options, bool(resamples))
    survey = load_survey(arguments.file, options, partial(refuse_hopeless, arguments), work)
    start_workers(arguments.jobs)
    has_groups = survey.y.iloc[:, 0][slice(None) if survey.weights is None else survey.weights != 0].nunique() > 1
    model = _model(arguments, has_groups, list(survey.X)[len(survey.outcomes) :])
    if arguments.imputations:
        return run_pooled(arguments, survey, model, warned)
    model.fit(survey.X, survey.y, survey.counts, design=survey.design(arguments.lonely_psu))
    plan = replace(_plan(arguments, can_bootstrap_test=has_groups), known=survey.known)
    plan = replace(plan, trial=attrition_plan(arguments, survey.outcomes))
    analysis = analyse(model, with_report_steps(model, plan) if destination else plan, warned)
    notes = unwarned(survey.notes, warned)
    if destination:
        save(render(analysis, typed_command(arguments, plan.seed), notes), destination)
        print(f"callbacktest: wrote {arguments.report}", file=sys.stderr)
    return as_json(analysis, notes) if arguments.json else as_text(analysis, notes, arguments.details)


def _model(arguments: Namespace, has_groups: bool, covariates: list[str]) -> Any:
    bases = {"r_basis": arguments.r_basis, "q_basis": arguments.q_basis}
    given = {name: basis for name, basis in bases.items() if basis}
    test = (CallbackELRTest if has_groups else CallbackDRM)(
        **given,
        attempt_bins=arguments.attempt_bins,
        solver=arguments.solver,
        nonrespondents=arguments.nonrespondents,
        covariates=covariates or None,
        cross_covariates=arguments.cross_covariates,
    )
    if not arguments.select:
        return test
    grid = DefaultGrid(tuple(name for name in bases if name not in given)) if given else None
    criterion: Any = arguments.criterion or "bic"
    if arguments.imputations:
        # The workers then share out the imputations, and not the candidates.
        return BasisSelector(test, grid, criterion=criterion)
    return BasisSelector(test, grid, criterion=criterion, n_jobs=arguments.jobs, verbose=sys.stderr.isatty())


def _plan(arguments: Namespace, can_bootstrap_test: bool) -> Plan:
    grids = {
        name: getattr(arguments, name)
        for name in ("drifts", "shares", "refusals")
        if getattr(arguments, name) is not None
    }
    wanted = {
        "bootstrap": arguments.bootstrap or arguments.no_borrow,
        "bootstrap_test": arguments.bootstrap and can_bootstrap_test,
        "comparison": arguments.compare,
        "pairwise": arguments.pairwise,
        "coefficients": arguments.coefficients,
        "sensitivity": arguments.sensitivity or grids,
        "fit_check": arguments.check_fit,
        "standardized": arguments.standardize,
        "known_check": arguments.known,
    }
    return Plan(
        steps={step for step, is_wanted in wanted.items() if is_wanted},
        seed=as_seed(arguments.seed),
        calibration=arguments.calibration,
        n_resamples=arguments.bootstrap,
        n_jobs=arguments.jobs,
        verbose=sys.stderr.isatty(),
        grids=grids,
        borrow=not arguments.no_borrow,
    )
