"""The labelled result of ``sensitivity``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.labels import Labels
from callbacktest._inference.departures import DRIFT, NEVER, REFUSAL, Curves, Direction, overturns, trace
from callbacktest._inference.functionals import check_probs
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.ordering import reversal
from callbacktest._results.assumptions import unseen_units
from callbacktest._results.binnings import binning_sentence, rebinned_tests, spelled
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, pvalue
from callbacktest._results.measures import Measure, find_measures, higher, measure_columns, measure_values
from callbacktest._utils.messages import warn
from callbacktest._utils.validation import check_probability
from callbacktest.exceptions import InferenceWarning

_KEYS = ["departure", "group", "term"]
# For each kind of departure: the one that overturns a conclusion, a range that does not, and a table's caption.
_TURNS = {
    DRIFT: "the response slope drifts by {size:+g} per SD of {term} from one attempt stage to the next ({where})",
    NEVER: "{size:.1%} of {who} would never answer, whatever their outcome ({where})",
    REFUSAL: "the log-odds of refusing, once reached, change by {size:+g} per SD of {term} ({where})",
}
_HOLDS = {
    DRIFT: "slope drifts from {low:+g} to {high:+g} per SD",
    NEVER: "up to {high:.0%} of {who} never answering, in all groups or in one",
    REFUSAL: "refusal slopes from {low:+g} to {high:+g} per SD",
}
_CAPTIONS = {DRIFT: "Drift per SD of {term}", NEVER: "Share never answering", REFUSAL: "Refusal slope per SD of {term}"}


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult:
    """The test under departures from the callback model, as returned by ``sensitivity``.

    Attributes
    ----------
    table : DataFrame
        A row for each refit. ``departure`` is ``"drift"``, ``"never_respond"`` or ``"refusal"``;
        ``group`` is the one group that departs, or None for all; ``term`` is the column of r involved;
        ``size`` is the drift, the share or the slope. Then come ``statistic``, ``pvalue``, ``converged``,
        ``on_grid`` (False for a size added to locate a peak or a tipping point) and the means, or shares.
    max_pvalue : float
        The largest p-value in the table. Rejecting only when it is small is valid for any
        departure in the table.
    tipping_points : DataFrame
        For each direction of departure, the row of `table` nearest to no departure whose verdict
        at level `alpha` is not the plain test's. Directions that never turn have no row.
    tipping_drift, tipping_share, tipping_refusal : float or None
        The smallest departure of each kind that overturns the conclusion.
    binnings : DataFrame or None
        The test under each neighbouring ``attempt_bins``, with ``statistic``, ``pvalue``, ``converged`` and
        the means, then ``reversed`` for whether groups change places; None if there is no other way to bin.
        These are other models, and are not in `table`.
    reversals : DataFrame
        For each direction of departure, the nearest row of `table` in which the test rejects, as the plain
        one does, but two groups have changed places.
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
    tipping_refusal: float | None = None
    binnings: pd.DataFrame | None = None
    reversals: pd.DataFrame | None = None

    def summary(self) -> Summary:
        """The conclusion and the p-values on the grids, as text or notebook HTML."""
        return Summary.of([Heading("Sensitivity to the callback model"), *sensitivity_blocks(self)])

    def __repr__(self) -> str:
        return str(self.summary())


def run_sensitivity(
    hypotheses: Hypotheses,
    labels: Labels,
    given: Mapping[str, Sequence[float]],
    binnings: Sequence[Any] | None,
    alpha: float,
    n_jobs: int | None,
    verbose: int,
) -> SensitivityResult:
    """`given` holds the grid of each kind of departure."""
    if labels.stages is None:
        raise ValueError("sensitivity needs attempts: complete data have no callback model to depart from.")
    grids = {kind: np.asarray(grid, dtype=float).ravel().tolist() for kind, grid in given.items()}
    check_probs("shares", given[NEVER])
    for name, kind in (("drifts", DRIFT), ("refusals", REFUSAL)):
        if not np.isfinite(grids[kind]).all():
            raise ValueError(f"{name} must be finite numbers; got {given[kind]!r}.")
    measures = find_measures(hypotheses.models[1], labels)
    curves = trace(
        hypotheses,
        grids,
        measure_values(measures),
        check_probability("alpha", alpha),
        n_jobs,
        verbose,
    )
    if not curves:
        raise ValueError(
            "drifts or shares must not be empty, unless refusals can be tried: they need reached units with no "
            "answer, and no covariates."
        )
    return _label(
        curves, labels, measures, grids, alpha, rebinned_tests(hypotheses, labels, measures, binnings, alpha, n_jobs)
    )


