"""Files of the population's totals, as the one table that the weighter takes."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from callbacktest._data.spelling import as_written, fold, tidy
from callbacktest._data.totals.amounts import Marks
from callbacktest._data.totals.count_units import statements_in, statements_under
from callbacktest._data.totals.headings import is_figure, limit_cells, role_of, says_percent
from callbacktest._data.totals.layouts import SHEET, TotalsRow, has_total_column, is_cross_table, long_totals
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.dispatch import DataFile
from callbacktest._io.formats.excel import Sheet
from callbacktest._io.formats.grid import FigureColumns
from callbacktest._io.options import Source
from callbacktest._io.roles.joining import inside
from callbacktest._utils.messages import Notes, first_few, option

_ABOUT = re.compile(r"notes?|meta ?data|contents?|read ?me|cover.*|about|info.*|sources?")
_WORDS = re.compile(r"(?!(?i:nan|inf|null)$)[^\W\d]{3}\D*|[(\[].*[)\]]|%")
# A longer sheet with no column of totals is more likely the survey.
_MOST_UNUSED_ROWS = 50


def read_totals(
    path: Source | Sequence[Source],
    *,
    sheet: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    scale: float | None = None,
) -> pd.DataFrame:
    """Read the population's totals for `CallbackWeighter`, in any of the layouts that it takes.

    The formats are those of `read_survey`. Titles above a table and remarks below it are left out.

    Parameters
    ----------
    path : str, path, file object or list of these
        One file, or one for each margin.
    sheet : str, int or list of these, optional
        Excel sheets, by name or by position from 1. By default, all that hold totals.
    encoding, delimiter : str, optional
        The text encoding and the separator, if they cannot be found from the content.
    decimal : {".", ","}, optional
        The decimal mark, for figures such as 510.000.
    scale : float, optional
        What counts are multiplied by, such as 1000, where a table does not state its unit or leaves it unclear. A unit
        that is stated in a title, a heading, a row or a column is applied without this.

    Returns
    -------
    DataFrame
        A row for each figure: its ``variable``, ``value`` and ``total``, a ``unit`` if some are percentages or shares,
        and any further columns. A crossed margin is named ``age:sex``, and its values are tuples. A variable that the
        table does not name, such as the one across its top, is ``?`` until the weighter's ``auxiliary`` says which
        it is. ``attrs["notes"]`` says what the reader decided or left out.

    Raises
    ------
    ValueError
        If the layout, the decimal mark or the unit is ambiguous, or there are over 100,000 cells.

    Examples
    --------
    >>> import io
    >>> from callbacktest import read_totals
    >>> sex = io.StringIO("Simulated census\\n\\nsex;Persons\\nF;510 000\\nM;490 000")
    >>> read_totals([sex, io.StringIO("age,%\\n18-54,63\\n55+,37")])
      variable  value     total   unit
    0      sex      F  510000.0   None
    1      sex      M  490000.0   None
    2      age  18-54      63.0  share
    3      age    55+      37.0  share
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ","; got {decimal!r}.')
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    sheets = [] if sheet is None else [sheet] if isinstance(sheet, str | int) else list(sheet)
    table = read_totals_files(paths, sheets, encoding, Marks(decimal, None, delimiter, scale), notes := Notes())
    table.attrs["notes"] = tuple(notes)
    return table


def read_totals_files(
    paths: Sequence[Source], sheets: Sequence[str | int], encoding: str | None, marks: Marks, notes: Notes
) -> pd.DataFrame:
    if not (marks.scale is None or (isinstance(marks.scale, Real) and 0 < marks.scale < np.inf)):
        raise ValueError(
            f"{option('totals_scale', python='scale')} must be a positive number, such as 1000; got {marks.scale!r}."
        )
    rows = list[TotalsRow]()
    has_workbook = False
    for path in paths:
        name = Path(path).name if isinstance(path, str | os.PathLike) else ""
        with inside(f"file of totals {name!r}" if name and len(paths) > 1 else "file of totals", notes) as own:
            file = DataFile.open(path, encoding=encoding, delimiter=marks.delimiter)
            has_workbook |= file.is_workbook
            rows += _rows(file, name.partition(".")[0], sheets, marks, own)
        limit_cells(len(rows))
    if not rows:
        raise ValueError("There are no totals to read.")
    if sheets and not has_workbook:
        raise ValueError(f"{option('totals_sheet', python='sheet')} was given, but no file is an Excel workbook.")
    names = dict.fromkeys(["variable", "value", "total", *(name for row in rows for name in row)])
    table = pd.DataFrame({name: pd.Series([row.get(name) for row in rows], dtype=object) for name in names})
    return table.astype({"total": float})


def _rows(file: DataFile, stem: str, sheets: Sequence[str | int], marks: Marks, notes: Notes) -> Iterator[TotalsRow]:
    found = file.figures(sheets)
    # A sheet of notes may give the unit of them all.
    about = [sheet.top for title, sheet in found.items() if _ABOUT.fullmatch(fold(title))]
    texts = filter(None, (tidy(cell) for top in about for cell in (*top.columns, *top.to_numpy().ravel())))
    marks = replace(marks, captions=tuple(texts))
    if len(found) > 1 and not sheets:
        found = _with_totals(found, notes)
    if not found:
        raise ValueError("No sheet has a table of totals.")
    for title, sheet in found.items():
        if len(found) == 1:
            yield from _table(sheet.read(notes), title or stem, marks, notes)
            continue
        with inside(f"sheet {title!r}", notes) as own:
            table = _table(sheet.read(own), title, marks, own)
        yield from (row | {SHEET: title} for row in table)


