"""An analysis as text, or as strict JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._estimators.bootstrap import compare_assumptions
from callbacktest._report.analysis import Analysis
from callbacktest._results.counts import Counts
from callbacktest._results.estimates import proportions
from callbacktest._results.fitted import Fitted, FittedModel, Selection
from callbacktest._results.tables import diagnostics_table
from callbacktest._utils.messages import Finding, held_warnings
from callbacktest._version import __version__
from callbacktest._words.document import Paragraph, Sections, Summary
from callbacktest._words.headline import whole_conclusion
from callbacktest._words.model_sections import TITLES
from callbacktest._words.phrases import unsound_mark
from callbacktest._words.summary import summary_sections


def _seed(analysis: Analysis) -> int | None:
    """None if nothing was resampled."""
    steps = analysis.bootstrap_test, analysis.bootstrap, analysis.fit_check, analysis.known_check
    return analysis.plan.seed if any(steps) or analysis.trial.bounds is not None else None


def with_notes(sections: Sections, notes: Sequence[str]) -> str:
    """The notes come last, and the reader's first among them."""
    closing = [*map(Paragraph, notes), *sections.pop("Notes")]
    return Summary.of(sections | {"Notes": closing})


def as_text(analysis: Analysis, notes: Sequence[str], details: bool) -> str:
    fit = analysis.fit
    seed = _seed(analysis)
    sections = summary_sections(fit, analysis.findings, details, analysis.other_pvalues)
    sections |= analysis.trial.sections
    for key, title in TITLES.items():
        if key in analysis.sections:
            sections[title + unsound_mark(fit.headline.converged)] = analysis.sections[key]
    return with_notes(sections, notes if seed is None else [*notes, f"Resampling used --seed {seed}."])


def common_keys(fit: Fitted, findings: Sequence[Finding], notes: Sequence[str], seed: int | None) -> dict[str, Any]:
    """What the JSON of both commands has."""
    return {
        "outcomes": fit.survey.outcomes,
        "groups": fit.groups,
        "stages": fit.survey.stage_labels,
        "verdict": whole_conclusion(fit),
        "diagnostics": diagnostics_table(findings),
        "cautions": [each.message for each in findings if each.level == "caution"],
        "notes": notes,
        "rows": fit.survey.account,
        "seed": seed,
        "version": __version__,
    }


def as_json(analysis: Analysis, notes: Sequence[str]) -> str:
    fit = analysis.fit
    labels = analysis.fit.survey
    bootstrap = analysis.bootstrap
    assumptions = analysis.assumptions
    null, full = fit.hypotheses.models
    counts = Counts.of(labels)
    if assumptions is None and labels.has_attempts:
        with held_warnings():
            assumptions = compare_assumptions(fit)
    kinds = ("reached_without_answer", "never_reached", "never_worked")
    document = {
        **_plain(fit.headline),
        "asymptotic_pvalue": analysis.asymptotic.pvalue,
        **common_keys(fit, analysis.findings, notes, _seed(analysis)),
        "covariates": labels.given,
        "r_terms": labels.r_terms,
        "q_terms": [*labels.q_basis.names, *labels.covariate_terms],
        "n_respondents": counts.answered.astype(int),
        "n_nonrespondents": counts.nonrespondents.astype(int),
        **{f"n_{kind}": getattr(counts, kind).astype(int) if labels.has_reached else None for kind in kinds},
        "loglik": full.loglik,
        "null_loglik": null.loglik,
        **{name: getattr(analysis.estimator, f"{name}_") for name in ("theta", "alpha", "beta", "eta")},
        "mean": _means(fit),
        "proportions": _proportions(fit),
        "borrow": fit.borrow,
        "nonrespondents": fit.assumption if labels.has_attempts else None,
        "assumptions": assumptions,
        **analysis.trial.keys,
    }
    names = ("bootstrap_test", "comparison", "pairwise", "coefficients", "sensitivity", "fit_check", "known_check")
    document |= {name: getattr(analysis, name) for name in names if getattr(analysis, name) is not None}
    if "standardized" in analysis.plan.steps:
        document["standardized"] = {"mean": _means(fit, True), "proportions": _proportions(fit, True)}
    if bootstrap is not None:
        document["bootstrap"] = {**_plain(bootstrap), "estimates": bootstrap.estimates()}
        if "mechanisms" in analysis.sections:
            document["bootstrap"]["phi_difference"] = _with_contrasts(bootstrap.phi_difference(), fit.groups)
    if fit.selection is not None:
        document["selection"] = selection_keys(fit.selection)
    return strict_json(document)


def selection_keys(selection: Selection) -> dict[str, Any]:
    candidates = pd.DataFrame(selection.results).drop(columns=selection.parameters)
    best = selection.results["params"][selection.results["rank"].argmin()]
    return {"criterion": selection.criterion, "best_params": best, "candidates": candidates}


def _with_contrasts(differences: pd.DataFrame, groups: list[Any]) -> pd.DataFrame:
    """The rows of ``phi_difference``, each saying which group is taken from which."""
    baseline, *others = groups
    contrasts = [f"{baseline} - {other}" for other in others]
    return differences.assign(difference=np.repeat(contrasts, len(differences) // len(others)))


def strict_json(document: dict[str, Any]) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _means(fit: FittedModel, standardize: bool = False) -> Any:
    """Labels with no order have no mean."""
    means = fit.model.study.sample.outcomes @ fit.masses(standardize).T
    rows = [
        row if each is None or each.has_scores else None for row, each in zip(means, fit.survey.categories, strict=True)
    ]
    return rows[0] if len(rows) == 1 else rows


def _proportions(fit: FittedModel, standardize: bool = False) -> list[dict[str, Any]] | None:
    rows = [
        {"outcome": name, "value": value, "shares": shares.to_numpy()}
        for name, categories in zip(fit.survey.outcomes, fit.survey.categories, strict=True)
        if categories is not None
        for value, shares in proportions(fit, name, standardize).iterrows()
    ]
    return rows or None


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: the first becomes null, the second a string."""
    if is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value) if each.name[0] != "_"}
    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index(drop=value.index.names == [None]).to_dict("records"))
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if value is pd.NA:
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
