"""The data rules: one validator for the outcome and the two-part target."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._estimators.columns import Column, columns_of
from callbacktest._estimators.stages import Stages, find_stages
from callbacktest._messages import first_few, warn
from callbacktest._typing import Array
from callbacktest.exceptions import DataWarning

MAX_GROUPS = 100
MAX_STAGES = 100
FOLD_ADVICE = "If these rows are a cross-validation fold, split with cv=StratifiedCallbackKFold()."


@dataclass(frozen=True)
class Outcomes:
    """A validated ``X``."""

    columns: list[Column]
    #: (outcome columns, rows)
    values: Array
    is_missing: Array
    #: Whether it came as one series or list of values, not as a table.
    is_flat: bool

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


@dataclass(frozen=True)
class Coding:
    """The labels of a fit's groups and stages, which also code new rows."""

    group_name: str
    groups: Array
    #: None for complete data.
    stages: Stages | None

    @property
    def stage_labels(self) -> list[str]:
        return [] if self.stages is None else self.stages.labels

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.groups, name=self.group_name)


@dataclass(frozen=True)
class Rows:
    """Validated data. Rows of weight zero are in neither list."""

    outcomes: Outcomes
    coding: Coding
    respondents: Array
    group: Array
    stage: Array
    nonrespondents: Array
    nonrespondent_group: Array


def check_outcomes(X: Any, *, allow_flat: bool = False) -> Outcomes:
    """Numbers, with each row either whole or wholly missing."""
    columns, is_flat = columns_of(X, "X")
    if is_flat and not allow_flat:
        raise ValueError("X must have a column for each outcome. Reshape your data with X.reshape(-1, 1).")
    if not columns:
        raise ValueError(f"X has 0 feature(s) (shape=({len(X)}, 0)) while a minimum of 1 is required.")
    if not len(columns[0].values):
        raise ValueError("X has no rows. It needs one for each sampled unit.")
    floats = [_outcome(column) for column in columns]
    values = floats[0][None] if len(floats) == 1 else np.stack(floats)
    is_missing = np.isnan(values)
    is_partial = is_missing & ~is_missing.all(axis=0)
    for column, partial in zip(columns, is_partial, strict=True):
        if partial.any():
            raise ValueError(
                f"A vector outcome is missing in part: it is NaN {column.place(partial)}, where another outcome "
                "is present. Blank all outcomes in those rows to count them as nonrespondents, or test one "
                "outcome at a time."
            )
    return Outcomes(columns, values, is_missing[0], is_flat or len(getattr(X, "shape", ())) == 1)


def _outcome(column: Column) -> Array:
    try:
        values = column.floats()
    except ValueError:
        bad = column.not_numbers()
        if not bad.any():
            raise
        raise ValueError(
            f"The outcome is not a number ({column.examples(bad)}) {column.place(bad)}. Make it numeric, with "
            "a missing value for each nonrespondent."
        ) from None
    if np.isinf(values).any():
        raise ValueError(
            f"The outcome is infinite {column.place(np.isinf(values))}. Correct it, or make it missing if the "
            "unit did not respond."
        )
    return values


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


def check_frequencies(sample_weight: Any, n_rows: int) -> Array:
    """Frequency weights, one a row."""
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    columns, _ = columns_of(sample_weight, "sample_weight")
    if len(columns) != 1 or len(columns[0].values) != n_rows:
        raise ValueError(f"sample_weight must be one column with a weight for each of the {n_rows:,} rows.")
    weights = columns[0].floats()
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise ValueError(f"The weight is missing, infinite or negative {columns[0].place(bad)}.")
    if not weights.any():
        raise ValueError("Every weight is zero: sample_weight must contain at least one non-zero number.")
    return weights


def check_rows(outcomes: Outcomes, y: Any, weights: Array | None, attempt_bins: Any) -> Rows:
    """Apply every rule that data must meet to be fitted."""
    labels, *attempts = target_columns(y, len(outcomes.is_missing))
    counted = None if weights is None or weights.all() else weights > 0
    groups, group = find_groups(labels, counted)
    _check_groups(labels, groups)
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
        _check_stages(attempts[0], stages)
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
    coding = Coding(labels.name, groups, stages)
    return Rows(outcomes, coding, respondents, respondent_group, stage, nonrespondents, group[nonrespondents])


