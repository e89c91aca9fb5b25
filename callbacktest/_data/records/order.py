"""Number the calls made to each unit: from attempt numbers, from times, or from the order of the rows."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise, product

import numpy as np
import pandas as pd

from callbacktest._data.attempts import named_attempts
from callbacktest._data.columns import Column
from callbacktest._data.records.coding import factorize, narrow_type, stable_order
from callbacktest._data.records.times import AS_NUMBERS, DAY, TimeReading, read_times, refuse_ambiguous, refuse_times
from callbacktest._data.spelling import fold_all, tidy_all
from callbacktest._utils.messages import Notes, counted, option
from callbacktest._utils.typing import Array

# Nobody makes this many attempts at one unit, so larger numbers are times or serial numbers.
_MOST_ATTEMPTS = 200
# Past this share of units with a skipped number, the column may not count attempts at all.
_MANY_GAPS = 0.2
# An attempt is more likely a code if no call at all has any of this many numbers below it.
_LONE_GAP = 10
# Past this share of calls with no number or time, the column cannot order them.
_FEW_UNDATED = 0.05
# So many different numbers do not all pass for dates by chance.
_SURE_DATES = 10


def number_calls(columns: list[Column], unit: Array, is_contact: Array, time_format: str | None, notes: Notes) -> Array:
    """The attempt, counted from 1, that each call was at its `unit`. Later columns break the ties of earlier ones."""
    if not columns:
        notes.append(f"With no {option('attempt')} column, each unit's calls were taken in the order of the rows.")
        return _checked_direction(_ranks(unit, [])[0], unit, is_contact, "the rows", notes)
    keys = [_Key(column) for column in columns]
    if any(key.is_blank.any() for key in keys):
        return _with_undated(keys, unit, is_contact, time_format, notes)
    if len(keys) == 1 and time_format is None and (attempts := keys[0].attempts(unit)) is not None:
        return _as_recorded(columns[0], unit, attempts, is_contact, notes)
    if len(keys) > 1 and time_format not in (None, AS_NUMBERS):
        # The format may be that of the columns side by side, or of the first alone.
        texts = [np.array(key.texts, object)[key.codes] for key in keys]
        joined = _Key(
            Column(columns[0].name, pd.Series(map(" ".join, zip(*texts, strict=True)), columns[0].values.index, object))
        )
        keys = [joined] if read_times(joined.distinct, time_format)[0] else keys
    readings = [
        keys[0].readings(time_format, len(keys) == 1, notes),
        *(key.readings(None, None, notes) for key in keys[1:]),
    ]
    (attempt, is_tied), *others = (
        _ranks(unit, [key.ranks(reading) for reading, key in zip(chosen, keys, strict=True)])
        for chosen in product(*readings)
    )
    for differs in (differs for other, _ in others if (differs := other != attempt).any()):
        at = next(at for at, each in enumerate(readings) if len(each) > 1)
        refuse_ambiguous(keys[at].column, differs, readings[at], "the order of the calls")
    if is_tied.any():
        notes.warn(
            "call_order",
            f"A unit has two calls with the same time {columns[0].place(is_tied)}. Each was counted as an attempt, in "
            "the order of the rows. If they are one call recorded twice, remove the repeat; if another column has "
            f"the time of day, name it too in {option('attempt')}.",
        )
    return _checked_direction(attempt, unit, is_contact, f"column {columns[0].name!r}", notes)


def _with_undated(keys: list[_Key], unit: Array, is_contact: Array, time_format: str | None, notes: Notes) -> Array:
    """A call with no number or time comes next after the one that stands above it among its unit's rows."""
    is_blank = np.any([key.is_blank for key in keys], axis=0)
    first = next(key for key in keys if key.is_blank.any())
    fault = f"A call has no attempt number or time {first.column.place(first.is_blank)}"
    if is_blank.mean() > _FEW_UNDATED:
        raise ValueError(
            f"{fault}, so it cannot be put in order. Fill them in; or if each unit's calls are in the order of the "
            f"rows, leave out {option('attempt')}."
        )
    attempt = np.zeros(len(unit), np.int64)
    known = np.flatnonzero(~is_blank)
    attempt[known] = number_calls(
        [key.column.take(known) for key in keys], unit[known], is_contact[known], time_format, notes
    )
    rows = np.flatnonzero(np.isin(unit, unit[is_blank]))
    for own in pd.Series(rows).groupby(unit[rows]).agg(list):
        for place in np.flatnonzero(is_blank[own]):
            number = 1 + (attempt[own[place - 1]] if place else 0)
            attempt[own] += (attempt[own] >= number) & (number in attempt[own])
            attempt[own[place]] = number
    notes.warn(
        "call_order",
        f"{fault}. It was counted as an attempt, after the call that stands above it among its unit's rows. If that "
        "is wrong, fill it in.",
    )
    return attempt


