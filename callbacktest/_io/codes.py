"""Spotting missing-value codes, such as -9 or 999999, that nobody declared."""

from __future__ import annotations

import re

import numpy as np

from callbacktest._data.spelling import NO_ANSWER, fold, tidy
from callbacktest._io.column import FileColumn

_CODE = re.compile(r"[789]|([6-9])\1+|9+[5-8]|9{2,}\.9+")


def suspect_codes(column: FileColumn, numbers: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """Mark the column's distinct values that are spelled like a code and stand apart from the data."""
    sizes = np.bincount(column.codes, counts, len(numbers))
    present = np.isfinite(numbers) & (sizes > 0)
    values, inverse = np.unique(numbers[present], return_inverse=True)
    sizes = np.bincount(inverse, sizes[present])
    codes: list[float] = []
    if len(values) > 2:
        codes += _beyond_the_data(values, sizes) + _heaped(values, sizes) + _negative(values, sizes)
        codes += [-code for code in _beyond_the_data(-values[::-1], sizes[::-1])]
    for code, label in column.labels.items():
        if not isinstance(code, str) and NO_ANSWER.search(fold(label)):
            codes.append(code)
    return np.isin(numbers, codes)


def _like_code(value: float) -> bool:
    return bool(_CODE.fullmatch(tidy(round(float(value), 3))))


def _beyond_the_data(values: np.ndarray, sizes: np.ndarray) -> list[float]:
    """The largest values, if all look like codes and a gap parts them from the rest."""
    codes: list[float] = []
    for cut in range(len(values) - 1, 1, -1):
        if not _like_code(values[cut]):
            break
        if values[cut - 1] % 100 == 99:  # Prices, or another code that the next turn will look at.
            continue
        gap, spread, size = values[cut] - values[cut - 1], values[cut - 1] - values[0], sizes[cut:].sum()
        # The shorter the code, the likelier a real tail ends on it, and the more evidence it takes.
        far = gap > spread if values[cut] > 9 else gap > max(spread / 2, 2) and size >= 3
        heap = gap > 1 and size >= max(5, 3 * sizes[cut - 1]) and gap > values[cut - 1] - values[cut - 2]
        if far or heap or (values[cut] > 6000 and gap > 1):
            codes = list(values[cut:])
    return codes


def _heaped(values: np.ndarray, sizes: np.ndarray) -> list[float]:
    """A long code inside the range of the data, if it is by far their commonest value."""
    second, first = np.argpartition(sizes, -2)[-2:]
    heap = sizes[first] >= max(10, 3 * sizes[second])
    return [values[first]] if heap and values[first] > 900 and _like_code(values[first]) else []


def _negative(values: np.ndarray, sizes: np.ndarray) -> list[float]:
    """A few small negative integers under data that are otherwise never negative."""
    low = values[values < 0]
    if not 0 < len(low) <= min(9, len(values) - 2):
        return []
    if not all(value in range(-9, 0) or _like_code(-value) for value in low):
        return []
    # On a scale such as -2 to 2, or in a thin tail, the negative values continue the data.
    size = sizes[: len(low)].sum()
    gap = values[len(low)] - low[-1]
    continues = (gap <= 2 and 0 in values) or (gap <= 7 and size <= 2)
    stands_out = values[-1] > 20 * -low[0] and size > max(2, 2 * sizes[values == 1].sum())
    return list(low) if stands_out or not continues else []
