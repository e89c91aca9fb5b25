"""Excel workbooks, cell by cell: pandas would read error cells and unevaluated formulas as missing."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from callbacktest._data.spelling import fold, locate, quote
from callbacktest._io.column import FileColumn
from callbacktest._io.grid import HEADER_SEARCH_ROWS, Row, find_header, read_grid
from callbacktest._io.source import reading, require
from callbacktest._utils.messages import Notes, listed

_UNCOMPUTED = "#FORMULA"
_KIND = "an Excel workbook"

Workbook = tuple[list[str], Callable[[str, int | None], list[Row]]]


def read_excel(
    data: bytes, file_format: str, names: Sequence[str], sheet: str | int | None, notes: Notes
) -> list[FileColumn]:
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it could not write back.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with reading(_KIND):
            titles, rows_of = _open_xlsx(data) if file_format == "xlsx" else _open_xls(data)
            tops = {title: rows_of(title, HEADER_SEARCH_ROWS) for title in titles}
        title = _choose_sheet(tops, names, sheet)
        with reading(_KIND):
            rows = rows_of(title, None)
    if not any(map(any, rows)):
        raise ValueError(f"Sheet {title!r} is empty.")
    if len(titles) > 1:
        notes.append(f"The data are from sheet {title!r}.")
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    _, position = find_header(rows[:HEADER_SEARCH_ROWS], names)
    columns = read_grid(iter(rows[position + 1 :]), rows[position], names, position + 1, notes)
    for column in columns:
        if any(uncomputed := [value == _UNCOMPUTED for value in column.values]):
            raise ValueError(
                f"Column {column.name!r} has formulas whose results were never stored "
                f"({column.cite(uncomputed)}). Open the workbook in Excel or LibreOffice, recalculate "
                "and save it."
            )
    return columns


def _choose_sheet(tops: dict[str, list[Row]], names: Sequence[str], sheet: str | int | None) -> str:
    titles = list(tops)
    if sheet is not None:
        if fold(sheet) not in map(fold, titles) and str(sheet).isdecimal() and 0 < int(sheet) <= len(titles):
            return titles[int(sheet) - 1]
        return titles[locate(sheet, titles, "sheet", " Give a name, or a position counted from 1.")]
    found = {title: find_header(top, names)[0] for title, top in tops.items()}
    complete = [title for title in titles if found[title] == len(names)]
    if len(complete) > 1:
        raise ValueError(
            f"Several sheets have these columns: {listed(map(quote, complete))}. "
            f'Choose one with sheet="{complete[0]}" (--sheet "{complete[0]}").'
        )
    return max(titles, key=lambda title: (found[title], len(tops[title])))


def _plain(value: object) -> object:
    # As a dictionary key, True is the same as 1.
    return "" if value is None else str(value) if isinstance(value, bool) else value


def _open_xlsx(data: bytes) -> Workbook:
    openpyxl = require("openpyxl", "Excel files")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)

    def cells(source: Any, title: str, limit: int | None) -> Any:
        # Some programs record too small a size for the sheet, which would cut rows off.
        source[title].reset_dimensions()
        return source[title].iter_rows(max_row=limit)

    def rows_of(title: str, limit: int | None) -> list[Row]:
        rows: list[Row] = []
        formulas: set[tuple[int, int]] = set()
        for i, row in enumerate(cells(book, title, limit)):
            rows.append([_plain(cell.value) for cell in row])
            formulas.update((i, j) for j, cell in enumerate(row) if cell.data_type == "f")
        if formulas:
            stored = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False, data_only=True)
            for i, row in enumerate(cells(stored, title, limit)):
                for j, cell in enumerate(row):
                    if (i, j) in formulas:
                        # A formula whose result is "" has no value either, but has the type "str".
                        absent = cell.value is None and cell.data_type != "str"
                        rows[i][j] = _UNCOMPUTED if absent else _plain(cell.value)
            # XlsxWriter stores 0 for every formula.
            if len(formulas) > 1 and all(rows[i][j] == 0 for i, j in formulas):
                for i, j in formulas:
                    rows[i][j] = _UNCOMPUTED
        return rows

    return [sheet.title for sheet in book.worksheets], rows_of


def _open_xls(data: bytes) -> Workbook:
    xlrd = require("xlrd", "Excel 97–2003 files")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> object:
        # xlrd gives these three kinds of cell as numbers.
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows_of(title: str, limit: int | None) -> list[Row]:
        sheet = book.sheet_by_name(title)
        return [list(map(value, sheet.row(i))) for i in range(sheet.nrows)[:limit]]

    return book.sheet_names(), rows_of
