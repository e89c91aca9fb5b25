"""The summary of any estimator: about a screen, or everything."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._results.counts import Counts
from callbacktest._results.fitted import Fitted, FittedWeights
from callbacktest._results.imputed import AnyModel, FittedImputations
from callbacktest._results.measures import Estimate
from callbacktest._results.verdicts import leading_estimates, thinly_tried
from callbacktest._utils.messages import Finding, clipped, counted, first_few, for_caller, listed, option
from callbacktest._weighting.allowance import LEAST_AUXILIARIES
from callbacktest._words import model_sections, weight_sections
from callbacktest._words.document import Block, Paragraph, Sections, Table
from callbacktest._words.headline import assumed, caution_blocks, conclusion, question, verdict
from callbacktest._words.imputation_sections import each_imputation_blocks
from callbacktest._words.phrases import (
    clause,
    limiting_calibration,
    pvalue,
    pvalue_of,
    sentences,
    spelled,
    title,
    unreached,
    unsound_mark,
    when,
)
from callbacktest._words.response import rate_blocks, response_blocks

# What leaves a short summary about a screen: its columns, the rows of its table of assumptions, its notes, and the
# length from which a note is cut to its first sentence.
_SCREEN = 80
_MOST_ROWS = 12
_MOST_NOTES = 3
_LONGEST_NOTE = 250
_LEAST_LABEL = 12
_ALIKE = "The estimates are as if the groups are alike."


def summary_sections(fit: Fitted, findings: Sequence[Finding], details: bool, beside: Sequence[Block] = ()) -> Sections:
    """The verdict, its table and the cautions; and then the rest. The blocks `beside` it follow the table."""
    found = conclusion(fit)
    rest = [Paragraph(text) for text in [found.rest(details)] if text]
    opening = [verdict(found, findings), *main_blocks(fit, details), *beside, *rest, *caution_blocks(findings)]
    sections = {question(fit): opening}
    if isinstance(fit, FittedWeights):
        sections |= _of_weights(fit, details)
    elif isinstance(fit, AnyModel) and details:
        sections |= _of_model(fit)
    return sections | {"Notes": _notes(findings, details)}


def _notes(findings: Sequence[Finding], details: bool) -> list[Block]:
    notes = [each.message for each in findings if each.level == "note"]
    if details:
        return list(map(Paragraph, notes))
    shown = [each if len(each) <= _LONGEST_NOTE else each.partition(". ")[0].removesuffix(".") + "." for each in notes]
    more = when(len(notes) > _MOST_NOTES, f", with {counted(len(notes) - _MOST_NOTES, 'more note')}")
    pointer = (
        f"For all that this rests on{more}, {for_caller('see summary(details=True)', 'add ' + option('details'))}."
    )
    return list(map(Paragraph, [*shown[:_MOST_NOTES], pointer]))


def main_blocks(fit: Fitted, details: bool = False) -> list[Block]:
    """The table that goes with the verdict, and what a reader needs to follow it."""
    if isinstance(fit, FittedWeights):
        return [*_outcome_lines(fit), Paragraph(assumed(fit)), *weight_sections.universe_blocks(fit)]
    assert isinstance(fit, AnyModel)
    is_long = not details and len(fit.shown) * len(fit.groups) > _MOST_ROWS
    if not is_long:
        return [*assumption_blocks(fit, details), *model_sections.test_blocks(fit)]
    under = when(
        fit.survey.has_attempts, f"These assume that {unreached(fit.survey)} {clause(fit.assumption, fit.survey)}."
    )
    return [*_outcome_lines(fit), *map(Paragraph, filter(None, [under])), *model_sections.test_blocks(fit)]


def _of_model(fit: AnyModel) -> Sections:
    survey = fit.survey
    rests_on = [Paragraph(assumed(fit))] if survey.has_attempts else []
    return {
        model_sections.TITLES["selection"]: model_sections.ranking_blocks(fit),
        "Each imputation": each_imputation_blocks(fit) if isinstance(fit, FittedImputations) else [],
        "Who responded" if survey.has_attempts else "Units": response_blocks(fit),
        "Model" + unsound_mark(fit.converged): [model_sections.model_table(fit), *rests_on],
    }


def _of_weights(fit: FittedWeights, details: bool) -> Sections:
    if not details:
        is_asked = fit.statistics is not None or not fit.breakdown.is_default
        return {
            "Estimates": weight_sections.estimate_blocks(fit) if is_asked else [],
            "The weights": [*weight_sections.brief_weight_blocks(fit), *weight_sections.target_blocks(fit)],
        }
    return weight_sections.result_sections(fit) | {
        "Under each assumption": assumption_blocks(fit),
        "The weights": weight_sections.weight_blocks(fit),
        "Balance": weight_sections.balance_blocks(fit),
        "Who responded": response_blocks(fit),
        "Response rates": rate_blocks(fit),
    }


def _outcome_lines(fit: Fitted) -> list[Block]:
    """One line for each outcome, narrow enough for a terminal."""
    lines = [(item, each) for item in fit.items for each in leading_estimates(fit, item)]
    if not lines:
        return []
    is_wide = any(math.isfinite(limit) for _, each in lines for limit in each.intervals.wide_lower)
    rows = []
    for item, each in lines:
        cells = _outcome_cells(fit, item, each, is_wide)
        rows.append([each.measure.label, *(cell for _, cell in cells), when(not each.converged, "!")])
    header = ["item", *(name for name, _ in cells), ""]
    table = _fitted_to_screen(Table(header, rows))
    legend = sentences(
        _weighted_legend(fit, is_wide, len(rows)) if isinstance(fit, FittedWeights) else "",
        when(len(fit.groups) > 2, "The estimates are for all groups together."),
        when(any(each.measure.is_share for _, each in lines), _one_share(fit)),
        when(any(row[-1] for row in rows), "Do not report a line marked !, whose fit did not converge."),
    )
    return [table, Paragraph(legend)] if legend else [table]


def _one_share(fit: Fitted) -> str:
    chosen = ": the one that differs most if the test rejects, and otherwise the largest"
    return f"Categories show one share{when(len(fit.groups) == 2, chosen)}."


def _fitted_to_screen(table: Table) -> Table:
    """Clip the labels. If too little of them would be left, the test's wide p-value is left to the details."""
    columns = list(zip(table.header, *table.rows, strict=True))
    room = _SCREEN - sum(max(map(len, column)) + 2 for column in columns[1:])
    if room < _LEAST_LABEL and {"its p", "wide p"} <= set(table.header[-4:]):
        return _fitted_to_screen(table.without(len(table.header) - 2))
    return Table(table.header, [[clipped(label, max(room, _LEAST_LABEL)), *rest] for label, *rest in table.rows])