def _label(
    curves: Curves,
    labels: Labels,
    measures: list[Measure],
    grids: Mapping[str, Sequence[float]],
    alpha: float,
    binnings: pd.DataFrame | None,
) -> SensitivityResult:
    keys, tipping, columns = [], [], measure_columns(measures, labels)
    rows: list[list[Any]] = []
    swaps: dict[int, str] = {}
    for direction, curve in curves.items():
        key = _key(direction, labels)
        turning = min((size for size in curve if overturns(curve, size, alpha)), key=abs, default=None)
        swapped = {size: found for size, refit in curve.items() if (found := reversal(curve[0.0].order, refit.order))}
        nearest = min(swapped, key=abs, default=None)
        for size, refit in curve.items():
            if size == turning:
                tipping.append(len(rows))
            if size == nearest:
                which, above, below = swapped[size]
                swaps[len(rows)] = higher((which, below, above), measures, labels)
            result, on_grid = refit.result, size == 0 or size in grids[key[0]]
            keys.append(key)
            rows.append(
                [
                    size,
                    result.statistic,
                    result.pvalue,
                    result.converged,
                    on_grid,
                    *(refit.means[at] for at in columns.values()),
                ]
            )
    numbers = pd.DataFrame(rows, columns=["size", "statistic", "pvalue", "converged", "on_grid", *columns])
    table = pd.concat([pd.DataFrame(keys, columns=_KEYS, dtype=object), numbers], axis=1)
    points, reversals = (table.iloc[at].sort_values("size", key=np.abs, kind="stable") for at in (tipping, list(swaps)))
    n_failed = int((~table["converged"]).sum())
    if n_failed:
        warn(InferenceWarning(f"{n_failed} of {len(table)} sensitivity refits did not converge; see the table."))
    smallest = points.groupby("departure")["size"].first().to_dict()
    if len(labels.groups) == 1:
        conclusion = _ranges(table, [each for each in measures if each.is_shown], labels)
    else:
        plain = table["pvalue"][table["size"] == 0].iloc[0]
        swapped_rows = reversals.assign(finding=[swaps[row] for row in reversals.index])
        conclusion = _conclusion(table, points, swapped_rows, alpha, unseen_units(labels))
        conclusion += binning_sentence(binnings, plain, alpha)
    if labels.covariates is not None and labels.has_reached and grids[REFUSAL]:
        conclusion += " Refusers who differ were not tried: refusals does not support covariates."
    return SensitivityResult(
        table=table,
        max_pvalue=float(table["pvalue"].max(skipna=False)),
        tipping_points=points,
        tipping_drift=smallest.get(DRIFT),
        tipping_share=smallest.get(NEVER),
        tipping_refusal=smallest.get(REFUSAL),
        conclusion=conclusion,
        binnings=binnings,
        reversals=reversals,
        alpha=alpha,
        n_failed=n_failed,
    )


def _key(direction: Direction, labels: Labels) -> tuple[str, Any, str | None]:
    group = None if direction.group is None else labels.groups.tolist()[direction.group]
    return direction.kind, group, None if direction.column is None else labels.r_basis.names[direction.column]


def where(group: Any) -> str:
    return "all groups" if group is None else f"{group} only"


