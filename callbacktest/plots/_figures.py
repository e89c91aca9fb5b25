"""The matplotlib housekeeping that all plots share."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from callbacktest._results.measures import MeasureKey
from callbacktest._utils.messages import clipped
from callbacktest._utils.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
GREY = "0.35"
_MAX_LEGEND_ENTRIES = 16
_MOST_INTERVALS = 5
_LEAST_ABBREVIATED = 10_000
_ABBREVIATIONS = [(1e9, "bn"), (1e6, "m"), (1e3, "k")]
_LONGEST_TICK = 18
_LONGEST_ROW = 26
#: Colours stand for groups, so assumptions are told by shape and shade.
ASSUMPTION_STYLES = [("o", "black"), ("s", "#7B3294"), ("D", "0.55")]


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise ImportError("Plots and reports need matplotlib. Install it with: pip install matplotlib")


def new_axes(ax: Axes | None, n_rows: int = 0) -> Axes:
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained", figsize=(6.4, height_for(n_rows)) if n_rows else None)[1]


def height_for(n_rows: int) -> float:
    """In inches."""
    return 1.25 + 0.26 * n_rows


def colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    return (
        _COLOURS[:count] if count <= len(_COLOURS) else [colormaps["turbo"]((at + 0.5) / count) for at in range(count)]
    )


def dodge(count: int, width: float) -> Array:
    """Small shifts that keep the marks of several groups apart."""
    return np.linspace(-width / 2, width / 2, count) * min(1 + (count - 2) / 4, 2.5) if count > 1 else np.zeros(1)


def shortened(label: Any) -> str:
    return str(label) if len(str(label)) <= _LONGEST_TICK else str(label)[: _LONGEST_TICK - 1] + "…"


def set_text_ticks(axis: Any, labels: Sequence[Any] | Any, places: Array | None = None) -> None:
    texts = [str(label) for label in labels]
    slant = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" and max(map(len, texts)) * len(texts) > 48 else {}
    axis.set_ticks(range(len(texts)) if places is None else places, texts, parse_math=False, usetex=False, **slant)


def label_rows(ax: Axes, labels: Sequence[str], origin: float | None = 0) -> None:
    """For a picture with a row for each label, around a line at any `origin`."""
    if origin is not None:
        ax.axvline(origin, color=GREY, linewidth=1, zorder=1)
    ax.hlines(
        np.arange(len(labels))[1:] - 0.5,
        0,
        1,
        transform=ax.get_yaxis_transform(),
        color="0.92",
        linewidth=0.6,
        zorder=0,
    )
    set_text_ticks(ax.yaxis, [clipped(label, _LONGEST_ROW) for label in labels])
    ax.tick_params("y", length=0, labelsize="small")
    ax.set_ylim(len(labels) - 0.5, -0.5)


def unless(converged: Any, swayed: Any = False) -> str | None:
    """The line that a picture carries unless all its fits converged, and no respondent sways one."""
    if not converged:
        return "A fit shown here did not converge"
    return "One extreme respondent sways a fit shown here" if swayed else None


def of_outcome(measures: list[MeasureKey], outcome: str | None) -> list[MeasureKey]:
    """The measures of a table that describe the chosen outcome."""
    names = list(dict.fromkeys(each.outcome for each in measures))
    if len(names) > 1 and outcome not in names:
        raise ValueError(f"Name one column of the vector outcome with outcome=; got {outcome!r}.")
    return [each for each in measures if len(names) == 1 or each.outcome == outcome]


def _shorten_ticks(ax: Axes) -> None:
    """Keep numbers across the bottom from colliding: there are few of them, and 40,000 is written 40k."""
    from matplotlib import ticker

    axis = ax.xaxis
    if not isinstance(axis.get_major_formatter(), ticker.ScalarFormatter) or ax.get_xscale() != "linear":
        return
    if isinstance(axis.get_major_locator(), ticker.AutoLocator):
        ax.locator_params("x", nbins=_MOST_INTERVALS)
    if np.abs(ax.get_xlim()).max() >= _LEAST_ABBREVIATED:
        axis.set_major_formatter(_abbreviated)


def _abbreviated(value: float, _: Any = None) -> str:
    size, letter = next((each for each in _ABBREVIATIONS if abs(value) >= each[0]), (1, ""))
    return f"{value / size:,.8g}{letter}".replace("-", "−")


def finish(
    ax: Axes, across: str, up: str, entries: Sequence[tuple[Any, Any]], fault: str | None, legend_above: bool = False
) -> Axes:
    """Label the axes and add the legend. Users' labels are never read as mathematics."""
    # Beside long labels of rows, a centred title would run off the picture.
    has_rows = legend_above and not up
    ax.set_xlabel(across, parse_math=False, usetex=False, loc="right" if has_rows else "center")
    ax.set_ylabel(up, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    _shorten_ticks(ax)
    if fault:
        ax.set_title(fault, color="#c0152f", fontsize="medium", parse_math=False, usetex=False)
    if len(entries) > _MAX_LEGEND_ENTRIES:
        left_out = len(entries) - _MAX_LEGEND_ENTRIES + 1
        more = (ax.plot([], [], " ")[0], f"and {left_out} more")
        entries = [*entries[: _MAX_LEGEND_ENTRIES - 3], more, *entries[-2:]]
    if entries:
        # Labels are set afterwards, because matplotlib drops those that start with an underscore.
        handles = [handle for handle, _ in entries]
        placing: dict[str, Any] = {"ncols": 1 + len(entries) // 9, "framealpha": 0.8}
        if legend_above and not fault:
            longest = max(len(str(label)) for _, label in entries)
            placing = {
                "ncols": max(1, 45 // (longest + 6)),
                "frameon": False,
                "loc": "lower right" if has_rows else "lower center",
                "bbox_to_anchor": (1 if has_rows else 0.5, 1),
                **(
                    {"ncols": max(1, 64 // (longest + 5)), "columnspacing": 1, "handlelength": 1.4}
                    if has_rows and longest < 14
                    else {}
                ),
            }
        legend = ax.legend(handles, ["-"] * len(entries), fontsize="small", **placing)
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=str(label), parse_math=False, usetex=False)
    return ax