def find_groups(column: Column, counted: Array | None = None) -> tuple[Array, Array]:
    """The sorted labels among the counted rows, and each row's place among them."""
    values = column.values if counted is None else column.values[counted]
    codes, labels = pd.factorize(values, sort=True)
    groups = np.asarray(labels)
    is_void = [_is_void(label) for label in groups[: MAX_GROUPS + 1].tolist()]
    if codes.min(initial=0) < 0 or any(is_void):
        bad = (codes < 0) | np.isin(codes, np.flatnonzero(is_void))
        raise ValueError(
            f"The group is missing {Column(column.name, values).place(bad)}. Every sampled unit needs one, "
            "nonrespondents included, so it must come from the sampling frame and not from the interview."
        )
    group = codes.astype(np.int16 if len(groups) <= MAX_GROUPS else np.intp)
    if counted is None:
        return groups, group
    everywhere = np.zeros(len(counted), dtype=group.dtype)
    everywhere[counted] = group
    return groups, everywhere


def _is_void(label: Any) -> bool:
    # Arrow and nullable floats hold NaN as a value, apart from their own missing marker.
    return not np.isfinite(label) if isinstance(label, float) else not str(label).strip()


def _check_groups(column: Column, groups: Array) -> None:
    if len(groups) > MAX_GROUPS:
        raise ValueError(
            f"Column {column.name!r} has {len(groups):,} distinct values ({first_few(groups)}), and the limit is "
            f"{MAX_GROUPS} groups. Is it an ID or a measurement? The columns of y are the group, then the attempt."
        )
    if len(groups) < 2:
        raise ValueError(
            f"Column {column.name!r} has a single group, {first_few(groups)}: with one class of unit there is "
            f"nothing to compare. {FOLD_ADVICE}"
        )


def _check_stages(column: Column, stages: Stages) -> None:
    if len(stages.keys) > MAX_STAGES:
        raise ValueError(
            f"Column {column.name!r} has {len(stages.keys):,} distinct attempts, and the limit is {MAX_STAGES} "
            "stages. Is it an ID, a date or a duration? If they are attempts, merge them with attempt_bins."
        )
    if len(stages.keys) < 2:
        raise ValueError(
            f"All respondents are in a single stage (attempt {stages.labels[0]}) of column {column.name!r}, so "
            "the model is not identified: it needs responses from at least two attempts"
            f"{'' if stages.bins is None else ', on both sides of a limit in attempt_bins'}. {FOLD_ADVICE}"
        )


def code_rows(coding: Coding, outcomes: Outcomes, y: Any) -> tuple[Array, Array]:
    """The group of each new row, and the stage of each respondent among them."""
    labels, *attempts = target_columns(y, len(outcomes.is_missing))
    groups, codes = find_groups(labels)
    group = pd.Index(coding.groups, dtype=object).get_indexer(pd.Index(groups, dtype=object))[codes]
    if (group < 0).any():
        raise ValueError(
            f"Group {labels.examples(group < 0)} {labels.place(group < 0)} was not in the data that the model "
            f"was fitted to. {FOLD_ADVICE}"
        )
    respondents = np.flatnonzero(~outcomes.is_missing)
    if coding.stages is None:
        return group, np.zeros(len(respondents), dtype=int)
    if not attempts:
        raise ValueError("The model was fitted with attempts, so y needs two columns: the group, then the attempt.")
    stage = coding.stages.assign(attempts[0], respondents)
    if (stage < 0).any():
        rows = respondents[stage < 0]
        raise ValueError(
            f"Attempt {attempts[0].examples(rows)} {attempts[0].place(rows)} is in no stage that the model was "
            f"fitted to. Merge rare attempts with attempt_bins. {FOLD_ADVICE}"
        )
    return group, stage
