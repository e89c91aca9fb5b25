"""The rules for ``y``, which says what fieldwork knows of each unit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.attempts import attempt_numbers, attempts_made
from callbacktest._data.columns import Column, columns_of
from callbacktest._data.groups import FOLD_ADVICE, check_group_count, find_groups
from callbacktest._data.labels import Labels
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.reached import check_reached
from callbacktest._data.stages import Stages, check_stage_count, find_stages
from callbacktest._utils.messages import first_few, warn
from callbacktest._utils.typing import Array
from callbacktest.exceptions import DataWarning


@dataclass(frozen=True)
class Target:
    """A validated ``y``. Rows of weight zero are in no list."""

    group_name: str
    groups: Array
    #: None for complete data.
    stages: Stages | None
    #: Whether ``y`` says who was reached.
    has_reached: bool
    #: The group of every row.
    group: Array
    #: Row numbers of the respondents, and the stage of each.
    respondents: Array
    stage: Array
    #: Row numbers of the nonrespondents, and the unseen cell of each, as kind * stages + stage.
    nonrespondents: Array
    cell: Array
    #: Row numbers of the units that had no stage. They say nothing about the model.
    unworked: Array


def target_columns(y: Any, n_rows: int) -> list[Column]:
    """The group; unless the data are complete, the attempt; and perhaps whether each unit was reached."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    columns, _ = columns_of(y, "y")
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


def check_target(outcomes: Outcomes, y: Any, weights: Array | None, attempt_bins: Any) -> Target:
    """Apply every rule that data must meet to be fitted."""
    labels, *fieldwork = target_columns(y, len(outcomes.is_missing))
    counted = None if weights is None or weights.all() else weights > 0
    groups, group = find_groups(labels, counted)
    check_group_count(labels, groups)
    respondents = np.flatnonzero(~outcomes.is_missing if counted is None else ~outcomes.is_missing & counted)
    nonrespondents = np.flatnonzero(outcomes.is_missing if counted is None else outcomes.is_missing & counted)
    if not fieldwork and len(nonrespondents):
        raise ValueError(
            f"The outcome is missing (NaN) {outcomes.columns[0].place(nonrespondents)}, but y has no attempt "
            "column. With nonrespondents, y needs two columns: the group, then the attempt."
        )
    is_silent = np.bincount(group[respondents], minlength=len(groups)) == 0
    if is_silent.any():
        raise ValueError(
            f"Group {first_few(groups[is_silent])} has no respondents: see the units "
            f"{labels.place(nonrespondents[is_silent[group[nonrespondents]]])}. Merge it with another group or "
            f"leave it out. {FOLD_ADVICE}"
        )
    if not fieldwork:
        if attempt_bins is not None:
            raise ValueError("attempt_bins was given, but y has no attempt column.")
        stage, nobody = np.zeros(len(respondents), dtype=np.int16), nonrespondents
        return Target(labels.name, groups, None, False, group, respondents, stage, nobody, nobody, nobody)

    stages, stage, cell = place_units(fieldwork, respondents, nonrespondents, attempt_bins)
    check_stage_count(fieldwork[0], stages, stage)
    if not len(nonrespondents):
        warn(
            DataWarning(
                f"There are no nonrespondents: column {outcomes.names[0]!r} is never missing. If they were "
                "dropped, or coded as a number such as 0 or -9, the correction is lost. Give each "
                "nonrespondent a row with a missing outcome."
            )
        )
    has_reached, unworked = len(fieldwork) == 2, nonrespondents[:0]
    if has_reached:
        nonrespondents, cell, unworked = nonrespondents[cell >= 0], cell[cell >= 0], nonrespondents[cell < 0]
    return Target(labels.name, groups, stages, has_reached, group, respondents, stage, nonrespondents, cell, unworked)


def place_units(
    fieldwork: list[Column], respondents: Array, nonrespondents: Array, attempt_bins: Any
) -> tuple[Stages, Array, Array]:
    """The stages, each respondent's stage, and each nonrespondent's unseen cell, which is -1 if it had no stage."""
    attempts = fieldwork[0]
    if len(fieldwork) == 1:
        # The paper's reading: nobody was found who did not answer, and effort was full.
        stages, stage = find_stages(attempts, respondents, attempt_bins)
        return stages, stage, np.full(len(nonrespondents), 2 * len(stages.keys) - 1, dtype=np.int32)

    is_reached = _reached(fieldwork[1], respondents, nonrespondents)
    reached, unreached = np.r_[respondents, nonrespondents[is_reached]], nonrespondents[~is_reached]
    stages, stage = find_stages(attempts, reached, attempt_bins)
    _check_origin(attempts, stages, reached, unreached)
    last = stages.last_had(attempts, unreached)
    cell = np.empty(len(nonrespondents), dtype=np.int32)
    cell[is_reached] = stage[len(respondents) :]
    cell[~is_reached] = np.where(last < 0, -1, len(stages.keys) + last)
    return stages, stage[: len(respondents)], cell


def _reached(column: Column, respondents: Array, nonrespondents: Array) -> Array:
    """Whether each nonrespondent was reached."""
    answered, counted = np.zeros((2, len(column.values)), dtype=bool)
    answered[respondents] = counted[respondents] = counted[nonrespondents] = True
    return check_reached(column, answered, counted)[nonrespondents]


def _check_origin(attempts: Column, stages: Stages, reached: Array, unreached: Array) -> None:
    """Counting from 0 is harmless only while no unreached unit has a number, since there 0 means no attempt."""
    if stages.categories is not None or stages.keys[0] > 0:
        return
    at_zero = reached[attempt_numbers(attempts, reached, None) == 0]
    if len(at_zero) and np.isfinite(attempts_made(attempts, unreached, None)).any():
        raise ValueError(
            f"A unit was reached at attempt 0 {attempts.place(at_zero)}. With reached, 0 means that a unit was never "
            "worked, so count attempts from 1."
        )


def code_rows(fitted: Labels, outcomes: Outcomes, y: Any) -> tuple[Array, Array, Array]:
    """For new rows: the group of each, the stage of each respondent, and a mask of those that had a stage."""
    labels, *fieldwork = target_columns(y, len(outcomes.is_missing))
    groups, codes = find_groups(labels)
    group = pd.Index(fitted.groups, dtype=object).get_indexer(pd.Index(groups, dtype=object))[codes]
    if (group < 0).any():
        raise ValueError(
            f"Group {labels.examples(group < 0)} {labels.place(group < 0)} was not in the data that the model "
            f"was fitted to. {FOLD_ADVICE}"
        )
    respondents, is_worked = np.flatnonzero(~outcomes.is_missing), np.ones(len(group), dtype=bool)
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
    if fitted.has_reached:
        nonrespondents = np.flatnonzero(outcomes.is_missing)
        unreached = nonrespondents[~_reached(fieldwork[1], respondents, nonrespondents)]
        is_worked[unreached] = fitted.stages.last_had(attempts, unreached) >= 0
    stage = fitted.stages.assign(attempts, respondents)
    if (stage < 0).any():
        rows = respondents[stage < 0]
        raise ValueError(
            f"Attempt {attempts.examples(rows)} {attempts.place(rows)} is in no stage that the model was "
            f"fitted to. Merge rare attempts with attempt_bins. {FOLD_ADVICE}"
        )
    return group, stage, is_worked
