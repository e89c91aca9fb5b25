"""Columns of answers and other measurements: numbers, labelled codes or categories."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.auxiliaries import MAX_VALUES
from callbacktest._data.categories import MAX_CATEGORIES, are_labels, label_findings
from callbacktest._data.columns import Column
from callbacktest._data.numerals import MISSING, read_cell
from callbacktest._data.outcomes import check_outcomes
from callbacktest._data.records.identifiers import is_identifier
from callbacktest._data.spelling import NUMBER, as_numbers, fold, quote, tidy
from callbacktest._data.totals.bands import read_band
from callbacktest._data.totals.headings import is_figure
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.numbers import cell_numbers, is_time, read_numbers
from callbacktest._io.roles.missing import like_code, suspect_codes
from callbacktest._io.roles.names import check_label_codes, read_groups
from callbacktest._io.roles.scales import check_order, lists_answers, with_plain_numbers
from callbacktest._io.roles.table import FileTable
from callbacktest._utils.messages import Notes, first_few, listed, option

_MANY_TEXTS = 5000
_FEW_VALUES = 20


def read_outcome(table: FileTable, name: str, counts: np.ndarray | None) -> tuple[Any, dict[float, str], set[str]]:
    """The cells, the label of each code if all have one, and the words that marked a missing value."""
    column = table[name]
    na_values = table.declared[name]
    notes = table.notes
    check_order(column, "answers", notes)
    if is_text(column, na_values) or lists_answers(table, name):
        return _text_outcome(column, na_values, notes), {}, set()
    numbers = table.numbers(name)
    labels = _value_labels(column, numbers, notes)
    _check_outcome(column, numbers, counts, notes)
    return numbers.take(column.codes), labels, set(map(fold, column.words or column.values[np.isnan(numbers)]))


def _text_outcome(column: FileColumn, na_values: Sequence[object], notes: Notes) -> pd.Categorical:
    cells = read_groups(column, None, [*na_values, *MISSING], notes)
    for finding in label_findings(column.name, list(cells.categories)):
        notes.warn(finding.code, finding.message)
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
        codes = [int(code) if code.is_integer() else round(code, 3) for code in np.unique(numbers[suspects]).tolist()]
        labels = [
            f"{tidy(code)} is {quote(column.labels[code])}"
            for code in np.unique(numbers[suspects])
            if code in column.labels
        ]
        meanings = f" ({listed(labels, 12)})" * bool(labels)
        notes.warn(
            "missing_code",
            f"Column {column.name!r} has values that look like missing-value codes: {column.cite(suspects)}. "
            f"They were read as answers{meanings}. If they are not, give {option('na_values', codes)}.",
        )
    _check_numeric_labels(column, notes)


def _check_numeric_labels(column: FileColumn, notes: Notes) -> None:
    relabelled = [code for code, label in column.labels.items() if abs(read_cell(label).point) >= 0]
    relabelled = [code for code in relabelled if read_cell(column.labels[code]).point != code]
    if len(relabelled) > 1:
        notes.warn(
            "numeric_labels",
            f"Column {column.name!r} holds codes whose labels are other numbers ({tidy(relabelled[0])} is "
            f"labelled {quote(column.labels[relabelled[0]])}). The codes were used; if the labels are the "
            "values, decode the column first.",
        )


def is_text(column: FileColumn, na_values: Sequence[object]) -> bool:
    """Whether a column holds labels, by the rule that `fit` follows. Numbers with a stray word do not."""
    if column.values.dtype.kind in "iuf":
        return False
    absent = MISSING | set(map(fold, na_values))
    sizes = column.sizes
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


def read_variable(table: FileTable, name: str, classifies: bool = False) -> Any:
    """Numbers if most cells are numbers, so that a stray word is an error; and else categories."""
    column = table[name]
    na_values = table.declared[name]
    notes = table.notes
    if is_text(column, na_values) or lists_answers(table, name, classifies):
        return read_groups(column, None, [*na_values, *MISSING], notes)
    column = with_plain_numbers(column, notes)
    numbers = read_numbers(column, table.decimal, notes, na_values)
    if (suspects := suspect_codes(column, numbers)).any():
        notes.warn(
            "missing_code",
            f"Column {column.name!r} has values that look like missing-value codes: {column.cite(suspects)}. They "
            "were read as they are.",
        )
    return numbers[column.codes]


def read_auxiliary(table: FileTable, name: str, classifies: bool, is_categorical: bool) -> tuple[Any, dict[float, str]]:
    """The cells, and the label of each code if all have one.

    A column that `classifies` is read as the groups are, unless numbers would say all that its cells do. So is any
    other with few values, if one of them is a band such as 5+.
    """
    column = table[name]
    words = _not_numbers(column, table.declared[name]) if len(column.values) <= _FEW_VALUES else []
    is_banded = bool(words) and all(map(read_band, words))
    if is_banded or (classifies and loses_by_numbers(column, table.declared[name])):
        return read_classes(table, name), {}
    cells = read_variable(table, name, classifies)
    if isinstance(cells, pd.Categorical):
        return cells, {}
    labels = _value_labels(column, cells, Notes())
    if not labels:
        _check_numeric_labels(column, table.notes)
    if is_categorical and not labels:
        return pd.Categorical(pd.Series(cells).convert_dtypes().astype(object)), {}
    return cells, labels


def read_classes(table: FileTable, name: str) -> pd.Categorical:
    """A column as its cells spell it. Numbers and bands are in their own order, so that 10+ comes after 9."""
    cells = read_groups(table[name], None, [*table.declared[name], *MISSING], table.notes)
    bands = {label: read_band(label) for label in cells.categories}
    if table[name].order != "none" or not all(bands.values()):
        return cells
    ends = {label: (band.low, band.high) for label, band in bands.items() if band}
    return cells.reorder_categories(sorted(ends, key=ends.__getitem__))


def _given(column: FileColumn, na_values: Sequence[object]) -> list[Any]:
    absent = MISSING | set(map(fold, na_values))
    return [cell for cell in column.values.tolist() if fold(cell) not in absent]


def _not_numbers(column: FileColumn, na_values: Sequence[object]) -> list[Any]:
    """The cells that are neither numbers nor missing."""
    return [cell for cell in _given(column, na_values) if not is_figure(cell)]


def loses_by_numbers(column: FileColumn, na_values: Sequence[object]) -> bool:
    """Whether a column of codes has one that is no number, as 5+ is not; or two that are one, as 1.1 and 1.10 are."""
    if column.values.dtype.kind == "f" or len(column.values) > _MANY_TEXTS:
        return False
    texts = list(dict.fromkeys(map(tidy, _given(column, na_values))))
    if {fold(text) for text in texts} <= {"true", "false"} or any(map(is_time, texts)):
        return False
    numbers = cell_numbers(np.array(texts, object))
    # A top code among very many amounts is still an amount.
    if np.isnan(numbers).any():
        return len(texts) <= MAX_VALUES
    plain = [fold(text).replace(",", ".") for text in texts]
    return all(map(NUMBER.fullmatch, plain)) and len(set(map(float, plain))) < len(set(as_numbers(plain)))


def check_item(name: str, cells: Any, groups: pd.Categorical, is_filter: bool) -> None:
    """Refuse what the weighter could not analyse. A filter question need not have been put to every group."""
    is_given = ~check_outcomes(pd.DataFrame({name: cells})).is_missing
    if (
        is_given.any()
        and not is_filter
        and (is_silent := ~groups.categories.isin(groups[is_given].dropna().unique())).any()
    ):
        raise ValueError(f"Nobody in group {first_few(groups.categories[is_silent])} answered it.")
    if not is_given.any():
        raise ValueError("Nobody answered it.")
    if is_identifier(Column(name, pd.Series(cells))):
        raise ValueError("It looks like an ID: it gives every unit a whole number of its own.")


def read_covariate(table: FileTable, name: str) -> pd.Categorical:
    cells = read_groups(table[name], None, table.declared[name], table.notes)
    remedy = "That is sound if many units have them; if few do, merge them."
    check_label_codes(table[name], cells, "categories of their own", remedy, table.notes)
    return cells


def read_counts(table: FileTable, name: str) -> np.ndarray:
    column = table[name]
    numbers = table.numbers(name)
    if (wrong := ~((numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers)))).any():
        raise ValueError(
            f"Column {column.name!r} must count units in whole numbers from 0, but has {column.cite(wrong)}. "
            f"Correct them; give {option('decimal', ',')} if points separate thousands, or use {option('weights')} "
            "for survey weights."
        )
    return numbers.astype(np.int64)[column.codes]


def read_weights(table: FileTable, name: str) -> np.ndarray:
    """Weights differ widely between strata by design, so only those also spelled like a code are suspect."""
    column = table[name]
    numbers = table.numbers(name)
    notes = table.notes
    suspects = suspect_codes(column, numbers)
    suspects[suspects] = [number > 9 and like_code(number) for number in numbers[suspects]]
    if suspects.any():
        notes.warn(
            "missing_code",
            f"Column {column.name!r} has weights that look like missing-value codes: {column.cite(suspects)}. They "
            "were read as weights; if they are not, correct them.",
        )
    return numbers[column.codes]
