"""Missing-value codes, such as -9 or 999999: those that the user declares, and those that nobody did."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.numerals import MISSING, read_cell
from callbacktest._data.spelling import NO_ANSWER, RANGE, expand, fold, locate_all, quote, tidy
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.numbers import cell_numbers
from callbacktest._io.options import Codes
from callbacktest._utils.messages import Notes, listed, option
from callbacktest._utils.validation import as_list

_MOST_CODES = 12
_EXPECTED_IN_GAP = 10
_SAMPLE = 30_000
_END = 100
_CODE = re.compile(r"[789]|([6-9])\1+|9+[5-8]|9{2,}\.9+")


def declared_codes(
    na_values: Codes | Mapping[str, Codes] | None,
    outcomes: list[str],
    results: list[str],
    columns: dict[str, FileColumn],
    notes: Notes,
    role: str = "na_values",
) -> dict[str, list[Any]]:
    """A plain code is for outcomes only, since 9 may be both a missing income and a real region.

    The columns of `results` share their codes.
    """
    names = list(columns)
    headers = [column.name for column in columns.values()]
    given: list[tuple[list[str], Any]] = []

    def named_by(name: str) -> list[str]:
        found = [names[at] for at in locate_all(expand(name, headers), headers, "selected column")]
        return found + [each for each in results if each not in found] * any(each in results for each in found)

    if isinstance(na_values, Mapping):
        given = [(named_by(name), code) for name, codes in na_values.items() for code in as_list(codes)]
    elif na_values is not None:
        for code in as_list(na_values):
            name, is_qualified, rest = str(code).partition("=")
            is_column = is_qualified and fold(expand(name, headers)[0]) in map(fold, headers)
            given.append((named_by(name), rest) if is_column else (outcomes, code))

    declared: dict[str, list[Any]] = {name: [] for name in columns}
    named = {name for targets, _ in given for name in targets}
    idle = []
    readings = {name: cell_numbers(columns[name].values) for name in named}
    for targets, code in given:
        matches = {name: _matches(code, columns[name], readings[name]) for name in targets}
        for name, values in matches.items():
            declared[name] += [code, *values]
        if not any(matches.values()) and fold(code) not in MISSING:
            idle.append(code)
    if idle:
        # A standard list of codes may well hold some that one variable never takes.
        sentence = f"These codes in {option(role)} match nothing: {listed(map(quote, idle), 12)}."
        notes.warn("unused_missing_codes", sentence, only_if=len(idle) == len(given))
    return declared


def _matches(code: Any, column: FileColumn, numbers: np.ndarray) -> list[Any]:
    """The column's values that a code names."""
    found = _named(code, column, numbers)
    reading = read_cell(code)
    # The readers themselves match a number, in the way that the column's decimal mark demands.
    return [code] * bool(found.any()) if np.isfinite(reading[:2]).any() else pd.unique(column.values[found]).tolist()


def _named(code: Any, column: FileColumn, numbers: np.ndarray) -> np.ndarray:
    """A mask of those values: by number, by text, by label, or as a range such as 7-9."""
    key = fold(code)
    found = np.isclose(numbers, read_cell(code).number, rtol=1e-7, atol=0)
    if column.values.dtype == object:
        for at in np.flatnonzero(np.isnan(numbers)):
            found[at] = fold(column.values[at]) == key
    labelled = [value for value, label in column.labels.items() if fold(label) == key]
    found |= np.isin(numbers, [value for value in labelled if not isinstance(value, str)])
    found |= pd.Index(column.values).isin([value for value in labelled if value in column.user_missing])
    if not found.any() and (limits := RANGE.fullmatch(key)):
        low, high = sorted(map(float, limits.groups()))
        return (numbers >= low) & (numbers <= high)
    return found


def has_code(column: FileColumn, codes: Sequence[Any]) -> np.ndarray:
    """A mask of the rows."""
    numbers = cell_numbers(column.values)
    return np.any([np.zeros(len(numbers), bool), *(_named(code, column, numbers) for code in codes)], axis=0)[
        column.codes
    ]


