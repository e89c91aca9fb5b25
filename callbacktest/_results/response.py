"""What became of each sampled unit, and what is assumed of those who gave no answer."""

from __future__ import annotations

import numpy as np

from callbacktest._core.rates import REACHED, UNREACHED
from callbacktest._data.labels import Labels
from callbacktest._data.records.row_account import DISPOSITIONS, Account
from callbacktest._data.target import Target
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.model import IGNORABLE, TREND, Model
from callbacktest._results.assumptions import clause, unseen_units
from callbacktest._results.document import Block, Paragraph, Table
from callbacktest._utils.messages import counted, for_caller, option
from callbacktest._utils.typing import Array

_MOST_RESULTS = 200


def event(labels: Labels) -> str:
    """What the callback model describes."""
    return "being reached" if labels.has_reached else "answering"


def assumed(model: Model, labels: Labels) -> str:
    """What the estimates rest on."""
    assumption = model.study.assumption
    if assumption == IGNORABLE:
        return f"These figures assume that response ignores the outcome{labels.given}. The data cannot confirm this."
    stages = "at every stage" if assumption == TREND else "at every stage before the last"
    rest = " and plays no part in who then refuses or in when effort ends" if labels.has_reached else ""
    return (
        f"The correction assumes that the outcome sways the chance of {event(labels)} in the same way {stages}{rest}, "
        f"and that {unseen_units(labels)} {clause(assumption, labels)}{labels.given}. It also assumes that a unit "
        "would give the same answer at any stage, which a change of mode can break. The data cannot confirm this."
    )


def headcounts(target: Target, frequencies: Array | None) -> tuple[Array, Array, Array]:
    """By group: respondents by stage, nonrespondents by kind and stage, and units never worked.

    Frequencies count as people. A design's weights do not, so they are not passed.
    """
    n_groups, n_stages = len(target.groups), 1 if target.stages is None else len(target.stages.keys)

    def count(rows: Array, place: Array | int, width: int) -> Array:
        own = None if frequencies is None else frequencies[rows]
        return np.bincount(target.group[rows].astype(int) * width + place, own, n_groups * width).reshape(n_groups, -1)

    unseen = count(target.nonrespondents, target.cell, 2 * n_stages).reshape(n_groups, 2, n_stages)
    return count(target.respondents, target.stage, n_stages), unseen, count(target.unworked, 0, 1)[:, 0]


def count_unworked(model: Model, labels: Labels) -> Array:
    return headcounts(labels.target, labels.weights if model.study.design is None else None)[2]


def response_blocks(model: Model, labels: Labels) -> list[Block]:
    """The counts by group and stage, with the rules that sort units into them."""
    design = model.study.design
    tables = count_tables(labels.target, labels.weights if design is None else None)
    if labels.has_reached:
        tables.append(Paragraph(_three_rules(labels, model.study.assumption)))
    elif labels.stages is not None:
        rule = f"A unit is a nonrespondent exactly when {labels.outcome_phrase} is missing, whatever its attempt says."
        tables = [Paragraph(rule), *tables, Paragraph(_never_found())]
    return tables + design_blocks(design) + account_blocks(labels.account, labels.target)


def _never_found() -> str:
    remedy = for_caller("add that to y as a third column", f"give {option('reached')} or {option('calls')}")
    return (
        "Every nonrespondent is treated as never found after full effort, even one who refused or skipped the "
        f"question. That can overcorrect badly. If the records say who was reached, {remedy}."
    )


def design_blocks(design: CodedDesign | None) -> list[Block]:
    if design is None:
        return []
    return [
        Paragraph(
            f"These counts are unweighted. All estimates use the survey design: {len(design.stratum):,} "
            f"clusters in {len(design.factor):,} {'stratum' if len(design.factor) == 1 else 'strata'}, and "
            f"{design.df:,} degrees of freedom." + "".join(f" {remark}" for remark in design.remarks)
        )
    ]


