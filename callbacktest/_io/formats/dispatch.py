"""Pass a file to the reader for its format."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.excel import read_excel
from callbacktest._io.formats.memory import check_room
from callbacktest._io.formats.parquet import read_parquet, read_parquet_folder
from callbacktest._io.formats.source import open_source
from callbacktest._io.formats.statistical import read_statistical
from callbacktest._io.formats.text import read_text
from callbacktest._io.options import Source
from callbacktest._utils.messages import Notes, option


def read_columns(
    path: Source,
    names: list[str],
    file_format: str | None,
    sheet: str | int | None,
    encoding: str | None,
    delimiter: str | None,
    notes: Notes,
    measured: Collection[str] = (),
    sheet_option: str = "sheet",
) -> tuple[list[FileColumn], str | None]:
    """The named columns, and the delimiter if the file has one. The `measured` ones may come back as numbers."""
    if isinstance(path, str | os.PathLike) and path != "-" and Path(path).expanduser().is_dir():
        return read_parquet_folder(Path(path).expanduser(), names), None
    content, file_format = open_source(path, file_format)
    if sheet is not None and file_format not in ("xlsx", "xls"):
        raise ValueError(f"{option(sheet_option)} was given, but the file is not an Excel workbook.")
    if file_format == "csv":
        check_room(content.n_lines, len(names))
        return read_text(content, names, encoding, delimiter, notes, measured)
    check_room(0, 0, 2 * content.size)
    if file_format in ("xlsx", "xls"):
        return read_excel(content.read(), file_format, names, sheet, sheet_option, notes), None
    if file_format == "parquet":
        return read_parquet(content.read(), names), None
    return read_statistical(content.read(), file_format, names, encoding, notes), None


def check_table(columns: list[FileColumn]) -> None:
    names = [column.name for column in columns]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"Column {name!r} was given for two purposes. Name a different column for each.")
    if not len(columns[0].rows):
        raise ValueError("The file has column names but no rows of data. Export it again.")
