"""Who was reached, and when: from a column of the survey file, or from call records."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.attempts import truth_of
from callbacktest._data.call_results import count_results
from callbacktest._data.columns import Column
from callbacktest._data.contacts import find_contacts
from callbacktest._data.spelling import NUMBER, fold, tidy
from callbacktest._io.column import FileColumn
from callbacktest._io.formats import check_table, read_columns
from callbacktest._io.labels import NEVER_A_NAME
from callbacktest._io.numbers import MISSING
from callbacktest._io.source import Source
from callbacktest._utils.messages import Notes, counted, first_few, held_warnings, in_rows


@dataclass(frozen=True)
class Fieldwork:
    """The arguments of `read_survey` that say where the attempts and contacts are recorded."""

    attempt: str | None
    reached: str | None
    calls: Source | None
    id: str | None
    results: list[str]
    reached_codes: list[Any] | None
    calls_id: str | None
    calls_sheet: str | int | None

    def __post_init__(self) -> None:
        has_log, has_codes = self.calls is not None, self.reached_codes is not None
        faults = {
            "Give reached (--reached) or call records, not both.": self.reached and (has_log or self.results),
            "reached (--reached) needs attempt (--attempt).": self.reached and not self.attempt,
            "calls (--calls) needs id (--id), the column that names each unit in both files.": has_log and not self.id,
            "calls (--calls) needs result (--result), the column of each call's result.": has_log and not self.results,
            "result (--result) needs reached_codes (--reached-codes), the results that count as reaching a unit.": (
                self.results and not has_codes
            ),
            "reached_codes (--reached-codes) needs result (--result) or reached (--reached).": (
                has_codes and not (self.results or self.reached)
            ),
            "calls_id (--calls-id) and calls_sheet (--calls-sheet) need calls (--calls).": (
                not has_log and (self.calls_id or self.calls_sheet)
            ),
            "id (--id) needs call records: calls (--calls) or result (--result).": self.id and not self.results,
            "With result (--result) and attempt (--attempt), name the file of calls with calls (--calls).": (
                self.results and self.attempt and not has_log
            ),
        }
        for message, is_fault in faults.items():
            if is_fault:
                raise ValueError(message)

    @property
    def survey_columns(self) -> list[str]:
        """Those to read from the survey file itself."""
        names = [self.id] if self.calls is not None else [self.id, self.attempt, self.reached, *self.results]
        return [name for name in names if name is not None]


def read_reached(column: FileColumn, codes: list[Any] | None, na_values: Sequence[object], notes: Notes) -> Any:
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
            f"{cells.place(unclear)}. If these are codes, list those that mean reached in reached_codes "
            "(--reached-codes)."
        )
    return pd.arrays.BooleanArray(truths == 1, np.isnan(truths))


def read_contacts(
    fieldwork: Fieldwork,
    survey: Mapping[str, FileColumn],
    declared: Mapping[str, list[Any]],
    encoding: str | None,
    notes: Notes,
) -> tuple[pd.DataFrame, Callable[[np.ndarray], str]]:
    """The `first_contacts` of each row of the survey, and a way to say why some rows were not reached."""
    rows = next(iter(survey.values())).rows
    sample = Column("row", pd.Series(rows, rows)) if fieldwork.id is None else _identifiers(survey[fieldwork.id])
    unit, order = sample, None
    if fieldwork.calls is None:
        columns = [survey[name] for name in fieldwork.results]
    else:
        columns, unit, order = _read_log(fieldwork, fieldwork.calls, encoding, notes)
    results = [
        _cells(each, each.names, declared.get(name, ())) for name, each in zip(fieldwork.results, columns, strict=True)
    ]
    contacts = find_contacts(unit, order, results, _by_label(fieldwork.reached_codes or [], columns), sample, notes)

    def explain(unreached: np.ndarray) -> str:
        silent = contacts.index[unreached & (contacts["attempt"] == 0).to_numpy()]
        if len(silent):
            examples = first_few(unit.values.unique()[:3])
            return f"No call is recorded for ID {first_few(silent)}; the log has IDs such as {examples}."
        theirs = unit.values.isin(contacts.index[unreached])
        seen = pd.concat([each.values[theirs] for each in results]).dropna().value_counts()
        if not len(seen):
            return "None of their results is listed as reached."
        return f"Their results are {first_few(seen.index)}: is one missing from reached_codes (--reached-codes)?"

    return contacts, explain


def _read_log(
    fieldwork: Fieldwork, calls: Source, encoding: str | None, notes: Notes
) -> tuple[list[FileColumn], Column, Column | None]:
    """The columns of results, of IDs, and of attempts or times."""
    names = [*fieldwork.results, *(name for name in (fieldwork.calls_id or fieldwork.id, fieldwork.attempt) if name)]
    own = Notes()
    try:
        with held_warnings() as held:
            columns, _ = read_columns(calls, names, None, fieldwork.calls_sheet, encoding, None, own)
        check_table(columns)
    except ValueError as error:
        message = str(error).replace("--sheet", "--calls-sheet").replace("sheet=", "calls_sheet=")
        raise ValueError(f"In the call log: {message}") from error
    for note in own:
        (notes.warn if note in map(str, held) else notes.append)(f"In the call log: {note}")
    unit, *order = columns[len(fieldwork.results) :]
    return columns[: len(fieldwork.results)], _identifiers(unit), _order(order[0]) if order else None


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


def _by_label(codes: list[Any], columns: list[FileColumn]) -> list[Any]:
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
            f"the sample. {explain(is_unreached)} To leave them out, give drop_incomplete=True (--drop-incomplete)."
        )
    y.insert(1, "attempt", contacts["attempt"].mask(is_unreached).to_numpy(dtype=float)[chosen], allow_duplicates=True)
    y.insert(2, "reached", pd.array((contacts["reached"] | is_unreached)[chosen], "boolean"), allow_duplicates=True)
