"""The table of a selection's candidates."""

from __future__ import annotations

from typing import Any

import numpy as np

from callbacktest._data.bases import describe
from callbacktest._results.document import Block, Paragraph, Table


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
