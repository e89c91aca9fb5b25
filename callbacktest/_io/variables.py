"""Columns that may hold either numbers or categories."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.categories import MAX_CATEGORIES, are_labels, doubt_labels
from callbacktest._data.spelling import fold, quote, tidy
from callbacktest._io.codes import suspect_codes
from callbacktest._io.column import FileColumn
from callbacktest._io.labels import read_groups
from callbacktest._io.numbers import MISSING, read_cell, read_numbers
from callbacktest._utils.messages import Notes, listed


def is_text(column: FileColumn, na_values: Sequence[object]) -> bool:
    """Whether a column holds labels, by the rule that `fit` follows. Numbers with a stray word do not."""
    if column.values.dtype.kind in "iuf":
        return False
    absent, sizes = MISSING | set(map(fold, na_values)), np.bincount(column.codes, minlength=len(column.values))
    # The commonest values settle it, and spare a long column of numbers a second reading.
    commonest = [
        at for at in np.argsort(-sizes, kind="stable")[: 4 * MAX_CATEGORIES] if fold(column.values[at]) not in absent
    ]
    cells = column.values[commonest]
    if {fold(cell) for cell in cells} <= {"true", "false"} or not all(isinstance(cell, str | Real) for cell in cells):
        return False
    is_word = np.array([np.isnan(read_cell(cell)[:2]).all() for cell in cells], bool)
    return bool(is_word.any() and column.order == "ranked") or are_labels(is_word, sizes[commonest])


def read_text_outcome(column: FileColumn, na_values: Sequence[object], notes: Notes) -> pd.Categorical:
    cells = read_groups(column, None, [*na_values, *MISSING], notes)
    for doubt in doubt_labels(column.name, list(cells.categories)):
        notes.warn(doubt)
    if column.order == "ranked":
        return cells.as_ordered()
    if len(cells.categories) == 2:
        notes.append(
            f"In column {column.name!r}, {quote(cells.categories[0])} counts as 0 and {quote(cells.categories[1])} as "
            "1."
        )
    else:
        notes.append(
            f"Column {column.name!r} was read as {len(cells.categories):,} categories with no order. If they have "
            "one, number them."
        )
    return cells


def outcome_labels(column: FileColumn, numbers: np.ndarray, notes: Notes) -> dict[float, str]:
    """The label of each code, if every answer has one and they are not themselves numbers. Any coding is noted."""
    codes = np.unique(numbers[~np.isnan(numbers)]).tolist()
    labels = {code: tidy(column.labels[code]) for code in codes if tidy(column.labels.get(code))}
    if not labels or all(abs(read_cell(label).point) >= 0 for label in labels.values()):
        return {}
    coding = listed((f"{tidy(code)} = {quote(label)}" for code, label in labels.items()), 12)
    advice = " If they have no order, use the basis 'categories'." * (len(labels) == len(codes) > 2)
    notes.append(f"Column {column.name!r} is analysed by its codes: {coding}.{advice}")
    uses = Counter(labels.values())
    distinct = {code: label if uses[label] == 1 else f"{label} ({tidy(code)})" for code, label in labels.items()}
    return distinct if len(labels) == len(codes) else {}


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
