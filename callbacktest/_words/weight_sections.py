"""The sections of the weighter's summary, which its report shares."""

from __future__ import annotations

import math
from typing import Any

from callbacktest._data.auxiliaries import MEAN
from callbacktest._data.bases import describe
from callbacktest._data.labels import Survey
from callbacktest._inference.intervals import Intervals
from callbacktest._inference.model import IGNORABLE, LAST, TREND
from callbacktest._results.counts import rates_table
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.measures import Estimate, Measure
from callbacktest._results.verdicts import verdicts
from callbacktest._results.weight_tables import (
    allowances,
    attempt_cuts,
    balance_table,
    erasures,
    progress,
    weight_spreads,
)
from callbacktest._utils.messages import counted, listed
from callbacktest._weighting.allowance import LEAST_AUXILIARIES
from callbacktest._weighting.sampled import TargetSource
from callbacktest._words.document import Block, Paragraph, Sections, Table
from callbacktest._words.phrases import (
    and_listed,
    condition,
    marked,
    number,
    percent,
    pvalue,
    sentences,
    spelled,
    statistic,
    when,
)

_ADJUSTMENTS = {
    IGNORABLE: "Each respondent began with its base weight.",
    LAST: "The stages of fieldwork were these attempts: {}. Nonrespondents handed their base weight to the respondents "
    "of their own stage if they had been reached, and otherwise to those of the later stages, or of the last.",
    TREND: "The stages of fieldwork were these attempts: {}. Each respondent's base weight was divided by its chance "
    "of answering, from a callback model of the item and the auxiliaries that was fitted to its group.",
}
_RR2 = "Response rate (RR2)"
_KISH = "Kish's design effect"
_MOST_TARGETS = 12
# As many groups, with all of them, as fit across a short summary.
_MOST_COLUMNS = 4


def result_sections(fit: FittedWeights) -> Sections:
    return {
        "Tests": test_blocks(fit),
        "Estimates": estimate_blocks(fit),
        "The allowance for bias": [Paragraph(_allowance(fit))],
        "What would erase each difference": _erasure_blocks(fit),
    }


def row_label(estimate: Estimate, with_statistic: bool = False) -> str:
    measure = estimate.measure
    return marked(f"{measure.outcome}, {measure.name}" if with_statistic else measure.label, estimate.converged)


def universe_blocks(fit: FittedWeights) -> list[Block]:
    """Whom the filter questions describe."""
    found: dict[str, list[str]] = {}
    for item in fit.items:
        if universe := fit.survey.universes.get(item):
            who = f"those with {condition(universe.labels)}" if universe.labels else "those who were asked"
            found.setdefault(who, []).append(fit.analyses[item])
    return (
        [
            Paragraph(
                sentences(
                    *(f"The figures for {listed(names, 12)} describe only {who}." for who, names in found.items())
                )
            )
        ]
        if found
        else []
    )


def compared(fit: FittedWeights) -> str:
    """What the tests of the outcomes compare."""
    kinds = {test.compares for item in fit.items if (test := fit.test(item))}
    means = "mean ranks" if "mean ranks" in kinds else f"means of q ({describe(fit.survey.q_basis)})"
    if kinds <= {"table"}:
        return "The test compares the whole table."
    return f"The test compares {means}{when('table' in kinds, ', or with few values the whole table')}."


def limits(measure: Measure, own: Intervals, is_wide: bool, is_difference: bool) -> str:
    ends = (own.wide_lower, own.wide_upper) if is_wide else (own.lower, own.upper)
    if not all(map(math.isfinite, ends)):
        return "n/a"
    return " to ".join(spelled(measure, each, is_difference, own.se) for each in ends)


def _points(measure: Measure, difference: Any, se: Any) -> str:
    return spelled(measure, difference, True, se) + when(measure.is_share and math.isfinite(difference), " points")


def test_blocks(fit: FittedWeights) -> list[Block]:
    if not (found := verdicts(fit)):
        return []
    is_many = len(found) > 1
    is_wide = any(not math.isnan(each.adjusted_wide_pvalue) for each in found)
    rows = []
    is_scored = any(getattr(each.test, "compares", None) != "table" for each in found)
    columns = {
        "p-value": True,
        "Holm": is_many,
        "wide": is_wide,
        "wide, Holm": is_many and is_wide,
        "omnibus": is_scored,
    }
    for each in found:
        pvalues = (
            each.test.pvalue,
            each.adjusted_pvalue,
            each.test.wide_pvalue,
            each.adjusted_wide_pvalue,
            getattr(each.test, "omnibus_pvalue", math.nan),
        )
        cells = (pvalue(own) for own, is_shown in zip(pvalues, columns.values(), strict=True) if is_shown)
        rows.append(
            [marked(each.outcome, each.test.converged), statistic(each.test.statistic), f"{each.test.df:.0f}", *cells]
        )
    legend = sentences(
        compared(fit),
        "Tables get Rao and Scott's test" + (", and means get Wald's." if is_scored else "."),
        when(
            is_scored,
            "The omnibus p-value tests the table of five classes of equal weight, or of few values, and so sees "
            "spread and shape too.",
        ),
        when(is_many, "Holm's p-value allows for the number of outcomes."),
        when(is_wide, "The wide p-value allows for bias."),
    )
    return [Table(["outcome", "statistic", "df", *filter(columns.get, columns)], rows), Paragraph(legend)]


