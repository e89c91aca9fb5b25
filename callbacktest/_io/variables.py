"""Columns that may hold either numbers or categories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from callbacktest._data.spelling import fold
from callbacktest._io.codes import suspect_codes
from callbacktest._io.column import FileColumn
from callbacktest._io.labels import read_groups
from callbacktest._io.numbers import MISSING, read_cell, read_numbers
from callbacktest._utils.messages import Notes


def read_variable(
    column: FileColumn, decimal: str | None, delimiter: str | None, na_values: Sequence[object], notes: Notes
) -> Any:
    """Numbers if most cells are numbers, so that a stray word is an error; and else categories."""
    absent = MISSING | set(map(fold, na_values))
    sizes = np.bincount(column.codes, minlength=len(column.values))
    commonest = [at for at in np.argsort(-sizes)[:200] if fold(column.values[at]) not in absent]
    n_words = sum(sizes[at] for at in commonest if np.isnan(read_cell(column.values[at])[:2]).all())
    if 2 * n_words > sizes[commonest].sum():
        return read_groups(column, None, [*na_values, *MISSING], notes)
    numbers = read_numbers(column, decimal, delimiter, notes, na_values)
    if (suspects := suspect_codes(column, numbers)).any():
        notes.warn(
            f"Column {column.name!r} has values that look like missing-value codes: {column.cite(suspects)}. They "
            "were read as they are."
        )
    return numbers[column.codes]
