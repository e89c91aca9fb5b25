"""The rules for ``y``, which says what fieldwork knows of each unit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._core.units import Units
from callbacktest._data.attempts import Histories, read_histories, truth_of
from callbacktest._data.columns import Column, check_alignment, columns_of, row_labels
from callbacktest._data.groups import check_group_count, find_groups, fold_advice
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.spelling import fold, tidy
from callbacktest._data.stages import Stages, check_bare_number, check_stage_count, is_auto
from callbacktest._utils.messages import first_few, for_caller, option, warn
from callbacktest._utils.typing import Array

RESPONDED = "responded"


@dataclass(frozen=True)
class Target:
    """A validated ``y``. Rows of weight zero are in no list."""

    group_name: str
    groups: Array
    #: The group of every row.
    group: Array
    #: None, as is `stages`, for complete data.
    histories: Histories | None
    stages: Stages | None
    #: Row numbers of the respondents, and the stage of each.
    respondents: Array
    stage: Array
    #: Row numbers of the nonrespondents, and the unseen cell of each, as kind * stages + stage.
    nonrespondents: Array
    cell: Array
    #: Row numbers of the units that had no stage. They say nothing about the model.
    unworked: Array

    @staticmethod
    def of(group_name: str, groups: Array, group: Array, histories: Histories, bins: Array | None) -> Target:
        stages, stage, cell = histories.place(bins)
        worked = histories.nonrespondents
        unworked = histories.nonrespondents[:0]
        if histories.is_reached is not None:
            worked, cell, unworked = worked[cell >= 0], cell[cell >= 0], worked[cell < 0]
        return Target(
            group_name, groups, group, histories, stages, histories.respondents, stage, worked, cell, unworked
        )

    @property
    def has_reached(self) -> bool:
        """Whether ``y`` says who was reached."""
        return self.histories is not None and self.histories.is_reached is not None

    def among(self, is_kept: Array) -> Target:
        """Only the rows that the mask marks."""
        observed = is_kept[self.respondents]
        unseen = is_kept[self.nonrespondents]
        return replace(
            self,
            respondents=self.respondents[observed],
            stage=self.stage[observed],
            nonrespondents=self.nonrespondents[unseen],
            cell=self.cell[unseen],
            unworked=self.unworked[is_kept[self.unworked]],
        )

    def units(self, order: Array, point: Array, n_support: int, pattern: Array | None, n_patterns: int) -> Units:
        """The rows' places in a sample, given the order that sorts the respondents and their support points."""
        shape = (len(self.groups), 1 if self.stages is None else len(self.stages.keys), n_support)
        cell = (self.group.take(self.respondents) * shape[1] + self.stage).take(order)
        place = self.group.take(self.nonrespondents)
        if pattern is not None:
            place = place.astype(np.int32) * n_patterns + pattern[self.nonrespondents]
        unseen_cell = place * (2 * shape[1]) + self.cell
        return Units(self.respondents.take(order), cell, point, self.nonrespondents, unseen_cell, shape, n_patterns)


def split_responded(y: Any) -> tuple[Any, Array | None]:
    """``y`` without its column ``responded``, and a mask of the rows that this marks. A blank is a no."""
    columns = [] if y is None else columns_of(y, "y")[0]
    found = [each for each in columns[1:] if fold(each.name) == RESPONDED]
    if not found:
        return y, None
    codes, distinct = found[0].coded
    truths = np.array([*(truth_of(each) if tidy(each) else 0 for each in distinct.tolist()), 0])[codes]
    if (unclear := np.isnan(truths)).any():
        raise ValueError(
            f"Whether a unit responded must be true or false, or 1 or 0; got {found[0].examples(unclear)} "
            f"{found[0].place(unclear)}."
        )
    rest = pd.concat([each.values.rename(each.name) for each in columns if each is not found[0]], axis=1)
    return rest, truths == 1