def estimate_blocks(fit: FittedWeights) -> list[Block]:
    rows = []
    domains = fit.domains
    contrasts = range(len(fit.groups), len(fit.domains) - 1)
    is_usual = fit.statistics is None
    answers = fit.answers() if is_usual else fit.all_asked()
    for estimate in (each for answer in answers for each in (answer.distinct if is_usual else answer.estimates)):
        for at, domain in enumerate(domains):
            measure = estimate.measure
            own = estimate.intervals[at]
            value = (
                _points(measure, own.estimate, own.se) if at in contrasts else spelled(measure, own.estimate, se=own.se)
            )
            ends = (limits(measure, own, is_wide, at in contrasts) for is_wide in (False, True))
            rows.append([when(not at, row_label(estimate, not is_usual)), str(domain), value, *ends])
    table = Table(
        ["mean or share" if is_usual else "statistic", fit.group_name, "estimate", "95% interval", "allowing for bias"],
        rows,
        2,
    )
    table = table if any(wide != "n/a" for *_, wide in rows) else table.without(len(table.header) - 1)
    return [table if fit.has_groups else table.without(1)]


def _allowance(fit: FittedWeights) -> str:
    biases = allowances(fit)
    if all(math.isnan(each.size) for each in biases.values()):
        return (
            f"No allowance for bias was made, since that takes {LEAST_AUXILIARIES} auxiliaries, each of which can be "
            "estimated from the others. The intervals and p-values take the assumption as true."
        )
    name = fit.survey.group_name
    is_one = len(fit.classes) == 1
    sizes = listed(
        (f"{each.size:.3f}" + when(not is_one, f" ({name}: {domain})") for domain, each in biases.items()), 12
    )
    shift = when(
        fit.survey.has_attempts, ', and twice the estimate\'s own shift from "ignorable" to "last", beyond chance'
    )
    return (
        f"Each of {max(each.n_auxiliaries for each in biases.values())} auxiliaries was left out in turn, with any "
        "close relatives, and estimated from the rest. Beyond chance, the typical error in standard deviations was "
        f"{sizes}. The wide intervals and p-values add such an error, worked out for each outcome's own "
        f"respondents{shift}. They suppose that the outcome is no more tied to response than these show, which the "
        "data cannot confirm."
    )


def _erasure_blocks(fit: FittedWeights) -> list[Block]:
    groups = fit.groups
    rows = []
    for each in erasures(fit):
        measure = each.estimate.measure
        se = each.estimate.intervals.se[len(groups) + each.other - 1]
        shifts = (
            when(shift > 0 and not measure.is_share, "+") + _points(measure, shift, se)
            if math.isfinite(shift)
            else "impossible"
            for shift in each.shifts
        )
        rows.append([measure.label, str(groups[each.other]), _points(measure, each.difference, se), *shifts])
    second = groups[-1] if len(groups) == 2 else "that group"
    table = Table(["mean or share", fit.survey.group_name, "difference", f"in {groups[0]}", f"or in {second}"], rows, 2)
    lead = (
        f"Each difference from {groups[0]} would vanish if one group's nonrespondents, those who skipped the question "
        "included, lay on average this far from what the weights assume of them. The units are the outcome's own."
    )
    return [Paragraph(lead), table if len(groups) > 2 else table.without(1)] if rows else []


def _weight_table(fit: FittedWeights, names: list[str] | None = None) -> Table:
    """For each group and all of them; or with `names`, those rows, and of many groups only all of them."""
    rates = rates_table(fit.survey)["RR2"]
    # With one group, units that have none still count in its rate.
    rates = rates if len(fit.survey.groups) > 1 else rates.iloc[-1:].set_axis(rates.index[:1])
    columns = {
        str(group): {
            "Respondents": f"{each.people.sum():,.0f}",
            _RR2: percent(rate),
            "Sum of weights": number(each.weights.sum()),
            "Least weight": number(each.each.min()),
            "Greatest weight": number(each.each.max()),
            "Adjustment over its average": f"{each.adjustments.min():.2f} to {each.adjustments.max():.2f}",
            "Coefficient of variation": f"{each.variation:.2f}",
            _KISH: f"{each.design_effect:.2f}",
            "Effective sample size": f"{each.effective_size:,.0f}",
        }
        for each, (group, rate) in zip(weight_spreads(fit), rates.items(), strict=False)
    }
    groups = list(columns)[-1 if names and len(columns) > _MOST_COLUMNS else 0 :]
    rows = [(name, [columns[group][name] for group in groups]) for name in names or columns[groups[0]]]
    rows = [row for row in rows if row[0] != _RR2 or rates.notna().all()]
    return Table.by_group(fit.survey.group_name, groups, rows)


