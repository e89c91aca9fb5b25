"""Pictures of the checks on a fitted model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from callbacktest._estimators.checks import FitCheckResult, KnownCheckResult, SensitivityResult
from callbacktest._estimators.proxy_analysis import ProxySensitivityResult
from callbacktest._inference.departures import DRIFT, NEVER, REFUSAL
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._utils.messages import first_few
from callbacktest._words.conclusions import where
from callbacktest._words.phrases import when
from callbacktest.plots._figures import (
    ASSUMPTION_STYLES,
    GREY,
    colours,
    dodge,
    finish,
    label_rows,
    new_axes,
    of_outcome,
    set_text_ticks,
    shortened,
    unless,
)
from callbacktest.plots._proxy import draw_proxy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_PVALUE = 1e-8
_ACROSS = {
    DRIFT: "Slope drift a stage, per SD",
    NEVER: "Share of the unreached who would never answer",
    REFUSAL: "Log-odds of refusing once reached, per SD",
}


def plot_fit(check: FitCheckResult, *, outcome: str | None = None, ax: Axes | None = None) -> Axes:
    """Observed against fitted mean outcome, or shares of categories, by stage. Bars are two standard errors.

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
    table = check.table
    ax = new_axes(ax)
    entries = []
    measures = of_outcome(table.attrs["measures"], outcome)
    groups = table.index.unique("group")
    stages = table.index.unique("stage")
    kind = measures[0].kind
    suffixes = ["" if key is None else f"[{key}]" for _, _, key in measures]
    for at, (group, colour) in enumerate(zip(groups, colours(len(groups)), strict=True)):
        rows = table.iloc[at * len(stages) : (at + 1) * len(stages)]
        for which, suffix in enumerate(suffixes):
            places = which * (len(stages) + 1) + np.arange(len(stages)) + dodge(len(groups), 0.2)[at]
            ax.errorbar(
                places,
                rows[f"{kind}_observed{suffix}"],
                2 * rows[f"se{suffix}"],
                fmt="o",
                color=colour,
                ms=5 if kind == "mean" else 3,
            )
            (line,) = ax.plot(
                places, rows[f"{kind}_fitted{suffix}"], color=colour, marker="_" if kind == "mean" else "", ms=12
            )
        entries.append((line, group))
    entries.append((ax.plot([], [], "o", color=GREY, markersize=5)[0], "observed"))
    entries.append((ax.plot([], [], color=GREY)[0], "fitted"))
    fault = unless(check.converged, table.attrs.get("distorted"))
    if kind == "share":
        middles = np.arange(len(measures)) * (len(stages) + 1) + (len(stages) - 1) / 2
        set_text_ticks(ax.xaxis, [shortened(key) for _, _, key in measures], middles)
        return finish(
            ax, "Category, from the first stage to the last", "Respondents' share", entries, fault, legend_above=True
        )
    set_text_ticks(ax.xaxis, stages)
    ax.set_xlim(-0.5, len(stages) - 0.5)
    return finish(ax, "Attempt", f"Respondents' mean {outcome or 'outcome'}", entries, fault)


def plot_sensitivity(
    result: SensitivityResult | ProxySensitivityResult,
    *,
    departure: Literal["drift", "never_respond", "refusal"] = "drift",
    ax: Axes | None = None,
    outcome: str | None = None,
) -> Axes:
    """The p-value against the size of a departure, with the tipping point.

    For a weighter, it is each difference against φ, with its 95% interval.

    Parameters
    ----------
    result : SensitivityResult or ProxySensitivityResult
    departure : {"drift", "never_respond", "refusal"}, default="drift"
    ax : matplotlib Axes, optional
    outcome : str, optional
        For a weighter's result that has several.

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> result = CallbackDRM("log", "log").fit(*datasets.load_example()).sensitivity()
    >>> plots.plot_sensitivity(result).get_yscale()
    'log'
    """
    if isinstance(result, ProxySensitivityResult):
        return draw_proxy(result, outcome, ax)
    rows = result.table[result.table["departure"] == departure]
    if not len(rows):
        tried = first_few(result.table["departure"].unique())
        raise ValueError(f"The result has no refits for departure={departure!r}; it has {tried}.")
    if rows["statistic"].isna().all():
        raise ValueError("plot_sensitivity draws p-values, which need two groups. See the means in the result's table.")
    ax = new_axes(ax)
    entries = []
    curves = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows["size"]) <= 0) + 1)
    # Colours follow the groups, as in the other pictures; the curve for all of them is black.
    groups = [group for group in dict.fromkeys(rows["group"]) if group is not None]
    palette = dict(zip(groups, colours(len(groups)), strict=True))
    terms = list(dict.fromkeys(rows["term"]))
    for curve in (rows.iloc[each] for each in curves):
        group = curve["group"].iloc[0]
        term = curve["term"].iloc[0]
        style = {"color": palette.get(group, "black"), "linestyle": ("-", "-.", ":")[terms.index(term) % 3]}
        (line,) = ax.plot(curve["size"], curve["pvalue"].clip(lower=1e-300), marker=".", **style)
        entries.append((line, where(group) + (f", {term}" if len(terms) > 1 else "")))
    entries.append(
        (ax.axhline(result.alpha, color=GREY, linestyle="--", linewidth=1), f"{100 * result.alpha:g}% level")
    )
    tipping = result.tipping_points[result.tipping_points["departure"] == departure].head(1)
    if len(tipping):
        (ring,) = ax.plot(tipping["size"], tipping["pvalue"], "o", color="#c0152f", fillstyle="none", ms=11, mew=2)
        entries.append((ring, f"tipping point, {tipping['size'].iloc[0]:g}"))
    ax.set_yscale("log")
    ax.minorticks_off()
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(max(min(rows["pvalue"].min(), result.alpha) / 3, _LEAST_PVALUE), 1.5)
    return finish(
        ax,
        _ACROSS[departure],
        "p-value",
        entries,
        unless(rows["converged"].all(), result.table.attrs.get("distorted")),
    )


def plot_known(check: KnownCheckResult, *, ax: Axes | None = None) -> Axes:
    """The error in each known variable under each assumption. Bars are two standard errors.

    Parameters
    ----------
    check : KnownCheckResult
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import numpy as np
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> X, y = datasets.load_example()
    >>> check = CallbackDRM("log", "log").fit(X, y).check_known(np.arange(len(X)) % 5, 9, random_state=0)
    >>> plots.plot_known(check).get_xlabel()
    'Estimate less truth, in standard deviations'
    """
    ax = new_axes(ax)
    entries = []
    for assumption, shift, (marker, colour) in zip(ASSUMPTIONS, dodge(3, 0.4), ASSUMPTION_STYLES, strict=True):
        if len(own := check.table[check.table["assumption"] == assumption]):
            rows = own
            places = np.arange(len(own)) + shift
            entries.append(
                (ax.errorbar(own["error"], places, xerr=2 * own["se"], fmt=marker, color=colour, ms=4), assumption)
            )
    has_groups = rows["group"].nunique() > 1
    label_rows(ax, [row.variable + when(has_groups, f", {row.group}") for row in rows.itertuples()])
    fault = unless(check.table["converged"].all())
    return finish(ax, "Estimate less truth, in standard deviations", "", entries, fault, legend_above=True)
