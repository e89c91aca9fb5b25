"""From a log of calls to each unit's attempt, and whether it was reached."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from callbacktest._data.columns import Column, columns_of, single_column
from callbacktest._data.records.identifiers import (
    check_spellings,
    code_identifiers,
    match_identifiers,
    sample_identifiers,
)
from callbacktest._data.records.order import number_calls
from callbacktest._data.records.results import count_results
from callbacktest._data.spelling import locate, tidy
from callbacktest._utils.messages import Notes, counted, first_few, option
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list

# Past this share of units with no call, part of the log is probably missing.
_MANY_UNWORKED = 0.1


def first_contacts(
    records: Any,
    *,
    unit: str,
    attempt: str | None = None,
    result: str | Sequence[str],
    reached: Sequence[object],
    units: ArrayLike | None = None,
) -> pd.DataFrame:
    """Find in call records when each unit was first reached, or how many attempts it had.

    Parameters
    ----------
    records : DataFrame
        A row for each call, or a row for each unit with a result column for each attempt.
    unit : str
        The column of IDs.
    attempt : str, optional
        With a row for each call, the column that orders a unit's calls: their numbers, or their times.
        A skipped number counts as an attempt that reached nobody.
    result : str or list of str
        The column of results; or, with a row for each unit, the columns in the order of the attempts.
    reached : list
        The results that count as reaching the unit, whether or not it then answered: interviews,
        refusals, appointments and the like. Letter case and stray spaces do not matter, and
        ``"Contact*"`` stands for every result that starts so.
    units : array-like, optional
        The IDs of the sample. The result then has exactly these rows: a unit with no call gets
        attempt 0, calls to other units are left out, and an ID typed as 007 matches 7.

    Returns
    -------
    DataFrame
        ``attempt`` and ``reached``, indexed by unit, ready to be the last two columns of ``y``.
        ``attrs["notes"]`` says how each result was counted, and what was left out.

    Raises
    ------
    ValueError
        If a listed result never occurs, an ID is missing or repeated in `units`, or the order of a
        unit's calls is unclear.

    Warns
    -----
    DataWarning
        If a result that is not listed resembles one that is, or a call may have been recorded twice.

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
    columns, notes = columns_of(records, "records")[0], Notes()

    def column(name: object) -> Column:
        return columns[locate(name, [each.name for each in columns])]

    results = [column(name) for name in as_list(result)]
    sample = None if units is None else single_column(units, "units")
    contacts = find_contacts(
        column(unit), None if attempt is None else column(attempt), results, reached, sample, notes
    )
    contacts.attrs["notes"] = tuple(notes)
    return contacts


def find_contacts(
    unit: Column, order: Column | None, results: list[Column], reached: Any, sample: Column | None, notes: Notes
) -> pd.DataFrame:
    """`first_contacts`, on columns."""
    if not results or (order is not None and len(results) > 1):
        raise ValueError(
            "Give one result column and an attempt column for a row for each call, or several result columns and no "
            "attempt column for a row for each unit."
        )
    place, identifiers = code_identifiers(unit)
    cells = pd.concat([column.values.astype(object) for column in results], ignore_index=True)
    name = f"column{'s' * (len(results) > 1)} {first_few(column.name for column in results)}"
    is_given, is_contact = (mask.reshape(len(results), -1) for mask in count_results(cells, name, reached, notes))
    if sample is None:
        check_spellings(identifiers, notes)
    else:
        logged, identifiers = identifiers, sample_identifiers(sample).rename(unit.name)
        matches = match_identifiers(logged, identifiers, notes)
        place = matches[place]
        if (matches < 0).any():
            notes.append(
                f"Left out {counted(is_given[:, place < 0].sum(), 'call')} to {counted((matches < 0).sum(), 'unit')} "
                f"outside the sample: {first_few(logged[matches < 0])}."
            )

    rows = np.flatnonzero(place >= 0)
    if order is None:
        _check_wide(unit.take(rows), place[rows], is_given[:, rows], notes)
        attempt, at = np.nonzero(is_given[:, rows])
        attempt, owner, is_contact = attempt + 1, place[rows[at]], is_contact[attempt, rows[at]]
    else:
        rows = _calls(order, results[0], rows, is_given[0], notes)
        owner, is_contact = place[rows], is_contact[0, rows]
        attempt = number_calls(order.take(rows), owner, is_contact, notes)

    made, first = np.zeros(len(identifiers), dtype=np.int64), np.full(len(identifiers), np.iinfo(np.int64).max)
    np.maximum.at(made, owner, attempt)
    np.minimum.at(first, owner[is_contact], attempt[is_contact])
    if len(idle := identifiers[made == 0]):
        report = notes.warn if len(idle) > _MANY_UNWORKED * len(made) else notes.append
        report(f"No call is recorded for {counted(len(idle), 'unit')}, counted as never worked: {first_few(idle)}.")
    return pd.DataFrame({"attempt": np.minimum(first, made), "reached": first <= made}, identifiers)


def _check_wide(unit: Column, place: Array, is_given: Array, notes: Notes) -> None:
    if (repeated := np.bincount(place)[place] > 1).any():
        raise ValueError(
            f"The records repeat an ID ({unit.examples(repeated)}) {unit.place(repeated)}. With a row for each call, "
            f"name the column of attempt numbers or times as {option('attempt')}."
        )
    if len(is_given) > 1 and is_given.all():
        notes.warn(
            "Every unit has a result in every column. If a code stands for no call, it was counted as an attempt that "
            "reached nobody: make it missing."
        )


def _calls(order: Column, result: Column, rows: Array, is_given: Array, notes: Notes) -> Array:
    """The `rows` that are calls. One with neither an attempt nor a result only lists its unit."""
    unknown = rows[~is_given[rows]]
    is_empty = np.array([tidy(cell) in ("", "0") for cell in order.values.iloc[unknown]], dtype=bool)
    if not is_empty.all():
        notes.warn(f"A call has no result {result.place(unknown[~is_empty])}. It was counted as reaching nobody.")
    return np.setdiff1d(rows, unknown[is_empty], assume_unique=True)