def brief_weight_blocks(fit: FittedWeights) -> list[Block]:
    return [
        _weight_table(fit, ["Respondents", _RR2, _KISH, "Effective sample size"]),
        Paragraph(_method(fit)),
    ]


def weight_blocks(fit: FittedWeights) -> list[Block]:
    kish = "The design effect and the effective sample size are Kish's, which count only the weights' spread."
    return [_weight_table(fit), Paragraph(f"{_method(fit)} {kish}")]


def _method(fit: FittedWeights) -> str:
    """What the weights were raked to, and whose they are."""
    units = fit.survey.units
    names = fit.survey.auxiliaries.names
    has_one_target = len(fit.classes) == 1 or fit.is_standardised
    parts = [
        f"{and_listed(own)} in {source.value.split(' of ')[0] if has_one_target else source.value}"
        for source in TargetSource
        if (own := [name for name, each in zip(names, units.auxiliaries, strict=True) if each.source is source])
    ]
    bounded = (
        ", with adjustments held from {:g} to {:g} times their average".format(*units.bounds) if units.bounds else ""
    )
    subject = "Each group's weights" if fit.is_standardised else "The weights"
    raking = f"{subject} were raked to match {', and '.join(parts)}{bounded}."
    is_scaled = units.mix is not None and units.mix.shape[1] > 1
    scaling = when(is_scaled, "The base weights were scaled to give each group the same mix of strata.")
    whose = when(
        fit.assumption == TREND, f"They are those of {fit.analyses[0]}, as the trend gives each outcome its own."
    )
    return sentences(scaling, raking if parts else "With no auxiliaries, the weights were not raked.", whose)


def methods(fit: FittedWeights) -> str:
    survey = fit.survey
    adjustment = _ADJUSTMENTS[fit.assumption if survey.has_attempts else IGNORABLE].format(
        "; ".join(survey.stage_labels)
    )
    filters = when(
        survey.universes, ", except that filter questions take the survey's weights among those who were asked"
    )
    sampling = "sampling, taking units as independent" if survey.design is None else "the survey design"
    return (
        f"{adjustment} {_method(fit)} Each item was weighted anew, with those who skipped it as "
        f"nonrespondents{filters}. Standard errors are linearised, and allow for every step of the weighting and for "
        f"{sampling}."
    )


def auxiliary_label(name: str, value: object) -> str:
    return name if value == MEAN else f"{name} = {value}"


def balance_blocks(fit: FittedWeights) -> list[Block]:
    return [_balance(fit, balance_table(fit))] if fit.survey.auxiliaries.names else []


def target_blocks(fit: FittedWeights) -> list[Block]:
    """The population's totals alone; of many, those that moved most."""
    each = zip(fit.survey.auxiliaries.names, fit.survey.units.auxiliaries, strict=True)
    if not (names := [name for name, auxiliary in each if auxiliary.source is not TargetSource.FRAME]):
        return []
    balance = balance_table(fit)
    balance = balance[balance.index.get_level_values("variable").isin(names)]
    moves = ((balance["target"] - balance["respondents"]).abs() / balance["spread"]).fillna(0)
    shown = balance[moves.rank(method="first", ascending=False) <= _MOST_TARGETS]
    rest = f"These moved most. The details have {counted(len(balance) - len(shown), 'more target')}."
    return [_balance(fit, shown), *[Paragraph(rest)] * (len(shown) < len(balance))]


def _balance(fit: FittedWeights, balance: Any) -> Table:
    rows = [
        [auxiliary_label(name, value), str(group), *map(number if value == MEAN else percent, figures)]
        for (name, value, group), figures in balance.drop(columns="spread").iterrows()
    ]
    table = Table(["mean or share", fit.survey.group_name, "target", "respondents", "weighted"], rows, 2)
    return table if {row[1] for row in rows} - {fit.pooled_name} and len(fit.classes) > 1 else table.without(1)


def attempt_name(survey: Survey, attempt: int) -> str:
    categories = None if survey.target.stages is None else survey.target.stages.categories
    return str(int(attempt) if categories is None else categories[int(attempt)])


def progress_blocks(fit: FittedWeights) -> list[Block]:
    rows = [
        [
            row_label(each.estimate),
            *(
                spelled(each.estimate.measure, value, se=each.estimate.overall.se)
                for value in (*each.path, each.estimate.overall.estimate)
            ),
        ]
        for each in progress(fit)
    ]
    lead = (
        f"The first columns use only the respondents {'reached' if fit.survey.has_reached else 'who answered'} by that "
        "attempt, in all groups together, under their base weights. An estimate that was still moving when the calls "
        "stopped is likely to have further to go."
    )
    cuts = (f"by {attempt_name(fit.survey, each)}" for each in attempt_cuts(fit))
    return [Paragraph(lead), Table(["mean or share", *cuts, "weighted"], rows)]
