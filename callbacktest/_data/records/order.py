"""Number the calls made to each unit, from a column of attempt numbers or of times."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from callbacktest._data.attempts import named_attempts
from callbacktest._data.columns import Column
from callbacktest._data.spelling import fold, tidy
from callbacktest._utils.messages import Notes, counted
from callbacktest._utils.typing import Array

# Nobody makes this many attempts at one unit, so larger numbers are times or serial numbers.
_MOST_ATTEMPTS = 200
# Past this share of units with a skipped number, the column may not count attempts at all.
_MANY_GAPS = 0.2


def number_calls(column: Column, unit: Array, is_contact: Array, notes: Notes) -> Array:
    """The attempt, counted from 1, that each call was at its `unit`."""
    codes, distinct = pd.factorize(column.values)
    texts = pd.Series([tidy(each) for each in distinct], dtype=object)
    blank = np.r_[texts.isin(["", ".", "NA"]), True][codes]
    if blank.any():
        raise ValueError(f"A call has no attempt number or time {column.place(blank)}, so it cannot be put in order.")
    if (categories := named_attempts(column, np.arange(len(codes)))) is not None:
        return _as_recorded(column, unit, categories.get_indexer(distinct)[codes] + 1, is_contact, notes)
    is_time = column.values.dtype.kind in "mM"
    numbers = (
        np.full(len(texts), np.nan)
        if is_time
        else pd.to_numeric(texts.map(fold), errors="coerce").to_numpy(dtype=float)
    )
    if np.isnan(numbers).all():
        readings = (
            [np.asarray(distinct)] if column.values.dtype.kind == "m" else _read_times(column, distinct, texts, codes)
        )
        return _by_time(column, unit, [reading[codes] for reading in readings], notes)
    if (bad := ~(np.isfinite(numbers) & (numbers >= 0))[codes]).any():
        raise ValueError(f"The attempt is negative or not a number: {column.examples(bad)} {column.place(bad)}.")
    values = numbers[codes]
    is_odd = (values > _MOST_ATTEMPTS) | (values % 1 != 0)
    if is_odd.mean() > 0.5 or (len(numbers) == len(codes) and np.median(values) > 2 * np.bincount(unit).max()):
        notes.append(f"Column {column.name!r} does not count attempts, so it was used only to order each unit's calls.")
        return _by_time(column, unit, [values], notes)
    if is_odd.any():
        raise ValueError(
            f"The attempt is fractional or too large: {column.examples(is_odd)} {column.place(is_odd)}. If that is a "
            "missing-value code, give the call its number."
        )
    return _as_recorded(column, unit, values.astype(np.int64), is_contact, notes)


def _as_recorded(column: Column, unit: Array, attempt: Array, is_contact: Array, notes: Notes) -> Array:
    calls = pd.DataFrame({"unit": unit, "attempt": attempt, "is_contact": is_contact})
    if calls.duplicated(["unit", "attempt"]).any():
        remedy = (
            "If numbering starts again when a unit is reissued, number the calls throughout, or order them by a time."
        )
        clash = calls.groupby(["unit", "attempt"])["is_contact"].transform("nunique").to_numpy() > 1
        if clash.any():
            raise ValueError(
                f"A unit has the same attempt number twice {column.place(clash)}, once reached and once not. {remedy}"
            )
        repeated = calls.duplicated().to_numpy()
        notes.warn(f"A unit's attempt number is repeated {column.place(repeated)}; each was counted once. {remedy}")
    by_unit = calls.groupby("unit")["attempt"].agg(["min", "max", "nunique"])
    shift = int((by_unit["min"] == 0).mean() > 0.5)
    if shift:
        notes.append(f"Column {column.name!r} counts from 0, so 1 was added to each attempt.")
    elif (attempt == 0).any():
        raise ValueError(
            f"Most units start at attempt 1, but a call is numbered 0 {column.place(attempt == 0)}. Remove such rows "
            "if they are no attempts, or number them."
        )
    if n_gaps := int((by_unit["max"] + shift > by_unit["nunique"]).sum()):
        sentence = (
            f"The numbers in column {column.name!r} have gaps for {counted(n_gaps, 'unit')}. Each skipped number was "
            "counted as an attempt that reached nobody."
        )
        if n_gaps > _MANY_GAPS * len(by_unit):
            notes.warn(f"{sentence} If they are days or the like, number each unit's calls 1, 2, 3.")
        else:
            notes.append(sentence)
    return attempt + shift


def _read_times(column: Column, distinct: Any, texts: pd.Series, codes: Array) -> list[Array]:
    """Every way in which all the distinct values can be read as dates."""
    if column.values.dtype.kind == "M":
        return [pd.to_datetime(distinct, utc=True).asi8]
    with warnings.catch_warnings():
        # pandas warns when a date can only be read with the day, or the month, first.
        warnings.simplefilter("ignore", UserWarning)
        guesses = {guess_datetime_format(text, dayfirst) for text in texts[:20] for dayfirst in (False, True)}
    formats = ["ISO8601", *sorted(guess for guess in guesses if guess and not guess.startswith("%Y"))]
    parsed = [pd.DatetimeIndex(pd.to_datetime(texts, format=each, errors="coerce", utc=True)) for each in formats]
    if readings := [each.asi8 for each in parsed if not each.hasnans]:
        return readings
    bad = min((each.isna() for each in parsed), key=np.sum)[codes]
    raise ValueError(
        f"The attempt is neither a number nor a date in one format: {column.examples(bad)} {column.place(bad)}. Number "
        "the calls 1, 2, 3, or write their times as 2024-03-01 14:30."
    )


def _by_time(column: Column, unit: Array, readings: list[Array], notes: Notes) -> Array:
    attempt, *others = (
        pd.Series(times).groupby(unit).rank(method="first").to_numpy(dtype=np.int64) for times in readings
    )
    for other in others:
        if (differs := other != attempt).any():
            raise ValueError(
                f"The dates ({column.examples(differs)}) {column.place(differs)} may have the day or the month first, "
                "and that changes the order of the calls. Write them as 2024-03-01."
            )
    is_tied = pd.DataFrame({"unit": unit, "time": readings[0]}).duplicated().to_numpy()
    if is_tied.any():
        notes.warn(
            f"A unit has two calls with the same time {column.place(is_tied)}. Each was counted as an attempt, in the "
            "order of the rows. If they are one call recorded twice, remove the repeat."
        )
    return attempt
