"""A column of numbers as people write them: its decimal mark, its unit, and what in it is no number."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from callbacktest._data.numerals import MISSING, Reading, read_cell
from callbacktest._data.spelling import fold, quote, tidy
from callbacktest._io.formats.column import FileColumn
from callbacktest._utils.messages import Notes, listed, option

_PLAIN_CHARACTERS = str.maketrans("", "", "0123456789.+-eE ")
_AMBIGUOUS_POINT = re.compile(r" *[-+]?[1-9][0-9]{0,2}\.[0-9]{3} *")
_TIME = re.compile(r" *(\d+:\d\d(:\d\d)? *$|\d{1,4}([-/.])\d\d?\3\d{2,4}\b)")


def is_time(cell: object) -> bool:
    return isinstance(cell, date | time | timedelta) or bool(isinstance(cell, str) and _TIME.match(cell))


def read_numbers(column: FileColumn, decimal: str | None, notes: Notes, na_values: Sequence[object] = ()) -> np.ndarray:
    """One float for each distinct value, NaN only where it says "missing"; all else unreadable is an error."""
    values = column.values
    if values.dtype.kind in "iuf":
        numbers = values.astype(float, copy=False)
    else:
        words = MISSING | set(map(fold, na_values))
        plain = None if decimal == "," else plain_numbers(values, words, decimal)
        numbers = _written_numbers(column, words, decimal, column.delimiter, notes) if plain is None else plain
    if not len(na_values):
        return numbers
    codes = np.array([read_cell(code).number for code in na_values])
    # A column stored in single precision holds 99.9 as 99.90000153.
    with np.errstate(over="ignore"):
        rounded = codes[codes != np.round(codes)].astype(np.float32)
    return np.where(np.isin(numbers, [*codes, *rounded]), np.nan, numbers)


def plain_numbers(values: np.ndarray, words: set[str], decimal: str | None) -> np.ndarray | None:
    """The quick way, for a column that a program wrote; None if it needs a closer look."""
    # Only a handful of distinct values can be words, and they are found by their last character.
    odd = [i for i, v in enumerate(values) if type(v) is not str or not "0" <= v[-1:] <= "9"]
    if not all(fold(values[i]) in words for i in odd):
        return None
    written = np.ones(len(values), bool)
    written[odd] = False
    texts = values[written]
    if "".join(texts).translate(_PLAIN_CHARACTERS):
        return None
    if decimal is None:
        settled = any("." in text and not _AMBIGUOUS_POINT.fullmatch(text) for text in texts)
        if not settled and any("." in text for text in texts):
            return None
    numbers = np.full(len(values), np.nan)
    with suppress(ValueError):
        numbers[written] = texts.astype(float)
        return numbers
    return None


def _written_numbers(
    column: FileColumn, words: set[str], decimal: str | None, delimiter: str | None, notes: Notes
) -> np.ndarray:
    texts = [fold(value) for value in column.values]
    # FALSE among numbers is what a spreadsheet's IF leaves, and may stand for "no answer".
    if set(texts) - words <= {"true", "false"}:
        return np.array([np.nan if text in words else float(text == "true") for text in texts])
    missing = np.array([text in words for text in texts])
    readings = pd.DataFrame(
        [Reading() if absent else read_cell(v) for v, absent in zip(column.values, missing, strict=True)]
    )
    point = readings["point"].to_numpy()
    comma = readings["comma"].to_numpy()
    _refuse_unreadable(column, np.isnan(point) & np.isnan(comma) & ~missing, "")
    units = set(readings["unit"][~missing])
    if len(units if "%" in units else units - {""}) > 1:
        examples = readings["unit"][~missing].drop_duplicates().index
        raise ValueError(
            f"Column {column.name!r} mixes units: {listed(map(quote, column.values[examples]))}. "
            "Convert it to one unit."
        )
    mark = decimal or _decimal_mark(column, point, comma, any(units), delimiter, notes)
    numbers = point if mark == "." else comma
    _refuse_unreadable(column, np.isnan(numbers) & ~missing, f" with the decimal mark {mark!r}")
    if any(units):
        notes.append(f"The sign {max(units)!r} was dropped from the numbers in column {column.name!r}.")
    if mark == "," and not np.array_equal(point, comma, equal_nan=True):
        notes.append(f"Column {column.name!r} was read with a decimal comma.")
    return numbers


def _refuse_unreadable(column: FileColumn, unreadable: np.ndarray, how: str) -> None:
    if unreadable.any():
        word = tidy(column.values[unreadable][0])[:60]
        if all(map(is_time, column.values[unreadable][:20])):
            raise ValueError(
                f"Column {column.name!r} holds dates, times or durations, which are not numbers: "
                f"{column.cite(unreadable)}. Convert them to a number of seconds, days or years first."
            )
        raise ValueError(
            f"Column {column.name!r} has values that are not numbers{how}: {column.cite(unreadable)}. "
            "Correct them, or remove rows that are not data, such as units. If an outcome means no answer, "
            f"declare it with {option('na_values', [word])}."
        )


def _decimal_mark(
    column: FileColumn, point: np.ndarray, comma: np.ndarray, money: bool, delimiter: str | None, notes: Notes
) -> str:
    only_point = np.isnan(comma) & ~np.isnan(point)
    only_comma = np.isnan(point) & ~np.isnan(comma)
    if only_point.any() and only_comma.any():
        raise ValueError(
            f"Column {column.name!r} mixes decimal points ({column.cite(only_point)}) with decimal commas "
            f"({column.cite(only_comma)}). Write all its numbers one way."
        )
    with_point = abs(point) < abs(comma)
    with_comma = abs(point) > abs(comma)
    if only_point.any() or only_comma.any() or not (with_point | with_comma).any():
        return "," if only_comma.any() else "."

    # Every mark in the column has three digits after it, so it may separate thousands or decimals.
    either = f"{option('decimal', '.')} or {option('decimal', ',')}"
    question = f"In column {column.name!r} ({column.cite(with_point | with_comma)}), the mark"
    if not with_point.any() and delimiter == ",":
        sentence = f"{question} was read as a thousands separator. To settle it, give {either}."
        notes.warn("decimal_mark", sentence, only_if=not money)
    elif not with_comma.any() and not money and delimiter not in (";", None):
        # A program that writes three decimals writes them for whole numbers too.
        if delimiter != "," or ((point == comma) & (point != 0)).any():
            notes.warn("decimal_mark", f"{question} was read as a decimal point. To settle it, give {either}.")
    else:
        raise ValueError(f"{question} is ambiguous: it may separate thousands or decimals. Give {either}.")
    return "."


def cell_numbers(values: np.ndarray) -> np.ndarray:
    """A first reading of each distinct value, with a decimal point where it could have one; NaN for words."""
    if values.dtype.kind in "iuf":
        return values.astype(float)
    is_plain = np.array([type(value) in (str, int, float) for value in values], bool)
    numbers = np.full(len(values), np.nan)
    numbers[is_plain] = pd.to_numeric(values[is_plain], errors="coerce")
    for at in np.flatnonzero(np.isnan(numbers)):
        numbers[at] = read_cell(values[at]).number
    return numbers
