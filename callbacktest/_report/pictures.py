"""The report's pictures, as images embedded in the page."""

from __future__ import annotations

import io
import re
import warnings
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

from callbacktest import plots
from callbacktest._inference.departures import DRIFT, REFUSAL
from callbacktest._report.analysis import Analysis
from callbacktest._words.phrases import unreached

# Small enough that the lettering can still be read when a phone shrinks the picture.
_WIDTH = 5.4
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "callbacktest", "font.size": 11}
# A label may hold these, and no XML file may.
_CONTROLS = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")
_DEPARTURES: dict[Any, str] = {
    REFUSAL: "The p-value if those who refuse have higher, or lower, outcomes than those who answer at the same stage.",
    DRIFT: "The p-value if the outcome sways response more, or less, at each later stage than the model assumes.",
}


@dataclass(frozen=True)
class Picture:
    draw: Callable[..., Any]
    caption: str
    height: float = 3.7

    def html(self) -> str:
        from matplotlib import style
        from matplotlib.backends.backend_svg import FigureCanvasSVG
        from matplotlib.figure import Figure

        drawing = io.BytesIO()
        with style.context(["default", _STYLE]), warnings.catch_warnings():
            # The browser sets the text, with fonts that may have glyphs which matplotlib's lack.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = Figure((_WIDTH, self.height), layout="constrained")
            canvas = FigureCanvasSVG(figure)
            self.draw(ax=figure.subplots())
            # Unlike savefig, this draws the figure only once.
            canvas.print_svg(drawing, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        source = b64encode(_CONTROLS.sub(b" ", drawing.getvalue())).decode()
        caption = escape(self.caption)
        image = f'<img src="data:image/svg+xml;base64,{source}" alt="{caption}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def pictures(analysis: Analysis) -> dict[str, list[Picture]]:
    """The pictures for each section of the page."""
    estimator = analysis.estimator
    outcomes = analysis.fit.survey.outcomes

    def n_rows(name: str) -> int:
        return sum(each.outcome == name for each in analysis.fit.shown)

    def what(name: str) -> str:
        return f"Mean {name}" if n_rows(name) == 1 else f"The shares of {name}"

    found = {
        "estimates": [
            Picture(
                partial(plots.plot_cdf, estimator, outcome=name, borrow=analysis.fit.borrow),
                f"The distribution of {name} in each group, corrected and among respondents only.",
            )
            for name in outcomes
        ]
    }
    if analysis.assumptions is not None:
        found["assumptions"] = [
            Picture(
                partial(plots.plot_assumptions, analysis.assumptions, outcome=name),
                f"{what(name)} under each assumption about {unreached(analysis.fit.survey)}. Each interval takes "
                "its assumption as true, so the spread between the rows is further doubt.",
                min(1.9 + (0.7 + 0.2 * len(estimator.groups_)) * n_rows(name), 14),
            )
            for name in outcomes
        ]
    if (known := analysis.known_check) is not None:
        caption = (
            "The error in each known variable, with two standard errors. An assumption that is right stays near 0."
        )
        found["known_check"] = [Picture(partial(plots.plot_known, known), caption, 1.5 + 0.15 * len(known.table))]
    if analysis.fit.selection is not None:
        caption = "The candidates' criteria. Darker is better."
        found["selection"] = [Picture(partial(plots.plot_selection, analysis.model), caption)]
    if estimator.n_features_in_ == 1:
        caption = f"The fitted chance of ever responding, by {outcomes[0]}."
        found["mechanisms"] = [Picture(partial(plots.plot_response, estimator), caption)]
    if (result := analysis.sensitivity) is not None and len(estimator.groups_) > 1:
        found["sensitivity"] = [
            Picture(partial(plots.plot_sensitivity, result, departure=kind), caption)
            for kind, caption in _DEPARTURES.items()
            if (result.table["departure"] == kind).any()
        ]
    if analysis.fit_check is not None:
        found["fit_check"] = [
            Picture(
                partial(plots.plot_fit, analysis.fit_check, outcome=name),
                f"{what(name)} by the stage of response: observed, with two standard errors, and fitted.",
            )
            for name in outcomes
        ]
    return found
