"""The quick way to read delimited text: pandas parses it, while each record is vouched for on its way there."""

from __future__ import annotations

import csv
import io
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.spelling import fold, tidy
from callbacktest._io.cells import Misjudged, Numbers, Texts, gatherer
from callbacktest._io.column import FileColumn
from callbacktest._io.decoding import Text
from callbacktest._io.grid import Row, may_be_footer
from callbacktest._io.records import Irregular, Run, runs

_FIRST_ROWS, _ROWS_AT_ONCE = 1000, 1 << 16
# In a smaller file numbers stay text, so that a message can quote them as they are written.
_LARGE_FILE = 2_000_000
# Before 3.1, pandas may get the last digit of a number wrong unless it is told not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


def read_regular(
    text: Text, delimiter: str, header: Row, positions: list[int], measured: Collection[int]
) -> list[FileColumn] | None:
    """None unless every record has the header's fields, and none can be an empty row or a footer.

    The columns at the `measured` positions come back as numbers, if they are plainly that.
    """
    if delimiter not in ",;\t|":
        return None
    with suppress(Irregular):
        with suppress(Misjudged):
            return _read(text, delimiter, header, positions, measured if text.content.size > _LARGE_FILE else ())
        return _read(text, delimiter, header, positions, None)
    return None


def _read(
    text: Text, delimiter: str, header: Row, positions: list[int], measured: Collection[int] | None
) -> list[FileColumn]:
    """With `measured` None, nothing is assumed from the first rows."""
    remaining = runs(text.blocks(), delimiter, len(header))
    first = next(remaining, None)
    if first is None or len(first.lines) < 2:
        raise Irregular
    gathered = {at: Texts() for at in positions}
    has_spaces = measured is None or _has_spaces(first.data, delimiter)
    if measured is not None:
        top = next(_pieces(_Feed([first], delimiter, has_spaces), len(header), gathered, _FIRST_ROWS))
        gathered = {at: gatherer(top[at].to_numpy(), at in measured) for at in positions}
    has_whole = any(isinstance(column, Numbers) and column.are_whole for column in gathered.values())
    feed, n_rows = _Feed(chain([first], remaining), delimiter, has_spaces, has_whole), 0
    for piece in _pieces(feed, len(header), gathered, _ROWS_AT_ONCE):
        n_rows += len(piece)
        for at, column in gathered.items():
            column.add(piece[at].to_numpy())
    rows = feed.rows()
    if n_rows != len(rows):
        raise Irregular
    columns = {}
    while gathered:
        at, column = gathered.popitem()
        columns[at] = FileColumn(tidy(header[at]), *column.joined(), rows, words=column.words)
    found = [columns[at] for at in positions]
    _check_rows(found, feed.last, delimiter)
    return found


def _has_spaces(data: bytes, delimiter: str) -> bool:
    """Whether a cell starts with one. Skipping them makes pandas several times slower, so it is told to only if so."""
    return b" " in data and (data.startswith(b" ") or f"{delimiter} ".encode() in data or b"\n " in data)


class _Feed:
    """The runs as a file for pandas. A failure ends the file and is kept, since pandas could disguise it."""

    last: Run

    def __init__(self, source: Iterable[Run], delimiter: str, has_spaces: bool, has_whole: bool = False) -> None:
        self.delimiter, self.has_spaces, self.has_whole = delimiter, has_spaces, has_whole
        self.failure: BaseException | None = None
        self._source, self._current = iter(source), io.BytesIO()
        self._lines: list[Any] = []

    def __iter__(self) -> Iterator[bytes]:
        """pandas takes only iterables for files."""
        return iter(self.read, b"")

    def read(self, size: int = -1) -> bytes:
        try:
            while not (data := self._current.read(size)) and (run := next(self._source, None)):
                if not self.has_spaces and _has_spaces(run.data, self.delimiter):
                    raise Misjudged
                if self.has_whole and b"." in run.data and b".000" in run.data:
                    raise Misjudged
                self._current, self.last = io.BytesIO(run.data), run
                self._lines.append(run.lines)
        except BaseException as failure:
            self.failure, self._source, data = failure, iter(()), b""
        return data

    def rows(self) -> np.ndarray:
        """The line of each row below the header."""
        if all(isinstance(lines, range) for lines in self._lines):
            return np.arange(2, self.last.lines[-1] + 1)
        return np.concatenate(self._lines)[1:]


def _pieces(feed: _Feed, width: int, columns: dict[int, Texts], n_rows: int) -> Iterator[pd.DataFrame]:
    has_numbers = any(isinstance(column, Numbers) for column in columns.values())
    try:
        yield from pd.read_csv(
            feed,
            sep=feed.delimiter,
            header=0,
            names=range(width),
            usecols=set(columns),
            chunksize=n_rows,
            dtype={at: column.dtype for at, column in columns.items()},
            na_filter=has_numbers,
            na_values={at: column.words for at, column in columns.items()},
            keep_default_na=False,
            skipinitialspace=feed.has_spaces,
            **({} if _IS_EXACT else {"float_precision": "round_trip"}),
        )
    except ValueError:
        raise feed.failure or (Misjudged() if has_numbers else Irregular()) from None
    if feed.failure:
        raise feed.failure


def _check_rows(columns: list[FileColumn], last: Run, delimiter: str) -> None:
    """A row that is blank in all the columns may be empty, and the last may be a total or a remark."""
    is_blank: Any = True
    for column in columns:
        blanks = (
            np.isnan(column.values) & any(not tidy(word) for word in column.words)
            if column.values.dtype.kind == "f"
            else np.array([not value[:1].isalnum() and not tidy(value) for value in column.values])
        )
        if not (blanks.any() and (is_blank := is_blank & blanks[column.codes]).any()):
            break
    else:
        raise Irregular
    cells = next(csv.reader(io.StringIO(last.final_record), delimiter=delimiter, skipinitialspace=True))
    labels, codes = columns[0].values, columns[0].codes
    if may_be_footer(cells) and not (fold(labels[codes[-1]]) and codes[-1] in codes[:-1]):
        raise Irregular
