"""Who responded: the counts and rates, the design, and what became of every row of the files."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from callbacktest._data.labels import Survey
from callbacktest._data.records.row_account import DISPOSITIONS, FINAL
from callbacktest._results.counts import Counts, account_totals, ineligible_rate, rates_table
from callbacktest._results.fitted import Fitted
from callbacktest._results.imputed import AnyModel
from callbacktest._utils.messages import counted, for_caller, option
from callbacktest._words.document import Block, Paragraph, Table
from callbacktest._words.phrases import given, percent, sentences, when

_MOST_RESULTS = 200
_RATES = {
    "RR2": ("Response rate", "those who answered, over all units not known to be ineligible"),
    "RR4": (
        "Response rate",
        "the same, but taking those never reached to be eligible only as often as the other units were",
    ),
    "CON1": ("Contact rate", "those reached, over all units not known to be ineligible"),
    "COOP2": ("Cooperation rate", "those who answered, over those reached"),
    "weighted_RR2": ("Response rate", "RR2 under the base weights"),
}
_OF_FINALS = {
    "RR1": ("Response rate", "I over all units not known to be ineligible"),
    "RR2": ("Response rate", "the same for I + P"),
    "RR3": ("Response rate", "RR1 with only the share e of U counted"),
    "RR4": ("Response rate", "the same for RR2"),
    "CON1": ("Contact rate", "I + P + R + O over all units not known to be ineligible"),
    "COOP1": ("Cooperation rate", "I over I + P + R + O"),
    "COOP2": ("Cooperation rate", "the same for I + P"),
    "REF1": ("Refusal rate", "R over all units not known to be ineligible"),
    "weighted_RR2": _RATES["weighted_RR2"],
    "e": ("Share eligible", "the share that was eligible, of the units for which that is known"),
}
_AAPOR = (
    "The names are those of the Standard Definitions of the American Association for Public Opinion Research (AAPOR)."
)


def response_blocks(fit: Fitted) -> list[Block]:
    """The counts by group and stage, with the rules that sort units into them."""
    survey = fit.survey
    blocks = _count_tables(fit.survey)
    if len(fit.analyses) > 1:
        rule = sentences(
            when(not getattr(survey, "has_responded", False), "A unit with any outcome is a respondent."),
            "For one outcome, respondents who skipped it count as refusing.",
        )
        blocks.insert(0, Paragraph(rule))
    elif isinstance(fit, AnyModel) and survey.has_reached:
        blocks.append(Paragraph(_three_rules(fit)))
    elif isinstance(fit, AnyModel) and survey.has_attempts:
        rule = f"A unit is a nonrespondent exactly when {fit.analyses[0]} is missing, whatever its attempt says."
        blocks = [Paragraph(rule), *blocks, _never_found()]
    if (design := survey.design) is not None:
        strata = f"{len(design.factor):,} {'stratum' if len(design.factor) == 1 else 'strata'}"
        sizes = f"{len(design.stratum):,} clusters in {strata}, and {design.df:,} degrees of freedom"
        text = f"These counts are unweighted. All estimates use the survey design: {sizes}."
        blocks.append(Paragraph(sentences(text, *design.remarks)))
    return blocks + _account_blocks(survey)


def _never_found() -> Block:
    """For the paper's model, where the records do not say who was reached."""
    remedy = for_caller("add that to y as a third column", f"give {option('reached')} or {option('calls')}")
    return Paragraph(
        "Every nonrespondent is treated as never found after full effort, even one who refused or skipped the "
        f"question. That can overcorrect badly. If the records say who was reached, {remedy}."
    )


def _count_tables(survey: Survey) -> list[Block]:
    counts = Counts.of(survey)
    groups = [str(group) for group in survey.groups]
    name = survey.group_name
    stages = survey.target.stages
    totals = [("Units", _counts(counts.units))]
    if stages is None:
        return [Table.by_group(name, groups, totals)]
    if (rates := rates_table(survey)["RR2"].iloc[: len(groups)]).notna().all():
        totals.append(("Response rate", list(map(percent, rates))))
    if not survey.has_reached:
        answers = [
            (f"Attempt {stage}", _counts(row)) for stage, row in zip(stages.labels, counts.answered.T, strict=True)
        ]
        return [Table.by_group(name, groups, [*answers, ("Nonrespondents", _counts(counts.nonrespondents)), *totals])]
    kinds = ("answered", "reached_without_answer", "never_reached")
    rows = []
    for at, group in enumerate(groups):
        for place, stage in enumerate(stages.labels):
            rows.append([group, stage, *_counts(getattr(counts, kind)[at, place] for kind in kinds)])
        rows.append([group, "all", *_counts(counts.by_group[kind][at] for kind in kinds)])
    if counts.never_worked.any():
        totals.insert(0, ("Never worked", _counts(counts.never_worked)))
    header = [name, "attempt", "answered", "reached, no answer", "never reached"]
    return [Table(header, rows, n_labels=2), Table.by_group(name, groups, totals)]


def _counts(values: Iterable[float]) -> list[str]:
    return [f"{value:,.0f}" if value == round(value) else f"{value:,.1f}" for value in values]


