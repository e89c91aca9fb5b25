"""Who was reached, and when: from a column of the survey file, or from call records."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.records.contacts import Contacts, Log, find_contacts
from callbacktest._data.records.identifiers import Identifiers
from callbacktest._data.records.plausibility import check_dispositions
from callbacktest._data.records.results import Results, read_results
from callbacktest._data.spelling import NUMBER, fold, tidy_all
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.roles.files import Files
from callbacktest._io.roles.joining import identifier_cells, text_cells
from callbacktest._io.roles.table import LONGEST_BLANK, FileTable
from callbacktest._utils.messages import counted, first_few, in_rows, option


@dataclass(frozen=True)
class Reach:
    """For each row of the sample: whether it was reached, which may be unknown, and whether it is eligible."""

    is_reached: Any
    is_eligible: np.ndarray
    results: Results | None = None
    #: If there are call records.
    log: Log | None = None
    contacts: Contacts | None = None


def read_reach(files: Files, chosen: np.ndarray) -> Reach:
    """A column of the sample is read only in the `chosen` rows."""
    options = files.options
    everyone = np.ones(len(chosen), bool)
    if options.result:
        log, contacts = _read_contacts(files)
        return Reach(contacts.is_reached, contacts.is_eligible, contacts.results, log, contacts)
    if options.reached is None:
        return Reach(None, everyone)
    table = files.sample.take(chosen)
    truths = np.full(len(chosen), np.nan)
    results = None
    if options.reached_codes is None:
        truths[chosen] = table.truths(
            options.reached, "was reached", f"list those that mean reached in {option('reached_codes')}"
        )
    else:
        results = read_results(
            [table.results(options.reached)], options.reached_codes, options.ineligible_codes, table.notes
        )
        check_dispositions(results, table.notes)
        truths[chosen] = np.where(results.is_given[0], results.is_reached[results.cells[0]], np.nan)
        everyone[chosen] = ~results.is_ineligible[results.cells[0]]
    return Reach(pd.arrays.BooleanArray(truths == 1, np.isnan(truths)), everyone, results)


def _read_contacts(files: Files) -> tuple[Log, Contacts]:
    options = files.options
    table = files.log or files.sample
    units = sample = files.units or Identifiers.of([Column("row", pd.Series(table.rows, table.rows))])
    order = []
    if files.log is not None:
        units = Identifiers.of(
            [identifier_cells(table[name]) for name in options.names("calls_id") or options.names("id")]
        )
        order = [order_cells(table, name) for name in options.names("attempt")]
    log = Log(units, order, [table.results(name) for name in options.names("result")])
    return log, find_contacts(
        log, sample, options.reached_codes, options.ineligible_codes, options.time_format, table.notes
    )


def order_cells(table: FileTable, name: str) -> Column:
    """A column of attempts, dates or times."""
    column: FileColumn = table[name]
    kind = pd.api.types.infer_dtype(column.values)
    if kind in ("datetime", "timedelta"):
        with suppress(ValueError):
            return Column(column.name, pd.Series(pd.Index(column.values.tolist())[column.codes], column.index))
    texts = tidy_all(column.values)
    # Stata's `encode` numbers the texts "1", "10", "2" as 1, 2, 3: the labels are then the attempts.
    is_numbered = (column.labels or column.order == "ranked") and all(
        NUMBER.fullmatch(name) for name in column.names if name
    )
    if is_numbered:
        texts = column.names
    elif kind == "floating" and not table.declared[name]:
        return column.as_column()
    if declared := set(map(fold, table.declared[name])):
        texts = ["" if fold(text) in declared else text for text in texts]
    is_long_text = kind == "string" and column.order == "none" and min(map(len, texts)) > LONGEST_BLANK
    if is_long_text and texts == column.values.tolist():
        return column.as_plain()
    cells = text_cells(column, texts)
    return Column(column.name, cells.cat.as_ordered() if column.order == "ranked" and not is_numbered else cells)


def add_contacts(y: pd.DataFrame, files: Files, reach: Reach, chosen: np.ndarray, responded: np.ndarray) -> None:
    """Give `y` its last two columns. A respondent that no call reached is an error, or else has no attempt."""
    assert reach.contacts is not None
    is_unreached = np.zeros(len(chosen), bool)
    contacts = reach.contacts
    is_unreached[chosen] = responded & ~contacts.is_reached[chosen]
    if is_unreached.any() and not files.options.drop_incomplete:
        raise ValueError(
            f"No call reached {counted(is_unreached.sum(), 'respondent')}, {in_rows(y.index[is_unreached[chosen]])} of "
            f"the sample. {_explain(files, reach, is_unreached)} To leave them out, give "
            f"{option('drop_incomplete', True)}."
        )
    y.insert(1, "attempt", np.where(is_unreached, np.nan, contacts.attempt)[chosen], allow_duplicates=True)
    y.insert(2, "reached", pd.array((contacts.is_reached | is_unreached)[chosen], "boolean"), allow_duplicates=True)


def _explain(files: Files, reach: Reach, is_unreached: np.ndarray) -> str:
    assert reach.contacts is not None
    assert reach.log is not None
    contacts = reach.contacts
    logged = reach.log.units
    distinct = reach.contacts.results.distinct
    if (is_silent := is_unreached & (contacts.attempt == 0)).any():
        return (
            f"No call is recorded for ID {(files.units or logged).name(is_silent)}; the log has IDs such as "
            f"{logged.name(np.arange(len(logged)) < 3)}."
        )
    theirs = contacts.results.cells[:, (contacts.place >= 0) & is_unreached[contacts.place]]
    sizes = np.bincount(theirs.ravel(), minlength=len(distinct))[: len(distinct)]
    if not sizes.any():
        return "None of their results is listed as reached."
    names = (distinct[at].name for at in np.argsort(-sizes, kind="stable") if sizes[at])
    return f"Their results are {first_few(names)}: is one missing from {option('reached_codes')}?"
