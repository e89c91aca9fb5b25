"""``callbacktest test``: from the parsed flags to the text to print."""

from __future__ import annotations

import shlex
import signal
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from callbacktest._cli.interrupts import on_interrupt
from callbacktest._cli.output import as_json, as_text
from callbacktest._data.covariates import limit_values
from callbacktest._data.groups import limit_groups
from callbacktest._data.stages import limit_stages
from callbacktest._estimators.drm import CallbackDRM
from callbacktest._estimators.elr import CallbackELRTest
from callbacktest._estimators.selector import PAPER_BASES, BasisSelector
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.options import DECLARED, ReadOptions
from callbacktest._io.roles.loading import load_survey
from callbacktest._report.analysis import Plan, analyse, as_seed, report_steps
from callbacktest._report.page import check_destination, render, save

_HOPELESS = 1000


def run_test(arguments: Namespace, words: Sequence[str], warned: list[str]) -> str:
    """Do the work. `warned` fills with the warnings shown along the way."""
    destination = None if arguments.report is None else check_destination(arguments.report)
    sources = [
        Path(name).expanduser() for name in (arguments.file, arguments.calls, arguments.answers) if name is not None
    ]
    if destination and destination.exists() and any(each.exists() and destination.samefile(each) for each in sources):
        raise ValueError("--report names the data file, and would overwrite it. Give a name such as report.html.")
    options = ReadOptions(**{name: getattr(arguments, name) for name in DECLARED})
    survey = load_survey(arguments.file, options, partial(_refuse_hopeless, arguments))
    design = survey.design(arguments.lonely_psu)
    _start_workers(arguments.jobs)
    has_groups = survey.y.iloc[:, 0][slice(None) if survey.weights is None else survey.weights != 0].nunique() > 1
    model = _model(arguments, has_groups, survey.covariates).fit(survey.X, survey.y, survey.counts, design=design)
    plan = replace(_plan(arguments, can_bootstrap_test=has_groups and design is None), known=survey.known)
    analysis = analyse(model, replace(plan, steps={*plan.steps, *report_steps(model)}) if destination else plan)
    analysis.cautions = list(dict.fromkeys([*analysis.cautions, *warned]))
    notes = [note for note in survey.notes if note not in warned]
    if destination:
        seed = [] if arguments.seed is not None else ["--seed", str(plan.seed)]
        save(render(analysis, {"Command": shlex.join(["callbacktest", *words, *seed])}, notes), destination)
        print(f"callbacktest: wrote {arguments.report}", file=sys.stderr)
    return as_json(analysis, notes) if arguments.json else as_text(analysis, notes)


def _refuse_hopeless(arguments: Namespace, columns: Mapping[str, FileColumn]) -> None:
    """With far more distinct values than `fit` would accept, there is no point in reading on."""
    rules: list[Any] = [(name, limit_values, _HOPELESS) for name in arguments.covariates or ()]
    rules += [(arguments.group, limit_groups, _HOPELESS)] * (not arguments.groups)
    rules += [(arguments.attempt, limit_stages, 10 * _HOPELESS)] * (
        not (arguments.calls or arguments.attempt_bins or arguments.mailings)
    )
    for name, rule, most in rules:
        if name in columns and len(columns[name].values) > most:
            rule(columns[name].name, columns[name].values)


def _start_workers(n_jobs: int | None) -> None:
    """Start joblib's workers deaf to Ctrl-C, or each would print a traceback. This process stops them."""
    if n_jobs in (None, 1):
        return
    with on_interrupt(signal.SIG_IGN):
        # This returns as soon as they are launched, so this process is deaf only for a moment.
        starting = Parallel(n_jobs=n_jobs, return_as="generator")([delayed(int)()])
    list(starting)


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
    grid = {name: PAPER_BASES for name in bases if name not in given}
    criterion = arguments.criterion or "bic"
    return BasisSelector(test, grid, criterion=criterion, n_jobs=arguments.jobs, verbose=sys.stderr.isatty())


def _plan(arguments: Namespace, can_bootstrap_test: bool) -> Plan:
    grids = {
        name: getattr(arguments, name)
        for name in ("drifts", "shares", "refusals")
        if getattr(arguments, name) is not None
    }
    wanted = {
        "bootstrap": arguments.bootstrap,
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
    )
