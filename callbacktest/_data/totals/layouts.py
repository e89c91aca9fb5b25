"""Bring a table of totals, in whatever layout, to a row for each figure.

That table has ``variable``, ``value`` and ``total``; a ``unit`` if any figure is known to be no count; and any further
columns as they came. Nothing here knows the survey, and such a table passes through unchanged.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.numerals import read_cell
from callbacktest._data.spelling import NEVER_A_NAME, TOTAL, fold, tidy
from callbacktest._data.totals.amounts import Marks, read_amounts
from callbacktest._data.totals.headings import is_figure, limit_cells, role_of, says_percent, says_thousands
from callbacktest._utils.messages import Notes, first_few, in_rows, listed, quoted

#: The name of a variable whose values head the columns, until the survey tells which it is.
ACROSS = "?"
PERCENT, SHARE = "%", "share"
#: The column that says where each row is from, if a workbook has several tables.
SHEET = "sheet"
# R and pandas write these for the value of a mean, and for the group of a total over all groups.
_UNSET = ("na", "nan", "null")
_UNTITLED = re.compile(r"(sheet|table|tabelle|feuil|hoja|data|-) ?\d*")
_UNNAMED = re.compile(r"|unnamed: \d+|x|\.\.\.\d+|index")


def long_totals(table: pd.DataFrame, marks: Marks, notes: Notes, title: str | None = None) -> pd.DataFrame:
    """`title`, that of a sheet or a file, names the variable if the table does not."""
    limit_cells(table.size)
    across, table = table.columns.name or ACROSS, _cleaned(table)
    headings = _figure_columns(table)
    labels = table[[name for name in table if name not in headings and role_of(name) not in ("count", "share")]]
    if len(headings) == 1:
        labels, table = _without_subheadings(labels, table, headings[0])
    rows = _labelled(labels, title)
    if (is_sum := rows["value"].isna() & rows["variable"].map(lambda name: bool(TOTAL.fullmatch(fold(name))))).any():
        notes.append(f"The sum of all the figures, {in_rows(rows.index[is_sum])}, was left out.")
        rows, table = rows[~is_sum], table[~is_sum]
    cells = pd.concat([table[each] for each in headings])
    if len(headings) > 1:
        rows = pd.concat([_under(rows, str(across), each) for each in headings])
    amounts = read_amounts(cells, rows["variable"], rows["value"].isna().to_numpy(), marks, notes)
    rows, heading = rows.reset_index(drop=True), headings[0] if len(headings) == 1 else ""
    units = [name for name in rows if role_of(name) == "unit"]
    said = rows[units[0]].map(tidy) if units else pd.Series("", rows.index)
    is_share = (said == SHARE) | (role_of(heading) == "share")
    unit = np.where(amounts["is_percent"] | said.map(says_percent), PERCENT, np.where(is_share, SHARE, ""))
    if (in_thousands := (said.map(says_thousands) | says_thousands(heading)) & rows["value"].notna()).any():
        amounts["total"] *= np.where(in_thousands & (unit == ""), 1000, 1)
        notes.append("The counts are in thousands, and were multiplied by 1,000.")
    rows = rows.drop(columns=units[:1]).assign(total=amounts["total"])
    return rows.assign(unit=pd.Series([each or None for each in unit.tolist()], dtype=object)) if any(unit) else rows


def has_total_column(table: pd.DataFrame) -> bool:
    return any(role_of(name) in ("count", "share") for name in table)


def is_cross_table(table: pd.DataFrame) -> bool:
    """Whether it is labels that never repeat, beside nothing but figures."""
    is_full = table.shape[1] > 1 and all(map(is_figure, table.iloc[:, 1:].to_numpy().ravel()))
    return is_full and table.iloc[:, 0].is_unique


def _cleaned(table: pd.DataFrame) -> pd.DataFrame:
    """With its labels as columns, None for blanks, and no row numbers, empty rows or empty columns."""
    if any(name is not None for name in table.index.names) and not set(table.index.names) & set(table.columns):
        table = table.reset_index()

    def plain(cell: Any) -> Any:
        return cell if isinstance(cell, tuple | list) or fold(cell) not in NEVER_A_NAME else None

    columns: dict[Any, pd.Series] = {}
    for name, column in table.items():
        cells = pd.Series([plain(cell) for cell in column.tolist()], table.index, object)
        is_counter = len(cells) > 1 and (pd.to_numeric(cells.map(str), errors="coerce").diff()[1:] > 0).all()
        if cells.isna().all() or (_UNNAMED.fullmatch(fold(name)) and is_counter and table.shape[1] > 2):
            continue
        name = "" if fold(name).startswith("unnamed: ") else tidy(name)
        if name in columns:
            raise ValueError(f"More than one column of the totals is called {name!r}. Give each its own heading.")
        columns[name] = cells
    found = pd.DataFrame(columns).dropna(how="all")
    if found.shape[1] < 2:
        raise ValueError(_unknown_layout(table))
    return found


def _unknown_layout(table: pd.DataFrame) -> str:
    return (
        "The totals need the columns variable, value and total; or a column for each variable, and one of totals; or "
        f"one variable down the side and another across. Got {len(table):,} rows of {listed(table, 8, quoted)}."
    )


def _figure_columns(table: pd.DataFrame) -> list[Any]:
    """The one that holds the figures; or several, if their headings are a variable's values."""
    roles = {name: role_of(name) for name in table}
    figures = [name for name in table if table[name].dropna().map(is_figure).mean() > 0.5]
    last_label = max([0, *(at for at, name in enumerate(table) if name not in figures and roles[name] is None)])
    counts, shares = ([name for name in figures if roles[name] == role] for role in ("count", "share"))
    wholes = [name for name in counts if TOTAL.fullmatch(fold(name))]
    across = [name for name in list(table)[last_label + 1 :] if name in figures and roles[name] is None]
    if wholes and len(across) > 1 and _add_up(table[across], table[wholes[0]]):
        return across
    if named := counts or shares:
        best = [name for name in named if fold(name) == "total"] or named
        if len(best) > 1:
            raise ValueError(f"The totals have several columns of figures: {first_few(best)}. Keep the one to use.")
        return best
    if unread := [name for name in table if roles[name] in ("count", "share")]:
        return unread[-1:]
    values = [name for name in list(table)[1:] if name in figures and roles[name] == "value"]
    if not (found := across or values[-1:]):
        raise ValueError(_unknown_layout(table))
    return found


