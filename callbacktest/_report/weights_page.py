"""The methods report of a weighted survey."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

from sklearn.pipeline import Pipeline

from callbacktest import plots
from callbacktest._estimators.view import weights_view
from callbacktest._inference.model import IGNORABLE, LAST, TREND
from callbacktest._report.frame import PAPER, lead, other_notes, section, settings_table, whole_page
from callbacktest._report.pictures import Picture
from callbacktest._results.checks import failed_checks
from callbacktest._results.document import Block, Paragraph
from callbacktest._results.known_check import KnownCheckResult, known_blocks
from callbacktest._results.response import result_blocks
from callbacktest._results.weighting import account
from callbacktest._results.weighting.frames import balance_table, known_check, work_ahead
from callbacktest._results.weighting.outcome_rates import rate_blocks
from callbacktest._results.weighting.progress import progress_blocks
from callbacktest._results.weighting.weighted import Weighted
from callbacktest._utils.messages import held_warnings
from callbacktest._utils.parallel import one_blas_thread
from callbacktest.plots._figures import height_for
from callbacktest.plots._weights import MOST_ROWS, drawn

_STARTS = {
    IGNORABLE: "Each respondent began with its base weight.",
    LAST: "The stages of fieldwork were these attempts: {}. Nonrespondents handed their base weight to the respondents "
    "of their own stage if they had been reached, and otherwise to those of the later stages, or of the last.",
    TREND: "The stages of fieldwork were these attempts: {}. Each respondent's base weight was divided by its chance "
    "of answering, from a callback model of the item and the auxiliaries that was fitted to its group.",
}
_FOOTER = (
    f'The callback model behind "trend" is from {PAPER}. Joining it with raking, the other assumptions and the '
    "allowance for bias are additions by callbacktest, supported by simulation and by a few real surveys."
)
# Rows of one picture, so that it fits on a printed page.
_ROWS_A_PICTURE = 30


def own_check(weighted: Weighted) -> KnownCheckResult | None:
    """None if there is nothing to leave out."""
    if not weighted.checks(weighted.solution()).is_matched.any():
        return None
    with held_warnings():
        return known_check(weighted, None)


def render_weights(
    model: Any, settings: Mapping[str, str], notes: Sequence[str], verbose: int, warned: Sequence[str] = ()
) -> str:
    """`settings`, `notes` and what was `warned` of say where the data came from and how they were read."""
    weighted, weighter = weights_view(model), model
    while isinstance(weighter, Pipeline):
        weighter = weighter[-1]
    with one_blas_thread():
        work_ahead(weighted, every_assumption=True, verbose=verbose)
        check = own_check(weighted)
        cautions = [*failed_checks([check]), *account.doubts(weighted), *warned]
        with held_warnings():
            notes = [note for note in other_notes(notes or weighted.survey.items[0].notes) if note not in cautions]
            sections = _sections(weighter, weighted, check, notes)
            sections["Methods"] = [Paragraph(_methods(weighted)), settings_table(settings, weighter, {})]
            parts = [section(title, blocks) for title, blocks in sections.items() if blocks]
        return whole_page(account.title(weighted), [lead(account.lead_blocks(weighted, cautions)), *parts], _FOOTER)


def _sections(
    weighter: Any, weighted: Weighted, check: KnownCheckResult | None, notes: list[str]
) -> dict[str, list[Any]]:
    survey, by_item = weighted.survey, partial(_by_item, weighter, weighted)
    shown = (
        "Each group's difference from the first"
        if len(survey.target.groups) > 1
        else "How far weighting moved each estimate"
    )
    attempts = Picture(
        partial(plots.plot_attempts, weighter),
        "The share of all units that had answered, or been reached, by each attempt. With call records, an answer "
        "counts at the first contact.",
        3.2,
    )
    return {
        "Response rates": rate_blocks(weighted),
        "Estimates": [
            *by_item(plots.plot_estimates, f"{shown}, with its intervals. The wide one allows for bias."),
            *account.estimate_blocks(weighted),
        ],
        "Tests": account.test_blocks(weighted),
        "The allowance for bias": account.allowance_blocks(weighted),
        "What would erase each difference": account.erasure_blocks(weighted),
        "Under each assumption": [
            *by_item(plots.plot_shifts, "How far each assumption moves each estimate, in all groups together."),
            *account.assumption_blocks(weighted),
        ]
        if survey.has_attempts
        else [],
        "Who responded": [
            *[attempts] * survey.has_attempts,
            *account.response_blocks(weighted),
            *result_blocks(survey.account),
            *map(Paragraph, notes),
        ],
        "As the calls went on": [
            *by_item(
                plots.plot_progress,
                "The respondents' own value as later attempts are added, from light to dark. The line is the weighted "
                "estimate.",
            ),
            *progress_blocks(weighted),
        ]
        if survey.has_attempts
        else [],
        "Balance": _balance(weighter, weighted) if survey.auxiliaries.names else [],
        "The weights": [
            Picture(partial(plots.plot_weights, weighter), "The spread of the adjustments.", 3),
            *account.weight_blocks(weighted),
        ],
        "Each auxiliary left out": [] if check is None else _left_out(check),
    }


def _by_item(weighter: Any, weighted: Weighted, plot: Callable[..., Any], caption: str) -> list[Picture]:
    pages: list[list[int]] = [[]]
    for item, rows in groupby(row.item for row in drawn(weighted)):
        own = [item for _ in rows]
        pages += [[]] * (len(pages[-1]) + len(own) > _ROWS_A_PICTURE)
        pages[-1] += own
    stretch = min(max((len(weighted.survey.target.groups) - 1) / 2, 1), 2) if plot is plots.plot_estimates else 1
    return [
        Picture(
            partial(plot, weighter, outcomes=sorted(set(items))),
            caption + f" Part {at} of {len(pages)}." * (len(pages) > 1),
            min(height_for(round(stretch * len(items))), 9.5),
        )
        for at, items in enumerate(pages, 1)
    ]


def _balance(weighter: Any, weighted: Weighted) -> list[Block | Picture]:
    n_rows = len(balance_table(weighted, None))
    caption = (
        "Each auxiliary before and after weighting."
        + f" The {MOST_ROWS} furthest from their targets are shown." * (n_rows > MOST_ROWS)
    )
    return [
        Picture(partial(plots.plot_balance, weighter), caption, height_for(min(n_rows, MOST_ROWS))),
        *account.balance_blocks(weighted),
    ]


def _left_out(check: KnownCheckResult) -> list[Block | Picture]:
    table = check.table
    worst = table["error"].abs().groupby([table["variable"], table["group"].astype(str)]).transform("max").fillna(0)
    own = table["assumption"] == check.nonrespondents
    shown = table[worst >= worst[own].nlargest(MOST_ROWS).min()]
    caption = "The error in each auxiliary when it is estimated from the rest, with two standard errors."
    picture = Picture(
        partial(plots.plot_known, replace(check, table=shown)),
        caption + " Only the largest are shown." * (len(shown) < len(table)),
        height_for(round(1.1 * min(own.sum(), MOST_ROWS))),
    )
    conclusion, *tables = known_blocks(check)
    return [conclusion, picture, *tables]


def _methods(weighted: Weighted) -> str:
    survey, design = weighted.survey, weighted.survey.units.design
    stages = "; ".join(survey.target.stages.labels) if survey.target.stages else ""
    start = _STARTS[weighted.assumption if survey.has_attempts else IGNORABLE].format(stages)
    sampling = "the survey design" if design is not None else "sampling, taking units as independent"
    return (
        f"{start} {account.method(weighted)} Each item was weighted anew, with those who skipped it as nonrespondents. "
        f"Standard errors are linearised, and allow for every step of the weighting and for {sampling}. "
        f"{account.assumed(weighted)}"
    )
