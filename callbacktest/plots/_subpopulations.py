"""One statistic in each subpopulation, in the outcome's own units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from callbacktest._estimators.view import weights_view
from callbacktest._findings.about_subpopulations import LEAST_EFFECTIVE
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.measures import Estimate
from callbacktest._utils.typing import Columns, Where
from callbacktest._words.phrases import when
from callbacktest.plots._figures import GREY, colours, finish, label_rows, new_axes, unless
from callbacktest.plots._weights import MOST_ROWS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pictured(fit: FittedWeights, item: int) -> list[Estimate]:
    """The statistics asked for, or else the mean; but of the shares, or of the counts, only the largest."""
    found = fit.answer(item).distinct if fit.statistics is None else fit.asked(item).estimates
    largest = {each.measure.kind: each for each in sorted(found, key=lambda each: each.overall.estimate)}
    return [each for each in found if not each.measure.is_of_category or largest[each.measure.kind] is each]


def plot_subpopulations(
    weighter: Any,
    outcome: str | int | None = None,
    *,
    by: Columns = None,
    where: Where | None = None,
    statistic: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One statistic in each subpopulation, with a thick bar for its 95% interval and a thin one for the wide one.

    A cross marks an estimate from fewer than 30 effective respondents. Of many subpopulations, the 30 with the most
    are shown.

    Parameters
    ----------
    weighter : fitted CallbackWeighter
    outcome : str or int, optional
        It is needed unless there is only one.
    by, where
        As for `CallbackWeighter.estimates`.
    statistic : str, optional
        Such as ``"median"`` or ``"share Owner"``. By default the mean, or the largest share.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets, plots
    >>> X, y, _ = datasets.load_questionnaire()
    >>> weighter = CallbackWeighter().fit(X[["income", "tenure"]], y)
    >>> plots.plot_subpopulations(weighter, "income", by="tenure").get_xlabel()
    'income, mean'
    """
    fit = weights_view(weighter).within(by, where)
    item = fit.only_item(outcome)
    fit = fit.within(outcomes=[item], statistics=statistic)
    if not (found := pictured(fit, item)):
        raise ValueError(f"{fit.analyses[item]!r} has no estimates. See the warnings of estimates().")
    estimate = found[0]
    sizes = fit.tabulation.sizes(item, fit.assumption).effective
    shown = np.sort(np.argsort(-sizes, kind="stable")[:MOST_ROWS])
    measure = estimate.measure
    scale = 100 if measure.is_share else 1
    own = estimate.intervals[shown].map(lambda each: each * scale)
    places = np.arange(len(shown))
    is_small = sizes[shown].round(6) < LEAST_EFFECTIVE
    ax = new_axes(ax, len(shown))
    (colour,) = colours(1)
    entries: list[Any] = [(ax.hlines(places, own.lower, own.upper, color=colour, linewidth=3.2), "95% interval")]
    if np.isfinite(own.wide_lower).any():
        entries.append((ax.hlines(places, own.wide_lower, own.wide_upper, color=colour, linewidth=1), "wide"))
    ax.plot(own.estimate[~is_small], places[~is_small], "o", color=colour, mfc="white", ms=4.5)
    if (is_small & (sizes[shown] > 0)).any():
        entries.append((ax.plot(own.estimate[is_small], places[is_small], "x", color="black", ms=6)[0], "few answers"))
    if fit.has_groups and measure.kind not in ("total", "count"):
        entries.append(
            (ax.axvline(float(estimate.overall.estimate) * scale, color=GREY, linewidth=1, zorder=1), fit.pooled_name)
        )
    label_rows(ax, [str(fit.groups[at]) + when(not sizes[at], " (nobody)") for at in shown], origin=None)
    across = f"{measure.outcome}, {measure.name}{when(measure.is_share, ', in percent')}"
    across += when(len(shown) < len(sizes), f", in the {MOST_ROWS} largest of {len(sizes)}")
    return finish(ax, across, "", entries, unless(estimate.converged), legend_above=True)
