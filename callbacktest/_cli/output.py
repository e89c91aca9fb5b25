"""An analysis as text, or as strict JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._core.rates import REACHED, UNREACHED
from callbacktest._data.labels import Labels
from callbacktest._inference.model import Model
from callbacktest._report.analysis import Analysis
from callbacktest._report.sections import TITLES, other_pvalues, sections
from callbacktest._results.assumptions import assumption_table
from callbacktest._results.document import Block, Heading, Paragraph, Summary
from callbacktest._results.estimates import group_masses, proportions
from callbacktest._results.headline import verdict
from callbacktest._results.response import count_unworked
from callbacktest._results.summary import summarise, unsound_mark
from callbacktest._version import __version__


def _resampled(analysis: Analysis) -> bool:
    return any(
        step is not None
        for step in (analysis.bootstrap_test, analysis.bootstrap, analysis.fit_check, analysis.known_check)
    )


def as_text(analysis: Analysis, notes: Sequence[str]) -> str:
    lead = summarise(
        *analysis.view.parts,
        analysis.test,
        analysis.doubts,
        other_pvalues(analysis),
    )
    blocks: list[Block] = []
    for key, section in sections(analysis).items():
        blocks += [Heading(TITLES[key] + unsound_mark(analysis.test.converged)), *section]
    closing = [*notes, *([f"Resampling used --seed {analysis.plan.seed}."] if _resampled(analysis) else [])]
    if closing:
        blocks += [Heading("Notes"), *map(Paragraph, closing)]
    return f"{lead}\n\n{Summary.of(blocks)}".rstrip()


def as_json(analysis: Analysis, notes: Sequence[str]) -> str:
    estimator, bootstrap = analysis.estimator, analysis.bootstrap
    (null, full), labels = analysis.view.hypotheses.models, analysis.view.labels
    (observed, unseen), unworked = full.study.headcounts, count_unworked(full, labels)
    document = {
        **_plain(analysis.test),
        "asymptotic_pvalue": analysis.asymptotic.pvalue,
        "outcomes": labels.outcomes,
        "groups": estimator.groups_,
        "stages": estimator.stages_,
        "covariates": [] if labels.covariates is None else labels.covariates.names,
        "r_terms": labels.r_terms,
        "q_terms": [*labels.q_basis.names, *labels.covariate_terms],
        "n_respondents": observed.astype(int),
        "n_nonrespondents": (unseen.sum(axis=(1, 2)) + unworked).astype(int),
        "n_reached_without_answer": unseen[:, REACHED].astype(int) if labels.has_reached else None,
        "n_never_reached": unseen[:, UNREACHED].astype(int) if labels.has_reached else None,
        "n_never_worked": unworked.astype(int) if labels.has_reached else None,
        "loglik": full.loglik,
        "null_loglik": null.loglik,
        **{name: getattr(estimator, f"{name}_") for name in ("theta", "alpha", "beta", "eta")},
        "mean": _means(full, labels),
        "proportions": _proportions(full, labels),
        "nonrespondents": full.study.assumption if analysis.has_attempts else None,
        "assumptions": _assumptions(analysis),
        "verdict": verdict(analysis.view.hypotheses, labels, analysis.test),
        "cautions": analysis.doubts,
        "notes": notes,
        "rows": labels.account,
        "seed": analysis.plan.seed if _resampled(analysis) else None,
        "version": __version__,
    }
    names = ("bootstrap_test", "comparison", "pairwise", "coefficients", "sensitivity", "fit_check", "known_check")
    document |= {name: getattr(analysis, name) for name in names if getattr(analysis, name) is not None}
    if "standardized" in analysis.plan.steps:
        document["standardized"] = {"mean": _means(full, labels, True), "proportions": _proportions(full, labels, True)}
    if bootstrap is not None:
        mechanisms = (
            {"phi_difference": bootstrap.phi_difference()} if analysis.has_attempts and len(labels.groups) > 1 else {}
        )
        document["bootstrap"] = {**_plain(bootstrap), "estimates": bootstrap.estimates(), **mechanisms}
    if (selector := analysis.selector) is not None:
        candidates = pd.DataFrame({name: value for name, value in selector.results_.items() if "param_" not in name})
        document["selection"] = {
            "criterion": selector.criterion,
            "best_params": selector.best_params_,
            "candidates": candidates,
        }
    return strict_json(document)


def strict_json(document: dict[str, Any]) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _means(model: Model, labels: Labels, standardize: bool = False) -> Any:
    """Labels with no order have no mean."""
    means = model.study.sample.outcomes @ group_masses(model, standardize).T
    rows = [
        row if each is None or each.has_scores else None for row, each in zip(means, labels.categories, strict=True)
    ]
    return rows[0] if len(rows) == 1 else rows


def _proportions(model: Model, labels: Labels, standardize: bool = False) -> list[dict[str, Any]] | None:
    rows = [
        {"outcome": name, "value": value, "shares": shares.to_numpy()}
        for name, categories in zip(labels.outcomes, labels.categories, strict=True)
        if categories is not None
        for value, shares in proportions(model, labels, name, standardize).iterrows()
    ]
    return rows or None


def _assumptions(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.assumptions is not None or not analysis.has_attempts:
        return analysis.assumptions
    return assumption_table(*analysis.view.parts)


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
