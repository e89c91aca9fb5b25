"""Which columns to read, and each as the file holds it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.records.coding import PlainColumn, narrow_type
from callbacktest._data.spelling import expand, fold, quote, tidy
from callbacktest._io.formats.budget import Budget


@dataclass(frozen=True)
class Wanted:
    """The columns to read from a file. A name may list several between commas, or be a pattern with *."""

    #: Those that the header must have, and those to read if it has them.
    names: Sequence[str]
    optional: Sequence[str] = ()
    #: Those that may come back as numbers; and those whose values are codes, even if the file calls them missing.
    measured: Sequence[str] = ()
    codes: Sequence[str] = ()
    #: Those that may come back as NumPy strings.
    ids: Sequence[str] = ()
    #: The memory of all the files, and which of them this is.
    budget: Budget = field(default_factory=Budget)
    file: str = "path"

    def claim(self, n_rows: int, n_columns: int, held: int = 0) -> None:
        self.budget.claim(self.file, n_rows, n_columns, held)

    def among(self, header: Sequence[object]) -> list[str]:
        present = set(map(fold, header))
        optional = [name for name in expanded(self.optional, header) if fold(name) in present]
        return list(dict.fromkeys([*expanded(self.names, header), *optional]))


def expanded(names: Sequence[str], header: Sequence[object]) -> list[str]:
    return [found for name in names for found in expand(name, header)]


class Storage(NamedTuple):
    file_format: str
    #: NumPy's name for a type of numbers, or None for text; the width of text, in bytes; and SPSS's format, as F8.0.
    dtype: str | None
    width: int = 0
    display: str = ""


@dataclass(frozen=True)
class FileColumn:
    """Cells stored as ``values[codes]``, so that each distinct value is interpreted once."""

    name: str
    values: np.ndarray
    codes: np.ndarray
    rows: np.ndarray
    labels: Mapping[Any, str] = field(default_factory=dict)
    # Whether the file gives `values` in an order of its own, and whether that order is a ranking.
    # It is "lost" if the file claims a ranking and does not store it.
    order: Literal["none", "listed", "ranked", "lost"] = "none"
    # For numbers that were parsed from text, and so may repeat in `values`: the words that became NaN.
    words: Sequence[str] = ()
    # That of a text file, which is a clue to the decimal mark.
    delimiter: str | None = None
    # Values that the file declares missing, which were kept because the column holds codes.
    user_missing: Sequence[Any] = ()
    # How a typed file stores it, for an export that is to be merged back.
    storage: Storage | None = None

    @classmethod
    def from_series(
        cls, name: str, cells: pd.Series, labels: Mapping[Any, str] | None = None, first_row: int = 1
    ) -> FileColumn:
        rows = np.arange(len(cells)) + first_row
        if isinstance(cells.dtype, pd.CategoricalDtype):
            values = np.array([*cells.cat.categories, None], dtype=object)
            codes = cells.cat.codes.to_numpy(dtype=np.intp) % len(values)
            column = cls(name, values, codes, rows, order="ranked" if cells.cat.ordered else "listed")
            return column.take(np.ones(len(rows), bool))
        array = cells.to_numpy(dtype=None if cells.dtype.kind in "iuf" else object)
        codes, values = pd.factorize(array, use_na_sentinel=False)
        return cls(name, values, codes, rows, labels or {})

    def take(self, keep: np.ndarray) -> FileColumn:
        """Keep the marked rows, and only the values that they use."""
        kept = np.flatnonzero(keep)
        column = replace(self, codes=self.codes.take(kept), rows=self.rows.take(kept))
        used = column.sizes > 0
        if used.all():
            return column
        codes = (np.cumsum(used, dtype=self.codes.dtype) - 1).take(column.codes)
        return replace(column, values=self.values[used], codes=codes)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of cells that hold each value."""
        return np.bincount(self.codes, minlength=len(self.values))

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.rows, copy=False)

    def as_column(self, values: np.ndarray | None = None) -> Column:
        """The cells under their row numbers, as the data rules take them; `values` replaces the distinct values."""
        return Column(self.name, pd.Series((self.values if values is None else values)[self.codes], self.index))

    def as_plain(self) -> PlainColumn:
        """The column in its plain form, if its texts need no tidying and none of them is blank."""
        return PlainColumn(self.name, pd.Series(self.codes, self.index, copy=False), self.values)

    def as_categories(self, values: np.ndarray) -> pd.Series:
        """The cells under other distinct `values`, with None for missing ones, and no object for each cell."""
        codes, distinct = pd.factorize(values)
        kind = pd.CategoricalDtype(pd.Index(distinct, dtype=object))
        cells = codes.astype(narrow_type(len(distinct))).take(self.codes)
        return pd.Series(pd.Categorical.from_codes(cells, dtype=kind, validate=False), self.index, copy=False)

    def at(self, positions: np.ndarray) -> FileColumn:
        """The cells at these positions, and an empty one for -1."""
        if (positions >= 0).all():
            return replace(self, codes=self.codes[positions], rows=self.rows[positions]).take(positions >= 0)
        is_number = self.values.dtype.kind == "f"
        blank = np.array([np.nan]) if is_number else np.array([""], object)
        values = np.concatenate([self.values if is_number else self.values.astype(object), blank])
        codes = np.append(self.codes.astype(np.intp), len(self.values))[positions]
        moved = replace(self, values=values, codes=codes, rows=np.append(self.rows, 0)[positions])
        return moved.take(np.ones(len(codes), bool))

    @property
    def names(self) -> list[str]:
        """The label of each distinct value, or else its own text."""
        return [tidy(self.labels.get(value)) or tidy(value) for value in self.values]

    def cite(self, marked: Sequence[bool] | np.ndarray) -> str:
        """Quote the first cells that hold one of the marked values."""
        where = np.flatnonzero(np.asarray(marked)[self.codes])
        cells = [f"{quote(self.values[self.codes[i]])} in row {self.rows[i]}" for i in where[:3]]
        return ", ".join(cells) + (f" and {len(where) - 3} more" if len(where) > 3 else "")
