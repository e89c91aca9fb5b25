"""The rules for group labels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.spelling import is_blank
from callbacktest._utils.messages import first_few, for_caller, option
from callbacktest._utils.typing import Array

MAX_GROUPS = 100


def fold_advice() -> str:
    return for_caller(" If these rows are a cross-validation fold, split with cv=StratifiedCallbackKFold().")


def column_order(more: str = "") -> str:
    return for_caller(f" The columns of y are the group, then the attempt{more}.")


def dropping_advice() -> str:
    """For rows that lack something. In Python, `fit` cannot know whether they came from a file."""
    return for_caller("", f" To leave such rows out, give {option('drop_incomplete')}.")


def find_groups(column: Column, counted: Array | None = None) -> tuple[Array, Array]:
    remedy = (
        "Every sampled unit needs one, nonrespondents included, so it must come from the sampling frame and not from "
        "the interview."
    )
    return find_labels(column, counted, "group", remedy)


def find_labels(column: Column, counted: Array | None, role: str, remedy: str) -> tuple[Array, Array]:
    """The sorted labels among the counted rows, and each row's place among them."""
    values = column.values if counted is None else column.values[counted]
    codes, labels = pd.factorize(values, sort=True)
    groups = np.asarray(labels)
    is_void = [is_blank(label) for label in groups[: MAX_GROUPS + 1].tolist()]
    if codes.min(initial=0) < 0 or any(is_void):
        bad = (codes < 0) | np.isin(codes, np.flatnonzero(is_void))
        raise ValueError(f"The {role} is missing {Column(column.name, values).place(bad)}. {remedy}{dropping_advice()}")
    group = codes.astype(np.int16 if len(groups) <= MAX_GROUPS else np.intp)
    if counted is None:
        return groups, group
    everywhere = np.zeros(len(counted), dtype=group.dtype)
    everywhere[counted] = group
    return groups, everywhere


def limit_groups(name: str, groups: Array) -> None:
    if len(groups) > MAX_GROUPS:
        raise ValueError(
            f"Column {name!r} has {len(groups):,} distinct values ({first_few(groups)}), and the limit is "
            f"{MAX_GROUPS} groups. Is it an ID or a measurement?{column_order()}"
        )


def check_group_count(column: Column, groups: Array, least: int) -> None:
    limit_groups(column.name, groups)
    if len(groups) < least:
        raise ValueError(
            f"Column {column.name!r} has a single group, {first_few(groups)}: with one class of unit there is "
            f"nothing to compare. CallbackDRM estimates a single group.{fold_advice()}"
        )
