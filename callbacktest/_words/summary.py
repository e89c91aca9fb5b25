"""The summary of any estimator: about a screen, or everything."""

from __future__ import annotations

import math
from collections.abc import Sequence

from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._results.counts import Counts
from callbacktest._results.fitted import Fitted, FittedWeights
from callbacktest._results.imputed import AnyModel, FittedImputations
from callbacktest._results.measures import Estimate
from callbacktest._results.verdicts import thinly_tried
from callbacktest._utils.messages import Finding, clipped, counted, first_few, for_caller, listed, option
from callbacktest._weighting.allowance import LEAST_AUXILIARIES
from callbacktest._words import model_sections, weight_sections
from callbacktest._words.document import Block, Paragraph, Sections, Table
from callbacktest._words.headline import assumed, lead, question
from callbacktest._words.imputation_sections import each_imputation_blocks
from callbacktest._words.phrases import (
    clause,
    pvalue,
    pvalue_of,
    sentences,
    spelled,
    title,
    unreached,
    unsound_mark,
    when,
)
from callbacktest._words.response import never_found, rate_blocks, response_blocks

# What leaves a short summary about a screen: its columns, the rows of its table of assumptions, and its notes.
_SCREEN = 80
_MOST_ROWS = 12
_MOST_NOTES = 3
_LEAST_LABEL = 12


def summary_sections(fit: Fitted, findings: Sequence[Finding], details: bool) -> Sections:
    notes = [Paragraph(each.message) for each in findings if each.level == "note"]
    if not details and len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [Paragraph(f"The details have {counted(len(notes) - _MOST_NOTES, 'more note')}.")]
    sections = {question(fit): lead(fit, findings)}
    if isinstance(fit, AnyModel):
        sections[question(fit)] += model_sections.test_blocks(fit)
        sections |= _of_model(fit, details)
    elif isinstance(fit, FittedWeights):
        sections[question(fit)] += [*_outcome_lines(fit), *weight_sections.universe_blocks(fit)]
        sections |= _of_weights(fit, details)
    more = Paragraph(
        f"For all that this rests on, {for_caller('see summary(details=True)', 'add ' + option('details'))}."
    )
    return sections | {"Notes": [*notes] if details else [*notes, more]}


def _of_model(fit: AnyModel, details: bool) -> Sections:
    survey = fit.survey
    mark = unsound_mark(fit.converged)
    name = "Under each assumption" if survey.has_attempts else "Shares" if all(survey.categories) else "Means"
    name += when(fit.is_alike, f", {'with estimates as if' if survey.has_attempts else 'if'} the groups are alike")
    if not details:
        is_long = len(fit.shown) * len(fit.groups) > _MOST_ROWS
        blocks = _outcome_lines(fit) if is_long else assumption_blocks(fit)
        blocks += [never_found()] if survey.has_attempts and not survey.has_reached else []
        return {("Estimates" if is_long else name) + mark: blocks}
    rests_on = [Paragraph(assumed(fit))] if survey.has_attempts else []
    return {
        model_sections.TITLES["selection"]: model_sections.ranking_blocks(fit),
        name + mark: assumption_blocks(fit),
        "Each imputation": each_imputation_blocks(fit) if isinstance(fit, FittedImputations) else [],
        "Who responded" if survey.has_attempts else "Units": response_blocks(fit),
        "Model" + mark: [model_sections.model_table(fit), *rests_on],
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
    """One line for each outcome, narrow enough for a terminal. That of categories shows the largest share."""
    lines: dict[tuple[int, str], Estimate] = {}
    for item, answer in zip(fit.items, fit.answers(), strict=True):
        largest_first = sorted(
            answer.distinct, key=lambda each: -each.overall.estimate if each.measure.is_share else -math.inf
        )
        for each in largest_first:
            lines.setdefault((item, each.measure.outcome), each)
    if not lines:
        return []
    is_wide = any(math.isfinite(limit) for each in lines.values() for limit in each.intervals.wide_lower)
    rows = []
    for (item, _), each in lines.items():
        cells = _outcome_cells(fit, item, each, is_wide)
        rows.append([each.measure.label, *(cell for _, cell in cells), when(not each.converged, "!")])
    header = ["item", *(name for name, _ in cells), ""]
    table = _fitted_to_screen(Table(header, rows))
    legend = sentences(
        _weighted_legend(fit, is_wide, len(rows)) if isinstance(fit, FittedWeights) else "",
        when(len(fit.groups) > 2, "The estimates are for all groups together."),
        when(any(each.measure.is_share for each in lines.values()), "Categories show one share."),
        when(any(row[-1] for row in rows), "Do not report a line marked !, whose fit did not converge."),
    )
    return [table, Paragraph(legend)] if legend else [table]


def _fitted_to_screen(table: Table) -> Table:
    """Clip the labels. If too little of them would be left, the test's wide p-value is left to the details."""
    columns = list(zip(table.header, *table.rows, strict=True))
    room = _SCREEN - sum(max(map(len, column)) + 2 for column in columns[1:])
    if room < _LEAST_LABEL and {"its p", "wide p"} <= set(table.header[-4:]):
        return _fitted_to_screen(table.without(len(table.header) - 2))
    return Table(table.header, [[clipped(label, max(room, _LEAST_LABEL)), *rest] for label, *rest in table.rows])


def _outcome_cells(fit: Fitted, item: int, estimate: Estimate, is_wide: bool) -> list[tuple[str, str]]:
    """The cells of one outcome's line, each with its heading."""
    measure = estimate.measure
    is_pair = len(fit.groups) == 2
    shown = zip(fit.groups, estimate.intervals.estimate, strict=False)
    cells = [
        (clipped(str(name), 9), spelled(measure, value))
        for name, value in (shown if is_pair else [("estimate", estimate.overall.estimate)])
    ]
    if not isinstance(fit, FittedWeights):
        return cells
    if is_pair:
        test = fit.difference_test(item, measure)
        cells.append(("difference", weight_sections.limits(measure, estimate.intervals[2], is_wide, True)))
        cells.append(("its p", pvalue(test.wide_pvalue if is_wide else test.pvalue, digits=2)))
    else:
        if not (is_wide and fit.has_groups):
            cells.append(("95% interval", weight_sections.limits(measure, estimate.overall, False, False)))
        if is_wide:
            cells.append(("wide interval", weight_sections.limits(measure, estimate.overall, True, False)))
    if fit.has_groups:
        cells.append(("test p", pvalue(getattr(fit.test(item), "pvalue", math.nan), digits=2)))
    if fit.has_groups and is_wide:
        cells.append(("wide p", pvalue(getattr(fit.test(item), "wide_pvalue", math.nan), digits=2)))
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
        when(fit.has_groups and n_lines > 1, "The p-values are not adjusted for the number of items."),
    )


