"""The pictures in the report of the paper's model."""

from __future__ import annotations

from functools import partial
from typing import Any

from callbacktest import plots
from callbacktest._inference.departures import DRIFT, REFUSAL
from callbacktest._report.analysis import Analysis
from callbacktest._report.pictures import Picture
from callbacktest._words.phrases import limiting_calibration, unreached, when

_DEPARTURES: dict[Any, str] = {
    REFUSAL: "The p-value if those who refuse have higher, or lower, outcomes than those who answer at the same stage.",
    DRIFT: "The p-value if the outcome sways response more, or less, at each later stage than the model assumes.",
}


def _which_pvalues(analysis: Analysis) -> str:
    """For a caption, if the picture's p-values are not of the verdict's kind."""
    fit = analysis.fit
    limit = limiting_calibration(fit.survey)
    is_other = fit.has_groups and fit.headline.calibration == "bootstrap"
    return when(is_other, f" Its p-values are {limit} ones, and not the bootstrap's.")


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
                "its assumption as true." + _which_pvalues(analysis),
                min(1.7 + (0.6 + 0.2 * len(estimator.groups_)) * n_rows(name), 14),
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
            Picture(partial(plots.plot_sensitivity, result, departure=kind), caption + _which_pvalues(analysis))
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
