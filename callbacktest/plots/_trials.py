"""Pictures of a trial: its effects, its bounds, and each group's response by attempt."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from callbacktest._estimators.view import any_view
from callbacktest._results.bound_tables import response_curves
from callbacktest._utils.messages import first_few
from callbacktest._utils.typing import Array
from callbacktest._weighting.attrition_bounds import ATTEMPTS, LEE, SHIFT, WORST
from callbacktest._words.phrases import marked, when
from callbacktest._words.trial_sections import distinct_rows, is_share, measure_label
from callbacktest._words.weight_sections import attempt_name
from callbacktest.plots._figures import GREY, colours, dodge, finish, label_rows, new_axes, set_text_ticks, unless

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WEAKEST_FIRST = (WORST, LEE, ATTEMPTS, SHIFT)
# The worst case is cut off if it is so many times as wide as the other methods together.
_MOST_STRETCH = 4
_MOST_TICKS = 12


def _check_table(table: Any, levels: list[str], method: str) -> None:
    is_whole = isinstance(table, pd.DataFrame) and table.index.names == ["outcome", "statistic", *levels]
    if not (is_whole and len(table) and "confidence_level" in table.attrs):
        raise TypeError(
            f"Expected the table that {method} returns, with at least one row and its whole index. To draw some rows, "
            "choose them with a mask or a list, as in table.loc[['income']]."
        )


def plot_effects(effects: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each effect with a thick bar for its interval, and a thin one for the wide interval that allows for bias.

    The outcomes share an axis by being put in standard deviations of the control group.

    Parameters
    ----------
    effects : DataFrame
        From `CallbackWeighter.effects`, or some of its rows.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets, plots
    >>> sample, _ = datasets.load_trial()  # simulated
    >>> trial = CallbackWeighter(["sex"], nonrespondents="ignorable").fit(sample[["sex", "earnings"]], sample["arm"])
    >>> plots.plot_effects(trial.effects(by="sex")).get_xlabel()
    "Effect, in the control's standard deviations"
    """
    _check_table(effects, ["subgroup", "group"], "effects()")
    attrs = effects.attrs
    shown = distinct_rows(effects)
    rows = list(dict.fromkeys(key[:3] for key in shown.index))
    contrasts = shown.index.unique("group")
    ax = new_axes(ax, len(rows))
    entries = []
    for contrast, shift, colour in zip(
        contrasts, dodge(len(contrasts), 0.3), _contrast_colours(contrasts), strict=True
    ):
        own = shown.xs(contrast, level="group")
        spreads = np.array([attrs["control_sd"][outcome][statistic] for outcome, statistic, _ in own.index])
        own = own.div(np.where(spreads > 0, spreads, np.nan), axis=0)
        places = np.array([rows.index(key) for key in own.index]) + shift
        ax.hlines(places, own["wide_lower"], own["wide_upper"], color=colour, linewidth=1)
        ax.hlines(places, own["lower"], own["upper"], color=colour, linewidth=3.2)
        entries.append((ax.plot(own["estimate"], places, "o", color=colour, mfc="white", ms=4.5)[0], contrast))
    entries.append((ax.plot([], [], color=GREY, linewidth=3.2)[0], f"{attrs['confidence_level']:.0%} interval"))
    if shown["wide_lower"].notna().any():
        entries.append((ax.plot([], [], color=GREY, linewidth=1)[0], "wide"))
    labels = [
        marked(measure_label(outcome, statistic), outcome not in attrs["not_converged"])
        + when(attrs["by"], f", {subgroup}")
        for outcome, statistic, subgroup in rows
    ]
    label_rows(ax, labels)
    fault = unless(not any(outcome in attrs["not_converged"] for outcome, *_ in rows))
    return finish(ax, "Effect, in the control's standard deviations", "", entries, fault, legend_above=True)


def _contrast_colours(contrasts: pd.Index) -> list[Any]:
    """Each difference has the colour of the group that it sets against the first."""
    return colours(len(contrasts) + 1)[1:]


def plot_bounds(
    bounds: pd.DataFrame, outcome: str | None = None, *, statistic: str | None = None, ax: Axes | None = None
) -> Axes:
    """One difference's bounds as thick bars and their intervals as thin ones, from the weakest assumption down.

    If the worst case would dwarf the other methods, it runs off the picture, and its interval is written beside it.

    Parameters
    ----------
    bounds : DataFrame
        From ``attrition_bounds``.
    outcome : str, optional
        It is needed unless there is only one.
    statistic : str, optional
        Such as ``"share Owner"``. By default the mean, or the first share that a summary shows.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> bounds = CallbackDRM("log", "log").fit(*datasets.load_example()).attrition_bounds()
    >>> plots.plot_bounds(bounds).get_xlabel()
    'Difference in income'
    """
    _check_table(bounds, ["group", "method"], "attrition_bounds()")
    measure = _chosen_measure(bounds, outcome, statistic)
    table = bounds[[key[:2] == measure for key in bounds.index]].droplevel([0, 1])
    table = table * (100 if is_share(measure[1]) else 1)
    methods = [each for each in _WEAKEST_FIRST if each in table.index.unique("method")]
    contrasts = table.index.unique("group")
    ax = new_axes(ax, len(methods) * len(contrasts) + 2)
    window = _window(table)
    entries: list[Any] = []
    for contrast, shift, colour in zip(
        contrasts, dodge(len(contrasts), 0.4), _contrast_colours(contrasts), strict=True
    ):
        own = table.loc[contrast].reindex(methods)
        places = np.arange(len(methods)) + shift
        ax.hlines(places, own["lower"], own["upper"], color=colour, linewidth=1)
        entries.append((ax.hlines(places, own["least"], own["greatest"], color=colour, linewidth=5), contrast))
        # Bounds that meet would otherwise leave no mark.
        ax.plot(own[["least", "greatest"]].to_numpy().ravel(), places.repeat(2), "|", color=colour, ms=7)
        if window is not None:
            _write_hidden_ends(ax, own.loc[WORST, ["lower", "upper"]].to_numpy(), places[0], window)
    entries.append((ax.plot([], [], color=GREY, linewidth=1)[0], f"{bounds.attrs['confidence_level']:.0%} interval"))
    label_rows(ax, [each + when(each == SHIFT, f" of {bounds.attrs['shift']:g} SD") for each in methods])
    if window is not None:
        ax.set_xlim(*window)
    across = f"Difference in {measure_label(*measure)}{when(is_share(measure[1]), ', in points')}"
    return finish(ax, across, "", entries, None, legend_above=True)