def _with_totals(sheets: dict[str, Sheet], notes: Notes) -> dict[str, Sheet]:
    """A workbook may also hold notes, or the survey itself."""
    tops = {title: sheet.top.loc[:, (sheet.top != "").any()] for title, sheet in sheets.items()}
    tops = {title: top[top.iloc[:, 1:].map(is_figure).any(axis=1)] for title, top in tops.items()}
    tops = {title: top for title, top in tops.items() if len(top) and not _ABOUT.fullmatch(fold(title))}
    used = [title for title, top in tops.items() if has_total_column(top) or is_cross_table(top)]
    used = [title for title in used if len(tops[title]) <= _MOST_UNUSED_ROWS or has_total_column(tops[title])]
    if others := [title for title in sheets if title not in used]:
        is_doubtful = any(len(tops[title]) <= _MOST_UNUSED_ROWS for title in others if title in tops)
        sentence = f"Sheet {first_few(others)} was not read, as it has no column of totals and is no cross table."
        notes.warn("unused_totals", sentence, only_if=is_doubtful)
    return {title: sheets[title] for title in used}


def _table(found: FigureColumns, title: str, marks: Marks, notes: Notes) -> list[TotalsRow]:
    columns = found.columns
    if not len(columns[0].rows):
        raise ValueError("It has column names but no rows.")
    cells = [_cells(column) for column in columns]
    table = pd.DataFrame(np.transpose(cells), columns[0].rows, [column.name for column in columns], object)
    # Formatted cells, or delimiters at the ends of lines, leave columns with nothing in them.
    is_in_use = (table.columns != "") | (table != "").any().to_numpy()
    table = _without_unit_row(table.loc[:, is_in_use])
    # Rows of words under the header describe the columns, unless they have one word only, and so are subheadings.
    has_figure = table.iloc[:, 1:].map(is_figure).any(axis=1)
    is_worded = table.iloc[:, -1].map(lambda cell: bool(_WORDS.fullmatch(tidy(cell))) or _states_unit(cell))
    is_extra = (
        ~has_figure.cummax()
        & (is_worded | (table.iloc[:, :-1] == "").all(axis=1))
        & ~table.iloc[:, 0].duplicated(keep=False)
    )
    if is_extra.any() and has_figure.any():
        notes.append(f"Left out further headers: {first_few(table[is_extra].to_numpy().ravel())}.")
        headings = map(_with_further_header, table.columns, table[is_extra].to_numpy().T)
        table = table[~is_extra].set_axis(list(headings), axis=1)
    # A row with a unit and nothing else may stand among the figures.
    is_unit = table.map(lambda cell: not tidy(cell) or _states_unit(cell)).all(axis=1)
    captions = (*found.captions, *marks.captions, title, *filter(None, map(tidy, table[is_unit].to_numpy().ravel())))
    table = table[~is_unit]
    return long_totals(table, replace(marks, delimiter=columns[0].delimiter, captions=captions), notes, title)


def _without_unit_row(table: pd.DataFrame) -> pd.DataFrame:
    """A first row such as "Unit, 1000" has its units moved to the headings."""
    label, *cells = map(tidy, table.iloc[0])
    is_labelled = role_of(label) == "unit" if label else len(table) > 1 and bool(tidy(table.iloc[1, 0]))
    if not (is_labelled and any(cells) and all(statements_under("unit", cell) for cell in filter(None, cells))):
        return table
    units = zip(table.columns[1:], cells, strict=True)
    headings = [table.columns[0], *(f"{name} ({cell})" if cell else name for name, cell in units)]
    return table.iloc[1:].set_axis(headings, axis=1)


def _states_unit(cell: Any) -> bool:
    return any(each.scale for each in statements_in(cell)) and not is_figure(cell)


def _with_further_header(heading: str, cells: np.ndarray) -> str:
    """The heading with any unit that the cells under it state. A blank one takes their words."""
    texts = list(filter(None, map(tidy, cells)))
    if not heading:
        return texts[0] if texts else ""
    units = [text.strip("()[]") for text in texts if statements_in(text) or says_percent(text)]
    return heading + "".join(f" ({unit})" for unit in units)


def _cells(column: FileColumn) -> np.ndarray:
    """Numbers that a file stores as such stay so, if they may be figures. A labelled code gives way to its label."""
    is_label = role_of(column.name) in ("variable", "group", "label")

    def cell(value: Any, name: str) -> Any:
        if isinstance(value, str) and name and value not in column.labels:
            # The indentation may say which rows stand under which.
            return " " * (len(value) - len(value.lstrip())) + name
        return as_written(value) if is_figure(value) and not (is_label or value in column.labels) else name

    return np.array(list(map(cell, column.values.tolist(), column.names)), object)[column.codes]
