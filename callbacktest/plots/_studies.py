"""Pictures that compare many fits: the candidates of a selection, and power."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from callbacktest._data.bases import describe
from callbacktest._estimators.selector import BasisSelector
from callbacktest._results.fitted import Selection
from callbacktest.plots._figures import colours, finish, new_axes, set_text_ticks, unless

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    ax = new_axes(ax)
    results = selector.results_
    names = (selection := Selection(results, selector.criterion, selector.design_effect_)).parameters
    (row, rows), (column, columns) = (_levels(results, some) for some in (names[:1], names[1:]))
    gaps = np.full((len(rows), len(columns)), np.nan)
    gaps[row, column] = np.where(results["converged"], selection.gaps, np.nan)
    ax.imshow(np.ma.masked_invalid(gaps), cmap="Blues_r", vmin=-3, vmax=12, aspect="auto")
    for at, (down, across) in enumerate(zip(row, column, strict=True)):
        gap = gaps[down, across]
        text = "failed" if np.isnan(gap) else "best" if at == selector.best_index_ else f"+{gap:,.1f}"
        ax.text(across, down, text, ha="center", va="center", color="white" if gap < 3 else "black")
    set_text_ticks(ax.xaxis, columns)
    set_text_ticks(ax.yaxis, rows)
    ax.set_title(f"{selector.criterion.upper()} above the best", fontsize="medium")
    titles = [name.removeprefix("param_") for name in names]
    return finish(ax, ", ".join(titles[1:]), ", ".join(titles[:1]), [], unless(results["converged"].any()))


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
    ax = new_axes(ax)
    entries = []
    tests = table["test"].unique()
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
        None,
    )
