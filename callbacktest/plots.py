"""Pictures of fitted models and of their checks. They need matplotlib.

Each function draws on the axes given as ``ax``, or on a new figure, and returns the axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from callbacktest._estimators.bases import describe
from callbacktest._estimators.fit_check_result import FitCheckResult
from callbacktest._estimators.ranking import parameter_columns
from callbacktest._estimators.selector import BasisSelector, fitted_estimator
from callbacktest._estimators.sensitivity_result import DRIFT, NEVER, SensitivityResult, where
from callbacktest._figures import colours, finish, new_axes, set_text_ticks
from callbacktest._inference import functionals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_cdf", "plot_fit", "plot_power", "plot_response", "plot_selection", "plot_sensitivity"]

_POINTS = 400
# The share of respondents left off each end of an outcome axis, so that outliers do not flatten the picture.
_TAIL = 0.005
_GREY = "0.35"
_LEAST_PVALUE = 1e-8


def _outcome_grid(values: Any, weights: Any) -> Any:
    low, high = functionals.quantiles(values, weights, np.array([_TAIL, 1 - _TAIL]))
    inside = np.unique(values[(values >= low) & (values <= high)] if low < high else values)
    return inside[np.unique(np.linspace(0, len(inside) - 1, _POINTS).round().astype(int))]


def plot_cdf(model: Any, *, outcome: str | int | None = None, ax: Axes | None = None) -> Axes:
    """Each group's corrected distribution function, against that of its respondents alone.

    Parameters
    ----------
    model : fitted CallbackDRM, CallbackELRTest or BasisSelector
    outcome : str or int, optional
        Which column of a vector outcome.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
    >>> plots.plot_cdf(model).get_xlabel()
    'income'
    """
    fitted, ax = fitted_estimator(model), new_axes(ax)
    (name, values), sample = fitted._outcome_values(outcome), fitted._model.study.sample
    grid = _outcome_grid(values, sample.weights[0])
    corrected, seen = (functionals.cdf(values, mass, grid) for mass in (fitted._model.masses, sample.at_risk[0, :, 0]))
    entries = []
    for at, (group, colour) in enumerate(zip(fitted.groups_, colours(sample.n_groups), strict=True)):
        entries.append((ax.step(grid, corrected[at], where="post", color=colour, linewidth=1.8)[0], group))
        ax.step(grid, seen[at], where="post", color=colour, linestyle=":", linewidth=1.3)
    entries.append((ax.plot([], [], color=_GREY)[0], "whole population"))
    entries.append((ax.plot([], [], color=_GREY, linestyle=":")[0], "respondents only"))
    ax.set_ylim(0, 1.02)
    return finish(ax, name, "Share at or below", entries, fitted.converged_)


def plot_response(model: Any, *, ax: Axes | None = None) -> Axes:
    """Each group's chance of ever responding, against a single outcome.

    Parameters
    ----------
    model : fitted CallbackDRM, CallbackELRTest or BasisSelector
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
    >>> len(plots.plot_response(model).lines)
    2
    """
    fitted = fitted_estimator(model)
    if fitted.n_features_in_ > 1:
        raise ValueError("plot_response needs a single outcome; for a vector outcome, use response_proba.")
    ax, (name, values) = new_axes(ax), fitted._outcome_values(None)
    grid = _outcome_grid(values, fitted._model.study.sample.weights[0])
    curves = zip(fitted.groups_, fitted.response_proba(grid).T, colours(len(fitted.groups_)), strict=True)
    entries = [(ax.plot(grid, curve, color=colour, linewidth=1.8)[0], group) for group, curve, colour in curves]
    ax.set_ylim(0, 1.02)
    return finish(ax, name, "Chance of ever responding", entries, fitted.converged_)


def plot_fit(check: FitCheckResult, *, outcome: str | None = None, ax: Axes | None = None) -> Axes:
    """Observed against fitted mean outcome, by stage. Bars are two standard errors.

    Parameters
    ----------
    check : FitCheckResult
    outcome : str, optional
        Which column of a vector outcome.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> check = CallbackDRM("log", "log").fit(*datasets.load_example()).check_fit(19, random_state=0)
    >>> plots.plot_fit(check).get_xlabel()
    'Attempt'
    """
    suffix = "" if "se" in check.table else f"[{outcome}]"
    if f"se{suffix}" not in check.table:
        raise ValueError(f"Name one column of the vector outcome with outcome=; got {outcome!r}.")
    ax, entries = new_axes(ax), []
    groups, stages = (check.table.index.unique(level) for level in (0, 1))
    for at, (group, colour) in enumerate(zip(groups, colours(len(groups)), strict=True)):
        rows = check.table.iloc[at * len(stages) : (at + 1) * len(stages)]
        places = np.arange(len(stages)) + 0.2 * (at / (len(groups) - 1) - 0.5)
        ax.errorbar(
            places,
            rows[f"mean_observed{suffix}"],
            2 * rows[f"se{suffix}"],
            fmt="o",
            color=colour,
            markersize=5,
        )
        entries.append(
            (ax.plot(places, rows[f"mean_fitted{suffix}"], color=colour, marker="_", markersize=12)[0], group)
        )
    entries.append((ax.plot([], [], "o", color=_GREY, markersize=5)[0], "observed"))
    entries.append((ax.plot([], [], color=_GREY)[0], "fitted"))
    set_text_ticks(ax.xaxis, stages)
    ax.set_xlim(-0.5, len(stages) - 0.5)
    return finish(ax, "Attempt", f"Respondents' mean {outcome or 'outcome'}", entries, check.converged)


def plot_sensitivity(result: SensitivityResult, *, departure: str = DRIFT, ax: Axes | None = None) -> Axes:
    """The p-value against the size of a departure, with the tipping point.

    Parameters
    ----------
    result : SensitivityResult
    departure : {"drift", "never_respond"}, default="drift"
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> result = CallbackDRM("log", "log").fit(*datasets.load_example()).sensitivity()
    >>> plots.plot_sensitivity(result).get_yscale()
    'log'
    """
    rows = result.table[result.table["departure"] == departure]
    if not len(rows):
        raise ValueError(f"The result has no refits for departure={departure!r}; choose {DRIFT!r} or {NEVER!r}.")
    ax, entries = new_axes(ax), []
    curves = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows["size"]) <= 0) + 1)
    # Colours follow the groups, as in the other pictures; the curve for all of them is black.
    groups = [group for group in dict.fromkeys(rows["group"]) if group is not None]
    palette, terms = dict(zip(groups, colours(len(groups)), strict=True)), list(dict.fromkeys(rows["term"]))
    for curve in (rows.iloc[each] for each in curves):
        group, term = curve["group"].iloc[0], curve["term"].iloc[0]
        style = {"color": palette.get(group, "black"), "linestyle": ("-", "-.", ":")[terms.index(term) % 3]}
        (line,) = ax.plot(curve["size"], curve["pvalue"].clip(lower=1e-300), marker=".", **style)
        entries.append((line, where(group) + (f", {term}" if len(terms) > 1 else "")))
    entries.append(
        (ax.axhline(result.alpha, color=_GREY, linestyle="--", linewidth=1), f"{100 * result.alpha:g}% level")
    )
    tipping = result.tipping_points[result.tipping_points["departure"] == departure].head(1)
    if len(tipping):
        (ring,) = ax.plot(tipping["size"], tipping["pvalue"], "o", color="#c0152f", fillstyle="none", ms=11, mew=2)
        entries.append((ring, f"tipping point, {tipping['size'].iloc[0]:g}"))
    ax.set_yscale("log")
    ax.set_ylim(max(min(rows["pvalue"].min(), result.alpha) / 3, _LEAST_PVALUE), 1.5)
    across = "Slope drift a stage, per SD" if departure == DRIFT else "Share of nonrespondents who would never answer"
    return finish(ax, across, "p-value", entries, bool(rows["converged"].all()))


def plot_selection(selector: BasisSelector, *, ax: Axes | None = None) -> Axes:
    """The grid of candidates, each with how far its criterion lies above the winner's.

    Parameters
    ----------
    selector : fitted BasisSelector
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import BasisSelector, CallbackDRM, datasets, plots
    >>> selector = BasisSelector(CallbackDRM()).fit(*datasets.load_example())
    >>> len(plots.plot_selection(selector).texts)
    9
    """
    check_is_fitted(selector)
    ax, results = new_axes(ax), selector.results_
    names = parameter_columns(results)
    (row, rows), (column, columns) = (_levels(results, some) for some in (names[:1], names[1:]))
    gaps = np.full((len(rows), len(columns)), np.nan)
    gaps[row, column] = np.where(results["converged"], results[selector.criterion] - selector.best_score_, np.nan)
    ax.imshow(np.ma.masked_invalid(gaps), cmap="Blues_r", vmin=-3, vmax=12, aspect="auto")
    for at, (down, across) in enumerate(zip(row, column, strict=True)):
        gap = gaps[down, across]
        text = "failed" if np.isnan(gap) else "best" if at == selector.best_index_ else f"+{gap:,.1f}"
        ax.text(across, down, text, ha="center", va="center", color="white" if gap < 3 else "black")
    set_text_ticks(ax.xaxis, columns)
    set_text_ticks(ax.yaxis, rows)
    ax.set_title(f"{selector.criterion.upper()} above the best", fontsize="medium")
    titles = [name.removeprefix("param_") for name in names]
    return finish(ax, ", ".join(titles[1:]), ", ".join(titles[:1]), [], bool(results["converged"].any()))


def _levels(results: dict[str, Any], names: Sequence[str]) -> tuple[Any, Any]:
    labels = [", ".join(describe(results[name][at]) for name in names) for at in range(len(results["params"]))]
    return pd.factorize(np.array(labels, dtype=object))


def plot_power(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Power against sample size. Bars are two Monte Carlo errors.

    Parameters
    ----------
    table : DataFrame
        As returned by `simulate_power`.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import plots, simulate_power
    >>> table = simulate_power([200, 400], n_simulations=5, random_state=0)
    >>> plots.plot_power(table).get_xlabel()
    'Units in each group'
    """
    ax, entries, tests = new_axes(ax), [], table["test"].unique()
    is_equal = all(np.ndim(size) == 0 for size in table["n_units"])
    for test, colour in zip(tests, colours(len(tests)), strict=True):
        rows = table[table["test"] == test]
        sizes = [size if is_equal else np.mean(size) for size in rows["n_units"]]
        entries.append(
            (ax.errorbar(sizes, rows["power"], 2 * rows["se"], color=colour, marker="o", markersize=4), test)
        )
    ax.set_ylim(0, 1.02)
    return finish(
        ax,
        "Units in each group" + ("" if is_equal else ", on average"),
        "Share of simulations rejecting",
        entries,
        True,
    )
