"""Pass a file to the reader for its format."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from callbacktest._data.totals.headings import limit_cells
from callbacktest._io.formats.budget import Budget
from callbacktest._io.formats.column import FileColumn, Wanted
from callbacktest._io.formats.excel import Sheet, excel_figures, read_excel
from callbacktest._io.formats.grid import FigureColumns
from callbacktest._io.formats.parquet import read_parquet, read_parquet_folder
from callbacktest._io.formats.source import Content, open_source
from callbacktest._io.formats.statistical import read_statistical
from callbacktest._io.formats.text import read_text, read_text_figures
from callbacktest._io.options import Source
from callbacktest._utils.messages import Notes, option


@dataclass(frozen=True)
class DataFile:
    """An opened file, whose columns can be read again and again."""

    content: Content | Path
    file_format: str
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    #: The option that names its sheet.
    sheet_option: str = "sheet"

    @staticmethod
    def open(path: Source, file_format: str | None = None, **details: Any) -> DataFile:
        if isinstance(path, str | os.PathLike) and path != "-" and Path(path).expanduser().is_dir():
            return DataFile(Path(path).expanduser(), "parquet", **details)
        return DataFile(*open_source(path, file_format), **details)

    def top(self) -> DataFile:
        """Of a long text file, only its first lines."""
        if self.file_format != "csv" or isinstance(self.content, Path) or self.content.size == len(self.content.head):
            return self
        lines = self.content.head[: self.content.head.rfind(b"\n") + 1]
        return replace(self, content=Content.of(partial(io.BytesIO, lines)))

    def read(self, wanted: Wanted, notes: Notes) -> dict[str, FileColumn]:
        """By the names of `Wanted.among`."""
        content = self.content
        if isinstance(content, Path):
            return read_parquet_folder(content, wanted)
        if self.sheet is not None and not self.is_workbook:
            raise ValueError(f"{option(self.sheet_option)} was given, but the file is not an Excel workbook.")
        if self.file_format == "csv":
            return read_text(content, wanted, self.encoding, self.delimiter, notes)
        wanted.claim(0, 0, 2 * content.size)
        if self.file_format == "parquet":
            return read_parquet(content.read(), wanted)
        if self.is_workbook:
            found = read_excel(content.read(), self.file_format, wanted, self.sheet, self.sheet_option, notes)
        else:
            found = read_statistical(content.read(), self.file_format, wanted, self.encoding, notes)
        wanted.claim(len(next(iter(found.values())).rows), len(found))
        return found

    @property
    def is_workbook(self) -> bool:
        return self.file_format in ("xlsx", "xls")

    def figures(self, sheets: Sequence[str | int]) -> dict[str, Sheet]:
        """Its tables of figures, whose columns have unknown names; by sheet, or under "" if it has none."""
        content = self.content
        if self.is_workbook and isinstance(content, Content):
            return excel_figures(content.read(), self.file_format, sheets)
        if self.file_format == "csv" and isinstance(content, Content):
            return {"": Sheet(pd.DataFrame(), partial(read_text_figures, content, self.encoding, self.delimiter))}
        return {"": Sheet(pd.DataFrame(), self._every_column)}

    def _every_column(self, notes: Notes) -> FigureColumns:
        return FigureColumns(list(self.read(Wanted(["*"], budget=_Small()), notes).values()), [])


class _Small(Budget):
    def claim(self, file: str, n_rows: int, n_columns: int, held: int = 0) -> None:
        limit_cells(n_rows * n_columns)
        super().claim(file, n_rows, n_columns, held)