def count_tables(target: Target, frequencies: Array | None) -> list[Block]:
    (observed, unseen, unworked), groups = headcounts(target, frequencies), [str(group) for group in target.groups]
    if target.stages is None:
        return [Table.by_group(target.group_name, groups, [("Units", _counts(observed[:, 0]))])]
    n_units = observed.sum(axis=1) + unseen.sum(axis=(1, 2)) + unworked
    totals = [
        ("Units", _counts(n_units)),
        ("Response rate", [f"{rate:.1%}" for rate in observed.sum(axis=1) / n_units]),
    ]
    if not target.has_reached:
        answers = [
            (f"Attempt {stage}", _counts(row)) for stage, row in zip(target.stages.labels, observed.T, strict=True)
        ]
        answers.append(("Nonrespondents", _counts(unseen.sum(axis=(1, 2)))))
        return [Table.by_group(target.group_name, groups, answers + totals)]
    rows = [
        [group, stage, *_counts(counts)]
        for group, table in zip(
            groups, np.stack([observed, unseen[:, REACHED], unseen[:, UNREACHED]], axis=2), strict=True
        )
        for stage, counts in zip([*target.stages.labels, "all"], [*table, table.sum(axis=0)], strict=True)
    ]
    header = [target.group_name, "attempt", "answered", "reached, no answer", "never reached"]
    idle = [("Never worked", _counts(unworked))] * bool(unworked.any())
    return [Table(header, rows, n_labels=2), Table.by_group(target.group_name, groups, idle + totals)]


def _counts(values: Array) -> list[str]:
    return [f"{value:,.0f}" if value == round(value) else f"{value:,.1f}" for value in values]


def _three_rules(labels: Labels, assumption: str) -> str:
    idle = " Those never worked are assumed to be like the rest of their group, and change no estimate."
    return (
        "Units are counted at the attempt that first reached them, or else at the last one made. Those reached with no "
        f"answer (they refused, were unable, or left {labels.outcome_phrase} blank) are assumed to be like those who "
        f"answered in the same group and stage{labels.given}. It is assumed that those never reached "
        f"{clause(assumption, labels)}.{idle * bool(len(labels.target.unworked))}"
    )


def account_blocks(account: Account | None, target: Target) -> list[Block]:
    """What became of every row of the files, unless they were one table and all of it was used."""
    if account is None:
        return []
    groups = account["groups"]
    totals = {name: sum(each[name] for each in groups) for name in groups[0] if name != "group"}
    if not (
        account["calls"] or account["answers"] or totals["other_group"] + totals["ineligible"] + totals["incomplete"]
    ):
        return []
    is_always = (
        {"ineligible", "never_worked", "never_reached", "reached_without_answer"} if target.has_reached else set()
    )
    words = {
        "rows_read": "Units read",
        **DISPOSITIONS,
        **({} if target.has_reached else {"never_reached": "Nonrespondents"}),
    }
    words = {name: text for name, text in words.items() if totals[name] or name in is_always}
    words |= {name: f"Rows of {name}" for name in ("calls", "answers") if name in totals}
    names = ["(none)" if each["group"] is None else str(each["group"]) for each in groups]
    columns = [*groups, totals][: len(groups) + (len(groups) > 1)]
    rows = [(text, [f"{each[name]:,}" for each in columns]) for name, text in words.items()]
    files = [
        f" Of {counted(own['rows_read'], 'row')} of {name}, {own['unmatched']:,} matched no unit."
        for name, own in (("calls", account["calls"]), ("answers", account["answers"]))
        if own is not None
    ]
    blocks: list[Block] = [
        Paragraph("What became of every row of the files." + "".join(files)),
        Table.by_group(target.group_name, [*names, "all"][: len(columns)], rows),
    ]
    if totals["ineligible"] and (n_unknown := totals["never_reached"] + totals["never_worked"]):
        rate = totals["ineligible"] / (totals["ineligible"] + totals["reached_without_answer"] + totals["answered"])
        blocks.append(
            Paragraph(
                f"All {counted(n_unknown, 'unit')} never reached are taken to be eligible. Of the others, {rate:.1%} "
                f"were not; at that rate, about {rate * n_unknown:,.0f} of these are not either. Counting them "
                "overstates "
                'nonresponse, and so the correction, most of all under "trend".'
            )
        )
    return blocks


def result_blocks(account: Account | None) -> list[Block]:
    """How each result code was read."""
    if account is None or not (results := account["results"]):
        return []
    rows = [
        [
            each["result"] if each["code"] is None else f"{each['code']} = {each['result']}",
            each["read_as"],
            f"{each['count']:,}",
        ]
        for each in sorted(results[:_MOST_RESULTS], key=lambda each: each["read_as"], reverse=True)
    ]
    rest = f" The {len(results) - _MOST_RESULTS:,} rarest are not shown." * (len(results) > _MOST_RESULTS)
    return [Paragraph(f"How each result was read.{rest}"), Table(["result", "read as", "count"], rows, n_labels=2)]