def _three_rules(fit: Fitted) -> str:
    survey = fit.survey
    idle = " Those never worked are assumed to be like the rest of their group, and change no estimate."
    return (
        "Units are counted at the attempt that first reached them, or else at the last one made. Those reached with no "
        f"answer (they refused, were unable, or left {fit.analyses[0]} blank) are assumed to be like those who "
        f"answered in the same group and stage{given(survey)}.{when(len(survey.target.unworked), idle)}"
    )


def rate_blocks(fit: Fitted) -> list[Block]:
    """A variant of the response rate is shown only if it differs from RR2."""
    survey = fit.survey
    rows = []
    meanings = []
    if (table := rates_table(survey))["RR2"].isna().all():
        return [Paragraph("No rate can be given, since the data seem to hold respondents only.")]
    has_finals = "complete" in table
    for name, (kind, meaning) in (_OF_FINALS if has_finals else _RATES).items():
        is_repeat = name != "RR2" and all(map(math.isclose, table[name], table["RR2"])) and "RR" in name
        if table[name].notna().any() and (not is_repeat or (has_finals and name != "weighted_RR2")):
            rows.append((f"{kind} ({name.replace('_', ' ')})", list(map(percent, table[name]))))
            meanings.append(f"{name.replace('weighted_', 'Weighted ')}{when(name == 'e', ' here')} is {meaning}.")
    is_said = has_finals or getattr(survey, "has_responded", False)
    lacking = "The records do not say who was reached, so there is no contact or cooperation rate."
    legend = sentences(
        _AAPOR,
        when(not is_said, "An answer to any of these items counts, so partial interviews do."),
        *meanings,
        when(table["CON1"].isna().all(), lacking),
        when(
            survey.account and account_totals(survey.account)["incomplete"], "Units left out as incomplete count too."
        ),
    )
    rates = Table.by_group(survey.group_name, list(map(str, table.index)), rows)
    return [rates, Paragraph(legend), *_final_blocks(survey)]


def _final_blocks(survey: Survey) -> list[Block]:
    """Which disposition went where."""
    if survey.account is None or not (codes := survey.account["dispositions"]):
        return []
    rows = [
        [f"{name} ({symbol})" if symbol else name, _result(each), f"{each['count']:,}"]
        for name, symbol in FINAL.items()
        for each in codes[:_MOST_RESULTS]
        if each["read_as"] == name
    ]
    return [Table(["counted as", "disposition", "rows"], rows, n_labels=2)]


def _result(each: dict[str, Any]) -> str:
    return each["result"] if each["code"] is None else f"{each['code']} = {each['result']}"


def _account_blocks(survey: Survey) -> list[Block]:
    """What became of every row of the files, unless they were one table and all of it was used."""
    if (account := survey.account) is None:
        return []
    groups = account["groups"]
    totals = account_totals(account)
    files = {name: own for name, own in (("calls", account["calls"]), ("answers", account["answers"])) if own}
    if not (files or any(totals[name] for name in ("other_group", "ineligible", "incomplete"))):
        return []
    always = ("ineligible", "never_worked", "never_reached", "reached_without_answer") if survey.has_reached else ()
    words = {"rows_read": "Units read", **DISPOSITIONS} | (
        {} if survey.has_reached else {"never_reached": "Nonrespondents"}
    )
    words = {name: text for name, text in words.items() if totals[name] or name in always}
    words |= {name: f"Rows of {name}" for name in files}
    names = ["(none)" if each["group"] is None else str(each["group"]) for each in groups]
    columns = [*groups, totals] if len(groups) > 1 else groups
    rows = [(text, [f"{each[name]:,}" for each in columns]) for name, text in words.items()]
    unmatched = (
        f"Of {counted(own['rows_read'], 'row')} of {name}, {own['unmatched']:,} matched no unit."
        for name, own in files.items()
    )
    blocks: list[Block] = [
        Paragraph(sentences("What became of every row of the files.", *unmatched)),
        Table.by_group(survey.group_name, [*names, "all"][: len(columns)], rows),
    ]
    if (
        totals["ineligible"]
        and not account["dispositions"]
        and (n_unknown := totals["never_reached"] + totals["never_worked"])
    ):
        rate = ineligible_rate(totals)
        text = (
            f"All {counted(n_unknown, 'unit')} never reached are taken to be eligible. Of the others, {rate:.1%} were "
            f"not; at that rate, about {rate * n_unknown:,.0f} of these are not either. Counting them overstates "
            'nonresponse, and so the correction, most of all under "trend".'
        )
        blocks.append(Paragraph(text))
    return blocks


def reading_blocks(survey: Survey, notes: Iterable[str]) -> list[Block]:
    """How each result code was read, and the reader's notes but those that this repeats."""
    others: list[Block] = [Paragraph(note) for note in notes if not note.startswith("Results counted as")]
    if survey.account is None or not (results := survey.account["results"]):
        return others
    rows = [
        [
            _result(each),
            each["read_as"],
            f"{each['count']:,}",
        ]
        for each in sorted(results[:_MOST_RESULTS], key=lambda each: each["read_as"], reverse=True)
    ]
    rest = when(len(results) > _MOST_RESULTS, f" The {len(results) - _MOST_RESULTS:,} rarest are not shown.")
    return [
        Paragraph(f"How each result was read.{rest}"),
        Table(["result", "read as", "count"], rows, n_labels=2),
        *others,
    ]
