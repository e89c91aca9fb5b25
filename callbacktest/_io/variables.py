"""Columns that may hold either numbers or categories."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from callbacktest._data.categories import MAX_CATEGORIES, are_labels
from callbacktest._data.spelling import fold, quote
from callbacktest._io.codes import like_code, suspect_codes
from callbacktest._io.column import FileColumn
from callbacktest._io.labels import read_groups
from callbacktest._io.numbers import MISSING, cell_numbers, is_time, read_cell, read_numbers
from callbacktest._utils.messages import Notes

_MANY_TEXTS = 5000


def is_text(column: FileColumn, na_values: Sequence[object]) -> bool:
    """Whether a column holds labels, by the rule that `fit` follows. Numbers with a stray word do not."""
    if column.values.dtype.kind in "iuf":
        return False
    absent, sizes = MISSING | set(map(fold, na_values)), column.sizes
    # The commonest values settle it, and spare a long column of numbers a second reading.
    commonest = [
        at for at in np.argsort(-sizes, kind="stable")[: 4 * MAX_CATEGORIES] if fold(column.values[at]) not in absent
    ]
    cells = column.values[commonest]
    if {fold(cell) for cell in cells} <= {"true", "false"} or not all(
        isinstance(cell, str | Real) and not is_time(cell) for cell in cells
    ):
        return False
    is_word = np.array([np.isnan(read_cell(cell)[:2]).all() for cell in cells], bool)
    return bool(is_word.any() and column.order == "ranked") or are_labels(is_word, sizes[commonest])


def refuse_free_text(column: FileColumn) -> None:
    """Thousands of different words are neither numbers nor categories, and reading them all would take long."""
    if len(column.values) > _MANY_TEXTS and np.isnan(cell_numbers(column.values[:: len(column.values) // 100])).all():
        raise ValueError(
            f"Column {column.name!r} has {len(column.values):,} distinct values, such as "
            f"{quote(column.values[len(column.values) // 2])}, that are not numbers. Is it an ID, a date or free text?"
        )


def read_variable(
    column: FileColumn, decimal: str | None, delimiter: str | None, na_values: Sequence[object], notes: Notes
) -> Any:
    """Numbers if most cells are numbers, so that a stray word is an error; and else categories."""
    if is_text(column, na_values):
        return read_groups(column, None, [*na_values, *MISSING], notes)
    numbers = read_numbers(column, decimal, delimiter, notes, na_values)
    if (suspects := suspect_codes(column, numbers)).any():
        notes.warn(
            f"Column {column.name!r} has values that look like missing-value codes: {column.cite(suspects)}. They "
            "were read as they are."
        )
    return numbers[column.codes]


def check_weights(column: FileColumn, numbers: np.ndarray, notes: Notes) -> None:
    """Weights differ widely between strata by design, so only those also spelled like a code are suspect."""
    suspects = suspect_codes(column, numbers)
    suspects[suspects] = [number > 9 and like_code(number) for number in numbers[suspects]]
    if suspects.any():
        notes.warn(
            f"Column {column.name!r} has weights that look like missing-value codes: {column.cite(suspects)}. They "
            "were read as weights; if they are not, correct them."
        )