def _error(fit: Fitted, item: int, estimate: Estimate) -> float:
    """What sets an estimate's digits: the least of the groups' standard errors, or else that of their respondents."""
    known = estimate.intervals.se[: len(fit.groups)]
    errors = known if any(each > 0 for each in known) else fit.nonrespondents(item, estimate).least_se
    return min((each for each in errors if each > 0), default=math.nan)


def _outcome_cells(fit: Fitted, item: int, estimate: Estimate, is_wide: bool) -> list[tuple[str, str]]:
    """The cells of one outcome's line, each with its heading."""
    measure = estimate.measure
    is_pair = len(fit.groups) == 2
    shown = zip(fit.groups, estimate.intervals.estimate, strict=False)
    se = _error(fit, item, estimate)
    cells = [
        (clipped(str(name), 9), spelled(measure, value, se=se))
        for name, value in (shown if is_pair else [("estimate", estimate.overall.estimate)])
    ]
    if not isinstance(fit, FittedWeights):
        return cells
    if is_pair:
        test = fit.difference_test(item, measure)
        cells.append(("difference", weight_sections.limits(measure, estimate.intervals[2], is_wide, True)))
        cells.append(("its p", pvalue(test.wide_pvalue if is_wide else test.pvalue)))
    else:
        if not (is_wide and fit.has_groups):
            cells.append(("95% interval", weight_sections.limits(measure, estimate.overall, False, False)))
        if is_wide:
            cells.append(("wide interval", weight_sections.limits(measure, estimate.overall, True, False)))
    if fit.has_groups:
        cells.append(("test p", pvalue(getattr(fit.test(item), "pvalue", math.nan))))
    if fit.has_groups and is_wide:
        cells.append(("wide p", pvalue(getattr(fit.test(item), "wide_pvalue", math.nan))))
    return cells


def _weighted_legend(fit: FittedWeights, is_wide: bool, n_lines: int) -> str:
    difference = (
        f"The difference is {fit.groups[-1]} less {fit.groups[0]}, in means or in points of a share, as its "
        f"{'wide' if is_wide else '95%'} interval and with its own {when(is_wide, 'wide ')}p-value."
    )
    return sentences(
        when(len(fit.groups) == 2, difference),
        weight_sections.compared(fit) if fit.has_groups else "",
        f"A wide interval{when(fit.has_groups, ' or p-value')} allows for bias."
        if is_wide
        else f"Nothing here allows for bias, which takes {LEAST_AUXILIARIES} auxiliaries.",
        when(fit.has_groups and n_lines > 1, "The verdict allows for the number of items, and these p-values do not."),
    )