def target_columns(y: Any, n_rows: int) -> list[Column]:
    """The group; unless the data are complete, the attempt; and perhaps whether each unit was reached."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    columns, _ = columns_of(y, "y")
    # The paper's model has one outcome, which itself says who responded.
    if (len(columns) > 3 or getattr(y, "attrs", {}).get(RESPONDED)) and columns[-1].name == RESPONDED:
        columns.pop()
    if len(columns) not in (1, 2, 3):
        raise ValueError(
            f"y needs two columns, the group and then the attempt, or three with reached; it has {len(columns)}."
        )
    if len(columns[0].values) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows:,} and {len(columns[0].values):,}. Both need "
            "one row for each sampled unit, nonrespondents included."
        )
    return columns


def check_target(
    outcomes: Outcomes, y: Any, weights: Array | None, attempt_bins: Any, least_groups: int, needs_stages: bool = True
) -> Target:
    """Apply every rule that data must meet to be fitted. A model of response `needs_stages`, and weights may not."""
    labels, *fieldwork = target_columns(y, len(outcomes.is_missing))
    counted = None if weights is None or weights.all() else weights > 0
    _refuse_attempt_as_group(labels, fieldwork, outcomes.is_missing)
    groups, group = find_groups(labels, counted)
    check_group_count(labels, groups, least_groups)
    respondents = np.flatnonzero(~outcomes.is_missing if counted is None else ~outcomes.is_missing & counted)
    nonrespondents = np.flatnonzero(outcomes.is_missing if counted is None else outcomes.is_missing & counted)
    if not fieldwork and len(nonrespondents):
        raise ValueError(
            f"The outcome is missing (NaN) {outcomes.columns[0].place(nonrespondents)}, but {_no_attempts()}."
            + for_caller(" With nonrespondents, y needs two columns: the group, then the attempt.")
        )
    if len(outcomes.is_missing) == 1:
        raise ValueError("X has only 1 sample. It needs a row for each sampled unit.")
    is_silent = np.bincount(group[respondents], minlength=len(groups)) == 0
    if is_silent.any():
        raise ValueError(
            f"Group {first_few(groups[is_silent])} has no respondents: see the units "
            f"{labels.place(nonrespondents[is_silent[group[nonrespondents]]])}. Merge it with another group or "
            f"leave it out.{fold_advice()}"
        )
    if not fieldwork:
        if not (attempt_bins is None or is_auto(attempt_bins)):
            raise ValueError(f"{option('attempt_bins')} was given, but {_no_attempts()}.")
        stage = np.zeros(len(respondents), dtype=np.int16)
        nobody = nonrespondents
        return Target(labels.name, groups, group, None, None, respondents, stage, nobody, nobody, nobody)

    histories = read_histories(fieldwork, respondents, nonrespondents)
    target = Target.of(labels.name, groups, group, histories, histories.bins(attempt_bins, weights))
    check_bare_number(attempt_bins, histories.categories)
    check_stage_count(fieldwork[0], target.stages, target.stage, needs_stages)
    if not len(nonrespondents):
        warn(
            "no_nonrespondents",
            f"There are no nonrespondents: column {outcomes.names[0]!r} is never missing. If they were "
            "dropped, or coded as a number such as 0 or -9, the correction is lost. Give each "
            "nonrespondent a row with a missing outcome.",
        )
    return target


def _no_attempts() -> str:
    return for_caller("y has no attempt column", f"no {option('attempt')} column was named")


def _refuse_attempt_as_group(labels: Column, others: list[Column], is_missing: Array) -> None:
    """Numbers that tell nonrespondents apart, by a blank or a code of their own, are more likely the attempt."""
    if labels.values.dtype.kind not in "fiu" or is_missing.all() or not is_missing.any():
        return
    # Usually the first nonrespondent settles it, by sharing a group with an early respondent.
    early = labels.values.iloc[:1000][~is_missing[:1000]]
    if (early == labels.values.iloc[is_missing.argmax()]).any():
        return
    is_blank = labels.values.isna().to_numpy()
    if is_blank[~is_missing].any():
        return
    if is_blank[is_missing].all() or (
        not others and not labels.values[is_missing].isin(labels.values[~is_missing]).any()
    ):
        fault = "is missing" if is_blank.any() else "has a value of its own"
        raise ValueError(
            f"The group {fault} {labels.place(is_missing)}, exactly where the outcome is missing. If that is the "
            "attempt, then the group was left out: it comes before the attempt, and may have a single value. If it is "
            "the group, it must come from the sampling frame and not from the interview."
        )


def code_rows(fitted: Target, outcomes: Outcomes, y: Any) -> tuple[Array, Array, Array]:
    """For new rows: the group of each, the stage of each respondent, and a mask of those that had a stage."""
    labels, *fieldwork = target_columns(y, len(outcomes.is_missing))
    check_alignment({"X": outcomes.index, "y": row_labels(y)})
    groups, codes = find_groups(labels)
    group = pd.Index(fitted.groups, dtype=object).get_indexer(pd.Index(groups, dtype=object))[codes]
    if (group < 0).any():
        raise ValueError(
            f"Group {labels.examples(group < 0)} {labels.place(group < 0)} was not in the data that the model "
            f"was fitted to.{fold_advice()}"
        )
    respondents = np.flatnonzero(~outcomes.is_missing)
    is_worked = np.ones(len(group), dtype=bool)
    if fitted.stages is None:
        return group, np.zeros(len(respondents), dtype=int), is_worked
    if len(fieldwork) != 1 + fitted.has_reached:
        columns = (
            "three columns: the group, the attempt and reached"
            if fitted.has_reached
            else "two columns: the group, then the attempt"
        )
        raise ValueError(f"As when the model was fitted, y needs {columns}.")
    attempts = fieldwork[0]
    histories = read_histories(fieldwork, respondents, np.flatnonzero(outcomes.is_missing), fitted.stages)
    if histories.is_reached is not None and histories.unseen_attempts is not None:
        is_worked[histories.nonrespondents] = histories.is_reached | (
            fitted.stages.last_had(histories.unseen_attempts) >= 0
        )
    stage = fitted.stages.assign(histories.attempts)
    if (stage < 0).any():
        rows = respondents[stage < 0]
        raise ValueError(
            f"Attempt {attempts.examples(rows)} {attempts.place(rows)} is in no stage that the model was "
            f"fitted to. Merge rare attempts with {option('attempt_bins')}.{fold_advice()}"
        )
    return group, stage, is_worked
