"""Ways to gather a column from pandas' parser, piece by piece, without a Python object for each plain cell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.numerals import MISSING
from callbacktest._data.records.identifiers import code_bytes
from callbacktest._io.formats.numbers import plain_numbers

# Distinct values as a share of the cells, and bytes.
_FEW_VALUES, _LONGEST_CODE = 0.2, 64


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
        self.parts.append((codes.astype(np.min_scalar_type(len(values))), values))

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
        cells = np.ascontiguousarray(cells, self.dtype)
        codes, rows = code_bytes(cells, 256)
        texts = cells[rows].tolist()
        if max(map(len, texts)) == self.dtype.itemsize:  # It may have been cut short.
            raise Misjudged
        values = np.array([text.decode() for text in texts], object)
        self.parts.append((codes.astype(np.min_scalar_type(len(values))), values))


class ShortIds(ShortTexts):
    """The same for cells that seldom repeat. If they are ASCII, they stay NumPy strings."""

    def add(self, cells: np.ndarray) -> None:
        self.parts.append(np.ascontiguousarray(cells, self.dtype))

    def joined(self) -> tuple[np.ndarray, np.ndarray]:
        codes, rows = code_bytes(cells := np.concatenate(self.parts), len(cells) // 4)
        characters = cells[rows].view(np.uint8).reshape(len(rows), -1)
        if characters[:, -1].any():
            raise Misjudged
        if characters.max() > 127:
            return np.array([text.decode() for text in cells[rows].tolist()], object), codes
        width = np.count_nonzero(np.bitwise_or.reduce(characters.view(np.uint64)).view(np.uint8)) or 1
        return characters[:, :width].astype(np.uint32).view(f"U{width}")[:, 0], codes


class Times(ShortIds):
    """Cells with a time of day, which are of about one length and may take many values."""

    def joined(self) -> tuple[np.ndarray, np.ndarray]:
        values, codes = super().joined()
        return values.astype(object), codes


class Numbers(Texts):
    """Plain numbers of many values. Among whole ones, the point in a later 38.490 might separate thousands."""

    dtype = float

    def __init__(self, words: Sequence[str], are_whole: bool) -> None:
        super().__init__()
        self.words, self.are_whole = words, are_whole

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
