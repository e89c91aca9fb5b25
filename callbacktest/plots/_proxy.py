"""One estimate as response comes to depend on the outcome itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from callbacktest._estimators.proxy_analysis import ProxySensitivityResult
from callbacktest._utils.messages import first_few
from callbacktest.plots._figures import GREY, colours, finish, new_axes, unless

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_proxy(result: ProxySensitivityResult, outcome: str | None, ax: Axes | None) -> Axes:
    """The differences, or one group's own estimate. Of shares, the largest."""
    table = result.table
    attrs = result.table.attrs
    names = table.index.unique("outcome").tolist()
    if outcome not in names and (outcome is not None or len(names) > 1):
        raise ValueError(f"Name one of {first_few(names)} with outcome=; got {outcome!r}.")
    own = table.loc[(name := outcome or names[0])]
    statistic = own["estimate"].groupby(level="statistic", sort=False).first().idxmax()
    shown = attrs["contrasts"] or attrs["groups"]
    ax = new_axes(ax)
    entries = []
    for domain, colour in zip(shown, colours(len(attrs["groups"]))[-len(shown) :], strict=True):
        rows = own.loc[statistic].loc[domain]
        phis = rows.index.to_numpy(dtype=float)
        ax.fill_between(phis, rows["lower"], rows["upper"], color=colour, alpha=0.15, linewidth=0)
        ax.vlines(phis[:1], rows["lower"].iloc[:1], rows["upper"].iloc[:1], color=colour)
        entries.append((ax.plot(phis, rows["estimate"], color=colour, marker="o", markevery=[0])[0], domain))
        if attrs["contrasts"] and pd.notna(turn := result.tipping_points.loc[(name, statistic, domain), "phi"]):
            entries.append((ax.axvline(turn, color=colour, linestyle="--", linewidth=1), f"verdict changes, {turn:g}"))
    if attrs["contrasts"]:
        ax.axhline(0, color=GREY, linewidth=1)
    ax.set_xlim(-0.03, 1.03)
    fault = unless(attrs["converged"]) or (
        "Blank where the proxy is too weak" if own.loc[statistic, "estimate"].isna().any() else None
    )
    return finish(
        ax,
        "phi, the outcome's own part in response",
        f"{name}, {statistic}",
        entries,
        fault,
        legend_above=True,
    )
