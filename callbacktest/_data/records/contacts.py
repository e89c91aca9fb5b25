"""From a log of calls to each unit's attempt, and whether it was reached."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column, columns_of
from callbacktest._data.records import plausibility
from callbacktest._data.records.coding import factorize, narrow_type
from callbacktest._data.records.identifiers import (
    CALL_LOG,
    Identifiers,
    check_spellings,
    match_identifiers,
    sample_identifiers,
)
from callbacktest._data.records.order import number_calls
from callbacktest._data.records.results import Results, read_results
from callbacktest._data.spelling import expand, locate, locate_all, tidy
from callbacktest._utils.messages import Notes, counted, first_few, option
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list

MAX_RESULT_COLUMNS = 500
# Past this share of units with no call, part of the log is probably missing.
_MANY_UNWORKED = 0.1


def first_contacts(
    records: Any,
    *,
    unit: str | Sequence[str],
    attempt: str | Sequence[str] | None = None,
    result: str | Sequence[str],
    reached: Sequence[object],
    units: Any = None,
    ineligible: Sequence[object] | None = None,
    time_format: str | None = None,
) -> pd.DataFrame:
    """Find in call records when each unit was first reached, or how many attempts it had.

    Parameters
    ----------
    records : DataFrame
        A row for each call, or a row for each unit with a result column for each attempt.
    unit : str or list of str
        The column of IDs, or the columns that together make one.
    attempt : str or list of str, optional
        With a row for each call, the column that orders a unit's calls: their numbers, or their times.
        A skipped number counts as an attempt that reached nobody. Later columns break the ties of earlier
        ones, as with a date and a time. Without it, calls are in the order of the rows.
    result : str or list of str
        The column of results; or, with a row for each unit, the columns in the order of the attempts.
        A pattern such as ``"call*_result"`` names them in the order of their numbers.
    reached : list
        The results that count as reaching the unit, whether or not it then answered: interviews,
        refusals, appointments and the like. Letter case and stray spaces do not matter.
        ``"Contact*"`` stands for every result that starts so, and ``"1-5"`` for a range of codes.
    units : array-like or DataFrame, optional
        The IDs of the sample. The result then has exactly these rows: a unit with no call gets
        attempt 0, calls to other units are left out, and an ID typed as 007 matches 7.
    ineligible : list, optional
        The results that make a unit ineligible if they are its last, such as a vacant address.
    time_format : str, optional
        For times that could be read in two ways, such as ``"%d/%m/%Y"``; or ``"number"`` to sort numbers
        as they are.

    Returns
    -------
    DataFrame
        ``attempt`` and ``reached``, indexed by unit, ready to be the last two columns of ``y``. With
        `ineligible` there is also ``eligible``: keep only the rows where it is true.
        ``attrs["notes"]`` says how each result was counted, and what was left out.

    Raises
    ------
    ValueError
        If a listed result looks misspelt or none occurs, an ID is missing or repeated in `units`, or the
        order of a unit's calls is unclear.

    Warns
    -----
    DataWarning
        If a result that is not listed resembles one that is or may mark ineligible units, or the records
        show another sign of being misread.

    Examples
    --------
    >>> import pandas as pd
    >>> from callbacktest import first_contacts
    >>> calls = pd.DataFrame({"id": [1, 1, 2, 2], "visit": [1, 2, 1, 2], "result": ["Away", "Refusal", "Away", "Away"]})
    >>> columns = {"unit": "id", "attempt": "visit", "result": "result"}
    >>> contacts = first_contacts(calls, **columns, reached=["Refusal"])
    >>> contacts
        attempt  reached
    id
    1         2     True
    2         2    False
    >>> contacts.attrs["notes"][:2]
    ("Results counted as reached: 'Refusal' (1).", "Results counted as not reached: 'Away' (3).")
    """
    columns = columns_of(records, "records")[0]
    notes = Notes()
    header = [each.name for each in columns]

    def named(names: Any) -> list[Column]:
        return [columns[locate(name, header)] for each in as_list(names) for name in expand(each, header)]

    results = [columns[at] for at in locate_all(result_columns(as_list(result), header), header)]
    logged = Identifiers.of(named(unit))
    order = [] if attempt is None else named(attempt)
    sample = None if units is None else sample_identifiers(columns_of(units, "units")[0])
    found = find_contacts(Log(logged, order, results), sample, reached, ineligible, time_format, notes)
    index = (logged if sample is None else sample).index.set_names([column.name for column in logged.columns])
    table = pd.DataFrame({"attempt": found.attempt, "reached": found.is_reached}, index)
    if ineligible is not None:
        table["eligible"] = found.is_eligible
    table.attrs["notes"] = tuple(notes)
    return table


def result_columns(names: Sequence[Any], header: Sequence[object]) -> list[Any]:
    """The columns that these names and patterns stand for. Those of a pattern come in the order of their numbers."""
    found = []
    for name in names:
        own = expand(name, header)
        if len(own) > 1 and "," not in name:
            if len({tuple(plausibility.numbers_in(each)) for each in own} - {()}) < len(own):
                raise ValueError(
                    f"The pattern {name!r} matches {first_few(own)}, which do not each have a number of their own, so "
                    "their order is unknown. Narrow it to the columns of results, or list them in order."
                )
            own.sort(key=plausibility.numbers_in)
        found += own
    if len(found) > MAX_RESULT_COLUMNS:
        raise ValueError(
            f"{option('result')} names {len(found):,} columns, and the limit is {MAX_RESULT_COLUMNS}. It takes one for "
            "each attempt, or a single one with a row for each call."
        )
    return found


@dataclass(frozen=True)
class Log:
    """A row for each call; or, with several columns of results, for each unit."""

    units: Identifiers
    order: list[Column]
    results: list[Column]


@dataclass(frozen=True)
class Contacts:
    #: For each unit of the sample.
    attempt: Array
    is_reached: Array
    is_eligible: Array
    #: For each row of the log, its unit's place in the sample, or -1.
    place: Array
    results: Results


def find_contacts(
    log: Log, sample: Identifiers | None, reached: Any, ineligible: Any, time_format: str | None, notes: Notes
) -> Contacts:
    """`first_contacts`, on columns. With no `sample`, the units are the log's own."""
    if not log.results or (log.order and len(log.results) > 1):
        raise ValueError(
            "Give one result column and an attempt column for a row for each call, or several result columns and no "
            "attempt column for a row for each unit."
        )
    results = read_results(log.results, reached, ineligible, notes)
    units = log.units if sample is None else sample
    matches = np.arange(len(units)) if units is log.units else match_identifiers(log.units, units, CALL_LOG, notes)
    place = matches.astype(narrow_type(len(units))).take(log.units.codes)
    if sample is None:
        check_spellings(units, notes)
    if n_outside := int(np.count_nonzero(matches < 0)):
        notes.append(
            f"Left out {counted(results.is_given[:, place < 0].sum(), 'call')} to {counted(n_outside, 'unit')} "
            f"outside the sample: {log.units.name(matches < 0)}."
        )
    is_long = log.order or (len(log.results) == 1 and np.bincount(place[place >= 0]).max() > 1)
    unit_of, attempt, result = (
        _long_calls(log, place, results, time_format, notes) if is_long else _wide_calls(log, place, results, notes)
    )

    never = int(attempt.max(initial=0)) + 1
    attempt = attempt.astype(narrow_type(never), copy=False)
    made = np.zeros(len(units), attempt.dtype)
    first = np.full(len(units), never, attempt.dtype)
    np.maximum.at(made, unit_of, attempt)
    # A call that reached nobody counts as `never`.
    np.minimum.at(first, unit_of, attempt + ~results.is_reached.take(result) * (never - attempt))
    calls = plausibility.Calls(attempt, result, attempt == made.take(unit_of))
    is_reached = first <= made
    is_eligible = np.ones(len(units), bool)
    is_eligible[unit_of[calls.is_last & results.is_ineligible.take(result)]] = False
    if n_idle := np.count_nonzero(made == 0):
        sentence = (
            f"No call is recorded for {counted(n_idle, 'unit')}, counted as never worked: {units.name(made == 0)}."
        )
        notes.warn("many_never_worked", sentence, only_if=n_idle > _MANY_UNWORKED * len(made))
    plausibility.check_endings(calls, results, notes)
    plausibility.check_events(first[is_worked := is_eligible & (made > 0)], is_reached[is_worked], notes)
    plausibility.check_outsiders(n_outside, is_reached, notes)
    return Contacts(np.minimum(first, made).astype(np.int64), is_reached, is_eligible, place, results)


