"""The columns of one file, with what it takes to read their cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.numbers import read_numbers
from callbacktest._utils.messages import Notes


@dataclass(frozen=True)
class FileTable:
    #: The columns, and the values that were declared missing in each, by the names that the user gave.
    columns: dict[str, FileColumn]
    declared: dict[str, list[Any]]
    decimal: str | None
    delimiter: str | None
    notes: Notes

    def __getitem__(self, name: str) -> FileColumn:
        return self.columns[name]

    @property
    def rows(self) -> np.ndarray:
        return next(iter(self.columns.values())).rows

    def take(self, keep: np.ndarray) -> FileTable:
        if keep.all():
            return self
        return replace(self, columns={name: column.take(keep) for name, column in self.columns.items()})

    def numbers(self, name: str) -> np.ndarray:
        """One float for each of a column's distinct values."""
        return read_numbers(self[name], self.decimal, self.delimiter, self.notes, self.declared[name])
