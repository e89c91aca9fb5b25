"""The attempt column, which need make sense only for respondents unless the file also says who was reached."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from callbacktest._data.attempts import attempt_numbers
from callbacktest._data.numerals import MISSING, read_cell
from callbacktest._data.records.times import count_mailings
from callbacktest._data.spelling import NO_ANSWER, TOTAL, fold, quote, tidy
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.numbers import is_time
from callbacktest._io.options import ReadOptions
from callbacktest._io.roles.call_log import order_cells
from callbacktest._io.roles.missing import suspect_codes
from callbacktest._io.roles.scales import check_order
from callbacktest._io.roles.table import FileTable
from callbacktest._utils.messages import Notes, listed, option

# No count of attempts is this large, and every date written as a number is.
_LEAST_DATE = 10_000


def read_attempts(table: FileTable, name: str, responded: np.ndarray | None, options: ReadOptions) -> np.ndarray:
    """One float for each row. With `responded` None, every unit's attempt has to make sense."""
    column = table[name]
    na_values = table.declared[name]
    notes = table.notes
    some = column.values[np.unique(column.codes[:1000][slice(None) if responded is None else responded[:1000]])]
    if options.mailings is not None or options.time_format is not None or 2 * sum(map(is_time, some)) > len(some):
        return _from_dates(table, name, responded, options)
    # With no outcome beside it, such a row would otherwise count as nonrespondents.
    if any(totals := [bool(TOTAL.fullmatch(fold(value))) for value in column.values]):
        raise ValueError(f"Column {column.name!r} has totals of other rows: {column.cite(totals)}. Remove them.")
    needed = column if responded is None else column.take(responded)
    check_order(needed if len(needed.rows) else column, "attempts", notes)
    needed = replace(needed, values=_undeclared(needed.values, na_values))
    if responded is None:
        remedy = "Give the number, or leave it blank for full effort."
        return _read(needed, "where a number of attempts is needed", remedy, notes)[column.codes]
    remedy = f"Give their attempt, or, if that outcome stands for no answer, declare it with {option('na_values')}."
    numbers = _read(needed, "for units with an outcome", remedy, notes)
    is_plain = np.array_equal(numbers, _numbers(needed.values), equal_nan=True)
    codes = needed.codes
    del needed
    attempts = _numbers(_undeclared(column.values, na_values)).take(column.codes)
    if not is_plain:
        attempts[responded] = numbers[codes]
    return attempts


def _from_dates(table: FileTable, name: str, responded: np.ndarray | None, options: ReadOptions) -> np.ndarray:
    is_dated = ~table.is_blank(name) & (True if responded is None else responded)
    attempts = np.full(len(table.rows), np.nan)
    if is_dated.any():
        attempts[is_dated] = count_mailings(
            order_cells(table.take(is_dated), name), options.mailings, options.time_format
        )
    if options.mailings is None:
        table.notes.warn("dates_as_attempts", _each_day_a_stage(table[name]))
    else:
        sizes = np.bincount(attempts[is_dated].astype(int), minlength=len(options.mailings) + 1)[1:]
        table.notes.append(
            f"The dates in column {table[name].name!r} follow each mailing this often: {listed(sizes, 20)}."
        )
    return attempts


def _each_day_a_stage(column: FileColumn) -> str:
    return (
        f"Column {column.name!r} seems to hold dates, and each day was taken as an attempt of its own. If reminders "
        f"went out on certain days, list them all in {option('mailings')}."
    )


def _undeclared(values: np.ndarray, na_values: Sequence[object]) -> np.ndarray:
    declared = np.isin(_numbers(values), _numbers(na_values))
    declared |= np.isin(list(map(fold, values)), list(map(fold, na_values)))
    return np.where(declared, np.nan, values)


def _numbers(cells: Iterable[object]) -> np.ndarray:
    # Nobody makes a thousand attempts, so 1.000 and 1,000 are both 1.
    readings = map(read_cell, cells)
    numbers = np.array([np.nan if unit else np.fmin(point, comma) for point, comma, unit in readings])
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _read(column: FileColumn, where: str, remedy: str, notes: Notes) -> np.ndarray:
    """One float for each distinct value. `where` and `remedy` word the refusal of one that stands for no answer."""
    numbers = _numbers(column.values)
    given = np.array([fold(value) not in MISSING for value in column.values], bool)
    names = column.names
    # The whole label must match: "refusal conversion" is a stage of fieldwork.
    refusals = [bool(NO_ANSWER.fullmatch(fold(name))) for name in names]
    if any(refusals):
        raise ValueError(
            f"Column {column.name!r} says {quote(names[refusals.index(True)])} {where}: "
            f"{column.cite(refusals)}. {remedy}"
        )
    if column.labels:
        # Stata's `encode` numbers the texts "1", "10", "2" as 1, 2, 3: the labels are then the attempts.
        labelled = _numbers([name.rstrip("+") for name in names])
        numbers = numbers if np.isnan(labelled[given]).any() else labelled
    if np.isnan(numbers[given]).any():
        numbers = _from_words(column, np.where(np.isnan(numbers) & given, np.array(names, object), numbers))
    if np.isnan(_numbers(names)[given]).any():
        stages = (f"{tidy(numbers[i])} = {quote(names[i])}" for i in np.argsort(numbers) if given[i])
        notes.append(f"The attempts in column {column.name!r} were taken as {listed(stages, 12)}.")
    if 2 * np.count_nonzero(numbers > _LEAST_DATE) > len(numbers):
        notes.warn("dates_as_attempts", _each_day_a_stage(column))
        return numbers
    suspects = suspect_codes(column, numbers) & (numbers >= 7)
    # Attempts may have gaps, so a short code stands out only above attempts that have none.
    if (np.diff(np.unique(numbers[~suspects & np.isfinite(numbers)])) > 1).any():
        suspects &= numbers > 9
    if suspects.any():
        notes.warn(
            "missing_code",
            f"Column {column.name!r} has attempts that look like missing-value codes: "
            f"{column.cite(suspects)}. They were read as real attempts; if they are not, correct them.",
        )
    return numbers


def _from_words(column: FileColumn, cells: np.ndarray) -> np.ndarray:
    """Number the distinct `cells`, some of them words, by the rules that `fit` follows."""
    categories = pd.Index(cells[pd.notna(cells)]).unique() if column.order == "ranked" else None
    numbers = np.full(len(cells), np.nan)
    numbers[column.codes] = attempt_numbers(column.as_column(cells), np.arange(len(column.codes)), categories)
    return numbers if categories is None else numbers + 1
