"""The columns of one file, with what it takes to read their cells."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from callbacktest._data.attempts import truth_of
from callbacktest._data.numerals import MISSING
from callbacktest._data.records.results import LabelledColumn
from callbacktest._data.spelling import NEVER_A_NAME, fold, fold_all, tidy_all
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.numbers import read_numbers
from callbacktest._utils.messages import Notes

#: Folded texts that stand for no ID, result or time. "NA" is not among them: in a call log it often means "no answer".
BLANKS = NEVER_A_NAME | {"nan", "null"}
LONGEST_BLANK = max(map(len, BLANKS))
# In a longer column of results, blanks are not looked for: it is refused anyway.
_HOPELESS = 20_000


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
    #: The columns that define subpopulations, before any cell of theirs was rewritten as an outcome's number.
    as_written: dict[str, FileColumn] = field(default_factory=dict)

    def __getitem__(self, name: str) -> FileColumn:
        return self.columns[name]

    def take(self, keep: np.ndarray) -> FileTable:
        if keep.all():
            return self
        return replace(self._changed(self.columns, lambda column: column.take(keep)), rows=self.rows[keep])

    def with_rows_of(self, names: Collection[str], positions: np.ndarray) -> FileTable:
        """With the cells at these positions in the named columns, and an empty one for -1."""
        return self._changed(names, lambda column: column.at(positions))

    def _changed(self, names: Collection[str], change: Callable[[FileColumn], FileColumn]) -> FileTable:
        columns, as_written = (
            {name: change(column) if name in names else column for name, column in own.items()}
            for own in (self.columns, self.as_written)
        )
        return replace(self, columns=columns, as_written=as_written)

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
        column = self[name]
        words = MISSING | set(map(fold, self.declared[name]))
        if column.values.dtype.kind in "iuf":
            return np.isnan(self.numbers(name))[column.codes]
        return np.array([text in words for text in fold_all(tidy_all(column.values)).split("\n")])[column.codes]

    def truths(self, name: str, what: str, remedy: str) -> np.ndarray:
        """1 or 0 for each row, and NaN for a blank. `what` is what they say of a unit."""
        column = self[name]
        # Labels come first, since surveys often code yes and no as 1 and 2.
        truths = np.array([truth_of(name) for name in column.names])
        truths = np.where(np.isnan(truths), [truth_of(value) for value in column.values], truths)[column.codes]
        if (unclear := np.isnan(truths) & ~self.is_blank(name)).any():
            cells = column.as_column(np.array(column.names, object))
            raise ValueError(
                f"Whether a unit {what} must be true or false, or 1 or 0; got {cells.examples(unclear)} "
                f"{cells.place(unclear)}. If these are codes, {remedy}."
            )
        return truths

    def results(self, name: str) -> LabelledColumn:
        """A column of the results of calls, or of dispositions."""
        column = self[name]
        words = BLANKS | set(map(fold, self.declared[name]))
        values = column.values.astype(object)
        for at, value in enumerate(values[:_HOPELESS].tolist()):
            if fold(value) in words or fold(column.labels.get(value) or value) in words:
                values[at] = None
        return LabelledColumn(column.name, column.as_categories(values), column.labels, column.user_missing)
