"""``callbacktest test --imputations``: fit each imputed column, and give the pooled results as text or JSON."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

from callbacktest._cli.common import attrition_plan, unwarned
from callbacktest._cli.output import common_keys, selection_keys, strict_json, with_notes
from callbacktest._estimators.imputation import MultipleImputation, imputations_view
from callbacktest._estimators.trials import run_attrition
from callbacktest._findings.about_imputations import all_findings
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._io.roles.loading import SurveyFile
from callbacktest._report.trial_steps import TrialResults
from callbacktest._results.imputed import FittedImputations, imputation_tests
from callbacktest._results.tables import assumptions_table
from callbacktest._utils.messages import Finding
from callbacktest._utils.parallel import as_seed
from callbacktest._words.imputation_sections import pooled_estimate_blocks
from callbacktest._words.model_sections import TITLES
from callbacktest._words.phrases import unsound_mark
from callbacktest._words.summary import summary_sections


def run_pooled(arguments: Namespace, survey: SurveyFile, estimator: Any, warned: list[Finding]) -> str:
    """Each outcome of the `survey` is one imputation. `warned` fills with the warnings shown along the way."""
    covariates = list(survey.X)[len(survey.outcomes) :]
    tables = [survey.X[[name, *covariates]] for name in survey.outcomes]
    pooled = MultipleImputation(estimator, n_jobs=arguments.jobs)
    pooled.fit(tables, survey.y, survey.counts, design=survey.design(arguments.lonely_psu))
    fit = imputations_view(pooled).with_borrow(not arguments.no_borrow)
    if fit.has_groups:
        pooled.test()

    estimates = None
    has_estimates = arguments.bootstrap or arguments.no_borrow
    seed = as_seed(arguments.seed) if has_estimates or arguments.attrition else None
    resamples = {"n_resamples": arguments.bootstrap} if arguments.bootstrap else {}
    if has_estimates:
        estimates = pooled.estimates(random_state=seed, borrow=not arguments.no_borrow, **resamples)
    trial = TrialResults(attrition_plan(arguments, survey.outcomes[:1]))
    if arguments.attrition:
        trial.attrition = run_attrition(fit.imputations[0], None)
        running = {"random_state": seed, "n_jobs": arguments.jobs, **resamples}
        trial.bounds = pooled.attrition_bounds(**trial.plan.of_bounds, **running)
    findings = list(dict.fromkeys([*all_findings(fit), *warned]))
    notes = unwarned(survey.notes, warned)
    if arguments.json:
        return _as_json(fit, survey.outcomes, estimates, common_keys(fit, findings, notes, seed) | trial.keys)

    sections = summary_sections(fit, findings, arguments.details) | trial.sections
    if estimates is not None:
        sections[TITLES["estimates"] + unsound_mark(fit.converged)] = pooled_estimate_blocks(fit, estimates)
    return with_notes(sections, notes if seed is None else [*notes, f"Resampling used --seed {seed}."])


def _as_json(fit: FittedImputations, columns: list[str], estimates: pd.DataFrame | None, common: dict[str, Any]) -> str:
    survey = fit.survey
    document = {
        **vars(fit.headline),
        **common,
        "covariates": survey.given,
        "r_terms": survey.r_terms,
        "q_terms": [*survey.q_basis.names, *survey.covariate_terms],
        "imputations": imputation_tests(fit).assign(column=columns),
        "borrow": fit.imputations[0].borrow,
        "nonrespondents": fit.assumption if survey.has_attempts else None,
        "assumptions": None,
        "estimates": estimates,
    }
    if survey.has_attempts:
        document["assumptions"] = assumptions_table(fit, {(0, each): fit.answer(0, each) for each in ASSUMPTIONS})
    if fit.selection is not None:
        document["selection"] = selection_keys(fit.selection)
    return strict_json(document)
