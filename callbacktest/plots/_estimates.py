"""Pictures of what a fitted model estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from callbacktest._estimators.selector import fitted_estimator
from callbacktest._inference import functionals
from callbacktest._results.document import pvalue
from callbacktest._results.estimates import outcome_values
from callbacktest.plots._figures import GREY, colours, dodge, finish, new_axes, set_text_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 400
# The share of respondents left off each end of an outcome axis, so that outliers do not flatten the picture.
_TAIL = 0.005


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
    (name, values), sample = outcome_values(fitted._model, fitted._labels, outcome), fitted._model.study.sample
    grid = _outcome_grid(values, sample.weights[0])
    corrected, seen = (functionals.cdf(values, mass, grid) for mass in (fitted._model.masses, sample.at_risk[0, :, 0]))
    entries = []
    for at, (group, colour) in enumerate(zip(fitted.groups_, colours(sample.n_groups), strict=True)):
        entries.append((ax.step(grid, corrected[at], where="post", color=colour, linewidth=1.8)[0], group))
        ax.step(grid, seen[at], where="post", color=colour, linestyle=":", linewidth=1.3)
    entries.append(
        (
            ax.plot([], [], color=GREY)[0],
            f"corrected ({fitted._model.study.assumption})" if fitted.stages_ else "fitted",
        )
    )
    entries.append((ax.plot([], [], color=GREY, linestyle=":")[0], "respondents only"))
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
    ax, (name, values) = new_axes(ax), outcome_values(fitted._model, fitted._labels, None)
    grid = _outcome_grid(values, fitted._model.study.sample.weights[0])
    curves = zip(fitted.groups_, fitted.response_proba(grid).T, colours(len(fitted.groups_)), strict=True)
    entries = [(ax.plot(grid, curve, color=colour, linewidth=1.8)[0], group) for group, curve, colour in curves]
    ax.set_ylim(0, 1.02)
    return finish(ax, name, "Chance of ever responding", entries, fitted.converged_)


def plot_assumptions(table: pd.DataFrame, *, outcome: str | None = None, ax: Axes | None = None) -> Axes:
    """Each group's mean under each assumption about those never reached, with its interval if there is one.

    Parameters
    ----------
    table : DataFrame
        As returned by ``compare_assumptions``.
    outcome : str, optional
        Which column of a vector outcome.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
    >>> plots.plot_assumptions(model.compare_assumptions(20, random_state=0)).get_xlabel()
    'Mean income, with 95% interval'
    """
    if "outcomes" not in table.attrs:
        raise ValueError("plot_assumptions needs the table that compare_assumptions returns.")
    outcomes, groups = table.attrs["outcomes"], table.attrs["groups"]
    if len(outcomes) > 1 and outcome not in outcomes:
        raise ValueError(f"Name one column of the vector outcome with outcome=; got {outcome!r}.")
    ax, entries = new_axes(ax), []
    for shift, group, colour in zip(dodge(len(groups), 0.3), groups, colours(len(groups)), strict=True):
        key, places = f"[{group}]" if len(outcomes) == 1 else f"[{group}, {outcome}]", np.arange(len(table)) + shift
        entries.append((ax.plot(table[f"mean{key}"], places, "o", color=colour)[0], group))
        if has_intervals := f"lower{key}" in table:
            ax.hlines(places, table[f"lower{key}"], table[f"upper{key}"], color=colour, linewidth=2)
    set_text_ticks(ax.yaxis, [f"{name}\np = {pvalue(value, digits=2)}" for name, value in table["pvalue"].items()])
    ax.set_ylim(len(table) - 0.5, -0.5)
    across = f"Mean {outcome or outcomes[0]}" + ", with 95% interval" * has_intervals
    return finish(ax, across, "Assumption", entries, bool(table["converged"].all()), legend_above=True)
