"""Delimited text: its encoding, its delimiter and the line on which each record starts.

pandas splits a file that has one complete record on every line. The slower `csv` module splits the rest,
because pandas pads a short row with missing values, which would turn a damaged line into a nonrespondent,
and does not tell which line a row came from.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.spelling import locate, quote, tidy
from callbacktest._io.column import FileColumn
from callbacktest._io.grid import HEADER_SEARCH_ROWS, Row, UnevenRows, find_header, read_grid
from callbacktest._utils.messages import Notes, listed

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|^[^\x00-\x7f]{2}$|\ufffd")
_GIVE_ENCODING = 'give the encoding, such as encoding="cp1251" (--encoding cp1251), or save it as UTF-8'
_FIX_QUOTE = "A quotation mark there is probably not closed: close or remove it."


def read_text(
    data: bytes | str, names: Sequence[str], encoding: str | None, delimiter: str | None, notes: Notes
) -> tuple[list[FileColumn], str]:
    """Return the named columns and the delimiter."""
    text, guessed = (data, False) if isinstance(data, str) else _decode(data, encoding)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 10:
        raise ValueError("The file is not text, nor in a supported format. Export it as CSV.")
    text = text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a")
    delimiter, header, position = _find_layout(io.StringIO(text[:2_000_000], newline=""), names, delimiter)
    hint = f" The file is not UTF-8: {_GIVE_ENCODING}." if guessed else ""
    positions = [locate(name, header, hint=hint) for name in names]
    columns = _read_regular(text, delimiter, header, positions) if position == 0 else None
    if columns is None:
        columns = _read_irregular(io.StringIO(text, newline=""), delimiter, header, position, names, notes)
    if guessed:
        _check_guess(columns, notes)
    return columns, delimiter


def _read_regular(text: str, delimiter: str, header: Row, positions: list[int]) -> list[FileColumn] | None:
    """None unless every line has the header's fields, and none can be an empty row or a footer."""
    if delimiter not in ",;\t|":
        return None
    data, mark = text.rstrip("\r\n").encode(errors="replace") + b"\n", delimiter.encode()
    outline = data.translate(None, bytes(set(range(256)) - set(mark + b'"\n')))
    outline = re.sub(b'"[^"\n]*"', b"", outline.replace(b'""', b""))
    n_lines = outline.count(b"\n")
    if n_lines < 2 or outline != (mark * (len(header) - 1) + b"\n") * n_lines:
        return None
    if data.count(b"\r") != data.count(b"\r\n"):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=delimiter,
            header=0,
            names=range(len(header)),
            usecols=set(positions),
            dtype=object,  # With "category", pandas 3.1 turns the text 38.490 into the number 38.49.
            na_filter=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        return None
    columns = [FileColumn.from_series(tidy(header[i]), frame[i], first_row=2) for i in positions]
    group = columns[0]
    if len(frame) != n_lines - 1 or not all(map(tidy, group.values)):
        return None
    return columns if np.count_nonzero(group.codes == group.codes[-1]) > 1 else None


def _read_irregular(
    stream: io.StringIO, delimiter: str, header: Row, position: int, names: Sequence[str], notes: Notes
) -> list[FileColumn]:
    reader = _records(stream, delimiter)
    try:
        columns = read_grid(islice(reader, position + 1, None), header, names, position + 1, notes)
    except csv.Error as error:
        raise ValueError(f"A field above line {reader.line_num} is far too long. {_FIX_QUOTE}") from error
    except UnevenRows as uneven:
        lines = _start_lines(stream, delimiter, len(header))
        found = (f"row {lines[record - 1]} has {width}" for record, width in uneven.widths.items())
        raise ValueError(
            f"The header has {uneven.expected} fields, but {listed(found, 3)}. Give every row all its "
            f"fields, empty ones too, and put quotation marks around values that contain {delimiter!r}."
        ) from None
    # Records and lines are numbered alike if the last record of data is on the last line.
    if len(columns[0].rows) and columns[0].rows[-1] != reader.line_num:
        lines = _start_lines(stream, delimiter, len(header))
        columns = [replace(column, rows=lines[column.rows - 1]) for column in columns]
    return columns


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    if data.startswith(codecs.BOM_UTF8):
        encoding = None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None:
        for name, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2])):
            if high_bytes.count(0) > len(high_bytes) / 2 and data[:200].count(0) < 120:
                encoding = name
    try:
        return data.decode(encoding or "utf-8"), False
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}: {_GIVE_ENCODING}.") from None
    except UnicodeDecodeError as error:
        if encoding is None:
            # Byte by byte, since a UTF-8 file edited on Windows holds both kinds of text.
            return data.decode("utf-8", "surrogateescape").translate(_WESTERN), True
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} of the file is not valid {encoding}: {_GIVE_ENCODING}.") from None


def _check_guess(columns: Sequence[FileColumn], notes: Notes) -> None:
    """The code page matters only where the columns in use hold more than ASCII."""
    for column in columns:
        garbled = [bool(_NOT_WESTERN.search(value.strip())) for value in column.values]
        if any(garbled):
            raise ValueError(
                f"The file is not UTF-8, and column {column.name!r} makes no sense as Western European "
                f"text ({column.cite(garbled)}): {_GIVE_ENCODING}."
            )
    sample = next((value for column in columns for value in column.values if not value.isascii()), None)
    if sample:
        notes.warn(
            f"The file is not UTF-8 and was read as Western European text (cp1252). If {quote(sample)} "
            f"looks wrong, {_GIVE_ENCODING}."
        )


def _records(stream: io.StringIO, delimiter: str) -> Any:
    stream.seek(0)
    return csv.reader(stream, delimiter=delimiter, skipinitialspace=True)


def _find_layout(stream: io.StringIO, names: Sequence[str], delimiter: str | None) -> tuple[str, Row, int]:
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
            top.extend(islice(_records(stream, candidate), HEADER_SEARCH_ROWS))
        found, position = find_header(top, names)
        header = top[position] if top else []
        if found == len(names):
            return candidate, header, position
        # Spaces also split titles and long names, so a partial match with them counts for little.
        layouts.append(((candidate != " " or found > 1, found, len(header)), (candidate, header, position)))
    return max(layouts, key=lambda layout: layout[0])[1]


def _start_lines(stream: io.StringIO, delimiter: str, width: int) -> np.ndarray:
    """The first line of each record. Refuses a record in which a stray quotation mark has swallowed rows."""
    reader = _records(stream, delimiter)
    bounds = np.fromiter(_line_ends(reader), np.intp)
    long_records = np.flatnonzero(np.diff(bounds) > 1)
    stream.seek(0)
    lines = stream.readlines() if len(long_records) else []
    for record in long_records:
        block = lines[bounds[record] : bounds[record + 1]]
        like_rows = [line.count(delimiter) == width - 1 for line in block if tidy(line)]
        try:
            list(csv.reader(block, delimiter=delimiter, skipinitialspace=True, strict=True))
            swallowed = len(like_rows) > 1 and all(like_rows)
        except csv.Error:
            swallowed = True
        if swallowed:
            raise ValueError(
                f"A field that starts in row {bounds[record] + 1} runs on to line {bounds[record + 1]}. " + _FIX_QUOTE
            )
    return bounds[:-1] + 1


def _line_ends(reader: Any) -> Iterator[int]:
    yield 0
    for _ in reader:
        yield reader.line_num