def assumption_blocks(fit: Fitted, details: bool = True) -> list[Block]:
    """The answers under the three assumptions side by side. The paper's model adds the respondents' own.

    The `details` add what each assumption implies for the nonrespondents.
    """
    survey = fit.survey
    is_model = isinstance(fit, AnyModel)
    names = list(ASSUMPTIONS) if survey.has_attempts else [fit.assumption]
    rows: list[list[str]] = []
    for item in fit.items if is_model or survey.has_attempts else ():
        answers = [fit.answer(item, each) for each in names]
        own = fit.answer(item)
        # Weights that did not converge have no meaning. A model's last iterate is shown, and marked.
        usable = [
            {each.measure.name + each.measure.outcome: each for each in answer.shown if is_model or answer.converged}
            for answer in answers
        ]
        if fit.has_groups and survey.has_attempts and own.estimates:
            tests = [fit.test(item, each) for each in names]
            cells = [pvalue_of(test) if test and found else "failed" for test, found in zip(tests, usable, strict=True)]
            rows.append(["p-value" if is_model else f"{own.outcome}, p-value", *cells, ""])
        observed = fit.respondent_means if isinstance(fit, AnyModel) else None
        for which, estimate in enumerate(own.shown if is_model else own.distinct):
            measure = estimate.measure
            spell = partial(spelled, measure, se=_error(fit, item, estimate))
            found = [each.get(measure.name + measure.outcome) for each in usable]
            for at, group in enumerate(fit.groups):
                cells = [spell(each.intervals.estimate[at]) if each else "failed" for each in found]
                label = (title(measure) if is_model else measure.label) + when(fit.has_groups, f", {group}")
                rows.append([label, *cells, "" if observed is None else spell(observed[which, at])])
        for estimate in own.distinct if survey.has_attempts and details else ():
            measure = estimate.measure
            spell = partial(spelled, measure, se=_error(fit, item, estimate))
            found = [each.get(measure.name + measure.outcome) for each in usable]
            unseen = [None if each is None else fit.nonrespondents(item, each).mean for each in found]
            for at, group in enumerate(fit.groups):
                if any(each is not None and math.isfinite(each[at]) for each in unseen):
                    label = (
                        "Nonrespondents"
                        + when(not is_model or len(own.shown) > 1, f", {measure.label}")
                        + when(fit.has_groups, f", {group}")
                    )
                    rows.append([label, *("failed" if each is None else spell(each[at]) for each in unseen), ""])
        if is_model and survey.has_attempts and any(each.is_swayed for each in answers):
            rows.append(["Swayed by one value", *("yes" if each.is_swayed else "no" for each in answers), ""])
        if is_model and survey.has_attempts and not all(each.converged for each in answers):
            rows.append(["Converged", *("yes" if each.converged else "no" for each in answers), ""])
    if not survey.has_attempts:
        alike = [Paragraph(_ALIKE)] if isinstance(fit, AnyModel) and fit.is_alike else []
        return [Table(["", "fitted", "observed"], rows), *alike] if rows else []
    table = Table(["", *names, "respondents"], rows)
    return [table if is_model else table.without(len(names) + 1), Paragraph(_legend(fit, details))]


def _legend(fit: Fitted, details: bool) -> str:
    survey = fit.survey
    counts = Counts.of(fit.survey)
    trend, last, ignorable = (clause(each, survey) for each in ASSUMPTIONS)
    columns = sentences(
        f"The columns assume that {unreached(survey)} {trend}, {last}, or {ignorable}.",
        when(details, "The rows for nonrespondents are what each implies of them: judge whether that is credible."),
    )
    if not isinstance(fit, AnyModel):
        return f"{columns} All are then raked alike, and their p-values do not allow for bias."
    own = (
        f"attempt {survey.stage_labels[at]} in {group}" for at, group in zip(counts.last_stage, fit.groups, strict=True)
    )
    groups, share = thinly_tried(fit)
    agreement = (
        f'In group {first_few(groups)}, only {share:.0%} of the unreached had the last stage, so "last" must nearly '
        f'agree with "trend". Merge late attempts with {option("attempt_bins")}.'
    )
    limit = limiting_calibration(survey)
    return sentences(
        columns,
        when(len(set(counts.last_stage)) > 1, f"The last stage is each group's own: {listed(own)}."),
        when(not (details or survey.has_reached), "Any who refused are treated as never found."),
        when(groups, agreement),
        when(fit.has_groups and fit.headline.calibration == "bootstrap", f"The table's p-values are {limit} ones."),
        when(fit.is_alike, _ALIKE),
        when(fit.is_alone, model_sections.FITTED_ALONE),
        when(survey.given, "The estimates describe each whole group, with its own mix of covariates."),
        when(
            survey.given and fit.has_groups,
            "So they need not differ in the direction that is tested. For estimates at one mix, "
            f"{for_caller('see estimates(standardize=True)', 'add ' + option('standardize'))}.",
        ),
    )
