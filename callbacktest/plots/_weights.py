"""Pictures of a weighted survey. Outcomes and auxiliaries share an axis by being put in standard deviations."""

from __future__ import annotations

from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from callbacktest._estimators.view import weights_view
from callbacktest._inference.intervals import Intervals
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._results.counts import response_by_attempt
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.weight_tables import Progress, attempt_cuts, balance_table, progress, weight_spreads
from callbacktest._utils.validation import as_list
from callbacktest._words.phrases import when
from callbacktest._words.weight_sections import attempt_name, auxiliary_label, row_label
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
MOST_ROWS = 30
MOST_SHARES = 6


def drawn(fit: FittedWeights, outcomes: Any = None) -> list[Progress]:
    """Each mean, and the largest shares."""
    rows = list(progress(fit, None if outcomes is None else map(fit.survey.outcome_position, as_list(outcomes))))
    if not rows:
        raise ValueError("None of these outcomes has estimates. See the warnings of estimates().")
    sizes = pd.Series([row.estimate.overall.estimate for row in rows]).groupby([row.item for row in rows])
    return list(compress(rows, sizes.rank(method="min", ascending=False) <= MOST_SHARES))


def _finish_rows(ax: Axes, rows: list[Progress], across: str, entries: list[Any], fault: str | None = None) -> Axes:
    label_rows(ax, [row_label(row.estimate) for row in rows])
    fault = fault or unless(all(row.estimate.converged for row in rows))
    return finish(ax, f"{across}, in standard deviations", "", entries, fault, legend_above=True)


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
    fit = weights_view(weighter)
    rows = drawn(fit, outcomes)
    groups = fit.groups
    n_others = max(len(fit.contrasts), 1)
    ax = new_axes(ax, len(rows))
    entries = []
    spreads = np.array([row.spread for row in rows])
    origins = 0.0 if fit.has_groups else np.array([row.path[-1] for row in rows])
    for at, (shift, colour) in enumerate(zip(dodge(n_others, 0.3), colours(len(groups))[-n_others:], strict=True)):
        own = Intervals.joined([row.estimate.intervals[len(groups) + at if fit.has_groups else 0] for row in rows])
        own = own.map(lambda each: (each - origins) / spreads)
        places = np.arange(len(rows)) + shift
        ax.hlines(places, own.wide_lower, own.wide_upper, color=colour, linewidth=1)
        ax.hlines(places, own.lower, own.upper, color=colour, linewidth=3.2)
        (marks,) = ax.plot(own.estimate, places, "o", color=colour, mfc="white", ms=4.5)
        entries.append((marks, groups[at + 1] if fit.has_groups else "estimate"))
    entries.append((ax.plot([], [], color=GREY, linewidth=3.2)[0], "95% interval"))
    if any(np.isfinite(row.estimate.intervals.wide_lower).any() for row in rows):
        entries.append((ax.plot([], [], color=GREY, linewidth=1)[0], "wide"))
    return _finish_rows(
        ax, rows, f"Difference from {groups[0]}" if fit.has_groups else "Weighted less respondents", entries
    )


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
    fit = _with_attempts(weighter, "plot_shifts")
    rows = drawn(fit, outcomes)
    ax = new_axes(ax, len(rows))
    entries = []
    fault = None
    for assumption, shift, (marker, colour) in zip(ASSUMPTIONS, dodge(3, 0.3), ASSUMPTION_STYLES, strict=True):
        moves = np.full(len(rows), np.nan)
        for at, row in enumerate(rows):
            if (answer := fit.answer(row.item, assumption)).converged:
                moves[at] = (answer.of(row.estimate.measure).overall.estimate - row.path[-1]) / row.spread
            else:
                fault = "Weights that did not converge are not shown"
        entries.append((ax.plot(moves, np.arange(len(rows)) + shift, marker, color=colour, ms=4.5)[0], assumption))
    return _finish_rows(ax, rows, "Weighted less respondents", entries, fault)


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
    fit = _with_attempts(weighter, "plot_progress")
    rows = drawn(fit, outcomes)
    names = [attempt_name(fit.survey, each) for each in attempt_cuts(fit)]
    ax = new_axes(ax, len(rows))
    entries = []
    paths = np.array([(row.path - row.estimate.overall.estimate) / row.spread for row in rows])
    places = np.arange(len(rows))[:, None] + dodge(len(names), 0.3)
    broken = (np.column_stack([each, np.full(len(rows), np.nan)]).ravel() for each in (paths, places))
    ax.plot(*broken, color="0.6", linewidth=0.8)
    for at, (name, shade) in enumerate(zip(names, np.linspace(1, 0, len(names) + 1)[1:] * 1.3, strict=True)):
        (marks,) = ax.plot(paths[:, at], places[:, at], "o", color="black", mfc=str(min(shade, 1)), mew=0.6, ms=4.5)
        entries.append((marks, f"attempt {name}" if not at else f"up to {name}"))
    return _finish_rows(ax, rows, "Respondents less weighted", entries)


