"""The columns of one file, with what it takes to read their cells."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from callbacktest._data.spelling import fold, fold_all, tidy_all
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.numbers import MISSING, read_numbers
from callbacktest._utils.messages import Notes


@dataclass(frozen=True)
class FileTable:
    #: The columns, and the values that were declared missing in each, by the names that the user gave.
    columns: dict[str, FileColumn]
    declared: dict[str, list[Any]]
    #: The number of each row in its file.
    rows: np.ndarray
    decimal: str | None
    notes: Notes
    #: The items of a questionnaire that cannot be used, and why.
    skipped: dict[str, str]
    #: Those of the declared values that mean that an item was not asked.
    unasked: dict[str, list[Any]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> FileColumn:
        return self.columns[name]

    def take(self, keep: np.ndarray) -> FileTable:
        if keep.all():
            return self
        return replace(
            self, rows=self.rows[keep], columns={name: column.take(keep) for name, column in self.columns.items()}
        )

    @contextmanager
    def skipping(self, name: str, may_skip: bool) -> Iterator[None]:
        """In a questionnaire, one unusable item does not stop the rest."""
        try:
            yield
        except ValueError as error:
            if not may_skip:
                raise
            self.skipped[name] = str(error)
            self.notes.warn("outcome_skipped", f"The item {self[name].name!r} was skipped. {error}")

    def numbers(self, name: str) -> np.ndarray:
        """One float for each of a column's distinct values."""
        return read_numbers(self[name], self.decimal, self.notes, self.declared[name])

    def is_blank(self, name: str) -> np.ndarray:
        """A mask of the rows whose cell says that it is missing."""
        column, words = self[name], MISSING | set(map(fold, self.declared[name]))
        if column.values.dtype.kind in "iuf":
            return np.isnan(self.numbers(name))[column.codes]
        return np.array([text in words for text in fold_all(tidy_all(column.values)).split("\n")])[column.codes]
