"""The rules for ``X``, which holds the outcomes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from callbacktest._data.columns import Column, columns_of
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

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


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