def _long_calls(log: Log, place: Array, results: Results, time_format: str | None, notes: Notes) -> tuple[Array, ...]:
    """The unit, the attempt and the result of each call. A row with neither of the last two only lists its unit."""
    is_call = place >= 0
    unknown = np.flatnonzero(is_call & ~results.is_given[0])
    is_empty = np.ones(len(unknown), bool)
    for column in log.order:
        codes, values = factorize(column.take(unknown))
        is_empty &= np.array([*(tidy(cell) in ("", "0") for cell in values), True])[codes]
    is_call[unknown[is_empty]] = False
    if not is_empty.all():
        notes.warn(
            "call_without_result",
            f"A call has no result {log.results[0].place(unknown[~is_empty])}. It was counted as reaching nobody.",
        )
    if not is_call.any():
        raise ValueError("No call to a unit of the sample has a result. Check that the two files belong together.")
    order = log.order
    unit = place
    result = results.cells[0]
    if not is_call.all():
        rows = np.flatnonzero(is_call)
        order = [column.take(rows) for column in order]
        unit = unit[rows]
        result = result[rows]
    return unit, number_calls(order, unit, results.is_reached.take(result), time_format, notes), result


def _wide_calls(log: Log, place: Array, results: Results, notes: Notes) -> tuple[Array, ...]:
    rows = np.flatnonzero(place >= 0)
    names = [column.name for column in log.results]
    if (repeated := rows[np.bincount(place[rows])[place[rows]] > 1]).size:
        unit = log.units.columns[0]
        raise ValueError(
            f"The records repeat an ID ({unit.examples(repeated)}) {unit.place(repeated)}. With several columns of "
            "results they need one row for each unit."
        )
    cells = results.cells[:, rows]
    plausibility.check_column_order(names, notes)
    plausibility.check_fillers(cells, results, names, notes)
    attempt, at = np.nonzero(cells < len(results.distinct))
    return place[rows[at]], attempt + 1, cells[attempt, at]
