"""Which rows are units: not further headers, nor calls, nor rows that lack what ``fit`` needs."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import special

from callbacktest._data.numerals import MISSING, read_cell
from callbacktest._data.spelling import fold, loose, quote, tidy
from callbacktest._io.formats.column import FileColumn, Wanted
from callbacktest._io.formats.dispatch import DataFile
from callbacktest._io.formats.numbers import cell_numbers
from callbacktest._utils.messages import Notes, counted, for_caller, held_warnings, listed, option

MOST_EXTRA_HEADERS = 3
# Below this many rows, a value that occurs once says nothing.
_LEAST_ROWS = 20
_MAY_BE_IDS = [
    "*id",
    "*id_*",
    "*idno",
    "*case*",
    "*serial*",
    "*key",
    "*unit*",
    "*addr*",
    "*hh*",
    "*number",
    "*_no",
    "*nr",
]
_RARELY = 1e-4
_SAMPLE_VALUES = 300
_ENOUGH_ROWS = 10_000


def without_extra_headers(columns: list[FileColumn], notes: Notes) -> list[FileColumn]:
    """Leave out rows under the header that describe the columns, as survey platforms' exports have."""
    n_rows = len(columns[0].rows)
    if n_rows < _LEAST_ROWS:
        return columns
    n_extra = 0
    while n_extra < MOST_EXTRA_HEADERS and _describes(columns, n_extra):
        n_extra += 1
    if n_extra:
        texts = listed(quote(text) for column in columns if (text := tidy(column.values[column.codes[0]])))
        notes.append(f"Left out {counted(n_extra, 'row')} of further headers, from row {columns[0].rows[0]}: {texts}.")
        columns = [column.take(np.arange(n_rows) >= n_extra) for column in columns]
    _refuse_second_table(columns)
    return columns


def _describes(columns: list[FileColumn], row: int) -> bool:
    """Each cell is blank or a word that the data below never use, and that cannot be just a rare label or an ID."""
    n_words = 0
    is_among_numbers = False
    for column in columns:
        cell = column.values[column.codes[row]]
        top = column.codes[MOST_EXTRA_HEADERS:_SAMPLE_VALUES]
        if fold(cell) in MISSING:
            continue
        if (
            not isinstance(cell, str)
            or np.isfinite(read_cell(cell)[:2]).any()
            or column.codes[row] in column.codes[MOST_EXTRA_HEADERS:]
        ):
            return False
        below = [value for value in column.values[np.unique(top)] if fold(value) not in MISSING]
        are_numbers = bool(below) and np.isfinite(cell_numbers(np.array(below, object))).mean() > 0.5
        if not are_numbers and _outline(cell) in map(_outline, below):
            return False
        # Where few texts repeat, a new one shows nothing.
        n_words += are_numbers or 2 * len(below) < len(top)
        is_among_numbers |= are_numbers
    return is_among_numbers or n_words > 1


def _outline(cell: object) -> str:
    """What other spellings of a label share, and so do IDs and dates of one kind."""
    return re.sub(r"\d+", "0", loose(cell))


def _refuse_second_table(columns: list[FileColumn]) -> None:
    if len(columns) < 2 or not all(
        column.values.dtype.kind in "OU" and column.name in column.values for column in columns
    ):
        return
    if (is_header := np.all([(column.values == column.name)[column.codes] for column in columns], axis=0)).any():
        raise ValueError(
            f"The header comes again in row {columns[0].rows[is_header][0]}, so the file holds more than one table. "
            "Keep the one to analyse, or remove the repeated headers if they are parts of one."
        )


