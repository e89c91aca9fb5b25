"""Who was reached, and when: from a column of the survey file, or from call records."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.attempts import truth_of
from callbacktest._data.columns import Column
from callbacktest._data.records.contacts import find_contacts
from callbacktest._data.records.results import count_results
from callbacktest._data.spelling import NUMBER, fold, tidy
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.dispatch import check_table, read_columns
from callbacktest._io.formats.numbers import MISSING
from callbacktest._io.options import ReadOptions, Source
from callbacktest._io.roles.names import NEVER_A_NAME
from callbacktest._io.roles.table import FileTable
from callbacktest._utils.messages import Notes, counted, first_few, held_warnings, in_rows, option


def read_reached(column: FileColumn, codes: Sequence[object] | None, na_values: Sequence[object], notes: Notes) -> Any:
    """True, false or missing for each row."""
    cells = _cells(column, column.names, [*na_values, *(MISSING if codes is None else ())])
    if codes is not None:
        is_given, is_reached = count_results(cells.values, f"column {column.name!r}", _by_label(codes, [column]), notes)
        return pd.arrays.BooleanArray(is_reached, ~is_given)
    # Labels come first, since surveys often code yes and no as 1 and 2.
    truths = np.array([truth_of(name) for name in column.names])
    truths = np.where(np.isnan(truths), [truth_of(value) for value in column.values], truths)[column.codes]
    if (unclear := np.isnan(truths) & cells.values.notna().to_numpy()).any():
        raise ValueError(
            f"Whether a unit was reached must be true or false, or 1 or 0; got {cells.examples(unclear)} "
            f"{cells.place(unclear)}. If these are codes, list those that mean reached in {option('reached_codes')}."
        )
    return pd.arrays.BooleanArray(truths == 1, np.isnan(truths))


def read_contacts(table: FileTable, options: ReadOptions) -> tuple[pd.DataFrame, Callable[[np.ndarray], str]]:
    """The `first_contacts` of each row of the survey, and a way to say why some rows were not reached."""
    names, notes = options.names("result"), table.notes
    sample = Column("row", pd.Series(table.rows, table.rows)) if options.id is None else _identifiers(table[options.id])
    unit, order = sample, None
    if options.calls is None:
        columns = [table[name] for name in names]
    else:
        columns, unit, order = _read_log(options.calls, options, notes)
    results = [
        _cells(each, each.names, table.declared.get(name, ())) for name, each in zip(names, columns, strict=True)
    ]
    contacts = find_contacts(unit, order, results, _by_label(options.reached_codes or [], columns), sample, notes)

    def explain(unreached: np.ndarray) -> str:
        silent = contacts.index[unreached & (contacts["attempt"] == 0).to_numpy()]
        if len(silent):
            examples = first_few(unit.values.unique()[:3])
            return f"No call is recorded for ID {first_few(silent)}; the log has IDs such as {examples}."
        theirs = unit.values.isin(contacts.index[unreached])
        seen = pd.concat([each.values[theirs] for each in results]).dropna().value_counts()
        if not len(seen):
            return "None of their results is listed as reached."
        return f"Their results are {first_few(seen.index)}: is one missing from {option('reached_codes')}?"

    return contacts, explain


def _read_log(calls: Source, options: ReadOptions, notes: Notes) -> tuple[list[FileColumn], Column, Column | None]:
    """The columns of results, of IDs, and of attempts or times."""
    names, n_results = (
        options.names("result", "calls_id" if options.calls_id else "id", "attempt"),
        len(options.names("result")),
    )
    own = Notes()
    try:
        with held_warnings() as held:
            columns, _ = read_columns(
                calls, names, None, options.calls_sheet, options.encoding, None, own, (), "calls_sheet"
            )
        check_table(columns)
    except ValueError as error:
        raise ValueError(f"In the call log: {error}") from error
    for note in own:
        (notes.warn if note in map(str, held) else notes.append)(f"In the call log: {note}")
    unit, *order = columns[n_results:]
    return columns[:n_results], _identifiers(unit), _order(order[0]) if order else None


def _cells(column: FileColumn, texts: Sequence[str], na_values: Sequence[object]) -> Column:
    """The column under these texts, missing where it is blank or declared so."""
    # "NA" is not among these: in a call log it often stands for "no answer".
    words = NEVER_A_NAME | {"nan", "null"} | set(map(fold, na_values))
    values = [
        None if fold(text) in words or fold(value) in words else text
        for text, value in zip(texts, column.values, strict=True)
    ]
    return column.as_column(np.array(values, dtype=object))


def _identifiers(column: FileColumn) -> Column:
    return _cells(column, list(map(tidy, column.values)), ())


def _order(column: FileColumn) -> Column:
    # Stata's `encode` numbers the texts "1", "10", "2" as 1, 2, 3: the labels are then the attempts.
    names = column.names
    texts = names if all(NUMBER.fullmatch(name) for name in names if name) else list(map(tidy, column.values))
    cells = _cells(column, texts, ())
    if column.order == "ranked" and texts is not names:
        return Column(cells.name, cells.values.astype(pd.CategoricalDtype([text for text in texts if text], True)))
    return cells


def _by_label(codes: Sequence[object], columns: list[FileColumn]) -> list[Any]:
    """A labelled result may be listed by its label or by its code."""
    labels = {tidy(code): label for column in columns for code, label in column.labels.items()}
    return [labels.get(tidy(code), code) for code in codes]


def add_contacts(
    y: pd.DataFrame,
    contacts: pd.DataFrame,
    chosen: np.ndarray,
    responded: np.ndarray,
    explain: Callable[[np.ndarray], str] | None,
) -> None:
    """Give `y` its last two columns. A respondent that no call reached is an error, or else has no attempt."""
    is_unreached = np.zeros(len(chosen), bool)
    is_unreached[chosen] = responded & ~contacts["reached"].to_numpy()[chosen]
    if is_unreached.any() and explain is not None:
        raise ValueError(
            f"No call reached {counted(is_unreached.sum(), 'respondent')}, {in_rows(y.index[is_unreached[chosen]])} of "
            f"the sample. {explain(is_unreached)} To leave them out, give {option('drop_incomplete', True)}."
        )
    y.insert(1, "attempt", contacts["attempt"].mask(is_unreached).to_numpy(dtype=float)[chosen], allow_duplicates=True)
    y.insert(2, "reached", pd.array((contacts["reached"] | is_unreached)[chosen], "boolean"), allow_duplicates=True)
