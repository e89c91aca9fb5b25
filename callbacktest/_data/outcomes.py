"""The rules for ``X``, which holds the outcomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.categories import MAX_CATEGORIES, Categories, find_categories, label_findings
from callbacktest._data.columns import Column, columns_of, row_labels, split_columns
from callbacktest._data.records.row_account import Account, current_account
from callbacktest._data.value_labels import current_labels
from callbacktest._utils.messages import warn, warn_of
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Outcomes:
    """A validated ``X``."""

    columns: list[Column]
    #: (outcome columns, rows)
    values: Array
    is_missing: Array
    #: Whether it came as one series or list of values, not as a table.
    is_flat: bool
    #: For each column, its categories, or None for numbers.
    categories: list[Categories | None]
    #: The pandas index, if there was one.
    index: pd.Index | None = None
    #: The other columns of ``X``, by position.
    covariates: dict[int, Column] = field(default_factory=dict)
    #: What the reader said of the file that it came from.
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def notes(self) -> Sequence[str]:
        return self.attrs.get("notes", ())

    @property
    def account(self) -> Account | None:
        return current_account(
            self.attrs, len(self.is_missing), len(self.is_missing) - np.count_nonzero(self.is_missing)
        )

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def table_columns(X: Any, allow_flat: bool = False) -> tuple[list[Column], bool]:
    """The columns of an ``X`` that has some, and rows; and whether it was a bare one-dimensional array."""
    columns, is_flat = columns_of(X, "X")
    if is_flat and not allow_flat:
        raise ValueError("X must have a column for each outcome. Reshape your data with X.reshape(-1, 1).")
    if not columns:
        raise ValueError(f"X has 0 feature(s) (shape=({len(X)}, 0)) while a minimum of 1 is required.")
    if not len(columns[0].values):
        raise ValueError("X has no rows. It needs one for each sampled unit.")
    return columns, is_flat


def check_outcomes(
    X: Any,
    covariates: Any = None,
    *,
    allow_flat: bool = False,
    fitted: Sequence[Categories | None] | None = None,
    only: Column | None = None,
) -> Outcomes:
    """Numbers or categories, with each row either whole or wholly missing.

    New rows take the `fitted` categories. If `only` is one of the columns, the others are passed over.
    """
    columns, is_flat = table_columns(X, allow_flat) if only is None else ([only], False)
    columns, others = split_columns(columns, covariates)
    if fitted is None or len(fitted) != len(columns):
        fitted = [find_categories(column, current_labels(X, column)) for column in columns]
    floats = [
        _outcome(column) if each is None or each.is_numeric else each.code(column)
        for column, each in zip(columns, fitted, strict=True)
    ]
    values = floats[0][None] if len(floats) == 1 else np.stack(floats)
    is_missing = np.isnan(values)
    is_partial = is_missing & ~is_missing.all(axis=0)
    for column, partial in zip(columns, is_partial, strict=True):
        if partial.any():
            raise ValueError(
                f"A vector outcome is missing in part: it is NaN {column.place(partial)}, where another outcome "
                "is present. Blank all outcomes in those rows to count them as nonrespondents, or test one "
                "outcome at a time. If a column is known for every unit, name it in covariates."
            )
    return Outcomes(
        columns,
        values,
        is_missing[0],
        is_flat or len(getattr(X, "shape", ())) == 1,
        list(fitted),
        row_labels(X),
        others,
        dict(X.attrs) if isinstance(X, pd.DataFrame | pd.Series) else {},
    )


def _outcome(column: Column) -> Array:
    try:
        values = column.floats()
    except ValueError:
        bad = column.not_numbers()
        if not bad.any():
            raise
        raise ValueError(
            f"The outcome is not a number ({column.examples(bad)}) {column.place(bad)}. Make it numeric, with "
            "a missing value for each nonrespondent. If these are categories, make the column an ordered categorical."
        ) from None
    if np.isinf(values).any():
        raise ValueError(
            f"The outcome is infinite {column.place(np.isinf(values))}. Correct it, or make it missing if the "
            "unit did not respond."
        )
    return values


def check_labels_and_bases(outcomes: Outcomes, rows: Array, r_basis: list[Any], q_basis: list[Any]) -> None:
    """Warn of labels that may be no answers, and of bases that do not suit a column. `rows` are the respondents."""
    named = {part for part in r_basis + q_basis if isinstance(part, str)}
    for column, values, categories in zip(outcomes.columns, outcomes.values, outcomes.categories, strict=True):
        if categories is not None:
            warn_of(label_findings(column.name, categories.name(np.unique(values[rows])), outcomes.notes))
            if not categories.has_scores and named - {"identity", "categories"}:
                message = (
                    f"Column {column.name!r} holds labels with no order, so both bases are 'categories', whatever was "
                    "asked. If they have an order, make it an ordered categorical."
                )
                warn("unordered_categories", message, outcome=column.name)
        elif _holds_codes(column.values.dtype) and "categories" not in q_basis:
            message = (
                f"Column {column.name!r} is an unordered categorical of numbers, and was read as numbers. If they are "
                "only codes, use the basis 'categories' for both r and q."
            )
            warn("unordered_categories", message, outcome=column.name)


def _holds_codes(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered and 2 < len(dtype.categories) <= MAX_CATEGORIES
