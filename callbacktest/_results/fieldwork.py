"""What became of each sampled unit, and what is assumed of those who gave no answer."""

from __future__ import annotations

import numpy as np

from callbacktest._core.flow import REACHED, UNREACHED
from callbacktest._data.labels import Labels
from callbacktest._inference.model import IGNORABLE, TREND, Model
from callbacktest._results.assumptions import clause, unseen_units
from callbacktest._results.document import Block, Paragraph, Table
from callbacktest._utils.typing import Array

_NEVER_FOUND = (
    "Every nonrespondent is treated as never found after full effort, even one who refused or skipped the question. "
    "That can overcorrect badly. If the records say who was reached, add that to y as a third column (on the command "
    "line, --reached or --calls)."
)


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


def count_unworked(model: Model, labels: Labels) -> Array:
    """By group. Frequencies count as people, and a design's weights do not."""
    rows, weights = labels.target.unworked, labels.weights if model.study.design is None else None
    return np.bincount(labels.target.group[rows], None if weights is None else weights[rows], len(labels.groups))


def response_blocks(model: Model, labels: Labels) -> list[Block]:
    """The counts by group and stage, with the rules that sort units into them."""
    seen, unseen = model.study.headcounts
    groups, design = [str(group) for group in labels.groups], model.study.design
    blocks: list[Block]
    if labels.stages is None:
        blocks = [Table.by_group(labels.group_name, groups, [("Units", _counts(seen[:, 0]))])]
    elif labels.has_reached:
        blocks = _three_fates(labels, model.study.assumption, groups, seen, unseen, count_unworked(model, labels))
    else:
        blocks = _two_fates(labels, groups, seen, unseen.sum(axis=(1, 2)))
    if design is not None:
        blocks.append(
            Paragraph(
                f"These counts are unweighted. All estimates use the survey design: {len(design.stratum):,} "
                f"clusters in {len(design.factor):,} {'stratum' if len(design.factor) == 1 else 'strata'}, and "
                f"{design.df:,} degrees of freedom." + "".join(f" {remark}" for remark in design.remarks)
            )
        )
    return blocks


def _counts(values: Array) -> list[str]:
    return [f"{value:,.0f}" if value == round(value) else f"{value:,.1f}" for value in values]


def _totals(seen: Array, total: Array) -> list[tuple[str, list[str]]]:
    return [("Units", _counts(total)), ("Response rate", [f"{rate:.1%}" for rate in seen.sum(axis=1) / total])]


def _two_fates(labels: Labels, groups: list[str], seen: Array, unseen: Array) -> list[Block]:
    rows = [
        *((f"Attempt {stage}", _counts(row)) for stage, row in zip(labels.stage_labels, seen.T, strict=True)),
        ("Nonrespondents", _counts(unseen)),
        *_totals(seen, seen.sum(axis=1) + unseen),
    ]
    rule = f"A unit is a nonrespondent exactly when {labels.outcome_phrase} is missing, whatever its attempt says."
    return [Paragraph(rule), Table.by_group(labels.group_name, groups, rows), Paragraph(_NEVER_FOUND)]


def _three_fates(
    labels: Labels, assumption: str, groups: list[str], seen: Array, unseen: Array, unworked: Array
) -> list[Block]:
    by_stage = np.stack([seen, unseen[:, REACHED], unseen[:, UNREACHED]], axis=2)
    rows = [
        [group, stage, *_counts(counts)]
        for group, table in zip(groups, by_stage, strict=True)
        for stage, counts in zip([*labels.stage_labels, "all"], [*table, table.sum(axis=0)], strict=True)
    ]
    header = [labels.group_name, "attempt", "answered", "reached, no answer", "never reached"]
    totals = _totals(seen, by_stage.sum(axis=(1, 2)) + unworked)
    sentences = [
        "Units are counted at the attempt that first reached them, or else at the last one made.",
        f"Those reached with no answer (they refused, were unable, or left {labels.outcome_phrase} blank) are assumed "
        f"to be like those who answered in the same group and stage{labels.given}.",
        f"It is assumed that those never reached {clause(assumption, labels)}.",
    ]
    if unworked.any():
        totals.insert(0, ("Never worked", _counts(unworked)))
        sentences.append("Those never worked are assumed to be like the rest of their group, and change no estimate.")
    return [
        Table(header, rows, n_labels=2),
        Table.by_group(labels.group_name, groups, totals),
        Paragraph(" ".join(sentences)),
    ]