class _Key:
    """One column that orders calls."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.codes, distinct = factorize(column)
        is_categorical = isinstance(distinct.dtype, pd.CategoricalDtype)
        self.distinct = distinct.astype(distinct.dtype.categories.dtype) if is_categorical else distinct
        self.numbers, self.is_blank = None, self.codes < 0
        if self.distinct.dtype.kind not in "mM":
            if min(map(len, texts := self.texts), default=0) <= len("NA"):
                self.is_blank |= np.isin(self.codes, [at for at, text in enumerate(texts) if text in ("", ".", "NA")])
            if np.mean(~np.isnan(_as_numbers(texts[:: 1 + len(texts) // 100]))) > 0.5:
                self.numbers = _as_numbers(texts)
        if self.is_blank.any():
            return
        self.categories = named_attempts(column, slice(None))
        if self.numbers is None or self.categories is not None:
            return
        if (is_bad := ~(np.isfinite(self.numbers) & (self.numbers >= 0))).any():
            bad = is_bad[self.codes]
            raise ValueError(f"The attempt is negative or not a number: {column.examples(bad)} {column.place(bad)}.")

    @cached_property
    def texts(self) -> list[str]:
        return tidy_all(np.asarray(self.distinct, object if self.distinct.dtype.kind in "mM" else None))

    def attempts(self, unit: Array) -> Array | None:
        """The attempts, if the column counts them."""
        if self.categories is not None:
            return self.categories.get_indexer(self.distinct)[self.codes] + 1
        if self.numbers is None:
            return None
        is_odd = ((self.numbers > _MOST_ATTEMPTS) | (self.numbers % 1 != 0)).take(self.codes)
        if 2 * np.count_nonzero(is_odd) > len(is_odd) or (
            len(self.numbers) == len(self.codes) and np.median(self.numbers) > 2 * np.bincount(unit).max()
        ):
            return None
        if is_odd.any():
            raise ValueError(
                f"The attempt is fractional or too large: {self.column.examples(is_odd)} {self.column.place(is_odd)}. "
                "If that is a missing-value code, give the call its number."
            )
        return self.numbers.astype(narrow_type(self.numbers.max())).take(self.codes)

    def ranks(self, reading: TimeReading) -> Array:
        """Each call's place among the distinct instants."""
        instants, places = np.unique(reading.instants, return_inverse=True)
        return places.astype(narrow_type(len(instants))).take(self.codes)

    def readings(self, time_format: str | None, is_alone: bool | None, notes: Notes) -> list[TimeReading]:
        """`is_alone` is None for a column after the first, which may hold times of day."""
        name = self.column.name
        if self.categories is not None:
            return [TimeReading("categories", self.categories.get_indexer(self.distinct))]
        if self.distinct.dtype.kind == "m":
            if is_alone and time_format is None and self.distinct.max() < pd.Timedelta(days=1):
                notes.warn(
                    "call_order",
                    f"Column {name!r} was read as durations. If they are times of day, {_name_the_date()}.",
                )
            return [TimeReading("durations", self.distinct.asi8)]
        if self.numbers is not None and time_format in (None, AS_NUMBERS):
            plain = TimeReading("plain numbers", self.numbers)
            return [plain] if time_format else self._of_numbers(plain, is_alone, notes)
        found, is_unread = read_times(self.distinct, time_format)
        if not found:
            refuse_times(
                self.column,
                is_unread[self.codes],
                time_format,
                "The attempt is neither a number nor a date in one format",
            )
        # A spreadsheet gives a time of day the date 1899 or 1900.
        is_dateless = not found[0].has_date or (time_format is None and found[0].local.max() < -25_000 * DAY)
        if is_alone is not None and is_dateless:
            raise ValueError(
                f"Column {name!r} holds times of day with no date, such as {self.texts[0]!r}, which cannot order calls "
                f"made on different days: {_name_the_date()}. If all were made on one day, give "
                f"{option('time_format', '%H:%M')} or the like."
            )
        if found[0].may_lack_pm:
            notes.warn(
                "call_order",
                f"The hours in column {name!r} run from 1 to 12 with no am or pm, and were read on the 24-hour clock. "
                "If afternoons are among them, a day's calls may be out of order: export them again.",
            )
        if not found[0].has_year:
            notes.append(f"The dates in column {name!r} have no year, and were taken to begin after their longest gap.")
        return found

    def _of_numbers(self, plain: TimeReading, is_alone: bool | None, notes: Notes) -> list[TimeReading]:
        """Numbers may be dates that lack their separators, or times of day."""
        numbers = plain.local
        name = self.column.name
        # Spreadsheets and statistics programs count days, or seconds, from some date long ago.
        counts_days = numbers.min() > 10_000 and numbers.max() < 80_000 and np.ptp(numbers) < 2000
        dates = [] if counts_days or is_alone is None else read_times(self.distinct, None)[0]
        dates = [each for each in dates if np.ptp(each.local) < 2000 * DAY]
        if dates and dates[0].has_year and len(numbers) >= _SURE_DATES:
            notes.append(f"The numbers in column {name!r} were read as dates, with {dates[0].how}.")
            return dates
        is_serial = len(numbers) == len(self.codes) and not (numbers % 1).any()
        if is_alone and (counts_days or is_serial or numbers.min() > 1e7):
            notes.append(f"Column {name!r} does not count attempts, so it was used only to order each unit's calls.")
        elif is_alone and not dates:
            notes.warn(
                "call_order",
                f"Column {name!r} holds numbers that are neither attempts nor dates, such as {self.texts[0]!r}. Each "
                f"unit's calls were sorted by them. If they are times of day, {_name_the_date()}; if that order is "
                f"right, give {option('time_format', AS_NUMBERS)}.",
            )
        return [plain, *dates]