def _with_attempts(weighter: Any, name: str) -> FittedWeights:
    if not (fit := weights_view(weighter)).survey.has_attempts:
        raise ValueError(f"{name} needs attempts, and y has none.")
    return fit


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
    fit = _with_attempts(weighter, "plot_attempts")
    ax = new_axes(ax)
    shares = response_by_attempt(fit.survey)
    entries = []
    made = shares["answered"].index
    styles = {"answered": "-", "reached": ":"}
    for at, (group, colour) in enumerate(zip(shares["answered"], colours(shares["answered"].shape[1]), strict=True)):
        lines = [
            ax.plot(made, own.iloc[:, at], styles[name], marker=".", color=colour)[0] for name, own in shares.items()
        ]
        entries += [(lines[0], group)] * (shares["answered"].shape[1] > 1)
    entries += [(ax.plot([], [], styles[name], color=GREY)[0], name) for name in shares]
    ticks = made[:: 1 + len(made) // 13]
    set_text_ticks(ax.xaxis, [attempt_name(fit.survey, each) for each in ticks], ticks.to_numpy())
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
    fit = weights_view(weighter)
    if not fit.survey.auxiliaries.names:
        raise ValueError("plot_balance needs auxiliaries, and there is none.")
    table = balance_table(fit)
    gaps = table[["respondents", "weighted"]].sub(table["target"], axis=0).div(table["spread"], axis=0).dropna()
    gaps = gaps[gaps.abs().max(axis=1).rank(ascending=False, method="first") <= MOST_ROWS]
    ax = new_axes(ax, len(gaps))
    places = np.arange(len(gaps))
    ax.hlines(places, gaps["respondents"], gaps["weighted"], color="0.6", linewidth=0.8)
    entries = [
        (ax.plot(gaps[name], places, "o", color="black", mfc=fill, ms=4.5)[0], name)
        for name, fill in zip(gaps, ("white", "black"), strict=True)
    ]
    label_rows(
        ax,
        [auxiliary_label(name, value) + when(len(fit.classes) > 1, f", {group}") for name, value, group in gaps.index],
    )
    fault = unless(fit.diagnosis().is_sound)
    return finish(ax, "Less the target, in standard deviations", "", entries, fault, legend_above=True)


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
    fit = weights_view(weighter)
    ax = new_axes(ax)
    entries = []
    spreads = weight_spreads(fit)
    edges = np.linspace(min(0.95, spreads[-1].adjustments.min()), max(1.05, spreads[-1].adjustments.max()), 26)
    for name, colour, own in zip(fit.groups, colours(len(fit.groups)), spreads, strict=False):
        shares = np.histogram(own.adjustments, edges, weights=own.people / own.people.sum())[0]
        entries.append((ax.stairs(shares, edges, color=colour, linewidth=1.6), name))
    ax.axvline(1, color=GREY, linewidth=0.8)
    across = "Adjustment of the base weight, over its average"
    fault = unless(fit.diagnosis().is_sound)
    return finish(ax, across, "Share of respondents", entries if fit.has_groups else [], fault, legend_above=True)