def check_rows_are_units(y: pd.DataFrame, responded: np.ndarray, source: DataFile, name: str, notes: Notes) -> None:
    """In a call log, each attempt after the first follows one before it that got no answer."""
    group = y.iloc[:, 0].cat.codes.to_numpy()
    attempt = y.iloc[:, 1].to_numpy()
    first = np.fmin.reduce(attempt, initial=np.inf)
    later = np.flatnonzero(attempt > first)
    if len(later) < _LEAST_ROWS:
        return
    # Neighbouring rows show it if the log is sorted by unit, either way; if not, the counts do.
    later = later[:: 1 + len(later) // _ENOUGH_ROWS]
    neighbours = (np.clip(later + step, 0, len(y) - 1) for step in (-1, 1))
    follows = max(np.mean((attempt[at] == attempt[later] - 1) & (group[at] == group[later])) for at in neighbours)
    is_sorted = follows >= 0.95 and _is_beyond_chance(follows, attempt, later)
    if is_sorted or _counts_are_of_calls(group, attempt, first, responded) or _ids_repeat(attempt, source, name):
        notes.warn(
            "rows_are_calls",
            f"The file seems to have a row for each call: every later attempt in column {y.columns[1]!r} follows an "
            "earlier one. It was read as a row for each unit, which counts each fruitless call as a nonrespondent. For "
            f"call records, {for_caller('use first_contacts, or ')}name this file in {option('calls')} too.",
        )


def _is_beyond_chance(follows: float, attempt: np.ndarray, later: np.ndarray) -> bool:
    """Where nearly all units have one attempt, the row before nearly always has it anyway."""
    some = attempt[:: 1 + len(attempt) // _ENOUGH_ROWS].copy()
    by_chance = np.mean([np.mean(some == each - 1) for each in attempt[later[:200]]])
    return bool(special.bdtrc(round(follows * len(later)) - 1, len(later), by_chance) < _RARELY)


def _ids_repeat(attempt: np.ndarray, source: DataFile, name: str) -> bool:
    """Whether some column that may be an ID has each value once at each attempt up to its last."""
    if not (span := attempt.max() - (first := attempt.min())) < 100:
        return False
    if (np.diff(np.bincount((attempt - first).astype(np.int8), minlength=int(span) + 1)) > 0).any():
        return False
    with suppress(ValueError), held_warnings():
        order, *others = source.top().read(Wanted([name], _MAY_BE_IDS), Notes()).values()
        numbers = cell_numbers(order.values)[order.codes]
        is_later = numbers > numbers.min()
        for column in others if is_later.sum() >= _LEAST_ROWS else ():
            slots = column.codes * 1000.0 + numbers
            if len(np.unique(slots)) > 0.95 * len(slots) and np.isin(slots[is_later] - 1, slots).mean() > 0.9:
                return True
    return False


def _counts_are_of_calls(group: np.ndarray, attempt: np.ndarray, first: float, responded: np.ndarray) -> bool:
    """Whether each attempt has as many rows as the one before it had fruitless ones, in every group."""
    if np.count_nonzero(attempt == first + 1) != np.count_nonzero((attempt == first) & ~responded):
        return False
    if not attempt.max() - first < 100:
        return False
    stage = (attempt - first).astype(int)
    cell = (group + 1).astype(int) * (stage.max() + 1) + stage
    shape = (int(group.max()) + 2, stage.max() + 1)
    rows, fruitless = (
        np.bincount(each, minlength=shape[0] * shape[1]).reshape(shape) for each in (cell, cell[~responded])
    )
    return np.array_equal(rows[:, 1:], fruitless[:, :-1])


def incomplete_rows(
    y: pd.DataFrame,
    covariates: pd.DataFrame,
    responded: np.ndarray,
    counts: np.ndarray | None,
    has_design: bool,
    notes: Notes,
) -> np.ndarray:
    """A mask of the rows that lack what `fit` needs, each kind counted in a note."""
    lacks = {
        "no group": y.iloc[:, 0].isna().to_numpy(),
        "a missing covariate": covariates.isna().any(axis=1).to_numpy(),
    }
    if y.shape[1] > 1:
        is_reached = responded if y.shape[1] == 2 else responded | y.iloc[:, 2].fillna(False).to_numpy(dtype=bool)
        lacks["no attempt, though they answered or were reached"] = is_reached & y.iloc[:, 1].isna().to_numpy()
    if y.shape[1] > 2:
        lacks["no record of whether they were reached"] = y.iloc[:, 2].isna().to_numpy()
    is_dropped = np.zeros(len(y), bool)
    for what, mask in lacks.items():
        if (rows := mask & ~is_dropped).any():
            units = "" if counts is None else f" ({counted(counts[rows].sum(), 'unit')})"
            notes.append(
                f"{'Gave weight 0 to' if has_design else 'Left out'} {counted(rows.sum(), 'row')}{units} with {what}, "
                f"{(rows & responded).sum():,} of them with an outcome: {listed(y.index[rows])}."
            )
        is_dropped |= mask
    return is_dropped
