"""Cut delimited text into runs of whole records, and vouch that each record has all its fields.

pandas cannot be asked: it pads a short row with missing values, which would turn a damaged line into a
nonrespondent, and does not tell which line a row came from.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from callbacktest._data.spelling import tidy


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
    complete, others = mark * (width - 1) + b"\n", bytes(set(range(256)) - set(mark + b'"\n'))
    rest, first = b"", 1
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
    is_start, end = np.ones(len(lines) + 1, bool), 0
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
