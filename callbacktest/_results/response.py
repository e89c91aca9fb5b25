"""What became of each sampled unit, and what is assumed of those who gave no answer."""

from __future__ import annotations

import numpy as np

from callbacktest._core.rates import REACHED, UNREACHED
from callbacktest._data.labels import Labels
from callbacktest._data.target import Target
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.model import IGNORABLE, TREND, Model
from callbacktest._results.assumptions import clause, unseen_units
from callbacktest._results.document import Block, Paragraph, Table
from callbacktest._utils.messages import for_caller, option
from callbacktest._utils.typing import Array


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
    return tables + design_blocks(design)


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
    (seen, unseen, unworked), groups = headcounts(target, frequencies), [str(group) for group in target.groups]
    if target.stages is None:
        return [Table.by_group(target.group_name, groups, [("Units", _counts(seen[:, 0]))])]
    n_units = seen.sum(axis=1) + unseen.sum(axis=(1, 2)) + unworked
    totals = [("Units", _counts(n_units)), ("Response rate", [f"{rate:.1%}" for rate in seen.sum(axis=1) / n_units])]
    if not target.has_reached:
        answers = [(f"Attempt {stage}", _counts(row)) for stage, row in zip(target.stages.labels, seen.T, strict=True)]
        answers.append(("Nonrespondents", _counts(unseen.sum(axis=(1, 2)))))
        return [Table.by_group(target.group_name, groups, answers + totals)]
    rows = [
        [group, stage, *_counts(counts)]
        for group, table in zip(groups, np.stack([seen, unseen[:, REACHED], unseen[:, UNREACHED]], axis=2), strict=True)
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
