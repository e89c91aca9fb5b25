"""Take NumPy, pandas and polars inputs apart into named columns, without changing them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from callbacktest._utils.messages import first_few, in_rows, warn
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list


@dataclass(frozen=True)
class Column:
    """Values with the name and row labels that an error should quote."""

    name: str
    values: pd.Series

    def place(self, rows: Array) -> str:
        """Where these rows (a mask or positions) are, for a message."""
        return f"{in_rows(self.values.index[rows])} of column {self.name!r}"

    @cached_property
    def coded(self) -> tuple[Array, pd.Index]:
        """Each row's place among the distinct values, or -1 if it is missing; and those values."""
        return pd.factorize(self.values)

    def take(self, rows: Array) -> Column:
        return Column(self.name, self.values.iloc[rows])

    def floats(self) -> Array:
        """The values as floats, with NaN for missing ones. Raises if one is no number."""
        values = self.values
        if values.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: column {self.name!r} must hold real numbers.")
        if values.dtype.kind in "mM":
            raise ValueError(f"Column {self.name!r} holds dates or durations. Convert them to numbers first.")
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
            return values.to_numpy(dtype=float)
        if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind not in "fiub":
            values = values.astype(object)
        return values.to_numpy(dtype=float, na_value=np.nan)

    def not_numbers(self) -> Array:
        """A mask of the entries that cannot be read as numbers, unless the column's whole type is at fault."""
        if self.values.dtype.kind in "cmM":
            return np.zeros(len(self.values), dtype=bool)
        values = self.values.astype(object)
        return (pd.to_numeric(values, errors="coerce").isna() & values.notna()).to_numpy()

    def examples(self, rows: Array) -> str:
        return first_few(pd.unique(self.values.iloc[rows]).tolist())


def collected(table: Any) -> Any:
    """The rows of a polars LazyFrame. Anything else comes back as it is."""
    return table.collect() if type(table).__name__ == "LazyFrame" else table


def columns_of(table: Any, role: str) -> tuple[list[Column], bool]:
    """The columns of a table, and whether it was a bare one-dimensional array."""
    table = collected(table)
    if sparse.issparse(table):
        raise TypeError(f"Sparse input is not supported for {role}: it cannot tell a missing value from zero.")
    if isinstance(table, pd.DataFrame):
        return [Column(str(name), values) for name, values in table.items()], False
    if isinstance(table, pd.Series):
        return [Column(role if table.name is None else str(table.name), table)], False
    if type(table).__module__.startswith("polars"):
        return [_from_polars(each) for each in (table.get_columns() if hasattr(table, "columns") else [table])], False
    if isinstance(table, pd.Index | pd.api.extensions.ExtensionArray):
        return [Column(role, pd.Series(table))], True
    array = _as_array(table)
    if array.dtype.names:
        return [Column(name, pd.Series(array[name])) for name in array.dtype.names], False
    if array.ndim == 1:
        return [Column(role, pd.Series(array, copy=False))], True
    if array.ndim != 2:
        raise ValueError(f"{role} must be a table with one row for each sampled unit; got {array.ndim} dimensions.")
    return [Column(f"{role}[{at}]", pd.Series(array[:, at], copy=False)) for at in range(array.shape[1])], False


def _as_array(table: Any) -> Array:
    if isinstance(table, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(table), None, table.data.astype(object))  # type: ignore[call-overload]
    array = np.asarray(table)
    # NumPy turns a list of labels and numbers wholly into text, which would hide None and NaN.
    return np.asarray(table, dtype=object) if array.dtype.kind in "US" else array


def _from_polars(series: Any) -> Column:
    values = series.to_numpy()
    if series.dtype.is_integer() and series.null_count():
        values = pd.array(values).astype("Int64")
    elif type(series.dtype).__name__ == "Enum":
        values = pd.Categorical(values, series.dtype.categories.to_list(), ordered=True)
    return Column(series.name, pd.Series(values))


def column_positions(columns: list[Column], chosen: Any, role: str) -> list[int]:
    """Where the columns are that an argument names, or gives by position."""
    names = [column.name for column in columns]
    positions = []
    for each in [] if chosen is None else as_list(chosen):
        is_position = (
            isinstance(each, Integral) and not isinstance(each, bool) and -len(names) <= int(each) < len(names)
        )
        if not (is_position or (isinstance(each, str) and each in names)):
            raise ValueError(
                f"{role} must be names or positions of columns of X ({first_few(names)}); got {each!r}. In a "
                "pipeline whose steps return arrays, use positions."
            )
        positions.append(int(each) % len(names) if is_position else names.index(each))
    return positions


def split_columns(columns: list[Column], covariates: Any) -> tuple[list[Column], dict[int, Column]]:
    """The outcomes, and the covariates in the order given, by name or position."""
    positions = column_positions(columns, covariates, "covariates")
    if len(set(positions)) < len(positions) or len(positions) == len(columns):
        raise ValueError(f"covariates must name each column once, and leave one for the outcome; got {covariates!r}.")
    return [column for at, column in enumerate(columns) if at not in positions], {at: columns[at] for at in positions}


def row_labels(table: Any) -> pd.Index | None:
    return table.index if isinstance(table, pd.DataFrame | pd.Series) else None


def check_alignment(indexes: Mapping[str, pd.Index | None]) -> None:
    """Rows are matched by position. If pandas indexes hold the same labels in another order, that is probably wrong."""
    given = [(name, index) for name, index in indexes.items() if index is not None]
    for name, index in given[1:]:
        first, own = given[0]
        if len(index) == len(own) and not index.equals(own) and _same_labels(index, own):
            warn(
                "misaligned_index",
                f"The indexes of {first} and {name} hold the same labels in another order, and rows are matched by "
                "position, not by label. If one was sorted or shuffled alone, put them in one order with .loc; if "
                "not, give them one index.",
            )


def _same_labels(first: pd.Index, second: pd.Index) -> bool:
    if not first.isin(second).all():
        return False
    return first.is_unique or Counter(first) == Counter(second)
