"""The outcome column: numbers, labelled codes or categories."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.categories import doubt_labels
from callbacktest._data.spelling import fold, quote, tidy
from callbacktest._io.codes import suspect_codes
from callbacktest._io.column import FileColumn
from callbacktest._io.labels import read_groups
from callbacktest._io.numbers import MISSING, read_cell, read_numbers
from callbacktest._io.scales import check_order
from callbacktest._io.variables import is_text
from callbacktest._utils.messages import Notes, listed


def read_outcome(
    column: FileColumn,
    decimal: str | None,
    delimiter: str | None,
    na_values: Sequence[object],
    counts: np.ndarray | None,
    notes: Notes,
) -> tuple[Any, dict[float, str], set[str]]:
    """The cells, the label of each code if all have one, and the words that marked a missing value."""
    check_order(column, "answers", notes)
    if is_text(column, na_values):
        return _text_outcome(column, na_values, notes), {}, set()
    numbers = read_numbers(column, decimal, delimiter, notes, na_values)
    labels = _value_labels(column, numbers, notes)
    _check_outcome(column, numbers, counts, notes)
    return numbers[column.codes], labels, set(map(fold, column.words or column.values[np.isnan(numbers)]))


def _text_outcome(column: FileColumn, na_values: Sequence[object], notes: Notes) -> pd.Categorical:
    cells = read_groups(column, None, [*na_values, *MISSING], notes)
    for doubt in doubt_labels(column.name, list(cells.categories)):
        notes.warn(doubt)
    if column.order == "ranked":
        return cells.as_ordered()
    if len(cells.categories) == 2:
        zero, one = map(quote, cells.categories)
        notes.append(f"In column {column.name!r}, {zero} counts as 0 and {one} as 1.")
    else:
        notes.append(
            f"Column {column.name!r} was read as {len(cells.categories):,} categories with no order. If they have "
            "one, number them."
        )
    return cells


def _value_labels(column: FileColumn, numbers: np.ndarray, notes: Notes) -> dict[float, str]:
    """The label of each code, if every answer has one and they are not themselves numbers. Any coding is noted."""
    codes = np.unique(numbers[~np.isnan(numbers)]).tolist() if column.labels else []
    labels = {code: tidy(column.labels[code]) for code in codes if tidy(column.labels.get(code))}
    if not labels or all(abs(read_cell(label).point) >= 0 for label in labels.values()):
        return {}
    coding = listed((f"{tidy(code)} = {quote(label)}" for code, label in labels.items()), 12)
    advice = " If they have no order, use the basis 'categories'." * (len(labels) == len(codes) > 2)
    notes.append(f"Column {column.name!r} is analysed by its codes: {coding}.{advice}")
    uses = Counter(labels.values())
    distinct = {code: label if uses[label] == 1 else f"{label} ({tidy(code)})" for code, label in labels.items()}
    return distinct if len(labels) == len(codes) else {}


def _check_outcome(column: FileColumn, numbers: np.ndarray, counts: np.ndarray | None, notes: Notes) -> None:
    suspects = suspect_codes(column, numbers, counts)
    if suspects.any():
        codes = [tidy(round(float(code), 3)) for code in np.unique(numbers[suspects])]
        labels = [
            f"{tidy(code)} is {quote(column.labels[code])}"
            for code in np.unique(numbers[suspects])
            if code in column.labels
        ]
        meanings = f" ({listed(labels, 12)})" * bool(labels)
        notes.warn(
            f"Column {column.name!r} has values that look like missing-value codes: {column.cite(suspects)}. "
            f"They were read as answers{meanings}. If they are not, give na_values=[{', '.join(codes)}] "
            f"(--na-values={','.join(codes)})."
        )
    relabelled = [code for code, label in column.labels.items() if abs(read_cell(label).point) >= 0]
    relabelled = [code for code in relabelled if read_cell(column.labels[code]).point != code]
    if len(relabelled) > 1:
        notes.warn(
            f"Column {column.name!r} holds codes whose labels are other numbers ({tidy(relabelled[0])} is "
            f"labelled {quote(column.labels[relabelled[0]])}). The codes were used; if the labels are the "
            "outcome, decode the column first."
        )
