"""The methods report of a weighted survey."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from tqdm import tqdm

from callbacktest import plots
from callbacktest._estimators.checks import KnownCheckResult
from callbacktest._estimators.conventions import findings_of
from callbacktest._estimators.view import weights_view
from callbacktest._estimators.weighter import CallbackWeighter
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._report.analysis import blocks_of
from callbacktest._report.pictures import Picture
from callbacktest._report.trial_steps import TrialResults, pictured_sections
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.weight_tables import balance_table
from callbacktest._utils.messages import Finding, held_warnings
from callbacktest._words import weight_sections
from callbacktest._words.document import Block, Paragraph
from callbacktest._words.headline import assumed, caution_blocks, conclusion, question, verdict
from callbacktest._words.html_page import FirstScreen, settings_table, whole_page
from callbacktest._words.phrases import when, within
from callbacktest._words.proxy_sections import TITLE
from callbacktest._words.response import rate_blocks, reading_blocks, response_blocks
from callbacktest._words.summary import assumption_blocks, main_blocks
from callbacktest._words.trial_sections import ATTRITION, BOUNDS, EFFECTS, effect_conclusion
from callbacktest.plots._figures import height_for
from callbacktest.plots._subpopulations import pictured
from callbacktest.plots._weights import MOST_ROWS, drawn

# Rows of one picture, so that it fits on a printed page.
_ROWS_A_PICTURE = 30
# Of subpopulations and of sensitivity, so that the page stays quick to draw and to read.
_MOST_PICTURES = 12
_MOST_CURVES = 2
_CAPTIONS = {
    "shifts": "How far each assumption moves each estimate, in all groups together.",
    "attempts": "The share of all units that had answered, or been reached, by each attempt. With call records, an "
    "answer counts at the first contact.",
    "progress": "The respondents' own value as later attempts are added, from light to dark. The line is the weighted "
    "estimate.",
}


def work_ahead(fit: FittedWeights, every_assumption: bool, verbose: int) -> None:
    """Analyse each outcome now, while its weights are at hand, with a progress bar."""
    for item in tqdm(fit.items, "items", disable=not verbose, leave=False):
        for assumption in ASSUMPTIONS if every_assumption and fit.survey.has_attempts else [fit.assumption]:
            fit.answer(item, assumption)
            fit.test(item, assumption)


def own_check(weighter: CallbackWeighter) -> KnownCheckResult | None:
    """None if there is nothing to leave out."""
    with held_warnings(), suppress(ValueError):
        return weighter.check_known()
    return None


def trial_steps_of(weighter: CallbackWeighter) -> list[str]:
    """The steps of a trial's analysis that its report shows."""
    fit = weights_view(weighter)
    if not fit.has_groups:
        return []
    steps = [] if fit.survey.lacks_nonrespondents else [ATTRITION, BOUNDS]
    return [EFFECTS, *steps] if fit.is_standardised else steps[1:]


def render_weights(
    weighter: CallbackWeighter,
    settings: Mapping[str, str],
    notes: Sequence[str],
    verbose: int,
    warned: Sequence[Finding],
    asked: Mapping[str, Any],
    trial: TrialResults,
) -> str:
    """`settings`, `notes` and what was `warned` of say where the data came from and how they were read.

    What is `asked`, as keywords of ``estimates``, gets a section of its own.
    """
    work_ahead(fit := weights_view(weighter), every_assumption=True, verbose=verbose)
    survey = fit.survey
    check = own_check(weighter)
    by_item = partial(_by_item, weighter, fit)
    part = fit.within(**asked)
    shared = set(findings_of(fit))
    apart = (
        [each for each in findings_of(part) if each not in shared]
        if any(each is not None for each in asked.values())
        else None
    )
    findings = findings_of(fit, [check], [each for each in warned if each not in (apart or ())])
    said = {each.message for each in findings}
    notes = [note for note in notes or survey.items[0].notes if note not in said]
    shown = "Each group's difference from the first" if fit.has_groups else "How far weighting moved each estimate"
    results = weight_sections.result_sections(fit)
    estimated = by_item(plots.plot_estimates, f"{shown}, with its intervals. The wide one allows for bias.")
    of_trial = pictured_sections(weighter, trial)
    run = {} if trial.bounds is None else {"Seed of the bounds": str(trial.plan.of_bounds["random_state"])}
    if trial.effects is None:
        first = FirstScreen(conclusion(fit), main_blocks(fit), [estimated.pop(0)])
    else:
        _, picture, *table = of_trial.pop(EFFECTS)
        table += [*weight_sections.universe_blocks(fit), Paragraph(assumed(fit))]
        further = [] if trial.bounds is None else [of_trial[BOUNDS].pop(0)]
        first = FirstScreen(effect_conclusion(trial.effects), table, [picture], further)
    sections: dict[str, list[Any]] = {
        **(of_trial if trial.effects is not None else {}),
        "Chosen statistics" if part.breakdown.is_default else "Subpopulations": []
        if apart is None
        else _subpopulations(weighter, part, asked, apart),
        "Response rates": rate_blocks(fit),
        "Estimates": [*estimated, *results.pop("Estimates")],
        **results,
        **of_trial,
        TITLE: _sensitivity(weighter, fit) if survey.auxiliaries.names else [],
        "Under each assumption": [],
        "Who responded": [*response_blocks(fit), *reading_blocks(survey, notes)],
    }
    if survey.has_attempts:
        sections["Under each assumption"] = [*by_item(plots.plot_shifts, _CAPTIONS["shifts"]), *assumption_blocks(fit)]
        sections["Who responded"].insert(0, Picture(partial(plots.plot_attempts, weighter), _CAPTIONS["attempts"], 3.2))
        progress = weight_sections.progress_blocks(fit)
        sections["As the calls went on"] = [*by_item(plots.plot_progress, _CAPTIONS["progress"]), *progress]
    spread = Picture(partial(plots.plot_weights, weighter), "The spread of the adjustments.", 3)
    sections |= {
        "Balance": _balance(weighter, fit) if survey.auxiliaries.names else [],
        "The weights": [spread, *weight_sections.weight_blocks(fit)],
        "Each auxiliary left out": [] if check is None else _left_out(check),
        "Methods": [Paragraph(weight_sections.methods(fit)), settings_table(settings, weighter, run)],
    }
    return whole_page(fit, findings, first, sections)


