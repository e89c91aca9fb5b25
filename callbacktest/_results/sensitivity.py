"""The labelled result of ``sensitivity``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.labels import Labels
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.sensitivity import Curves, Direction, overturns, trace
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, pvalue
from callbacktest._utils.arguments import check_probability, check_probs
from callbacktest._utils.messages import warn
from callbacktest.exceptions import InferenceWarning

DRIFT, NEVER = "drift", "never_respond"
_KEYS = ["departure", "group", "term"]


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult:
    """The test under departures from the callback model, as returned by ``sensitivity``.

    Attributes
    ----------
    table : DataFrame
        A row for each refit. ``departure`` is ``"drift"`` or ``"never_respond"``; ``group`` is
        the one group that drifts, or None for all; ``term`` is the column of r that drifts;
        ``size`` is the drift or the share. Then come ``statistic``, ``pvalue``, ``converged``,
        ``on_grid`` (False for a size added to locate a peak or a tipping point) and the means.
    max_pvalue : float
        The largest p-value in the table. Rejecting only when it is small is valid for any
        departure in the table.
    tipping_points : DataFrame
        For each direction of departure, the row of `table` nearest to no departure whose verdict
        at level `alpha` is not the plain test's. Directions that never turn have no row.
    tipping_drift, tipping_share : float or None
        The smallest drift and the smallest share that overturn the conclusion.
    conclusion : str
        All this in plain words.
    alpha : float
    n_failed : int
        Refits that did not converge. They count towards `max_pvalue`, but not as tipping points.

    Examples
    --------
    >>> from callbacktest import CallbackELRTest
    >>> from callbacktest.datasets import load_example
    >>> model = CallbackELRTest("log", "log").fit(*load_example())
    >>> result = model.sensitivity(drifts=[-0.1, 0.1], shares=[0.2])
    >>> result.max_pvalue >= model.pvalue_
    True
    """

    table: pd.DataFrame
    max_pvalue: float
    tipping_points: pd.DataFrame
    tipping_drift: float | None
    tipping_share: float | None
    conclusion: str
    alpha: float
    n_failed: int

    def summary(self) -> Summary:
        """The conclusion and the p-values on the grids, as text or notebook HTML."""
        return Summary.of([Heading("Sensitivity to the callback model"), *sensitivity_blocks(self)])

    def __repr__(self) -> str:
        return str(self.summary())


def run_sensitivity(
    hypotheses: Hypotheses,
    labels: Labels,
    drifts: Sequence[float],
    shares: Sequence[float],
    alpha: float,
    n_jobs: int | None,
    verbose: int,
) -> SensitivityResult:
    if labels.stages is None:
        raise ValueError("sensitivity needs attempts: complete data have no callback model to depart from.")
    grids: dict[str, Sequence[float]] = {
        DRIFT: np.asarray(drifts, dtype=float).ravel().tolist(),
        NEVER: check_probs("shares", shares).tolist(),
    }
    if not np.isfinite(grids[DRIFT]).all() or not (grids[DRIFT] or grids[NEVER]):
        raise ValueError(f"drifts must be finite numbers, and drifts or shares must not be empty; got {drifts!r}.")
    curves = trace(hypotheses, grids[DRIFT], grids[NEVER], check_probability("alpha", alpha), n_jobs, verbose)
    return _label(curves, labels, grids, alpha)


def _label(curves: Curves, labels: Labels, grids: dict[str, Sequence[float]], alpha: float) -> SensitivityResult:
    groups = labels.groups.tolist()
    means = [
        f"mean[{group}]" if len(labels.outcomes) == 1 else f"mean[{group}, {outcome}]"
        for group in groups
        for outcome in labels.outcomes
    ]
    keys, tipping = [], []
    rows: list[list[Any]] = []
    for direction, curve in curves.items():
        key = _key(direction, labels)
        turning = min((size for size in curve if overturns(curve, size, alpha)), key=abs, default=None)
        for size, refit in curve.items():
            if size == turning:
                tipping.append(len(rows))
            result, on_grid = refit.result, size == 0 or size in grids[key[0]]
            keys.append(key)
            rows.append([size, result.statistic, result.pvalue, result.converged, on_grid, *refit.means.ravel()])
    numbers = pd.DataFrame(rows, columns=["size", "statistic", "pvalue", "converged", "on_grid", *means])
    table = pd.concat([pd.DataFrame(keys, columns=_KEYS, dtype=object), numbers], axis=1)
    points = table.iloc[tipping].sort_values("size", key=np.abs, kind="stable")
    n_failed = int((~table["converged"]).sum())
    if n_failed:
        warn(InferenceWarning(f"{n_failed} of {len(table)} sensitivity refits did not converge; see the table."))
    drift, share = (points.loc[points["departure"] == kind, "size"] for kind in (DRIFT, NEVER))
    return SensitivityResult(
        table=table,
        max_pvalue=float(table["pvalue"].max(skipna=False)),
        tipping_points=points,
        tipping_drift=float(drift.iloc[0]) if len(drift) else None,
        tipping_share=float(share.iloc[0]) if len(share) else None,
        conclusion=_conclusion(table, points, alpha, n_failed),
        alpha=alpha,
        n_failed=n_failed,
    )


def _key(direction: Direction, labels: Labels) -> tuple[str, Any, str | None]:
    if direction.column is None:
        return NEVER, None, None
    group = None if direction.group is None else labels.groups.tolist()[direction.group]
    return DRIFT, group, labels.r_basis.names[direction.column]


def where(group: Any) -> str:
    return "all groups" if group is None else f"{group} only"


def _conclusion(table: pd.DataFrame, points: pd.DataFrame, alpha: float, n_failed: int) -> str:
    plain = table[table["size"] == 0].iloc[0]
    if not plain["converged"]:
        return "No conclusion: the fit with no departure did not converge."
    turns, holds = [], []
    for kind in (DRIFT, NEVER):
        tried, found = table.loc[table["departure"] == kind, "size"], points[points["departure"] == kind]
        if len(found) and kind == DRIFT:
            first = found.iloc[0]
            turns.append(
                f"the response slope drifts by {first['size']:+g} per SD of {first['term']} from one attempt "
                f"stage to the next ({where(first['group'])})"
            )
        elif len(found):
            turns.append(f"{found.iloc[0]['size']:.1%} of nonrespondents would never answer, whatever their outcome")
        elif tried.any() and kind == DRIFT:
            holds.append(f"slope drifts from {tried.min():+g} to {tried.max():+g} per SD")
        elif tried.any():
            holds.append(f"up to {tried.max():.0%} of nonrespondents never answering")
    finding = "a difference" if plain["pvalue"] <= alpha else "no difference"
    sentences = [f"The test finds {finding} at the {100 * alpha:g}% level (p = {pvalue(plain['pvalue'])})."]
    if turns:
        sentences.append(f"That conclusion is overturned if {', or if '.join(turns)}.")
    if holds:
        sentences.append(f"It holds under {', and under '.join(holds)}.")
    sentences.append(f"The largest p-value over all departures is {pvalue(table['pvalue'].max(skipna=False))}.")
    if n_failed:
        sentences.append(f"{n_failed} of {len(table)} refits did not converge, so the picture is incomplete.")
    return " ".join(sentences)


def sensitivity_blocks(result: SensitivityResult) -> list[Block]:
    """The conclusion, then the p-values on each grid."""
    blocks: list[Block] = [Paragraph(result.conclusion)]
    grid = result.table[result.table["on_grid"]]
    for (kind, term), rows in grid.fillna({"term": ""}).groupby(["departure", "term"], sort=False):
        columns: dict[str, list[str]] = {}
        for row in rows.itertuples():
            shown = f"{row.pvalue:.2g}" if row.pvalue > 0 else pvalue(row.pvalue)
            name = "p-value" if kind == NEVER else f"p, {where(row.group)}"
            columns.setdefault(name, []).append(shown + ("" if row.converged else " (not converged)"))
        sizes = [f"{size:g}" if kind == DRIFT else f"{100 * size:g}%" for size in rows["size"].unique()]
        caption = f"Drift per SD of {term}" if kind == DRIFT else "Share never answering"
        blocks.append(Table([caption, *columns], list(zip(sizes, *columns.values(), strict=True))))
    return blocks