def suspect_codes(column: FileColumn, numbers: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """Mark the column's distinct values that stand apart from the data as codes do, or are labelled as codes are."""
    values, sizes = _tally(column, numbers, counts)
    codes = found = _labelled(column.labels, values)
    # Codes at one end stretch the range and hide those at the other, so peel them off in turn.
    while True:
        if found:
            kept = ~np.isin(values, found)
            values = values[kept]
            sizes = sizes[kept]
        if len(values) <= 2:
            break
        found = _beyond_the_data(values, sizes) + _detached(values, sizes) + _heaped(values, sizes)
        found = found or _negative(values, sizes)
        if not found:
            mirrored = -values[::-1], sizes[::-1]
            found = [-code for code in _beyond_the_data(*mirrored) + _detached(*mirrored)]
        if not found:
            break
        codes = codes + found
    return np.isin(numbers, codes)


def _tally(column: FileColumn, numbers: np.ndarray, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The distinct finite numbers in order, and how many units have each."""
    if counts is None and len(numbers) == len(column.codes) > 4 * _SAMPLE:
        numbers, sizes = _thinned(numbers)
    else:
        sizes = column.sizes if counts is None else np.bincount(column.codes, counts, len(numbers))
    present = np.isfinite(numbers) & (sizes > 0)
    values, inverse = np.unique(numbers[present], return_inverse=True)
    return values, np.bincount(inverse, sizes[present])


def _thinned(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the cells near either end, where codes lie, and a weighted sample of the rest. Sorting all is slow."""
    sample = cells[np.random.default_rng(0).integers(len(cells), size=_SAMPLE)]
    distinct = np.unique(sample[np.isfinite(sample)])
    low, high = (distinct[_END], distinct[-_END]) if len(distinct) > 2 * _END else (np.inf, np.inf)
    ends = cells[(cells <= low) | (cells >= high)]
    middle = sample[(sample > low) & (sample < high)]
    return np.concatenate([ends, middle]), np.repeat([1, len(cells) / _SAMPLE], [len(ends), len(middle)])


def suspect_names(values: np.ndarray) -> list[float]:
    """Among the sorted numbers that name groups, which may be any, those that are negative or spelled like a code."""
    if len(values) < 3:
        return [value for value in values.tolist() if value < -1]
    negative = values[values < 0].tolist() if np.count_nonzero(values > 0) >= 2 and 0 not in values else []
    return sorted(
        {
            *negative,
            *(value for value in values.tolist() if value < -6),
            *_beyond_the_data(values, np.full(len(values), 3)),
        }
    )


def _labelled(labels: Mapping[Any, str], values: np.ndarray) -> list[float]:
    """Codes whose label says so; and, in any language, labelled codes outside a range of unlabelled answers."""
    named = {code: fold(label) for code, label in labels.items() if not isinstance(code, str)}
    codes = [code for code, label in named.items() if NO_ANSWER.search(label)]
    if named and len(plain := values[~np.isin(values, list(named))]) > 2:
        # A scale may label its ends, and a top code names its number.
        words = [code for code, label in named.items() if not re.search(r"\d", label)]
        has_bottom = any(0 <= code <= plain[0] for code in named) or (plain[0] < 0 and min(named) <= plain[0])
        above = sorted(code for code in words if code > plain[-1])
        is_scale_end = has_bottom and above and (above[0] < 10 or not like_code(above[0]))
        codes += [code for code in words if code < 0 <= plain[0]] + (above[1:] if is_scale_end else above)
    return codes


def _detached(values: np.ndarray, sizes: np.ndarray) -> list[float]:
    """A few whole numbers on top, however spelled, that are repeated and that a telling gap parts from the rest."""
    codes: list[float] = []
    for cut in range(len(values) - 1, max(len(values) - _MOST_CODES, 2) - 1, -1):
        if values[cut] % 1 and not like_code(values[cut]):
            break
        if 2 * cut < len(values) and 2 * sizes[cut:].sum() > sizes.sum():  # These are the data.
            break
        gap = values[cut] - values[cut - 1]
        steps = np.diff(values[max(cut - 20, 0) : cut])
        if gap < 2 * steps.max() or sizes[cut:].max() < 3:
            continue
        is_far = gap > 2 * (values[cut - 1] - values[0]) and (cut > 5 or (steps == 1).all())
        # On a scale of whole numbers, an empty stretch is telling if many answers were to be expected in it.
        expected = min(sizes[max(cut - 3, 0) : cut].min(), sizes[cut:].sum()) * (gap - 1)
        if is_far or (cut > 2 and (steps == 1).all() and expected >= _EXPECTED_IN_GAP and sizes[cut - 1] >= 3):
            codes = list(values[cut:])
    return codes


def like_code(value: float) -> bool:
    return bool(_CODE.fullmatch(tidy(round(float(value), 3))))


def _beyond_the_data(values: np.ndarray, sizes: np.ndarray) -> list[float]:
    """The largest values, if all look like codes and a gap parts them from the rest."""
    codes: list[float] = []
    for cut in range(len(values) - 1, 1, -1):
        if not like_code(values[cut]):
            break
        if values[cut - 1] % 100 == 99:  # Prices, or another code that the next turn will look at.
            continue
        gap = values[cut] - values[cut - 1]
        spread = values[cut - 1] - values[0]
        size = sizes[cut:].sum()
        # The shorter the code, the likelier a real tail ends on it, and the more evidence it takes.
        far = gap > spread if values[cut] > 9 else gap > max(spread / 2, 2) and size >= 3
        heap = gap > 1 and size >= max(5, 3 * sizes[cut - 1]) and gap > values[cut - 1] - values[cut - 2]
        if far or heap or (values[cut] > 6000 and gap > 1):
            codes = list(values[cut:])
    return codes


def _heaped(values: np.ndarray, sizes: np.ndarray) -> list[float]:
    """A long code inside the range of the data, if it is by far their commonest value."""
    top = sizes.argmax()
    is_heap = values[top] > 900 and like_code(values[top]) and sizes[top] >= max(10, 3 * np.delete(sizes, top).max())
    return [values[top]] if is_heap else []


def _negative(values: np.ndarray, sizes: np.ndarray) -> list[float]:
    """A few small negative integers under data that are otherwise never negative."""
    low = values[: np.searchsorted(values, 0)]
    if not 0 < len(low) <= min(9, len(values) - 2):
        return []
    is_repeated = (low % 1 == 0) & (sizes[: len(low)] >= 3) & (len(values) > 20)
    if not all(
        value in range(-9, 0) or like_code(-value) or repeated for value, repeated in zip(low, is_repeated, strict=True)
    ):
        return []
    # On a scale such as -2 to 2, or in a thin tail, the negative values continue the data.
    size = sizes[: len(low)].sum()
    gap = values[len(low)] - low[-1]
    continues = (gap <= 2 and 0 in values) or (gap <= 7 and size <= 2)
    stands_out = values[-1] > 20 * -low[0] and size > max(2, 2 * sizes[values == 1].sum())
    return list(low) if stands_out or not continues else []
