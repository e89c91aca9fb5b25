"""A weighted survey as text, as JSON, and as a table of weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._cli.output import common_keys, strict_json, with_notes
from callbacktest._data.spelling import tidy
from callbacktest._estimators.conventions import findings_of
from callbacktest._estimators.proxy_analysis import ProxySensitivityResult
from callbacktest._estimators.view import weights_view
from callbacktest._estimators.weighter import CallbackWeighter
from callbacktest._io.formats.column import FileColumn, Storage
from callbacktest._io.roles.loading import SurveyFile
from callbacktest._report.analysis import blocks_of
from callbacktest._report.trial_steps import TrialResults
from callbacktest._report.weights_page import own_check
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.weight_tables import tests_table
from callbacktest._utils.messages import Finding
from callbacktest._utils.typing import Array
from callbacktest._words.document import Paragraph
from callbacktest._words.headline import assumed, caution_blocks, question, verdict
from callbacktest._words.phrases import when
from callbacktest._words.proxy_sections import TITLE
from callbacktest._words.summary import summary_sections
from callbacktest._words.trial_sections import EFFECTS, effect_conclusion
from callbacktest._words.weight_sections import universe_blocks

#: The heading of the exported weights, unless another is given.
WEIGHT = "weight"


def weights_as_text(
    weighter: CallbackWeighter,
    fit: FittedWeights,
    warned: Sequence[Finding],
    notes: Sequence[str],
    details: bool,
    sensitivity: ProxySensitivityResult | None,
    trial: TrialResults,
) -> str:
    findings = findings_of(fit, [own_check(weighter)], warned)
    sections = summary_sections(fit, findings, details)
    of_trial = {title: own for title, own in trial.sections.items() if title in trial.plan.asked}
    effects = of_trial.pop(EFFECTS, None)
    of_trial = {title + when(fit.breakdown.where, ", in the whole sample"): own for title, own in of_trial.items()}
    opening = {question(fit): sections.pop(question(fit))}
    if effects is not None and trial.effects is not None:
        opening = {
            EFFECTS: [
                verdict(effect_conclusion(trial.effects), findings),
                *effects[1:],
                *universe_blocks(fit),
                Paragraph(assumed(fit)),
                *caution_blocks(findings),
            ]
        }
    sections = opening | of_trial | sections
    if sensitivity is not None:
        own = [each for each in blocks_of(sensitivity.summary()) if not getattr(each, "caution", False)]
        last = {"Notes": sections.pop("Notes")}
        sections |= {TITLE + when(not fit.breakdown.is_default, ", in the whole survey"): own} | last
    return with_notes(sections, notes)


def weights_as_json(
    weighter: CallbackWeighter,
    asked: dict[str, Any],
    survey: SurveyFile,
    warned: Sequence[Finding],
    notes: Sequence[str],
    seed: int | None,
    sensitivity: ProxySensitivityResult | None,
    trial: TrialResults,
) -> str:
    fit = weights_view(weighter).within(**asked)
    estimates = weighter.estimates(**asked)
    check = own_check(weighter)
    tests = tests_table(fit)
    subpopulations = {key: asked[key] for key in ("by", "where")}
    assumptions = [
        {"outcome": fit.analyses[item], "assumption": assumption, **row}
        for item in (fit.items if weighter.stages_ else ())
        for assumption, row in weighter.compare_assumptions(item, **subpopulations).to_dict("index").items()
    ]
    document = {
        **common_keys(fit, findings_of(fit, [check], warned), notes, seed),
        "auxiliaries": weighter.auxiliaries_,
        **{"by": None, "where": None, "n_unclassified": 0} | estimates.attrs,
        "universe": weighter.universe,
        "skipped": survey.skipped | estimates.attrs["skipped"],
        "estimates": estimates,
        "tests": tests.assign(compares=list(tests.attrs["compares"].values())),
        "assumptions": assumptions or None,
        "known_check": check,
        "sensitivity": sensitivity
        and {name: getattr(sensitivity, name) for name in ("table", "tipping_points", "conclusion")},
        "balance": weighter.balance(),
        "rates": weighter.rates(),
        "variance_factor": weighter.variance_factor_,
        "degrees_of_freedom": weighter.degrees_of_freedom_,
        "standardize": weighter.standardize,
        **trial.keys,
    }
    return strict_json(document)


def weights_table(
    survey: SurveyFile, weights: Array, replicates: Array, name: str
) -> tuple[pd.DataFrame, dict[str, Storage | None]]:
    """A row for every unit of the file, with 0 for those that were not weighted; and how its IDs were stored.

    The weights stand under this `name`. With no IDs, the units are numbered by their rows in the file, and from 1.
    """
    status = survey.dispositions
    numbers = np.zeros((1 + replicates.shape[1], len(status)))
    rows = status.index.get_indexer(survey.X.index)
    numbers[0, rows] = weights
    numbers[1:, rows] = replicates.T
    names = [name, *(f"replicate_{at + 1}" for at in range(replicates.shape[1]))]
    table = pd.DataFrame(numbers.T, columns=names, copy=False)
    columns = {
        "id_" * (each.name.lower() in ("status", *map(str.lower, names))) + each.name: each for each in survey.ids
    }
    ids = {own: _as_in_file(each) for own, each in columns.items()}
    ids = ids or {"row": status.index.to_numpy(), "unit": np.arange(1, len(status) + 1)}
    table = pd.concat([pd.DataFrame({**ids, "status": status.to_numpy(dtype=object)}), table], axis=1)
    return table, {own: columns[own].storage if columns else None for own in ids}


def _as_in_file(column: FileColumn) -> pd.Series:
    """Text stays as it is spelled. Whole numbers lose the point that a format gave them."""
    values = pd.Series(column.values, dtype=object if column.values.dtype.kind == "U" else None).infer_objects()
    if values.dtype.kind == "f" and (values % 1 == 0).all() and values.abs().max() < 2**63:
        values = values.astype(np.int64)
    elif values.dtype.kind not in "iuf":
        values = pd.Series(
            [cell if isinstance(cell, str) else tidy(cell) for cell in column.values.tolist()], dtype=object
        )
    return values.take(column.codes).reset_index(drop=True)
