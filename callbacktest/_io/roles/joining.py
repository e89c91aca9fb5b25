"""Bring a survey's files to one row for each unit, by their IDs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.records.identifiers import (
    Identifiers,
    are_plain,
    check_spellings,
    match_identifiers,
)
from callbacktest._data.spelling import fold_all, quote, tidy_all
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.options import ReadOptions
from callbacktest._io.roles.rows import MOST_EXTRA_HEADERS
from callbacktest._io.roles.table import BLANKS, LONGEST_BLANK, FileTable
from callbacktest._utils.messages import Notes, counted, held_warnings, option

ANSWERS = "file of answers"


@contextmanager
def inside(what: str, notes: Notes) -> Iterator[Notes]:
    """Say which file every error, warning and note is about."""
    own = Notes()
    try:
        with held_warnings() as held:
            yield own
    except ValueError as error:
        raise ValueError(f"In the {what}: {error}") from error
    codes = {each.message: each.code for each in held}
    for note in own:
        notes.warn(codes.get(note, ""), f"In the {what}: {note}", only_if=note in codes)


def identifier_cells(column: FileColumn) -> Column:
    if are_plain(column.values):
        return column.as_plain()
    return Column(column.name, text_cells(column, tidy_all(column.values)))


def text_cells(column: FileColumn, texts: list[str]) -> pd.Series:
    """The column under these texts for its distinct values, and missing where they say so."""
    values = np.array(texts, object)
    folded = fold_all(texts).split("\n")
    if min(map(len, folded), default=0) <= LONGEST_BLANK:
        values[[text in BLANKS for text in folded]] = None
    return column.as_categories(values)


def are_one_table(calls: FileTable, sample: FileTable, ids: list[Column]) -> bool:
    """Two sheets of a workbook are not."""
    is_alike = calls.rows[-1] == sample.rows[-1] and abs(len(calls.rows) - len(sample.rows)) <= MOST_EXTRA_HEADERS
    return bool(is_alike and Identifiers.of(ids).repeats())


def one_row_each(table: FileTable, names: list[str], units: Identifiers, options: ReadOptions) -> FileTable:
    """From a row for each call. A unit's own columns may be repeated, or given in any one of its rows."""
    first = units.first_rows
    check_spellings(units, table.notes)
    for name in names:
        column = table[name]
        positions = first.copy()
        if name not in options.names("id"):
            keys = (
                column.values
                if column.values.dtype.kind in "iuf"
                else np.array([text.rstrip(".") for text in fold_all(tidy_all(column.values)).split("\n")], object)
            )
            # A word such as NA gives way to a value, but may be a group's name.
            for rows in (
                np.flatnonzero((keys != "")[column.codes]) if keys.dtype == object else first,
                np.flatnonzero(~table.is_blank(name)),
            ):
                positions[units.codes[rows]] = rows
            value = pd.factorize(keys)[0][column.codes]
            for row in rows[value[rows] != value[positions[units.codes[rows]]]][:1]:
                cells = (
                    f"{quote(column.values[column.codes[at]])} in row {column.rows[at]}"
                    for at in (row, positions[units.codes[row]])
                )
                raise ValueError(
                    f"Unit {units.name(np.arange(len(units)) == units.codes[row])} has two values in column "
                    f"{column.name!r}: {' and '.join(cells)}. With a row for each call, a unit's own columns must "
                    f"agree or be blank. If one stands for no answer, list it in {option('na_values')}."
                )
        table = table.with_rows_of([name], positions)
    table.notes.append(f"The file's {counted(len(table.rows), 'row')} are the calls to {counted(len(first), 'unit')}.")
    return replace(table, rows=table.rows[first])


def match_answers(
    ids: list[FileColumn], units: Identifiers, has_answer: np.ndarray | None, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """The place in the sample of each row of answers, and the row of answers of each unit; -1 for none.

    If the rows are calls, `has_answer` is 2 for those with an answer, and 1 for those with only codes for no answer.
    """
    with inside(ANSWERS, notes):
        answered = Identifiers.of([identifier_cells(column) for column in ids])
    matches = match_identifiers(answered, units, ANSWERS, notes)
    places = matches[answered.codes]
    is_interview = np.ones(len(places), bool) if has_answer is None else has_answer == 2
    rows = np.flatnonzero((places >= 0) & is_interview)
    if (repeated := rows[np.bincount(places[rows])[places[rows]] > 1]).size:
        raise ValueError(
            f"The {ANSWERS} repeats an ID ({answered.columns[0].examples(repeated)}) "
            f"{answered.columns[0].place(repeated)}. Keep one interview for each unit."
        )
    if (is_stray := (places < 0) & is_interview).any():
        notes.warn(
            "unmatched_answers",
            f"Left out {counted(is_stray.sum(), 'row')} of answers whose ID is not in the sample: "
            f"{answered.name(matches < 0)}. If they belong to it, their units now count as nonrespondents.",
        )
    positions = np.full(len(units), -1)
    if has_answer is not None:
        coded = np.flatnonzero((places >= 0) & (has_answer == 1))
        positions[places[coded]] = coded
    positions[places[rows]] = rows
    return places, positions