def _ranges(table: pd.DataFrame, measures: list[Measure], labels: Labels) -> str:
    """For a single group, which has no test."""
    sound, sentences = table[table["converged"]], ["There is one group, so the departures act on its estimates alone."]
    for measure in measures:
        values = sound[measure.column(labels.groups[0])]
        sentences.append(f"{measure.title} runs from {measure.spell(values.min())} to {measure.spell(values.max())}.")
    if len(sound) < len(table):
        sentences.append(f"{len(table) - len(sound)} of {len(table)} refits did not converge, and are left out.")
    return " ".join(sentences)


def _conclusion(table: pd.DataFrame, points: pd.DataFrame, reversals: pd.DataFrame, alpha: float, who: str) -> str:
    """`reversals` has a column ``finding``, which says how the groups lie there."""
    plain = table[table["size"] == 0].iloc[0]
    if not plain["converged"]:
        return "No conclusion: the fit with no departure did not converge."

    def departure(row: pd.Series) -> str:
        return _TURNS[row["departure"]].format(size=row["size"], term=row["term"], where=where(row["group"]), who=who)

    turns, holds = [], []
    for kind, tried in table.groupby("departure", sort=False):
        found, sizes = points[points["departure"] == kind], tried["size"]
        if len(found):
            turns.append(departure(found.iloc[0]))
        elif sizes.any() and tried["converged"].all() and kind not in set(reversals["departure"]):
            holds.append(_HOLDS[kind].format(low=sizes.min(), high=sizes.max(), who=who))
    finding = "a difference" if plain["pvalue"] <= alpha else "no difference"
    sentences = [f"The test finds {finding} at the {100 * alpha:g}% level (p = {pvalue(plain['pvalue'])})."]
    if turns:
        sentences.append(f"That conclusion is overturned if {', or if '.join(turns)}.")
    if holds:
        sentences.append(f"It holds under {', and under '.join(holds)}.")
    if len(reversals):
        first = reversals.iloc[0]
        sentences.append(
            f"The direction of the difference depends on the departure: if {departure(first)}, the test rejects "
            f"too, but {first['finding']}."
        )
    sentences.append(f"The largest p-value over all departures is {pvalue(table['pvalue'].max(skipna=False))}.")
    if n_failed := int((~table["converged"]).sum()):
        sentences.append(f"{n_failed} of {len(table)} refits did not converge, so the picture is incomplete.")
    return " ".join(sentences)


def sensitivity_blocks(result: SensitivityResult) -> list[Block]:
    """The conclusion, then the p-values on each grid."""
    blocks: list[Block] = [Paragraph(result.conclusion)]
    grid = result.table[result.table["on_grid"]]
    if grid["statistic"].isna().all():
        estimates = grid.filter(regex=r"^share\[" if grid.columns.str.startswith("share[").any() else r"^mean\[")
        index = pd.MultiIndex.from_arrays([grid["departure"], grid["term"].fillna(""), grid["size"].map("{:g}".format)])
        return [*blocks, Table.of(estimates.assign(converged=grid["converged"]).set_axis(index))]
    for (kind, term), rows in grid.fillna({"term": ""}).groupby(["departure", "term"], sort=False):
        columns: dict[str, list[str]] = {}
        for row in rows.itertuples():
            shown = f"{row.pvalue:.2g}" if row.pvalue > 0 else pvalue(row.pvalue)
            columns.setdefault(f"p, {where(row.group)}", []).append(
                shown + ("" if row.converged else " (not converged)")
            )
        sizes = [f"{size:g}" if kind != NEVER else f"{100 * size:g}%" for size in rows["size"].unique()]
        blocks.append(
            Table([_CAPTIONS[kind].format(term=term), *columns], list(zip(sizes, *columns.values(), strict=True)))
        )
    if result.binnings is not None:
        shown = result.binnings.assign(attempt_bins=result.binnings["attempt_bins"].map(spelled))
        blocks.append(
            Table.of(shown.set_index("attempt_bins").rename_axis("Other bins")[["statistic", "pvalue", "converged"]])
        )
    return blocks
