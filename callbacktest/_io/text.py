"""Delimited text: its encoding, its delimiter and the line on which each record starts.

pandas splits a file that has one complete record on every line. The slower `csv` module splits the rest,
because pandas pads a short row with missing values, which would turn a damaged line into a nonrespondent,
and does not tell which line a row came from.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.spelling import locate, tidy
from callbacktest._io.column import FileColumn
from callbacktest._io.decoding import GIVE_ENCODING, Text, check_guess
from callbacktest._io.grid import HEADER_SEARCH_ROWS, Row, UnevenRows, find_header, may_be_footer, read_grid
from callbacktest._io.source import Content
from callbacktest._utils.messages import Notes, listed

_MANY_VALUES = 1000
_FIX_QUOTE = "A quotation mark there is probably not closed: close or remove it."


def read_text(
    content: Content, names: Sequence[str], encoding: str | None, delimiter: str | None, notes: Notes
) -> tuple[list[FileColumn], str]:
    """Return the named columns and the delimiter. Only those columns are ever held whole."""
    text = Text(content, encoding)
    top = "".join(islice(text.blocks(), 2 if content.size < 1e6 else 1))[:2_000_000]
    if len(re.findall("[\x01-\x08\x0e-\x19]", top[:2000])) > 10:
        raise ValueError("The file is not text, nor in a supported format. Export it as CSV.")
    delimiter, header, position = _find_layout(top, names, delimiter)
    hint = f" The file is not UTF-8: {GIVE_ENCODING}." if text.is_guessed else ""
    positions = [locate(name, header, hint=hint) for name in names]
    columns = _read_regular(text, delimiter, header, positions) if position == 0 else None
    if columns is None:
        columns = _read_irregular(text, delimiter, header, position, names, notes)
    if text.is_guessed:
        check_guess(columns, notes)
    return columns, delimiter


def _read_regular(text: Text, delimiter: str, header: Row, positions: list[int]) -> list[FileColumn] | None:
    """None unless every line has the header's fields, and none can be an empty row or a footer."""
    if delimiter not in ",;\t|":
        return None
    parts: list[list[tuple[np.ndarray, np.ndarray]]] = []
    has_ended = False
    for block in text.blocks():
        lines = block.rstrip("\r\n")
        frame = None if has_ended else _split(lines, delimiter, len(header), positions, has_header=not parts)
        if frame is None:
            return None
        # Empty lines may end the file, but if more follows, rows and lines are numbered apart.
        has_ended = block.count("\n", len(lines)) > 1
        parts.append(
            [
                (codes.astype(np.int32), values)
                for codes, values in (pd.factorize(frame[at].to_numpy()) for at in positions)
            ]
        )
    rows = np.arange(2, 2 + sum(len(part[0][0]) for part in parts))
    columns = [
        FileColumn(tidy(header[at]), *_joined(each), rows)
        for at, each in zip(positions, zip(*parts, strict=True), strict=True)
    ]
    first = columns[0]
    if not len(rows) or any(not tidy(value) for value in first.values if not value[:1].isalnum()):
        return None
    is_plain = np.count_nonzero(first.codes == first.codes[-1]) > 1 or len(first.values) > _MANY_VALUES
    return columns if is_plain and not may_be_footer([column.values[column.codes[-1]] for column in columns]) else None


def _split(lines: str, delimiter: str, width: int, positions: list[int], has_header: bool) -> pd.DataFrame | None:
    data, mark = lines.encode(errors="replace") + b"\n", delimiter.encode()
    outline = data.translate(None, bytes(set(range(256)) - set(mark + b'"\n')))
    outline = re.sub(b'"[^"\n]*"', b"", outline.replace(b'""', b""))
    n_lines = outline.count(b"\n")
    if outline != (mark * (width - 1) + b"\n") * n_lines or (
        b"\r" in data and data.count(b"\r") != data.count(b"\r\n")
    ):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=delimiter,
            header=0 if has_header else None,
            names=range(width),
            usecols=set(positions),
            dtype=object,  # With "category", pandas 3.1 turns the text 38.490 into the number 38.49.
            na_filter=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    return frame if len(frame) == n_lines - has_header else None


def _joined(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """One column's distinct values and codes, from those of each block."""
    renumbered, values = pd.factorize(np.concatenate([values for _, values in parts]))
    starts = np.cumsum([0, *(len(own) for _, own in parts[:-1])])
    return values, np.concatenate(
        [renumbered[start + codes].astype(np.int32) for start, (codes, _) in zip(starts, parts, strict=True)]
    )


def _read_irregular(
    text: Text, delimiter: str, header: Row, position: int, names: Sequence[str], notes: Notes
) -> list[FileColumn]:
    reader = _records(text.lines(), delimiter)
    try:
        columns = read_grid(islice(reader, position + 1, None), header, names, position + 1, notes)
    except csv.Error as error:
        raise ValueError(f"A field above line {reader.line_num} is far too long. {_FIX_QUOTE}") from error
    except UnevenRows as uneven:
        lines = _start_lines(text, delimiter, len(header))
        found = (f"row {lines[record - 1]} has {width}" for record, width in uneven.widths.items())
        raise ValueError(
            f"The header has {uneven.expected} fields, but {listed(found, 3)}. Give every row all its "
            f"fields, empty ones too, and put quotation marks around values that contain {delimiter!r}."
        ) from None
    # Records and lines are numbered alike if the last record of data is on the last line.
    if len(columns[0].rows) and columns[0].rows[-1] != reader.line_num:
        lines = _start_lines(text, delimiter, len(header))
        columns = [replace(column, rows=lines[column.rows - 1]) for column in columns]
    return columns


def _records(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_layout(start: str, names: Sequence[str], delimiter: str | None) -> tuple[str, Row, int]:
    """The delimiter under which a row holds the most of the names, that row and its position."""
    if delimiter is not None:
        delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f'delimiter (--delimiter) must be one character or "tab"; got {delimiter!r}.')
    layouts = []
    for candidate in delimiter or ",;\t| ":
        top: list[Row] = []
        # A wrong delimiter can make a field too long. With the right one, the full reading reports it.
        with suppress(csv.Error):
            top.extend(islice(_records(io.StringIO(start, newline=""), candidate), HEADER_SEARCH_ROWS))
        found, position = find_header(top, names)
        header = top[position] if top else []
        if found == len(names):
            return candidate, header, position
        # Spaces also split titles and long names, so a partial match with them counts for little.
        layouts.append(((candidate != " " or found > 1, found, len(header)), (candidate, header, position)))
    return max(layouts, key=lambda layout: layout[0])[1]


def _start_lines(text: Text, delimiter: str, width: int) -> np.ndarray:
    """The first line of each record. Refuses a record in which a stray quotation mark has swallowed rows."""
    block: list[str] = []
    starts = [1]

    def kept(lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            block.append(line)
            yield line

    for _ in _records(kept(text.lines()), delimiter):
        starts.append(starts[-1] + len(block))
        if len(block) > 1 and _has_swallowed_rows(block, delimiter, width):
            raise ValueError(f"A field that starts in row {starts[-2]} runs on to line {starts[-1] - 1}. {_FIX_QUOTE}")
        block.clear()
    return np.array(starts[:-1], np.intp)


def _has_swallowed_rows(block: list[str], delimiter: str, width: int) -> bool:
    like_rows = [line.count(delimiter) == width - 1 for line in block if tidy(line)]
    try:
        list(csv.reader(block, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return len(like_rows) > 1 and all(like_rows)
