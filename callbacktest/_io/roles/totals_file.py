"""A file of the population's totals, as the table that the weighter takes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from callbacktest._data.spelling import NEVER_A_NAME, fold
from callbacktest._io.formats.column import Wanted
from callbacktest._io.formats.dispatch import DataFile
from callbacktest._io.formats.numbers import read_numbers
from callbacktest._io.options import ReadOptions, Source
from callbacktest._io.roles.joining import inside
from callbacktest._utils.messages import Notes, in_rows


def read_totals_file(path: Source, sheet: str | None, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """The groups may stand under ``group``, or under their own column's name."""
    with inside("file of totals", notes) as own:
        file = DataFile.open(path, sheet=sheet, encoding=options.encoding, sheet_option="totals_sheet")
        columns = file.read(Wanted(["variable", "total"], ["value", "group", *options.names("group")]), own)
        total = columns.pop("total")
        if not len(total.rows):
            raise ValueError("It has column names but no rows.")
        texts = {
            name if name in ("variable", "value") else "group": np.array(
                [None if fold(text) in NEVER_A_NAME else text for text in column.names], object
            )[column.codes]
            for name, column in columns.items()
        }
        table = pd.DataFrame(texts, total.rows, dtype=object).assign(
            total=read_numbers(total, options.decimal, own)[total.codes]
        )
        if (is_lacking := table["variable"].isna() | table["total"].isna()).any():
            raise ValueError(
                f"The variable or the total is missing {in_rows(table.index[is_lacking])}. Every row needs both."
            )
    # R and pandas write NA for the value of a mean, and for the group of a total over all groups.
    for name in table.columns.intersection(["value", "group"]):
        is_unset = table[name].map(lambda cell: fold(cell) in ("na", "nan", "null"))
        table[name] = table[name].mask(is_unset.groupby(table["variable"]).transform("all"), None)
    return table
