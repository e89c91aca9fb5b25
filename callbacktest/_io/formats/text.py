"""Delimited text: its delimiter, its header, and the careful reading of a file that is not a plain table."""

from __future__ import annotations

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from callbacktest._data.spelling import locate_all, tidy
from callbacktest._data.totals.headings import limit_cells
from callbacktest._data.totals.layouts import as_read
from callbacktest._io.formats.column import FileColumn, Wanted, expanded
from callbacktest._io.formats.decoding import Text, check_guess, give_encoding
from callbacktest._io.formats.grid import (
    HEADER_SEARCH_ROWS,
    FigureColumns,
    Row,
    UnevenRows,
    find_figures,
    find_header,
    note_header,
    read_figures,
    read_grid,
)
from callbacktest._io.formats.regular import has_swallowed_rows, read_regular
from callbacktest._io.formats.source import Content
from callbacktest._utils.messages import Notes, listed, option

# In bytes, on average.
_LONGEST_CELL = 100
_FIX_QUOTE = "A quotation mark there is probably not closed: close or remove it."


def read_text(
    content: Content, wanted: Wanted, encoding: str | None, delimiter: str | None, notes: Notes
) -> dict[str, FileColumn]:
    """Only the wanted columns are ever held whole."""
    text = _opened(content, encoding)
    delimiter, header, position = _find_layout(text, wanted.names, delimiter)
    names = wanted.among(header)
    measured = set(expanded(wanted.measured, header))
    wanted.claim(content.n_lines, len(names))
    hint = f" The file is not UTF-8: {give_encoding()}." if text.is_guessed else ""
    positions = locate_all(names, header, hint=hint)
    # A column that is also named for another purpose stays text.
    numeric = set(positions) - {at for at, name in zip(positions, names, strict=True) if name not in measured}
    only_ids = set(expanded(wanted.ids, header)) - set(expanded(wanted.optional, header))
    others = {at for at, name in zip(positions, names, strict=True) if name not in only_ids}
    ids = set(positions) - others
    title = _records(text.lines(), delimiter)
    deque(islice(title, position), 0)
    columns = read_regular(text, delimiter, header, positions, numeric, ids, title.line_num)
    if columns is None:
        columns = _read_irregular(
            text,
            delimiter,
            header,
            lambda records: read_grid(islice(records, position + 1, None), header, names, position + 1, notes),
        )
    else:
        note_header(position + 1, notes)
    if text.is_guessed:
        check_guess(columns, notes)
    return {name: replace(column, delimiter=delimiter) for name, column in zip(names, columns, strict=True)}


def read_text_figures(content: Content, encoding: str | None, delimiter: str | None, notes: Notes) -> FigureColumns:
    """All the columns of a small table of figures."""
    limit_cells(max(content.n_lines, content.size // _LONGEST_CELL))
    text = _opened(content, encoding)
    delimiter, header, position = _find_layout(text, None, delimiter)
    limit_cells(content.n_lines * len(header))
    if not any(map(tidy, header)):
        raise ValueError("The file is empty.")
    captions = list[str]()

    def read(records: Iterator[Row]) -> list[FileColumn]:
        rows = list(records)
        try:
            found = read_figures(rows, position, notes)
        except UnevenRows as uneven:
            uneven.more = " " + as_read([row for row in rows[position:] if row][:4])
            raise
        captions.extend(found.captions)
        return found.columns

    columns = _read_irregular(text, delimiter, header, read)
    if text.is_guessed:
        check_guess(columns, notes)
    return FigureColumns([replace(column, delimiter=delimiter) for column in columns], captions)


def _opened(content: Content, encoding: str | None) -> Text:
    text = Text(content, encoding)
    controls = re.findall("[\x01-\x08\x0e-\x19]", "".join(islice(text.blocks(), 2))[:2000])
    # A label may hold one or two kinds.
    if len(controls) > (10 if len(set(controls)) > 2 else 400):
        raise ValueError("The file is not text, nor in a supported format. Export it as CSV.")
    return text


def _read_irregular(
    text: Text, delimiter: str, header: Row, read: Callable[[Iterator[Row]], list[FileColumn]]
) -> list[FileColumn]:
    """The columns that `read` takes from the file's records, with their rows numbered by line."""
    reader = _records(text.lines(), delimiter)
    try:
        columns = read(reader)
    except csv.Error as error:
        raise ValueError(f"A field above line {reader.line_num} is far too long. {_FIX_QUOTE}") from error
    except UnevenRows as uneven:
        lines = _start_lines(text, delimiter, len(header))
        found = (f"row {lines[record - 1]} has {width}" for record, width in uneven.widths.items())
        raise ValueError(
            f"The header has {uneven.expected} fields, but {listed(found, 3)}. Give every row all its "
            f"fields, empty ones too, and put quotation marks around values that contain {delimiter!r}.{uneven.more}"
        ) from None
    # Records and lines are numbered alike if the last record of data is on the last line.
    if len(columns[0].rows) and columns[0].rows[-1] != reader.line_num:
        lines = _start_lines(text, delimiter, len(header))
        columns = [replace(column, rows=lines[column.rows - 1]) for column in columns]
    return columns


def _records(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_layout(text: Text, names: Sequence[str] | None, delimiter: str | None) -> tuple[str, Row, int]:
    """The delimiter under which a row holds the most of the names, that row and its position.

    With no `names`, the one under which the rows are most like a table of figures.
    """
    if delimiter is not None:
        delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f'{option("delimiter")} must be one character or "tab"; got {delimiter!r}.')
    layouts: list[tuple[Any, tuple[str, Row, int]]] = []
    for candidate in delimiter or ",;\t| ":
        top: list[Row] = []
        # A wrong delimiter can make a field too long. With the right one, the full reading reports it.
        with suppress(csv.Error):
            records = _records(text.lines(), candidate)
            top.extend(islice(records, 1))
            if names is None or find_header(top, names)[0] < len(names):
                top.extend(islice(records, HEADER_SEARCH_ROWS - 1))
        if names is None:
            limit_cells(sum(map(len, top)))
            likeness, position = find_figures(top)
            header = top[position] if top else []
            is_table = len(header) > 1 and candidate != " "
            # Commas also stand inside figures and titles, so they lose a tie.
            merit = is_table and any(likeness), *likeness, is_table, candidate != ","
            layouts.append((merit, (candidate, header, position)))
            continue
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
        if len(block) > 1 and has_swallowed_rows(block, delimiter, width):
            raise ValueError(f"A field that starts in row {starts[-2]} runs on to line {starts[-1] - 1}. {_FIX_QUOTE}")
        block.clear()
    return np.array(starts[:-1], np.intp)