def _add_up(parts: pd.DataFrame, whole: pd.Series) -> bool:
    """Under either decimal mark."""

    def numbers(cells: Any, mark: int) -> Any:
        return np.array([read_cell(cell)[mark] for cell in cells], float)

    sums = ((sum(numbers(parts[name], mark) for name in parts), numbers(whole, mark)) for mark in (0, 1))
    return any(np.isclose(found, given, rtol=0.02).mean() > 0.5 for found, given in sums)


def _without_subheadings(labels: pd.DataFrame, table: pd.DataFrame, heading: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """In one column of labels, those with no figure may name the variable of the rows below."""
    is_bare = table[heading].isna()
    if labels.shape[1] != 1 or not is_bare.iloc[0] or is_bare.all():
        return labels, table
    stacked = pd.DataFrame({"variable": labels.iloc[:, 0].where(is_bare), "value": labels.iloc[:, 0]}, dtype=object)
    stacked["variable"] = _filled(stacked["variable"])
    return stacked[~is_bare], table[~is_bare]


def _filled(cells: pd.Series) -> pd.Series:
    """A label that is written once stands for the blanks below it."""
    last = np.maximum.accumulate(np.arange(len(cells)) * cells.notna().to_numpy())
    return pd.Series(cells.to_numpy()[last], cells.index, object)


def _labelled(labels: pd.DataFrame, title: str | None) -> pd.DataFrame:
    """With the columns ``variable`` and ``value``, and then the rest."""
    roles = {name: role_of(name) for name in labels}

    def having(*wanted: Any) -> list[Any]:
        return sorted((name for name in labels if roles[name] in wanted), key=lambda name: fold(name) not in wanted)

    variable, value, keys = having("variable")[:1], having("value")[:1], [name for name in having(None) if name]
    if variable or (len(value) == 1 and len(having("value")) > 1):
        variable = variable or [name for name in having("value") if name not in value][:1]
        used = [*variable, *(value or having("label")[:1] or [name for name in labels if not name])]
        names, values = _filled(labels[variable[0]]), labels[used[1]] if len(used) > 1 else None
    elif keys and not (value and labels[keys].nunique().max() == 1):
        used = [name for name in keys if labels[name].nunique() > 1] or keys[:1]
        names, values = ":".join(used), _crossed(labels, used)
    elif (
        title
        and not (role_of(title) or _UNTITLED.fullmatch(fold(title)))
        and (used := (value or having("label", None, "group"))[:1])
    ):
        names, values = title, labels[used[0]]
    else:
        raise ValueError(
            f"Nothing says which variable the totals under {first_few(labels)} are of. Put the survey's name for it at "
            "the head of its values, or add a column called variable."
        )
    rows = pd.DataFrame({"variable": names, "value": values}, labels.index, dtype=object)
    if (is_lacking := rows["variable"].isna()).any():
        raise ValueError(f"The variable is missing {in_rows(rows.index[is_lacking])} of the totals.")
    for name in labels.columns.difference(used, sort=False):
        rows["group" if roles[name] == "group" else "label" if name in ("", "value", "total") else name] = labels[name]
    for name in rows.columns.intersection(["value", "group"]):
        is_unset = rows[name].map(lambda cell: cell is None or fold(str(cell)) in _UNSET)
        is_unused = is_unset.groupby(rows["variable"].to_numpy()).transform("all")
        rows[name] = pd.Series(np.where(is_unused, None, rows[name]), rows.index, object)
    return rows


def _crossed(labels: pd.DataFrame, names: Sequence[Any]) -> pd.Series:
    if len(names) == 1:
        return labels[names[0]]
    cells = [*(_filled(labels[name]) for name in names[:-1]), labels[names[-1]]]
    return pd.Series(list(zip(*cells, strict=True)), labels.index, object)


def _under(rows: pd.DataFrame, across: str, heading: Any) -> pd.DataFrame:
    """The rows of one column of a cross table."""
    values = [(*each, heading) if isinstance(each, tuple) else (each, heading) for each in rows["value"]]
    return rows.assign(variable=[f"{name}:{across}" for name in rows["variable"]], value=pd.Series(values, rows.index))
