"""``callbacktest weight``: from the parsed flags to the files and the text to print."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from callbacktest._cli.common import (
    attrition_plan,
    read_options,
    refuse_hopeless,
    spare_inputs,
    start_workers,
    typed_command,
    unwarned,
)
from callbacktest._cli.weight_output import WEIGHT, weights_as_json, weights_as_text, weights_table
from callbacktest._data.spelling import UnknownName, fold, locate
from callbacktest._data.totals.amounts import Marks
from callbacktest._data.totals.margins import long_rows_as_read, parts_of, survey_columns
from callbacktest._data.universes import ANSWERED
from callbacktest._estimators.view import weights_view
from callbacktest._estimators.weighter import CallbackWeighter
from callbacktest._io.formats.budget import Work
from callbacktest._io.formats.column import expanded
from callbacktest._io.formats.writing import check_destination, replacing, table_format, write_table
from callbacktest._io.roles.filter_questions import named_items
from callbacktest._io.roles.loading import SurveyFile, load_survey
from callbacktest._io.roles.totals_file import read_totals_files
from callbacktest._report.page import report_destination, save
from callbacktest._report.trial_steps import TrialPlan, run_trial
from callbacktest._report.weights_page import render_weights, trial_steps_of, work_ahead
from callbacktest._utils.messages import Finding, Notes, counted, option
from callbacktest._utils.parallel import as_seed
from callbacktest._words.trial_sections import EFFECTS

# Bytes for each unit, for each of its replicate weights, and for each of its cells in use.
_A_UNIT = 600
_A_REPLICATE = 16
_A_CELL = 60


def run_weight(arguments: Namespace, warned: list[Finding]) -> str:
    """Do the work. `warned` fills with the warnings shown along the way. No file is written until all is done."""
    output, report = _destinations(arguments)
    notes = Notes()
    is_watched = sys.stderr.isatty()
    survey, weighter = _fit(arguments, notes)
    if arguments.weight_name and fold(arguments.weight_name) in [fold(each.name) for each in survey.ids]:
        raise ValueError("--weight-name is the name of the ID. Give the weights another, such as final_weight.")
    outcome = arguments.output_for and survey.outcomes[locate(arguments.output_for, survey.outcomes, "usable item")]
    is_compared = bool(report or arguments.json or arguments.details or arguments.by or len(weighter.groups_) > 1)
    asked = _asked(arguments, survey)
    of_effects = {"by": asked["by"], "where": asked["where"]}
    if arguments.effects:
        # The columns then name the effects' subgroups, and the other tables keep the groups.
        asked["by"] = None
    work_ahead(fit := weights_view(weighter).within(**asked), is_compared, is_watched)
    if output and not outcome and arguments.nonrespondents == "trend" and len(survey.outcomes) > 1:
        raise ValueError(
            "Under trend each item has its own weights. Say whose to write with --output-for, such as "
            f"{option('output_for', survey.outcomes[0])}; or for one set that serves all items, use --nonrespondents "
            "last."
        )
    weighter.estimates(**asked)
    sensitivity = weighter.sensitivity() if arguments.sensitivity else None

    if arguments.replicates or arguments.attrition or report:
        start_workers(arguments.jobs)
    seed = as_seed(arguments.seed) if arguments.replicates else None
    # With no replicates to share a seed with, the bounds have the default one that they have in Python.
    bounds_seed = (arguments.seed or 0) if seed is None else seed
    trial = run_trial(weighter, _trial_plan(arguments, weighter, of_effects, bounds_seed))
    if trial.bounds is not None:
        seed = bounds_seed

    replicates = np.empty((len(survey.X), 0))
    if arguments.replicates:
        replicates = weighter.replicate_weights(
            arguments.replicates, outcome, seed, arguments.jobs, is_watched, scale=arguments.scale
        )
    if output:
        name = arguments.weight_name or WEIGHT
        table, ids = weights_table(survey, weighter.weights(outcome, scale=arguments.scale), replicates, name)
        notes.append(_describe_output(weighter, outcome, list(ids), arguments.replicates, seed))
        if not arguments.weight_name and WEIGHT in map(fold, survey.columns.values()):
            notes.warn(
                "weight_name",
                f"The sample has a column {WEIGHT!r}, and so has the file of weights. A merge may keep the old one in "
                f"place of the new. Give the new one another name, such as {option('weight_name', 'final_weight')}.",
            )

    def remarks() -> list[str]:
        return unwarned((*survey.notes, *notes), warned)

    command = typed_command(arguments, seed if arguments.replicates else None)
    page = report and render_weights(weighter, command, remarks(), False, list(warned), asked, trial)
    if output:
        with replacing(output) as draft:
            write_table(table, ids | {name: None}, draft, table_format(arguments.output), notes)
    if report and page:
        save(page, report)
    for name in filter(None, (arguments.output, arguments.report)):
        print(f"callbacktest: wrote {name}", file=sys.stderr)
    if arguments.json:
        return weights_as_json(weighter, asked, survey, warned, remarks(), seed, sensitivity, trial)
    return weights_as_text(weighter, fit, warned, remarks(), arguments.details, sensitivity, trial)


def _trial_plan(arguments: Namespace, weighter: CallbackWeighter, of_effects: dict[str, Any], seed: int) -> TrialPlan:
    plan = attrition_plan(arguments, weighter.outcomes_)
    return TrialPlan(
        asked=[EFFECTS, *plan.asked] if arguments.effects else plan.asked,
        added=trial_steps_of(weighter) if arguments.report else [],
        of_effects=of_effects,
        of_bounds={**plan.of_bounds, "random_state": seed, "n_jobs": arguments.jobs},
    )


def _destinations(arguments: Namespace) -> tuple[Path | None, Path | None]:
    output = report = None
    if arguments.output is not None:
        spare_inputs(arguments, "--output", output := check_destination(arguments.output, "weights", "weights.csv"))
        table_format(arguments.output)
    if arguments.report is not None:
        spare_inputs(arguments, "--report", report := report_destination(arguments.report))
    if output is not None and output == report:
        raise ValueError("--output and --report name the same file. Give each its own.")
    return output, report


def _fit(arguments: Namespace, notes: Notes) -> tuple[SurveyFile, CallbackWeighter]:
    deciding: dict[str, list[str]] = {}
    for item, condition in arguments.universe or ():
        deciding.setdefault(item, []).extend(condition[:1] if condition else ())
    named = [*(arguments.by or ()), *(name for name, _ in arguments.where or ()), *chain(*deciding.values())]
    options = read_options(arguments, is_questionnaire=True, subpopulations=named, universes=deciding)
    options = replace(options, looked_for=[WEIGHT] if arguments.output and not arguments.weight_name else [])
    totals = None
    if arguments.totals is not None:
        marks = Marks(arguments.totals_decimal, options.decimal, scale=arguments.totals_scale)
        totals = read_totals_files(arguments.totals, arguments.totals_sheet or (), options.encoding, marks, notes)
        needed, possible = survey_columns(totals)
        options = replace(options, with_totals=needed, may_have_totals=possible)
    work = Work(
        _A_UNIT + _A_REPLICATE * (arguments.replicates or 0), _A_CELL, "Ask for fewer items or replicates at a time"
    )
    try:
        survey = load_survey(arguments.file, options, partial(refuse_hopeless, arguments), work)
    except UnknownName as error:
        if totals is None or not any(error.name in parts_of(name) for name in options.with_totals):
            raise
        raise ValueError(f"{error} {long_rows_as_read(totals.to_dict('records'))}") from None
    weighter = CallbackWeighter(
        survey.auxiliary,
        totals,
        nonrespondents=arguments.nonrespondents,
        attempt_bins=arguments.attempt_bins,
        r_basis=arguments.r_basis,
        q_basis=arguments.q_basis,
        bounds=arguments.bounds and tuple(arguments.bounds),
        universe=_universes(arguments, survey) | survey.universe or None,
        standardize=arguments.standardize,
    )
    return survey, weighter.fit(
        survey.X,
        survey.y,
        survey.counts,
        design=survey.design(arguments.lonely_psu),
        subpopulations=survey.subpopulations,
    )


def _where(conditions: Iterable[tuple[str, list[str]]], survey: SurveyFile) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, values in conditions:
        if (own := survey.columns[name]) in found:
            raise ValueError(f"Column {own!r} has two conditions. Give its values together, as in {own}=A,B.")
        found[own] = values
    return found


def _universes(arguments: Namespace, survey: SurveyFile) -> dict[str, Any]:
    conditions: dict[str, list[Any]] = {}
    for pattern, condition in arguments.universe or ():
        for item in named_items(pattern, survey.outcomes):
            conditions.setdefault(item, []).extend([condition] if condition else [])
    return {item: _where(own, survey) or ANSWERED for item, own in conditions.items()}


def _asked(arguments: Namespace, survey: SurveyFile) -> dict[str, Any]:
    """The keywords of ``estimates``, under the file's own names."""
    by = arguments.by and [survey.columns[each] for each in expanded(arguments.by, list(survey.columns))]
    return {"by": by, "where": _where(arguments.where or (), survey) or None, "statistics": arguments.statistics}