def assumption_blocks(fit: Fitted) -> list[Block]:
    """The answers under the three assumptions side by side. The paper's model adds the respondents' own."""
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
            cells = [
                pvalue_of(test, 4 if is_model else 2) if test and found else "failed"
                for test, found in zip(tests, usable, strict=True)
            ]
            rows.append(["p-value" if is_model else f"{own.outcome}, p-value", *cells, ""])
        observed = fit.respondent_means if isinstance(fit, AnyModel) else None
        for which, measure in enumerate(each.measure for each in (own.shown if is_model else own.distinct)):
            found = [each.get(measure.name + measure.outcome) for each in usable]
            for at, group in enumerate(fit.groups):
                cells = [spelled(measure, each.intervals.estimate[at]) if each else "failed" for each in found]
                label = (title(measure) if is_model else measure.label) + when(fit.has_groups, f", {group}")
                rows.append([label, *cells, "" if observed is None else spelled(measure, observed[which, at])])
        for measure in (each.measure for each in own.distinct if survey.has_attempts):
            found = [each.get(measure.name + measure.outcome) for each in usable]
            unseen = [None if each is None else fit.nonrespondents(item, each).mean for each in found]
            for at, group in enumerate(fit.groups):
                if any(each is not None and math.isfinite(each[at]) for each in unseen):
                    label = (
                        "Nonrespondents"
                        + when(not is_model or len(own.shown) > 1, f", {measure.label}")
                        + when(fit.has_groups, f", {group}")
                    )
                    rows.append(
                        [label, *("failed" if each is None else spelled(measure, each[at]) for each in unseen), ""]
                    )
        if is_model and survey.has_attempts and any(each.is_swayed for each in answers):
            rows.append(["Swayed by one value", *("yes" if each.is_swayed else "no" for each in answers), ""])
        if is_model and survey.has_attempts and not all(each.converged for each in answers):
            rows.append(["Converged", *("yes" if each.converged else "no" for each in answers), ""])
    if not survey.has_attempts:
        return [Table(["", "fitted", "observed"], rows)] if rows else []
    table = Table(["", *names, "respondents"], rows)
    return [table if is_model else table.without(len(names) + 1), Paragraph(_legend(fit))]


def _legend(fit: Fitted) -> str:
    survey = fit.survey
    counts = Counts.of(fit.survey)
    trend, last, ignorable = (clause(each, survey) for each in ASSUMPTIONS)
    columns = f"The columns assume that {unreached(survey)} {trend}, that they {last}, or that they {ignorable}."
    columns += (
        " The rows for nonrespondents are what each implies for all who gave no answer: judge whether they "
        "are credible."
    )
    if not isinstance(fit, AnyModel):
        return f"{columns} All are then raked alike, and their p-values do not allow for bias."
    own = (
        f"attempt {survey.stage_labels[at]} in {group}" for at, group in zip(counts.last_stage, fit.groups, strict=True)
    )
    groups, share = thinly_tried(fit)
    agreement = (
        f'"last" departs from "trend" only for those who had the last stage, here {share:.0%} of the unreached in '
        f"group {first_few(groups)}, so their agreement says little: merge late attempts with {option('attempt_bins')}."
    )
    return sentences(
        columns,
        when(len(set(counts.last_stage)) > 1, f"The last stage is each group's own: {listed(own)}."),
        when(groups, agreement),
        f"These figures pool the {len(fit.imputations)} imputations."
        if isinstance(fit, FittedImputations)
        else when(fit.has_groups, f"The p-values are {'chi-square' if survey.design is None else 'Rao-Scott'} ones."),
        when(fit.is_alone, model_sections.FITTED_ALONE),
        when(survey.given, "The estimates describe each whole group, with its own mix of covariates."),
        f'All other figures assume "{fit.assumption}".',
    )
