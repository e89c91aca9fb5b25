"""Ways to gather a column from pandas' parser, piece by piece, without a Python object for each plain cell."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.numerals import MISSING
from callbacktest._data.records.coding import as_words, code_bytes, narrow_type
from callbacktest._io.formats.numbers import plain_numbers

# Distinct values as a share of the cells, and bytes.
_FEW_VALUES = 0.2
_LONGEST_CODE = 64
# The minutes of some weeks of calling.
_EXPECTED_TIMES = 30_000


class Misjudged(Exception):
    """A file is not throughout what its first rows suggested."""


class Texts:
    """Any cells."""

    dtype: Any = object  # With "category", pandas 3.1 turns the text 38.490 into the number 38.49.
    #: What the parser is to read as NaN.
    words: Sequence[str] = ()

    def __init__(self) -> None:
        self.parts: list[Any] = []

    def add(self, cells: np.ndarray) -> None:
        codes, values = pd.factorize(cells)
        self.parts.append((codes.astype(narrow_type(len(values))), values))

    def joined(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and the codes of a `FileColumn`."""
        renumbered, values = pd.factorize(np.concatenate([values for _, values in self.parts]))
        own = np.split(
            renumbered.astype(np.int8 if len(values) < 128 else np.int32),
            np.cumsum([len(values) for _, values in self.parts[:-1]]),
        )
        return values, np.concatenate([new.take(codes) for new, (codes, _) in zip(own, self.parts, strict=True)])


class ShortTexts(Texts):
    """Cells of a few bytes, which are compared eight at a time."""

    def __init__(self, longest: int) -> None:
        super().__init__()
        self.dtype = np.dtype(f"S{longest // 8 * 8 + 8}")

    def add(self, cells: np.ndarray) -> None:
        codes, distinct = code_bytes(np.ascontiguousarray(cells, self.dtype), 256)
        self.parts.append((codes, _decoded(distinct)))


class Times(ShortTexts):
    """Cells with a time of day, which are of about one length and may take many values."""

    def add(self, cells: np.ndarray) -> None:
        self.parts.append(np.ascontiguousarray(cells, self.dtype))

    def joined(self) -> tuple[np.ndarray, np.ndarray]:
        codes, distinct = code_bytes(np.concatenate(self.parts), _EXPECTED_TIMES)
        return _decoded(distinct), codes


class ShortIds(ShortTexts):
    """Cells that seldom repeat, unless in a row as a unit's calls do. If they are ASCII, they stay NumPy strings."""

    _last: bytes | None = None

    def add(self, cells: np.ndarray) -> None:
        cells = np.ascontiguousarray(cells, self.dtype)
        is_new = np.zeros(len(cells), bool)
        for word in as_words(cells).T:
            is_new[1:] |= word[1:] != word[:-1]
        # The last run of a piece may go on in the next.
        is_new[0] = cells[0] != self._last
        self._last = cells[-1]
        self.parts.append((cells.compress(is_new), is_new))

    def joined(self) -> tuple[np.ndarray, np.ndarray]:
        firsts, are_new = zip(*self.parts, strict=True)
        own, distinct = code_bytes(np.concatenate(firsts), sum(map(len, are_new)) // 4)
        starts = accumulate(map(len, firsts), initial=0)
        codes = np.concatenate([own.take(at - 1 + new.cumsum()) for at, new in zip(starts, are_new, strict=False)])
        used = np.array([np.bitwise_or.reduce(word) for word in as_words(distinct).T]).view(np.uint8)
        if used[-1] or used.max() > 127:
            return _decoded(distinct), codes
        width = np.count_nonzero(used) or 1
        characters = distinct.view(np.uint8).reshape(len(distinct), -1)[:, :width]
        return characters.astype(np.uint32).view(f"U{width}")[:, 0], codes


def _decoded(cells: np.ndarray) -> np.ndarray:
    """No text holds a null character, which decoding the file removed."""
    if cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any():  # A cell may have been cut short.
        raise Misjudged
    return np.array(b"\0".join(cells.tolist()).decode().split("\0"), object)


class Numbers(Texts):
    """Plain numbers of many values. Among whole ones, the point in a later 38.490 might separate thousands."""

    dtype = float

    def __init__(self, words: Sequence[str], are_whole: bool) -> None:
        super().__init__()
        self.words = words
        self.are_whole = are_whole

    def add(self, cells: np.ndarray) -> None:
        ends = np.array([np.fmin.reduce(cells), np.fmax.reduce(cells)])
        # pandas reads the word "inf" as a number, and a piece that holds only TRUE and FALSE as 1 and 0.
        if np.isinf(ends).any() or np.isin(ends, (0, 1)).all() or (self.are_whole and (cells > np.floor(cells)).any()):
            raise Misjudged
        self.parts.append(cells)

    def joined(self) -> tuple[np.ndarray, np.ndarray]:
        cells = np.concatenate(self.parts)
        return cells, np.arange(len(cells), dtype=np.int32)


def _longest(texts: np.ndarray) -> int:
    return max(len(text.encode()) for text in texts)


def gatherer(cells: np.ndarray, is_measured: bool, is_id: bool) -> Texts:
    """The cheapest way for a column that starts with these cells."""
    values = pd.unique(cells)
    if is_id and (longest := _longest(values)) < _LONGEST_CODE:
        return ShortIds(longest + 3)
    if len(values) <= _FEW_VALUES * len(cells):
        longest = _longest(values)
        return ShortTexts(longest) if longest < _LONGEST_CODE else Texts()
    if all(":" in text for text in values if text) and (longest := _longest(values)) < _LONGEST_CODE:
        return Times(longest + 3)
    if is_measured and (numbers := plain_numbers(values, MISSING, None)) is not None:
        return Numbers(values[np.isnan(numbers)].tolist(), not any("." in text for text in values[~np.isnan(numbers)]))
    return Texts()
