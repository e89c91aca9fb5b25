"""Parquet files, and folders of them."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from callbacktest._data.spelling import locate, tidy
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.memory import check_room
from callbacktest._io.formats.source import reading, require


def read_parquet(data: bytes, names: Sequence[str]) -> list[FileColumn]:
    parquet = require("pyarrow.parquet", "Parquet files")
    with reading("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = file.schema_arrow.names
    chosen = [header[locate(name, header)] for name in names]
    check_room(file.metadata.num_rows, len(names), len(data))
    with reading("Parquet"):
        return _arrow_columns(file.read(columns=list(set(chosen)), use_threads=False), chosen, [file.metadata])


def read_parquet_folder(folder: Path, names: Sequence[str]) -> list[FileColumn]:
    """A data set in parts, as Spark and pyarrow write it."""
    if not any(folder.rglob("*.parquet")):
        raise ValueError(f"{str(folder)!r} is a folder, and holds no Parquet files. Name the file to read.")
    with reading("a folder of Parquet files"):
        dataset = require("pyarrow.dataset", "Parquet files").dataset(folder, format="parquet", partitioning="hive")
    chosen = [dataset.schema.names[locate(name, dataset.schema.names)] for name in names]
    parts = list(dataset.get_fragments())
    if any(part.physical_schema.names != parts[0].physical_schema.names for part in parts):
        raise ValueError(
            f"The Parquet files in {str(folder)!r} have different columns, so they are not one table. Name the file "
            "to read."
        )
    check_room(dataset.count_rows(), len(names))
    with reading("a folder of Parquet files"):
        return _arrow_columns(dataset.to_table(list(set(chosen))), chosen, [part.metadata for part in parts])


def _arrow_columns(table: Any, chosen: list[str], metadata: list[Any]) -> list[FileColumn]:
    chunks = [
        group.column(at)
        for each in metadata
        for group in map(each.row_group, range(each.num_row_groups))
        for at in range(group.num_columns)
    ]
    columns = []
    for name in chosen:
        # As floats, long identifiers with a gap among them would be rounded into one another.
        column = FileColumn.from_series(tidy(name), table[name].to_pandas(integer_object_nulls=True))
        # The order of categories is kept only in the dictionary page.
        if column.order == "ranked" and not all(
            chunk.has_dictionary_page for chunk in chunks if chunk.path_in_schema == name
        ):
            column = replace(column, order="lost")
        if column.values.dtype == object and any(isinstance(value, bytes) for value in column.values[:3]):
            column = replace(
                column,
                values=np.array(
                    [value.decode() if isinstance(value, bytes) else value for value in column.values], object
                ),
            )
        columns.append(column)
    return columns