def _by_item(weighter: Any, fit: FittedWeights, plot: Callable[..., Any], caption: str) -> list[Picture]:
    pages: list[list[int]] = [[]]
    for item, rows in groupby(row.item for row in drawn(fit)):
        own = [item for _ in rows]
        pages += [[]] * (len(pages[-1]) + len(own) > _ROWS_A_PICTURE)
        pages[-1] += own
    stretch = min(max((len(fit.groups) - 1) / 2, 1), 2) if plot is plots.plot_estimates else 1
    return [
        Picture(
            partial(plot, weighter, outcomes=sorted(set(items))),
            caption + when(len(pages) > 1, f" Part {at} of {len(pages)}."),
            min(height_for(round(stretch * len(items))), 9.5),
        )
        for at, items in enumerate(pages, 1)
    ]


def _subpopulations(
    weighter: Any, part: FittedWeights, asked: Mapping[str, Any], findings: Sequence[Finding]
) -> list[Block | Picture]:
    """`findings` are those that the whole survey does not have."""
    if part.breakdown.is_default:
        return [*weight_sections.estimate_blocks(part)]
    work_ahead(part, every_assumption=True, verbose=0)
    shown = [(item, each.measure.name) for item in part.items for each in pictured(part, item)]
    pictures = [
        Picture(
            partial(plots.plot_subpopulations, weighter, item, by=asked["by"], where=asked["where"], statistic=name),
            f"{part.analyses[item]}, {name}, by {part.group_name}{within(part)}.",
            height_for(min(len(part.groups), MOST_ROWS)) + 0.1,
        )
        for item, name in shown[:_MOST_PICTURES]
    ]
    notes = [Paragraph(each.message) for each in findings if each.level == "note"]
    more = [Paragraph(f"The table has {len(shown) - _MOST_PICTURES} more.")] if len(shown) > _MOST_PICTURES else []
    found = conclusion(part)
    tables = [*weight_sections.estimate_blocks(part), *weight_sections.test_blocks(part)]
    return [
        Paragraph(f"{question(part)}. The weights are the whole survey's."),
        verdict(found, findings),
        *map(Paragraph, filter(None, [found.rest(details=True)])),
        *caution_blocks(findings),
        *notes,
        *pictures,
        *more,
        *tables,
    ]


def _sensitivity(weighter: Any, fit: FittedWeights) -> list[Block | Picture]:
    """The page has the cautions already. The outcomes that are drawn are those whose verdicts change first."""
    with held_warnings():
        result = weighter.sensitivity()
        turning = result.tipping_points["phi"].dropna().sort_values(kind="stable").index.unique("outcome")
        names = [*turning[:_MOST_CURVES]] or [result.table.index[0][0]]
        curves = weighter.sensitivity(names, np.linspace(0, 1, 21))
    lead, *rest = (each for each in blocks_of(result.summary()) if not getattr(each, "caution", False))
    what = "The difference" if fit.has_groups else "The estimate"
    pictures = [
        Picture(
            partial(plots.plot_sensitivity, curves, outcome=name),
            f"{what} in {name} as phi grows, with its 95% interval.",
            3,
        )
        for name in names
    ]
    return [lead, *pictures, *rest]


def _balance(weighter: Any, fit: FittedWeights) -> list[Block | Picture]:
    n_rows = len(balance_table(fit))
    furthest = when(n_rows > MOST_ROWS, f" The {MOST_ROWS} furthest from their targets are shown.")
    caption = f"Each auxiliary before and after weighting.{furthest}"
    return [
        Picture(partial(plots.plot_balance, weighter), caption, height_for(min(n_rows, MOST_ROWS))),
        *weight_sections.balance_blocks(fit),
    ]


def _left_out(check: KnownCheckResult) -> list[Block | Picture]:
    table = check.table
    worst = table["error"].abs().groupby([table["variable"], table["group"].astype(str)]).transform("max").fillna(0)
    own = table["assumption"] == check.nonrespondents
    shown = table[worst >= worst[own].nlargest(MOST_ROWS).min()]
    caption = "The error in each auxiliary when it is estimated from the rest, with two standard errors."
    picture = Picture(
        partial(plots.plot_known, replace(check, table=shown)),
        caption + when(len(shown) < len(table), " Only the largest are shown."),
        height_for(round(1.1 * min(own.sum(), MOST_ROWS))),
    )
    lead, *tables = blocks_of(check.summary())
    return [lead, picture, *tables]
