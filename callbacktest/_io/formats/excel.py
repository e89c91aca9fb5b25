"""Excel workbooks, cell by cell: pandas would read error cells and unevaluated formulas as missing."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from callbacktest._data.spelling import fold, locate, locate_all, quote, tidy
from callbacktest._data.totals.headings import MAX_CELLS, limit_cells
from callbacktest._io.formats.column import FileColumn, Wanted
from callbacktest._io.formats.grid import (
    HEADER_SEARCH_ROWS,
    FigureColumns,
    Row,
    find_figures,
    find_header,
    read_figures,
    read_grid,
)
from callbacktest._io.formats.source import reading, require
from callbacktest._utils.messages import Notes, first_few, listed, option

_UNCOMPUTED = "#FORMULA"
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_KIND = "an Excel workbook"

#: The first row, the row after the last, and the same for columns, all counted from 0.
Merge = tuple[int, int, int, int]
Workbook = tuple[list[str], Callable[[str, int | None], list[Row]], Callable[[str], list[Merge]]]


def read_excel(
    data: bytes, file_format: str, wanted: Wanted, sheet: str | int | None, sheet_option: str, notes: Notes
) -> dict[str, FileColumn]:
    with _opened(data, file_format) as (titles, rows_of, merges_of):
        with reading(_KIND):
            tops = {title: rows_of(title, HEADER_SEARCH_ROWS) for title in titles}
        title = _choose_sheet(tops, wanted.names, sheet, sheet_option)
        with reading(_KIND):
            rows = rows_of(title, None)
            merges = merges_of(title)
    if not any(map(any, rows)):
        raise ValueError(f"Sheet {title!r} is empty.")
    if len(titles) > 1:
        notes.append(f"The data are from sheet {title!r}.")
    rows = _padded(rows)
    _, position = find_header(rows[:HEADER_SEARCH_ROWS], wanted.names)
    names = wanted.among(rows[position])
    _unmerge(rows, merges, position, locate_all(names, rows[position]), notes)
    columns = read_grid(iter(rows[position + 1 :]), rows[position], names, position + 1, notes)
    _check_formulas(columns)
    return dict(zip(names, columns, strict=True))


class Sheet(NamedTuple):
    """A table of figures: a quick look at its first rows, and what reads all of it."""

    top: pd.DataFrame
    read: Callable[[Notes], FigureColumns]


def excel_figures(data: bytes, file_format: str, sheets: Sequence[str | int]) -> dict[str, Sheet]:
    """The sheets that are named, or else all that are not empty."""
    with _opened(data, file_format) as (titles, rows_of, merges_of), reading(_KIND):
        tops = {title: rows_of(title, HEADER_SEARCH_ROWS) for title in titles}

    def read(title: str, position: int, notes: Notes) -> FigureColumns:
        with _quietly(), reading(_KIND):
            rows = rows_of(title, MAX_CELLS // max(map(len, tops[title])) + 1)
            merges = merges_of(title)
        while not any(map(tidy, rows[-1])):
            rows.pop()
        limit_cells(len(rows) * max(map(len, rows)))
        rows = _padded(rows)
        # A label such as Total may run across the columns of labels.
        downwards = [(top, bottom, left, left + 1) for top, bottom, left, _ in merges if bottom > top + 1]
        _unmerge(rows, downwards, position, list(range(len(rows[0]))), notes)
        table = read_figures(rows, position, notes)
        _check_formulas(table.columns)
        return table

    found = {}
    for title in [_choose_sheet(tops, (), each, "") for each in sheets] or titles:
        limit_cells(sum(map(len, tops[title])) * (len(titles) == 1))
        if any(map(any, tops[title])):
            position = find_figures(top := _padded(tops[title]))[1]
            first = pd.DataFrame(top[position + 1 :], columns=top[position], dtype=object)
            found[title] = Sheet(first, partial(read, title, position))
    return found


@contextmanager
def _quietly() -> Iterator[None]:
    """openpyxl warns of styles and extensions that it could not write back."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        yield


@contextmanager
def _opened(data: bytes, file_format: str) -> Iterator[Workbook]:
    with _quietly():
        with reading(_KIND):
            book = _open_xlsx(data) if file_format == "xlsx" else _open_xls(data)
        yield book


def _padded(rows: list[Row]) -> list[Row]:
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


def _check_formulas(columns: list[FileColumn]) -> None:
    for column in columns:
        if any(uncomputed := [value == _UNCOMPUTED for value in column.values]):
            raise ValueError(
                f"Column {column.name!r} has formulas whose results were never stored "
                f"({column.cite(uncomputed)}). Open the workbook in Excel or LibreOffice, recalculate "
                "and save it."
            )


def _unmerge(rows: list[Row], merges: list[Merge], header: int, used: list[int], notes: Notes) -> None:
    """Only the first cell of a merge holds its value, so the others would pass for blanks."""
    filled = set()
    for top, bottom, left, right in merges:
        if top <= header or top >= len(rows) or left >= len(rows[top]) or not tidy(rows[top][left]):
            continue
        is_remark = not any(map(tidy, rows[top][:left] + rows[top][right:]))
        if (covered := [at for at in used if left < at < right]) and not is_remark:
            raise ValueError(
                f"In row {top + 1}, {quote(rows[top][left])} is in merged cells that run across column "
                f"{quote(rows[header][covered[0]])}. Unmerge them, and give each column its own value."
            )
        if left in used and not is_remark:
            for row in rows[top + 1 : bottom]:
                row[left] = rows[top][left]
                filled.add(tidy(rows[header][left]))
    if filled:
        notes.append(f"Column {first_few(sorted(filled))} has merged cells. Each of their rows was given their value.")


def _transitional(data: bytes) -> bytes:
    """Strict Open XML differs from the usual kind in the names of its namespaces."""
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        if "xl/workbook.xml" not in source.namelist() or b"purl.oclc.org" not in source.read("xl/workbook.xml"):
            return data
        with zipfile.ZipFile(converted := io.BytesIO(), "w") as target:
            for name in source.namelist():
                target.writestr(name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", source.read(name)))
    return converted.getvalue()


def _choose_sheet(tops: dict[str, list[Row]], names: Sequence[str], sheet: str | int | None, sheet_option: str) -> str:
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
            f"Choose one with {option(sheet_option, complete[0])}."
        )
    return max(titles, key=lambda title: (found[title], len(tops[title])))


def _plain(value: object) -> object:
    # As a dictionary key, True is the same as 1.
    return "" if value is None else str(value) if isinstance(value, bool) else value


def _open_xlsx(data: bytes) -> Workbook:
    openpyxl = require("openpyxl", "Excel files")
    data = _transitional(data)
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

    def merges_of(title: str) -> list[Merge]:
        # Reading only, openpyxl skips the merges.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            ranges = _MERGE.findall(archive.read(_sheet_path(archive, title)))
        boxes = (openpyxl.utils.range_boundaries(each.decode()) for each in ranges)
        return [(top - 1, bottom, left - 1, right) for left, top, right, bottom in boxes]

    return [sheet.title for sheet in book.worksheets], rows_of, merges_of


def _sheet_path(archive: zipfile.ZipFile, title: str) -> str:
    book = next(name for name in archive.namelist() if re.fullmatch(r"xl/workbook\d*\.xml", name))
    sheet = next(
        each for each in ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet") if each.get("name") == title
    )
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{book[3:]}.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _open_xls(data: bytes) -> Workbook:
    xlrd = require("xlrd", "Excel 97–2003 files")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)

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

    return book.sheet_names(), rows_of, lambda title: book.sheet_by_name(title).merged_cells
