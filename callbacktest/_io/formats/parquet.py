"""Parquet files, and folders of them."""

from __future__ import annotations

import io
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.spelling import locate_all, tidy
from callbacktest._io.formats.column import FileColumn, Storage, Wanted
from callbacktest._io.formats.source import reading, require


def read_parquet(data: bytes, wanted: Wanted) -> dict[str, FileColumn]:
    parquet = require("pyarrow.parquet", "Parquet files")
    with reading("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = file.schema_arrow.names
        ranges = _index_ranges(file.schema_arrow, file.metadata.num_rows)
    chosen = _chosen(wanted, [*header, *ranges])
    wanted.claim(file.metadata.num_rows, len(chosen), len(data))
    with reading("Parquet"):
        table = file.read(columns=list(set(chosen.values()) - set(ranges)), use_threads=False)
        return {
            name: FileColumn.from_series(own, pd.Series(ranges[own]))
            if own in ranges
            else _column(table, own, [file.metadata])
            for name, own in chosen.items()
        }


def read_parquet_folder(folder: Path, wanted: Wanted) -> dict[str, FileColumn]:
    """A data set in parts, as Spark and pyarrow write it."""
    if not any(folder.rglob("*.parquet")):
        raise ValueError(f"{str(folder)!r} is a folder, and holds no Parquet files. Name the file to read.")
    with reading("a folder of Parquet files"):
        dataset = require("pyarrow.dataset", "Parquet files").dataset(folder, format="parquet", partitioning="hive")
    chosen = _chosen(wanted, dataset.schema.names)
    parts = list(dataset.get_fragments())
    if any(part.physical_schema.names != parts[0].physical_schema.names for part in parts):
        raise ValueError(
            f"The Parquet files in {str(folder)!r} have different columns, so they are not one table. Name the file "
            "to read."
        )
    wanted.claim(dataset.count_rows(), len(chosen))
    with reading("a folder of Parquet files"):
        table = dataset.to_table(list(set(chosen.values())))
        return {name: _column(table, own, [part.metadata for part in parts]) for name, own in chosen.items()}


def _chosen(wanted: Wanted, header: list[str]) -> dict[str, str]:
    names = wanted.among(header)
    return {name: header[at] for name, at in zip(names, locate_all(names, header), strict=True)}


def _index_ranges(schema: Any, n_rows: int) -> dict[str, range]:
    """pandas stores a named index of evenly spaced numbers as three numbers, and no column."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    found = {
        each["name"]: range(each["start"], each["stop"], each["step"]) for each in indexes if isinstance(each, dict)
    }
    return {name: own for name, own in found.items() if name and name not in schema.names and len(own) == n_rows}


def _column(table: Any, name: str, metadata: list[Any]) -> FileColumn:
    # As floats, long identifiers with a gap among them would be rounded into one another.
    cells = table[name].to_pandas(integer_object_nulls=True)
    is_lost = False
    if isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.ordered:
        groups = [group for each in metadata for group in map(each.row_group, range(each.num_row_groups))]
        chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
        order = _one_order([chunk.dictionary.to_pylist() for chunk in table[name].chunks])
        # The order of categories is kept only in the dictionary page.
        is_lost = order is None or not all(
            chunk.has_dictionary_page for chunk in chunks if chunk.path_in_schema == name
        )
        cells = cells if is_lost else cells.cat.set_categories(order)
    column = FileColumn.from_series(tidy(name), cells)
    if column.values.dtype == object and any(isinstance(value, bytes) for value in column.values[:3]):
        texts = [value.decode() if isinstance(value, bytes) else value for value in column.values]
        column = replace(column, values=np.array(texts, object))
    storage = Storage("parquet", cells.dtype.name if cells.dtype.kind in "iuf" else None)
    return replace(column, order="lost" if is_lost else column.order, storage=storage)


def _one_order(dictionaries: list[list[Any]]) -> list[Any] | None:
    """The only order of the categories that agrees with every part's, if there is one."""
    pairs = {pair for each in dictionaries for pair in pairwise(each)}
    sorter: TopologicalSorter[Any] = TopologicalSorter({label: [] for each in dictionaries for label in each})
    for earlier, later in pairs:
        sorter.add(later, earlier)
    with suppress(CycleError):
        order = list(sorter.static_order())
        return order if pairs.issuperset(pairwise(order)) else None
    return None
