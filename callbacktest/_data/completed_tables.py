"""The rules for the completed tables of a multiple imputation, and the one table that stacks them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column, collected, columns_of
from callbacktest._data.labels import Labels, Survey
from callbacktest._data.outcomes import table_columns
from callbacktest._data.value_labels import renamed_labels
from callbacktest._utils.messages import counted, first_few, for_caller, in_rows
from callbacktest._utils.typing import Array


def check_tables(X: Any) -> list[Any]:
    """The completed tables under the column names that they share. There must be several, with the same variables."""
    X = collected(X)
    is_table = hasattr(X, "columns") or len(getattr(X, "shape", ())) in (1, 2)
    if is_table or isinstance(X, Mapping | str) or not isinstance(X, Iterable):
        got = "one table" if is_table else f"a {type(X).__name__}"
        raise ValueError(
            f"X must be a list of completed tables, one for each imputation; got {got}. If the imputations are "
            "columns of one table, give [X[[name]] for name in those columns]."
        )
    tables = list(map(collected, X))
    if len(tables) < 2:
        remedy = for_caller("Give a list of all the completed tables", "Name every imputed column as an outcome")
        raise ValueError(
            f"Pooling needs at least two imputations, since it measures how they vary; got {len(tables)}. {remedy}."
        )
    first, *others = (table_columns(table)[0] for table in tables)
    names = [column.name for column in first]
    for number, columns in enumerate(others, 2):
        if len(columns[0].values) != len(first[0].values):
            raise ValueError(
                f"The imputations differ in length: the first has {counted(len(first[0].values), 'row')}, and number "
                f"{number} has {len(columns[0].values):,}. Each needs a row for every sampled unit, in the same order."
            )
        own = [column.name for column in columns]
        is_moved = any(name in names and name != expected for name, expected in zip(own, names, strict=False))
        if len(own) != len(names) or is_moved:
            raise ValueError(
                f"The imputations differ in their columns: the first has {first_few(names)}, and number {number} has "
                f"{first_few(own)}. Each needs the same variables, in the same order."
            )
        for column, expected in zip(columns, first, strict=True):
            _check_same_variable(expected, column, number)
    return _under_shared_names(tables)


def _check_same_variable(first: Column, other: Column, number: int) -> None:
    """Columns that are not named alike must agree in most answers, as imputations of one variable do."""
    if _stem(first.name) == _stem(other.name):
        return
    is_answered = first.values.notna().to_numpy() & other.values.notna().to_numpy()
    answers, other_answers = (each.values.to_numpy(object)[is_answered] for each in (first, other))
    if 2 * np.count_nonzero(answers == other_answers) < len(answers):
        raise ValueError(
            f"{first.name!r} in the first imputation and {other.name!r} in number {number} seem to be different "
            "variables, since most of their values differ. If they are imputations of one, give them the same name, "
            "or names that differ only in a number."
        )


def _under_shared_names(tables: list[Any]) -> list[Any]:
    each = [columns_of(table, "X")[0] for table in tables]
    own_names = [[column.name for column in columns] for columns in each]
    if all(names == own_names[0] for names in own_names):
        return tables
    shared = [shared_name(same) for same in zip(*own_names, strict=True)]
    if len(set(shared)) < len(shared):
        shared = own_names[0]
    renamed = [pd.concat([column.values for column in columns], axis=1, keys=shared) for columns in each]
    for frame, table, names in zip(renamed, tables, own_names, strict=True):
        frame.attrs = renamed_labels(getattr(table, "attrs", {}), dict(zip(names, shared, strict=True)))
    return renamed


def check_agreement(surveys: Sequence[Survey], rows: pd.Index) -> None:
    """The imputations must agree on who responded, and for the paper's model on the outcome's categories."""
    first, *others = surveys
    for number, survey in enumerate(others, 2):
        disputed = np.setxor1d(first.target.respondents, survey.target.respondents)
        if len(disputed):
            raise ValueError(
                f"The imputations disagree on who responded: numbers 1 and {number} differ "
                f"{in_rows(rows[disputed])}, where only one of them has an outcome. Impute the same units in each, "
                "and leave nonrespondents missing in all."
            )
        if isinstance(first, Labels) and isinstance(survey, Labels) and _labels_of(first) != _labels_of(survey):
            raise ValueError(
                f"The imputations differ in the categories of {first.outcome_phrase}: the first has "
                f"{_described(first)}, and number {number} has {_described(survey)}. Give all of them the same labels "
                "in the same order, and merge any category that only some of them have."
            )


def _labels_of(survey: Labels) -> list[Any]:
    return [label for each in survey.categories if each is not None for label in each.labels]


def _described(survey: Labels) -> str:
    return first_few(_labels_of(survey)) or "numbers"


def _stem(name: str) -> list[str]:
    """What lies between the numbers in a name."""
    return re.split(r"\d+", name)


def shared_name(names: Sequence[str]) -> str:
    """One name for a variable that the imputations may number: "income" for income1, income2 and so on.

    If the names differ in more than their numbers, it is the first.
    """
    pieces = [re.split(r"(\d+)", name) for name in names]
    if len(set(names)) == 1 or any(_stem(name) != _stem(names[0]) for name in names):
        return names[0]
    kept = [same[0] for same in zip(*pieces, strict=True) if len(set(same)) == 1]
    return re.sub(r"([_. ])\1+", r"\1", "".join(kept)).strip("_. ") if "".join(kept).strip("_. ") else names[0]


def stack(tables: Sequence[Any]) -> pd.DataFrame:
    """The rows of the tables one below another, under the first one's column names."""
    each = [columns_of(table, "X")[0] for table in tables]
    stacked = [pd.concat([column.values for column in same], ignore_index=True) for same in zip(*each, strict=True)]
    return pd.concat(stacked, axis=1, keys=[column.name for column in each[0]])


def stacked_weights(weights: Array | None, n_imputations: int) -> Array | None:
    return None if weights is None else np.tile(weights, n_imputations)
