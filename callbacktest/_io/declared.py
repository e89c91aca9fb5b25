"""The codes that the user declares missing: which column each is for, and which of its values it names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from callbacktest._data.spelling import fold, locate, quote
from callbacktest._io.column import FileColumn
from callbacktest._io.numbers import MISSING, cell_numbers, read_cell
from callbacktest._utils.messages import Notes, listed
from callbacktest._utils.validation import as_list

Codes: TypeAlias = str | float | Sequence[str | float]

_RANGE = re.compile(r"(-?\d+(?:\.\d+)?) ?(?:-|–|:|\.\.|to|thru) ?(-?\d+(?:\.\d+)?)")


def declared_codes(
    na_values: Codes | Mapping[str, Codes] | None, outcomes: list[str], columns: dict[str, FileColumn], notes: Notes
) -> dict[str, list[Any]]:
    """A plain code is for outcomes only, since 9 may be both a missing income and a real region."""
    names, headers = list(columns), [column.name for column in columns.values()]
    given: list[tuple[list[str], Any]] = []
    if isinstance(na_values, Mapping):
        given = [
            ([names[locate(name, headers, "selected column")]], code)
            for name, codes in na_values.items()
            for code in as_list(codes)
        ]
    elif na_values is not None:
        for code in as_list(na_values):
            name, is_qualified, rest = str(code).partition("=")
            is_qualified = is_qualified if fold(name) in map(fold, headers) else ""
            given.append(([names[locate(name, headers)]], rest) if is_qualified else (outcomes, code))

    declared: dict[str, list[Any]] = {name: [] for name in columns}
    named = {name for targets, _ in given for name in targets}
    idle, readings = [], {name: cell_numbers(columns[name].values) for name in named}
    for targets, code in given:
        matches = {name: _matches(code, columns[name], readings[name]) for name in targets}
        for name, values in matches.items():
            declared[name] += [code, *values]
        if not any(matches.values()) and fold(code) not in MISSING:
            idle.append(code)
    if idle:
        # A standard list of codes may well hold some that one variable never takes.
        report = notes.warn if len(idle) == len(given) else notes.append
        report(f"These codes in na_values (--na-values) match nothing: {listed(map(quote, idle), 12)}.")
    return declared


def _matches(code: Any, column: FileColumn, numbers: np.ndarray) -> list[Any]:
    """The column's values that a code names: by number, by text, by label, or as a range such as 7-9."""
    key, reading = fold(code), read_cell(code)
    found = np.isclose(numbers, reading.number, rtol=1e-7, atol=0)
    if column.values.dtype == object:
        for at in np.flatnonzero(np.isnan(numbers)):
            found[at] = fold(column.values[at]) == key
    found |= np.isin(
        numbers, [value for value, label in column.labels.items() if fold(label) == key and not isinstance(value, str)]
    )
    if not found.any() and (limits := _RANGE.fullmatch(key)):
        low, high = sorted(map(float, limits.groups()))
        found = (numbers >= low) & (numbers <= high)
        return pd.unique(column.values[found]).tolist()
    # The readers themselves match a number, in the way that the column's decimal mark demands.
    return [code] * bool(found.any()) if np.isfinite(reading[:2]).any() else column.values[found].tolist()