def _describe_output(
    weighter: CallbackWeighter, outcome: str | None, ids: list[str], n_replicates: int | None, seed: int | None
) -> str:
    """What the file holds, how to merge it, and what other software needs for its errors."""
    outcome = outcome or (weighter.outcomes_[0] if weighter.nonrespondents == "trend" else None)
    holds = f"The file has the weights for {outcome!r}" if outcome else "The file has the survey's weights"
    merge = f"Merge it with the sample on {' and '.join(map(repr, ids))}."
    if ids == ["row", "unit"]:
        merge = "Merge it on 'unit', which counts the sample's units from 1, and not on 'row', which is for messages."
    design_df = weighter.degrees_of_freedom_
    if not n_replicates:
        freedom = "" if design_df is None else f" The design has {design_df:,} degrees of freedom."
        return f"{holds}. {merge} Other software needs --replicates to get their errors right.{freedom}"
    factor = f", times {weighter.variance_factor_:.6g}" if weighter.variance_factor_ != 1 else ""
    df = min(design_df or n_replicates, n_replicates - 1)
    return (
        f"{holds}, and {counted(n_replicates, 'replicate')} from --seed {seed}. {merge} An estimate's variance is that "
        f"over the replicates{factor}. Tell other software that it has {df:,} degrees of freedom."
    )