def _chosen_measure(bounds: pd.DataFrame, outcome: str | None, statistic: str | None) -> tuple[str, str]:
    outcomes = bounds.index.unique("outcome").tolist()
    if outcome is None and len(outcomes) == 1:
        outcome = outcomes[0]
    if outcome is None or outcome not in outcomes:
        raise ValueError(f"Choose one outcome, from {first_few(outcomes)}; got {outcome!r}.")
    table = distinct_rows(bounds) if statistic is None else bounds
    statistics = list(dict.fromkeys(key[1] for key in table.index if key[0] == outcome))
    if statistic is not None and statistic not in statistics:
        raise ValueError(f"Choose a statistic of {outcome!r}, from {first_few(statistics)}; got {statistic!r}.")
    return outcome, statistic or statistics[0]


def _window(table: pd.DataFrame) -> tuple[float, float] | None:
    """The range to draw, if it is narrower than the worst case's. It holds 0 and every other method's interval."""
    ends = table[["lower", "upper"]].dropna()
    is_worst = ends.index.get_level_values("method") == WORST
    if is_worst.all() or not is_worst.any():
        return None
    others = np.append(ends[~is_worst], 0)
    width = np.ptp(others)
    if not 0 < _MOST_STRETCH * width < np.ptp(ends[is_worst].to_numpy()):
        return None
    return others.min() - width / 3, others.max() + width / 3


def _write_hidden_ends(ax: Axes, ends: Array, place: float, window: tuple[float, float]) -> None:
    lower, upper = (f"{each:,.0f}" if abs(each) >= 100 else f"{each:.3g}" for each in ends)
    above: dict[str, Any] = {"xytext": (0, 4), "textcoords": "offset points", "fontsize": "x-small"}
    if ends[0] < window[0]:
        ax.annotate(f" ← interval from {lower}", (window[0], place), ha="left", **above)
    if ends[1] > window[1]:
        ax.annotate(f"to {upper} →", (window[1], place), ha="right", **above)


def plot_attrition(model: Any, outcome: str | int | None = None, *, ax: Axes | None = None) -> Axes:
    """The share of each group that had answered by each attempt, with the cut that the bounds ``"attempts"`` make.

    A ring marks the first attempt at which a group reached the final rate of the group that it is compared with. A
    dotted line shows that rate. The shares use the base weights.

    Parameters
    ----------
    model : fitted CallbackWeighter, CallbackELRTest, CallbackDRM or BasisSelector
    outcome : str or int, optional
        Whose answers to count. By default the first outcome's.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, plots
    >>> plots.plot_attrition(CallbackDRM("log", "log").fit(*datasets.load_example())).get_ylabel()
    'Share that had answered income'
    """
    fit = any_view(model)
    survey = fit.survey
    if not survey.has_attempts:
        raise ValueError("plot_attrition needs the attempt at which each unit answered, and this fit has none.")
    item = survey.outcome_position(0 if outcome is None else outcome)
    curves = response_curves(fit, item)
    ax = new_axes(ax)
    entries = []
    rings = []
    for group, curve, colour in zip(survey.groups, curves, colours(len(curves)), strict=True):
        marker = "." if len(curve.attempts) <= 3 * _MOST_TICKS else ""
        (line,) = ax.plot(curve.attempts, curve.rates, marker=marker, color=colour, drawstyle="steps-post")
        entries.append((line, group))
        for place, other_rate in curve.cuts:
            ax.axhline(other_rate, color=GREY, linestyle=":", linewidth=1)
            rings += ax.plot(curve.attempts[place], curve.rates[place], "o", color="black", mfc="none", ms=11)
    entries += [(ring, "the cut") for ring in rings[:1]]
    made = np.unique(np.concatenate([each.attempts for each in curves]))
    if np.ptp(made) < 3 * _MOST_TICKS:
        ticks = made[:: 1 + len(made) // (_MOST_TICKS + 1)]
        set_text_ticks(ax.xaxis, [attempt_name(survey, each) for each in ticks], ticks)
    ax.set_ylim(0, 1.02)
    return finish(ax, "Attempt", f"Share that had answered {survey.outcomes[item]}", entries, None, legend_above=True)
