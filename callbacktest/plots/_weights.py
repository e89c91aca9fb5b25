"""Pictures of a weighted survey. Outcomes and auxiliaries share an axis by being put in standard deviations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from callbacktest._data.auxiliaries import MEAN
from callbacktest._estimators.view import weights_view
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._results.weighting.account import shown_rows
from callbacktest._results.weighting.frames import balance_spreads, balance_table, figures_of
from callbacktest._results.weighting.progress import Measured, attempt_name, cuts, measured, response_by_attempt
from callbacktest._results.weighting.weighted import Weighted
from callbacktest._utils.validation import as_list
from callbacktest.plots._figures import (
    ASSUMPTION_STYLES,
    GREY,
    colours,
    dodge,
    finish,
    label_rows,
    new_axes,
    set_text_ticks,
    unless,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most rows of a plot of balance, and the most categories of one outcome that get a row.
MOST_ROWS, MOST_SHARES = 30, 6


def drawn(weighted: Weighted, outcomes: Any = None) -> list[Measured]:
    """Each mean, and the largest shares."""
    items = None if outcomes is None else [weighted.survey.position(each) for each in as_list(outcomes)]
    rows = list(measured(weighted, items))
    if not rows:
        raise ValueError("None of these outcomes has estimates. See the warnings of estimates().")
    return [
        row
        for row in rows
        if sum(each.item == row.item and each.table[-1, 0] > row.table[-1, 0] for each in rows) < MOST_SHARES
    ]


def _fault(weighted: Weighted, rows: list[Measured], assumptions: Sequence[str | None] = (None,)) -> str | None:
    return unless(all(figures_of(weighted, row.item, each).converged for row in rows for each in assumptions))


def plot_estimates(weighter: Any, *, outcomes: Any = None, ax: Axes | None = None) -> Axes:
    """Each mean or share with both of its intervals: a thick bar for the 95% one, and a thin one for the wide one.

    With several groups it shows their differences from the first; with one, how far weighting moved each estimate.

    Parameters
    ----------
    weighter : fitted CallbackWeighter
    outcomes : list of str or int, optional
        By default, all of them.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets, plots
    >>> X, y, _ = datasets.load_questionnaire()
    >>> plots.plot_estimates(CallbackWeighter().fit(X[["income", "trust"]], y)).get_xlabel()
    'Difference from North, in standard deviations'
    """
    weighted = weights_view(weighter)
    rows, groups = drawn(weighted, outcomes), weighted.survey.target.groups.tolist()
    ax, entries, n_others = new_axes(ax, len(rows)), [], max(len(groups) - 1, 1)
    for at, (shift, colour) in enumerate(zip(dodge(n_others, 0.3), colours(len(groups))[-n_others:], strict=True)):
        figures = np.array(
            [
                (row.table[len(groups) + at] if len(groups) > 1 else row.table[0] - row.path[-1]) / row.spread
                for row in rows
            ]
        )
        places = np.arange(len(rows)) + shift
        ax.hlines(places, figures[:, 4], figures[:, 5], color=colour, linewidth=1)
        ax.hlines(places, figures[:, 2], figures[:, 3], color=colour, linewidth=3.2)
        entries.append(
            (
                ax.plot(figures[:, 0], places, "o", color=colour, mfc="white", ms=4.5)[0],
                groups[at + 1] if len(groups) > 1 else "estimate",
            )
        )
    entries.append((ax.plot([], [], color=GREY, linewidth=3.2)[0], "95% interval"))
    if any(np.isfinite(row.table[:, 4]).any() for row in rows):
        entries.append((ax.plot([], [], color=GREY, linewidth=1)[0], "wide"))
    label_rows(ax, [row.label for row in rows])
    across = f"Difference from {groups[0]}" if len(groups) > 1 else "Weighted less respondents"
    return finish(ax, f"{across}, in standard deviations", "", entries, _fault(weighted, rows), legend_above=True)


def plot_shifts(weighter: Any, *, outcomes: Any = None, ax: Axes | None = None) -> Axes:
    """How far each assumption moves each mean or share from the respondents' own, in all groups together.

    Parameters
    ----------
    weighter, outcomes, ax
        As for `plot_estimates`.

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets, plots
    >>> X, y, _ = datasets.load_questionnaire()
    >>> plots.plot_shifts(CallbackWeighter().fit(X[["income", "trust"]], y)).get_xlabel()
    'Weighted less respondents, in standard deviations'
    """
    weighted = _with_attempts(weighter, "plot_shifts")
    rows = drawn(weighted, outcomes)
    ax, entries = new_axes(ax, len(rows)), []
    for assumption, shift, (marker, colour) in zip(ASSUMPTIONS, dodge(3, 0.3), ASSUMPTION_STYLES, strict=True):
        found = shown_rows(weighted, assumption, [row.item for row in rows])
        values = {
            label: table[-1, 0] for at, label, _, table in found if figures_of(weighted, at, assumption).converged
        }
        moves = [
            (values.get(row.label.removesuffix(" (not converged)"), np.nan) - row.path[-1]) / row.spread for row in rows
        ]
        entries.append((ax.plot(moves, np.arange(len(rows)) + shift, marker, color=colour, ms=4.5)[0], assumption))
    label_rows(ax, [row.label for row in rows])
    fault = _fault(weighted, rows, ASSUMPTIONS) and "Weights that did not converge are not shown"
    return finish(ax, "Weighted less respondents, in standard deviations", "", entries, fault, legend_above=True)


def plot_progress(weighter: Any, *, outcomes: Any = None, ax: Axes | None = None) -> Axes:
    """How each mean or share moved as the calls went on: its value by each attempt, less the weighted one.

    Parameters
    ----------
    weighter, outcomes, ax
        As for `plot_estimates`.

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets, plots
    >>> X, y, _ = datasets.load_questionnaire()
    >>> plots.plot_progress(CallbackWeighter().fit(X[["income", "trust"]], y)).get_legend().get_texts()[0].get_text()
    'attempt 1'
    """
    weighted = _with_attempts(weighter, "plot_progress")
    rows, names = drawn(weighted, outcomes), cuts(weighted)[1]
    ax, entries = new_axes(ax, len(rows)), []
    paths = np.array([(row.path - row.table[-1, 0]) / row.spread for row in rows])
    places = np.arange(len(rows))[:, None] + dodge(len(names), 0.3)
    ax.plot(
        *(np.column_stack([each, np.full(len(rows), np.nan)]).ravel() for each in (paths, places)),
        color="0.6",
        linewidth=0.8,
    )
    for at, (name, shade) in enumerate(zip(names, np.linspace(1, 0, len(names) + 1)[1:] * 1.3, strict=True)):
        (marks,) = ax.plot(paths[:, at], places[:, at], "o", color="black", mfc=str(min(shade, 1)), mew=0.6, ms=4.5)
        entries.append((marks, f"attempt {name}" if not at else f"up to {name}"))
    label_rows(ax, [row.label for row in rows])
    return finish(
        ax, "Respondents less weighted, in standard deviations", "", entries, _fault(weighted, rows), legend_above=True
    )


def _with_attempts(weighter: Any, name: str) -> Weighted:
    if not (weighted := weights_view(weighter)).survey.has_attempts:
        raise ValueError(f"{name} needs attempts, and y has none.")
    return weighted


def plot_attempts(weighter: Any, *, ax: Axes | None = None) -> Axes:
    """The share of each group that had been reached by each attempt, and the share who were and answered.

    Parameters
    ----------
    weighter : fitted CallbackWeighter
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets, plots
    >>> X, y, _ = datasets.load_questionnaire()
    >>> plots.plot_attempts(CallbackWeighter().fit(X[["health"]], y)).get_xlabel()
    'Attempt'
    """
    weighted = _with_attempts(weighter, "plot_attempts")
    ax, shares, entries = new_axes(ax), response_by_attempt(weighted), []
    made, styles = shares["answered"].index, {"answered": "-", "reached": ":"}
    for at, (group, colour) in enumerate(zip(shares["answered"], colours(shares["answered"].shape[1]), strict=True)):
        lines = [
            ax.plot(made, own.iloc[:, at], styles[name], marker=".", color=colour)[0] for name, own in shares.items()
        ]
        entries += [(lines[0], group)] * (shares["answered"].shape[1] > 1)
    entries += [(ax.plot([], [], styles[name], color=GREY)[0], name) for name in shares]
    ticks = made[:: 1 + len(made) // 13]
    set_text_ticks(ax.xaxis, [attempt_name(weighted, each) for each in ticks], ticks.to_numpy())
    ax.set_ylim(0, 1.02)
    return finish(ax, "Attempt", "Share of units so far", entries, None, legend_above=True)


def plot_balance(weighter: Any, *, ax: Axes | None = None) -> Axes:
    """How far each auxiliary lies from its target, before and after weighting. Of many, the 30 furthest are shown.

    Parameters
    ----------
    weighter : fitted CallbackWeighter
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets, plots
    >>> X, y, _ = datasets.load_questionnaire()
    >>> plots.plot_balance(CallbackWeighter(["area"]).fit(X[["area", "health"]], y)).get_xlabel()
    'Less the target, in standard deviations'
    """
    weighted = weights_view(weighter)
    if not weighted.survey.auxiliaries.names:
        raise ValueError("plot_balance needs auxiliaries, and there is none.")
    table = balance_table(weighted, None)
    gaps = (
        table[["respondents", "weighted"]].sub(table["target"], axis=0).div(balance_spreads(weighted), axis=0).dropna()
    )
    gaps = gaps[gaps.abs().max(axis=1).rank(ascending=False, method="first") <= MOST_ROWS]
    ax, places, has_groups = new_axes(ax, len(gaps)), np.arange(len(gaps)), len(weighted.survey.target.groups) > 1
    ax.hlines(places, gaps["respondents"], gaps["weighted"], color="0.6", linewidth=0.8)
    entries = [
        (ax.plot(gaps[name], places, "o", color="black", mfc=fill, ms=4.5)[0], name)
        for name, fill in zip(gaps, ("white", "black"), strict=True)
    ]
    label_rows(
        ax, [name + f" = {value}" * (value != MEAN) + f", {group}" * has_groups for name, value, group in gaps.index]
    )
    return finish(
        ax,
        "Less the target, in standard deviations",
        "",
        entries,
        unless(not weighted.solution().failure),
        legend_above=True,
    )


def plot_weights(weighter: Any, *, ax: Axes | None = None) -> Axes:
    """The spread of the respondents' adjustments in each group, as multiples of its average one.

    Parameters
    ----------
    weighter : fitted CallbackWeighter
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets, plots
    >>> X, y, _ = datasets.load_questionnaire()
    >>> plots.plot_weights(CallbackWeighter(["area"]).fit(X[["area", "health"]], y)).get_ylabel()
    'Share of respondents'
    """
    weighted, ax, entries = weights_view(weighter), new_axes(ax), []
    solution, groups = weighted.solution(), weighted.survey.target.groups.tolist()
    each = list(zip(solution.calibration.groups, solution.calibration.weights, strict=True))
    ratios = [weights / group.respondent_shares for group, weights in each]
    edges = np.linspace(min(0.95, *map(np.min, ratios)), max(1.05, *map(np.max, ratios)), 26)
    for name, colour, own, (group, _) in zip(groups, colours(len(groups)), ratios, each, strict=True):
        people = weighted.survey.units.people(group)[group.respondents]
        entries.append(
            (
                ax.stairs(
                    np.histogram(own, edges, weights=people / people.sum())[0], edges, color=colour, linewidth=1.6
                ),
                name,
            )
        )
    ax.axvline(1, color=GREY, linewidth=0.8)
    return finish(
        ax,
        "Adjustment of the base weight, over its average",
        "Share of respondents",
        entries * (len(groups) > 1),
        unless(not solution.failure),
        legend_above=True,
    )
