"""The rules for ``y``, which says what fieldwork knows of each unit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column, columns_of
from callbacktest._data.groups import FOLD_ADVICE, check_group_count, find_groups
from callbacktest._data.labels import Labels
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.stages import Stages, check_stage_count, find_stages
from callbacktest._utils.messages import first_few, warn
from callbacktest._utils.typing import Array
from callbacktest.exceptions import DataWarning


@dataclass(frozen=True)
class Target:
    """A validated ``y``. Rows of weight zero are in neither list."""

    group_name: str
    groups: Array
    #: None for complete data.
    stages: Stages | None
    respondents: Array
    group: Array
    stage: Array
    nonrespondents: Array
    nonrespondent_group: Array


def target_columns(y: Any, n_rows: int) -> list[Column]:
    """The group column and, unless the data are complete, the attempt column."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    columns, _ = columns_of(y, "y")
    if len(columns) not in (1, 2):
        raise ValueError(f"y needs two columns, the group and then the attempt; it has {len(columns)}.")
    if len(columns[0].values) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows:,} and {len(columns[0].values):,}. Both need "
            "one row for each sampled unit, nonrespondents included."
        )
    return columns


def check_target(outcomes: Outcomes, y: Any, weights: Array | None, attempt_bins: Any) -> Target:
    """Apply every rule that data must meet to be fitted."""
    labels, *attempts = target_columns(y, len(outcomes.is_missing))
    counted = None if weights is None or weights.all() else weights > 0
    groups, group = find_groups(labels, counted)
    check_group_count(labels, groups)
    respondents = np.flatnonzero(~outcomes.is_missing if counted is None else ~outcomes.is_missing & counted)
    nonrespondents = np.flatnonzero(outcomes.is_missing if counted is None else outcomes.is_missing & counted)
    respondent_group = group[respondents]
    is_silent = np.bincount(respondent_group, minlength=len(groups)) == 0
    if not attempts and len(nonrespondents):
        raise ValueError(
            f"The outcome is missing (NaN) {outcomes.columns[0].place(nonrespondents)}, but y has no attempt "
            "column. With nonrespondents, y needs two columns: the group, then the attempt."
        )
    if is_silent.any():
        raise ValueError(
            f"Group {first_few(groups[is_silent])} has no respondents: see the units "
            f"{labels.place(nonrespondents[is_silent[group[nonrespondents]]])}. Merge it with another group or "
            f"leave it out. {FOLD_ADVICE}"
        )
    stages, stage = None, np.zeros(len(respondents), dtype=np.int16)
    if attempts:
        stages, stage = find_stages(attempts[0], respondents, attempt_bins)
        check_stage_count(attempts[0], stages)
        if not len(nonrespondents):
            warn(
                DataWarning(
                    f"There are no nonrespondents: column {outcomes.names[0]!r} is never missing. If they were "
                    "dropped, or coded as a number such as 0 or -9, the correction is lost. Give each "
                    "nonrespondent a row with a missing outcome."
                )
            )
    elif attempt_bins is not None:
        raise ValueError("attempt_bins was given, but y has no attempt column.")
    return Target(
        labels.name, groups, stages, respondents, respondent_group, stage, nonrespondents, group[nonrespondents]
    )


def code_rows(fitted: Labels, outcomes: Outcomes, y: Any) -> tuple[Array, Array]:
    """The group of each new row, and the stage of each respondent among them."""
    labels, *attempts = target_columns(y, len(outcomes.is_missing))
    groups, codes = find_groups(labels)
    group = pd.Index(fitted.groups, dtype=object).get_indexer(pd.Index(groups, dtype=object))[codes]
    if (group < 0).any():
        raise ValueError(
            f"Group {labels.examples(group < 0)} {labels.place(group < 0)} was not in the data that the model "
            f"was fitted to. {FOLD_ADVICE}"
        )
    respondents = np.flatnonzero(~outcomes.is_missing)
    if fitted.stages is None:
        return group, np.zeros(len(respondents), dtype=int)
    if not attempts:
        raise ValueError("The model was fitted with attempts, so y needs two columns: the group, then the attempt.")
    stage = fitted.stages.assign(attempts[0], respondents)
    if (stage < 0).any():
        rows = respondents[stage < 0]
        raise ValueError(
            f"Attempt {attempts[0].examples(rows)} {attempts[0].place(rows)} is in no stage that the model was "
            f"fitted to. Merge rare attempts with attempt_bins. {FOLD_ADVICE}"
        )
    return group, stage