def _as_numbers(texts: list[str]) -> Array:
    return pd.to_numeric(np.array(fold_all(texts).split("\n"), object), errors="coerce").astype(float)


def _name_the_date() -> str:
    return f"name the column of dates first, as in {option('attempt', ['date', 'time'])}"


def _ranks(unit: Array, keys: list[Array]) -> tuple[Array, Array]:
    """From whole-number keys: each call's place among its unit's, and a mask of those that tie with the one before."""
    joint = unit.astype(np.int64)
    for at, key in enumerate(keys):
        joint = np.unique(joint, return_inverse=True)[1] if at else joint
        joint *= int(key.max()) + 1
        joint += key
    order = stable_order(joint)
    unit, joint, position = unit[order], joint[order], np.arange(len(unit), dtype=narrow_type(len(unit)))
    attempt = np.empty_like(position)
    is_tied = np.empty(len(unit), bool)
    attempt[order] = position - np.maximum.accumulate(position * np.r_[True, unit[1:] != unit[:-1]]) + 1
    is_tied[order] = np.r_[False, joint[1:] == joint[:-1]]
    return attempt, is_tied


def _checked_direction(attempt: Array, unit: Array, is_contact: Array, source: str, notes: Notes) -> Array:
    """Calls end with contact far more often than they begin with it and end without."""
    sizes = np.bincount(unit).astype(attempt.dtype)
    begins, ends = np.zeros((2, len(sizes)), bool)
    begins[unit.compress(is_contact & (attempt == 1))] = True
    ends[unit.compress(is_contact & (attempt == sizes.take(unit)))] = True
    if (n_backwards := np.count_nonzero(begins > ends)) > 3 * np.count_nonzero(begins < ends) + 10:
        notes.warn(
            "call_order",
            f"In the order of {source}, {counted(n_backwards, 'unit')} were reached at the first call and not at the "
            "last. If the latest call comes first, sort the log, or name the calls' numbers or times in "
            f"{option('attempt')}.",
        )
    return attempt


def _as_recorded(column: Column, unit: Array, attempt: Array, is_contact: Array, notes: Notes) -> Array:
    is_used = np.zeros((int(attempt.max()) + 1, int(unit.max()) + 1), bool)
    slot = attempt.astype(narrow_type(is_used.size))
    slot *= is_used.shape[1]
    slot += unit
    is_used.ravel()[slot] = True
    if np.count_nonzero(is_used) < len(slot):
        remedy = (
            "If numbering starts again when a unit is reissued, name the column of the issue before it in "
            f"{option('attempt')}, or order the calls by a time."
        )
        if (clash := np.isin(slot, np.intersect1d(slot[is_contact], slot[~is_contact]))).any():
            raise ValueError(
                f"A unit has the same attempt number twice {column.place(clash)}, once reached and once not. {remedy}"
            )
        repeated = pd.Index(slot).duplicated()
        notes.warn(
            "attempt_numbers",
            f"A unit's attempt number is repeated {column.place(repeated)}; each was counted once. {remedy}",
        )
    n_units = np.count_nonzero(is_used.any(axis=0))
    shift = int(2 * np.count_nonzero(is_used[0]) > n_units)
    if shift:
        notes.append(f"Column {column.name!r} counts from 0, so 1 was added to each attempt.")
    elif is_used[0].any():
        raise ValueError(
            f"Most units start at attempt 1, but a call is numbered 0 {column.place(attempt == 0)}. Remove such rows "
            "if they are no attempts, or number them."
        )
    has_gap = np.zeros_like(is_used[0])
    for before, after in pairwise(is_used[1 - shift :]):
        has_gap |= after & ~before
    if n_gaps := np.count_nonzero(has_gap):
        sentence = (
            f"The numbers in column {column.name!r} have gaps for {counted(n_gaps, 'unit')}. Each skipped number was "
            "counted as an attempt that reached nobody."
        )
        used = np.flatnonzero(is_used.any(axis=1))
        if n_gaps > _MANY_GAPS * n_units:
            notes.warn("attempt_numbers", f"{sentence} If they are days or the like, number each unit's calls 1, 2, 3.")
        elif len(lone := used[1:][np.diff(used) > _LONE_GAP]):
            far = attempt >= lone[0]
            notes.warn(
                "attempt_numbers",
                f"{sentence} If {column.examples(far)} {column.place(far)} is a missing-value code, correct it.",
            )
        else:
            notes.append(sentence)
    return attempt + shift
