"""The rules for attempts, which `fit` and the file reader share."""

from __future__ import annotations

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._utils.typing import Array


def named_attempts(attempts: Column, rows: Array) -> pd.Index | None:
    """The categories of an ordered categorical whose order, and not its labels, numbers the attempts."""
    dtype = attempts.values.dtype
    if not (isinstance(dtype, pd.CategoricalDtype) and dtype.ordered):
        return None
    codes = np.unique(attempts.values.cat.codes.to_numpy()[rows])
    numbers = pd.to_numeric(dtype.categories[codes[codes >= 0]].astype(object), errors="coerce")
    return None if not numbers.hasnans and numbers.is_monotonic_increasing else dtype.categories


def attempt_numbers(column: Column, rows: Array, categories: pd.Index | None) -> Array:
    """The attempts in these rows as numbers, or as ranks from 0 among `categories`; NaN where blank."""
    if categories is not None:
        ranks = categories.get_indexer(pd.Index(column.values.iloc[rows], dtype=object))
        return np.where(ranks < 0, np.nan, ranks)
    return column.floats()[rows] if column.values.dtype.kind in "fiub" else _read_text(column.take(rows))


def whole_attempts(column: Column, rows: Array, categories: pd.Index | None) -> Array:
    """The attempts that got each response, or first reached each unit, as whole numbers."""
    return _whole(column, rows, attempt_numbers(column, rows, categories))


def attempts_made(column: Column, rows: Array, categories: pd.Index | None) -> Array:
    """The attempts made at units that were never reached. A blank stands for full effort, and is infinite."""
    values = attempt_numbers(column, rows, categories)
    blank = np.isnan(values)
    if categories is not None and (unknown := blank & column.values.iloc[rows].notna().to_numpy()).any():
        raise ValueError(
            f"Attempt {column.examples(rows[unknown])} {column.place(rows[unknown])} is not among {list(categories)}."
        )
    return np.where(blank, np.inf, _whole(column, rows, np.where(blank, 0, values)))


def _whole(column: Column, rows: Array, values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    if (whole == values).all() and whole.min(initial=0) >= 0:
        return whole
    if np.isnan(values).any():
        raise ValueError(
            f"A unit that answered or was reached has no attempt {column.place(rows[np.isnan(values)])}. It needs "
            "the attempt that got the response or, if reached is given, the one that first reached it. "
            "A nonrespondent's outcome must be missing."
        )
    fault, bad = ("negative", values < 0) if (values < 0).any() else ("fractional or infinite", whole != values)
    raise ValueError(
        f"The attempt is {fault} ({column.examples(rows[bad])}) {column.place(rows[bad])}. "
        "Attempts are whole numbers counted from 0 or 1."
    )


def _read_text(column: Column) -> Array:
    blank = column.values.astype(object).isin(["", " "])
    column = Column(column.name, column.values.mask(blank))
    try:
        return column.floats()
    except ValueError:
        bad = column.not_numbers()
        if not bad.any():
            raise
    remedy = "Give the number of each attempt."
    if np.array_equal(bad, column.values.notna()):
        remedy = (
            "As text, the attempts' order is unknown: recode them as 1, 2, 3 and so on, in the order they were made. "
            "The columns of y are the group, then the attempt; for named attempts, use an ordered categorical."
        )
    raise ValueError(f"The attempt is not a number: {column.examples(bad)} {column.place(bad)}. {remedy}")
