"""Pictures of what a fitted model estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.outcomes import Outcomes
from callbacktest._estimators.view import model_in, model_view
from callbacktest._inference import functionals
from callbacktest._results.estimates import outcome_values, proportions
from callbacktest._results.fitted import FittedModel
from callbacktest._results.prediction import response_probabilities
from callbacktest._utils.messages import first_few
from callbacktest._words.phrases import pvalue, when
from callbacktest.plots._figures import (
    GREY,
    colours,
    dodge,
    finish,
    new_axes,
    of_outcome,
    set_text_ticks,
    shortened,
    unless,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 400
# The share of respondents left off each end of an outcome axis, so that outliers do not flatten the picture.
_TAIL = 0.005


def fault_of(fitted: FittedModel) -> str | None:
    if fitted.is_alone and (unfitted := sorted(fitted.alone().hindrances)):
        return f"Not corrected, for want of a fit alone: {first_few([fitted.groups[at] for at in unfitted])}"
    return unless(fitted.converged, fitted.pile_up)


def _outcome_grid(values: Any, weights: Any) -> Any:
    low, high = functionals.quantiles(values, weights, np.array([_TAIL, 1 - _TAIL]))
    inside = np.unique(values[(values >= low) & (values <= high)] if low < high else values)
    return inside[np.unique(np.linspace(0, len(inside) - 1, _POINTS).round().astype(int))]


def plot_cdf(model: Any, *, outcome: str | int | None = None, ax: Axes | None = None, borrow: bool = True) -> Axes:
    """Each group's corrected distribution function, against that of its respondents alone.

    For a categorical outcome it shows the share of each category.

    Parameters
    ----------
    model : fitted CallbackDRM, CallbackELRTest or BasisSelector
    outcome : str or int, optional
        Which column of a vector outcome.
    ax : matplotlib Axes, optional
    borrow : bool, default=True
        If False, each group is fitted alone, as by `CallbackDRM.estimates`.

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
    >>> plots.plot_cdf(model).get_xlabel()
    'income'
    """
    fitted = model_view(model, borrow)
    ax = new_axes(ax)
    name, values = outcome_values(fitted, outcome)
    sample = fitted.model.study.sample
    if fitted.survey.categories[fitted.survey.outcome_position(outcome)] is not None:
        return _plot_shares(fitted, name, ax)
    grid = _outcome_grid(values, sample.weights[0])
    corrected, observed = (functionals.cdf(values, mass, grid) for mass in (fitted.masses(), sample.at_risk[0, :, 0]))
    entries = []
    for at, (group, colour) in enumerate(zip(fitted.survey.groups, colours(sample.n_groups), strict=True)):
        entries.append((ax.step(grid, corrected[at], where="post", color=colour, linewidth=1.8)[0], group))
        ax.step(grid, observed[at], where="post", color=colour, linestyle=":", linewidth=1.3)
    solid = f"corrected ({fitted.assumption})" if fitted.survey.has_attempts else "fitted"
    entries.append((ax.plot([], [], color=GREY)[0], solid))
    entries.append((ax.plot([], [], color=GREY, linestyle=":")[0], "respondents only"))
    ax.set_ylim(0, 1.02)
    return finish(ax, name, "Share at or below", entries, fault_of(fitted))


def _plot_shares(fitted: FittedModel, name: str, ax: Axes) -> Axes:
    model = fitted.model
    entries = []
    shares = proportions(fitted, name)
    observed = model.study.sample.at_risk[0, :, 0]
    place = np.unique(outcome_values(fitted, name)[1], return_inverse=True)[1]
    width = 0.8 / len(observed)
    for at, (group, colour) in enumerate(zip(fitted.survey.groups, colours(len(observed)), strict=True)):
        places = np.arange(len(shares)) + width * (at - (len(observed) - 1) / 2)
        entries.append((ax.barh(places, shares.iloc[:, at], width, color=colour), group))
        (marks,) = ax.plot(
            np.bincount(place, observed[at]) / observed[at].sum(), places, "o", color="black", mfc="white", ms=5
        )
    set_text_ticks(ax.yaxis, shares.index)
    ax.invert_yaxis()
    across = f"Share, corrected ({model.study.assumption})" if fitted.survey.has_attempts else "Share"
    return finish(ax, across, name, [*entries, (marks, "respondents only")], fault_of(fitted), legend_above=True)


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
    fitted = model_view(model)
    if model_in(model).n_features_in_ > 1:
        raise ValueError("plot_response needs a single outcome and no covariates. Use response_proba.")
    ax = new_axes(ax)
    name, values = outcome_values(fitted, None)
    categories = fitted.survey.categories[0]
    style: dict[str, Any] = {"linewidth": 1.8}
    across = grid = values if categories else _outcome_grid(values, fitted.model.study.sample.weights[0])
    if categories is not None:
        across = np.arange(len(grid))
        style = {"marker": "o", "linestyle": "-" if categories.has_scores else ""}
        set_text_ticks(ax.xaxis, categories.name(grid))
    outcomes = Outcomes(
        [Column(name, pd.Series(grid))], grid[None], np.zeros(len(grid), dtype=bool), True, [categories]
    )
    chances = response_probabilities(fitted.model, fitted.survey, outcomes)
    curves = zip(fitted.survey.groups, chances.T, colours(len(fitted.survey.groups)), strict=True)
    entries = [(ax.plot(across, curve, color=colour, **style)[0], group) for group, curve, colour in curves]
    ax.set_ylim(0, 1.02)
    return finish(ax, name, "Chance of ever responding", entries, fault_of(fitted))


def plot_assumptions(table: pd.DataFrame, *, outcome: str | None = None, ax: Axes | None = None) -> Axes:
    """Each group's mean, or its shares, under each assumption about those never reached, with any intervals.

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
    if "measures" not in table.attrs:
        raise ValueError("plot_assumptions needs the table that compare_assumptions returns.")
    groups = table.attrs["groups"]
    measures = of_outcome(table.attrs["measures"], outcome)
    kind, name, _ = measures[0]
    table = table.loc[name] if table.index.nlevels > 1 else table
    ax = new_axes(ax)
    entries = []
    for shift, group, colour in zip(dodge(len(groups), 0.3), groups, colours(len(groups)), strict=True):
        keys = [f"[{group}{'' if key is None else f', {key}'}]" for _, _, key in measures]
        places = (np.arange(len(table)) + (len(table) + 0.6) * np.arange(len(keys))[:, None]).ravel()
        means = np.concatenate([table[kind + key] for key in keys])
        entries.append((ax.plot(means, places + shift, "o", color=colour, ms=5)[0], group))
        if has_intervals := f"lower{keys[0]}" in table:
            lower, upper = (np.concatenate([table[side + key] for key in keys]) for side in ("lower", "upper"))
            ax.hlines(places + shift, lower, upper, color=colour, linewidth=2)
    if kind == "share":
        ticks = [f"{shortened(key)}: {assumption}" for _, _, key in measures for assumption in table.index]
    else:
        ticks = [
            assumption + when(len(groups) > 1, f"\np = {pvalue(value)}")
            for assumption, value in table["pvalue"].items()
        ]
    set_text_ticks(ax.yaxis, ticks, places)
    ax.set_ylim(places[-1] + 0.5, -0.5)
    across = (f"Mean {name}" if kind == "mean" else f"Share by {name}") + when(has_intervals, ", with 95% interval")
    fault = unless(table["converged"].all(), table.attrs["distorted"])
    return finish(ax, across, when(kind == "mean", "Assumption"), entries, fault, legend_above=True)
