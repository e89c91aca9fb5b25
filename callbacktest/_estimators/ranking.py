"""The table of a selection's candidates."""

from __future__ import annotations

from typing import Any

import numpy as np

from callbacktest._estimators.bases import describe
from callbacktest._estimators.candidates import Candidate, final_step
from callbacktest._estimators.document import Block, Paragraph, Table


def rank(candidates: list[Candidate], criterion: str, error_score: Any) -> dict[str, Any]:
    """Converged candidates by their criterion, then unconverged ones, then failures."""
    results: dict[str, Any] = {"params": [candidate.params for candidate in candidates]}
    for name in dict.fromkeys(name for candidate in candidates for name in candidate.params):
        results[f"param_{name}"] = [candidate.params.get(name) for candidate in candidates]
    finals = [candidate.estimator and final_step(candidate.estimator)[1] for candidate in candidates]
    for name in ("bic", "aic", "loglik"):
        absent = error_score if name == criterion else np.nan
        results[name] = np.array([absent if final is None else getattr(final, f"{name}_") for final in finals])
    for name in ("statistic", "df", "pvalue"):
        results[name] = np.array([getattr(candidate.result, name, np.nan) for candidate in candidates])
    results["converged"] = np.array([candidate.reason is None for candidate in candidates])
    has_failed = np.array([candidate.error is not None for candidate in candidates])
    results["rank"] = 1 + np.argsort(np.lexsort((results[criterion], ~results["converged"], has_failed)))
    results["error"] = [candidate.reason for candidate in candidates]
    return results


def failures(results: dict[str, Any]) -> str | None:
    reasons = [reason for reason in results["error"] if reason]
    if not reasons:
        return None
    return f"{len(reasons)} of {len(results['error'])} candidates failed and rank last. The first reason: {reasons[0]}"


def parameter_columns(results: dict[str, Any]) -> list[str]:
    """The grid's columns, in an order that puts r before q."""
    return sorted((name for name in results if name.startswith("param_")), reverse=True)


def ranking_blocks(results: dict[str, Any], criterion: str) -> list[Block]:
    """The candidates from best to worst."""
    best = results[criterion][results["rank"].argmin()]
    names = parameter_columns(results)
    rows = []
    for at in np.argsort(results["rank"]):
        gap = f"{results[criterion][at] - best:.2f}"
        if results["error"][at]:
            gap = "failed" if np.isnan(results["loglik"][at]) else "not converged"
        rows.append([*(describe(results[name][at]) for name in names), gap])
    header = [*(name.removeprefix("param_") for name in names), f"{criterion.upper()} above the best"]
    message = failures(results)
    return [Table(header, rows, len(names)), *([Paragraph(message)] if message else [])]
