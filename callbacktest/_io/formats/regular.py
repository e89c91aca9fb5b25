"""The quick way to read delimited text: pandas parses it, while each record is vouched for on its way there.

pandas alone pads a short row with missing values, which would turn a damaged line into a nonrespondent, and does not
tell which line a row came from.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from callbacktest._data.spelling import fold, tidy
from callbacktest._io.formats.cells import Misjudged, Numbers, Texts, gatherer
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.decoding import Text
from callbacktest._io.formats.grid import Row, may_be_footer

_FIRST_ROWS = 1000
_ROWS_AT_ONCE = 1 << 16
# In a smaller file numbers stay text, so that a message can quote them as they are written.
_LARGE_FILE = 2_000_000
# Before 3.1, pandas may get the last digit of a number wrong unless it is told not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


def read_regular(
    text: Text,
    delimiter: str,
    header: Row,
    positions: list[int],
    measured: Collection[int],
    ids: Collection[int],
    n_above: int,
) -> list[FileColumn] | None:
    """None unless every record has the header's fields, and none can be an empty row or a footer.

    The columns at the `measured` positions come back as numbers, if they are plainly that, and those at `ids`
    as NumPy strings. The first `n_above` lines are a title.
    """
    if delimiter not in ",;\t|":
        return None
    with suppress(Irregular):
        with suppress(Misjudged):
            return _read(
                text, delimiter, header, positions, measured if text.content.size > _LARGE_FILE else (), ids, n_above
            )
        return _read(text, delimiter, header, positions, None, (), n_above)
    return None


def _read(
    text: Text,
    delimiter: str,
    header: Row,
    positions: list[int],
    measured: Collection[int] | None,
    ids: Collection[int],
    n_above: int,
) -> list[FileColumn]:
    """With `measured` None, nothing is assumed from the first rows."""
    remaining = runs(_below(text.blocks(), n_above), delimiter, len(header))
    first = next(remaining, None)
    if first is None or len(first.lines) < 2:
        raise Irregular
    gathered = {at: Texts() for at in positions}
    has_spaces = measured is None or _has_spaces(first.data, delimiter)
    if measured is not None:
        top = next(_pieces(_Feed([first], delimiter, has_spaces), len(header), gathered, _FIRST_ROWS))
        gathered = {at: gatherer(top[at].to_numpy(), at in measured, at in ids) for at in positions}
    has_whole = any(isinstance(column, Numbers) and column.are_whole for column in gathered.values())
    feed = _Feed(chain([first], remaining), delimiter, has_spaces, has_whole)
    n_rows = 0
    for piece in _pieces(feed, len(header), gathered, _ROWS_AT_ONCE):
        n_rows += len(piece)
        for at, column in gathered.items():
            column.add(piece[at].to_numpy())
    rows = feed.rows()
    rows += n_above
    if n_rows != len(rows):
        raise Irregular
    columns = {}
    while gathered:
        at, column = gathered.popitem()
        columns[at] = FileColumn(tidy(header[at]), *column.joined(), rows, words=column.words)
    found = [columns[at] for at in positions]
    _check_rows(found, feed.last, delimiter)
    return found


def _below(blocks: Iterable[str], n_lines: int) -> Iterator[str]:
    for block in blocks:
        if n_lines:
            *title, rest = re.split("\r\n?|\n", block, maxsplit=n_lines)
            block = rest
            n_lines = n_lines - len(title)
        if block:
            yield block


def _has_spaces(data: bytes, delimiter: str) -> bool:
    """Whether a cell starts with one. Skipping them makes pandas several times slower, so it is told to only if so."""
    if b" " not in data:
        return False
    every = np.frombuffer(data, np.uint8)
    is_end = (every[:-1] == ord(delimiter)) | (every[:-1] == ord("\n"))
    return data.startswith(b" ") or bool((is_end & (every[1:] == ord(" "))).any())


class _Feed:
    """The runs as a file for pandas. A failure ends the file and is kept, since pandas could disguise it."""

    last: Run

    def __init__(self, source: Iterable[Run], delimiter: str, has_spaces: bool, has_whole: bool = False) -> None:
        self.delimiter = delimiter
        self.has_spaces = has_spaces
        self.has_whole = has_whole
        self.failure: BaseException | None = None
        self._source = iter(source)
        self._current = io.BytesIO()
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
                self._current = io.BytesIO(run.data)
                self.last = run
                self._lines.append(run.lines)
        except BaseException as failure:
            self.failure = failure
            self._source = iter(())
            data = b""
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
    # Those with few values are the quickest to rule it out.
    for column in sorted(columns, key=lambda column: len(column.values)):
        blanks = (
            np.isnan(column.values) & any(not tidy(word) for word in column.words)
            if column.values.dtype.kind == "f"
            else column.values < "!"
            if column.values.dtype.kind == "U"
            else np.array([not value[:1].isalnum() and not tidy(value) for value in column.values])
        )
        if not (blanks.any() and (is_blank := is_blank & blanks[column.codes]).any()):
            break
    else:
        raise Irregular
    cells = next(csv.reader(io.StringIO(last.final_record), delimiter=delimiter, skipinitialspace=True))
    labels = columns[0].values
    codes = columns[0].codes
    if may_be_footer(cells) and not (fold(labels[codes[-1]]) and codes[-1] in codes[:-1]):
        raise Irregular


class Irregular(Exception):
    """The file needs a closer look than the quick way of reading can give."""


class Run(NamedTuple):
    data: bytes
    #: The line of the file on which each record starts.
    lines: range | np.ndarray
    #: The first line after the run.
    end: int

    @property
    def final_record(self) -> str:
        n_breaks = self.end - self.lines[-1] + 1
        return b"\n".join(self.data.rsplit(b"\n", n_breaks)[-n_breaks:]).decode()


def runs(blocks: Iterable[str], delimiter: str, width: int) -> Iterator[Run]:
    """The header and the rows below it. Only empty lines at the very end are passed over."""
    mark = delimiter.encode()
    complete = mark * (width - 1) + b"\n"
    others = bytes(set(range(256)) - set(mark + b'"\n'))
    rest = b""
    first = 1
    for block in blocks:
        data = rest + block.encode(errors="replace") + b"\n" * (not block.endswith("\n"))
        # Empty lines are held back, since they matter only if more follows.
        end = data.find(b"\n", len(data.rstrip(b"\r\n"))) + 1 if data.endswith((b"\n\n", b"\n\r\n")) else len(data)
        data, rest = data[:end], data[end:]
        if b"\r" in data and re.search(b"\r(?!\n)", data):
            raise Irregular
        outline = data.translate(None, others)
        if b'"' in outline:
            outline = re.sub(b'"[^"\n]*"', b"", outline.replace(b'""', b""))
        n_lines = len(outline) // width
        if outline == complete * n_lines:
            run = Run(data, range(first, first + n_lines), first + n_lines)
        else:
            lines = data.splitlines(keepends=True)
            starts = _starts(lines, outline.splitlines(keepends=True), complete, delimiter)
            n_lines = int(starts[-1])
            run = Run(b"".join(lines[:n_lines]), first + starts[:-1], first + n_lines)
            rest = b"".join([*lines[n_lines:], rest])
        yield run
        first = run.end
    if rest.strip(b"\r\n"):
        raise Irregular


def _starts(lines: list[bytes], outlines: list[bytes], complete: bytes, delimiter: str) -> np.ndarray:
    """The first line of each whole record, then of what is left. `csv` reads those whose outline is in doubt."""
    is_start = np.ones(len(lines) + 1, bool)
    end = 0
    for at in np.flatnonzero(np.array(outlines, object) != complete).tolist():
        if at < end:
            continue
        following = (lines[line].decode() for line in range(at, len(lines)))
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            width = len(next(reader))
        except csv.Error:
            if at == 0 or at + reader.line_num < len(lines):
                raise Irregular from None
            # The block ends inside a cell, which the next may close.
            return np.flatnonzero(is_start[: at + 1])
        end = at + reader.line_num
        if width != len(complete) or has_swallowed_rows([line.decode() for line in lines[at:end]], delimiter, width):
            raise Irregular
        is_start[at + 1 : end] = False
    return np.flatnonzero(is_start)


def has_swallowed_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether the lines of one record look like rows that a stray quotation mark has joined."""
    like_rows = [line.count(delimiter) == width - 1 for line in lines if tidy(line)]
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return len(like_rows) > 1 and all(like_rows)
