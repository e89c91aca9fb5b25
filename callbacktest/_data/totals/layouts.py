"""Bring a table of totals, in whatever layout, to a row for each figure.

Those rows have ``variable``, ``value`` and ``total``; a ``unit`` if the figure is known to be no count; and any further
columns as they came. Nothing here knows the survey, and a table of such rows passes through unchanged.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import accumulate, compress, pairwise
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.numerals import read_cell
from callbacktest._data.spelling import NEVER_A_NAME, TOTAL, fold, tidy
from callbacktest._data.totals.amounts import Marks, read_amounts
from callbacktest._data.totals.headings import is_figure, limit_cells, role_of, says_percent, says_thousands
from callbacktest._utils.messages import Notes, first_few, in_rows, listed, quoted

TotalsRow = dict[str, Any]
#: Cells under their headings, with None for blanks.
CellsByHeading = dict[str, list[Any]]

#: The name of a variable whose values head the columns, until the survey tells which it is.
ACROSS = "?"
PERCENT = "%"
SHARE = "share"
#: The column that says where each row is from, if a workbook has several tables.
SHEET = "sheet"
# R and pandas write these for the value of a mean, and for the group of a total over all groups.
_UNSET = ("na", "nan", "null")
# Any other heading of a lone column of labels may be its variable's name, as "class" and "status" may.
_GENERIC = re.compile("|value|category|label|code|name|wert|kategorie|valeur|catégorie|modalité|valor|categor[ií]a")
_UNTITLED = re.compile(r"(sheet|table|tabelle|feuil|hoja|data|-) ?\d*")
_UNNAMED = re.compile(r"|unnamed: \d+|x|\.\.\.\d+|index")


def long_totals(table: pd.DataFrame, marks: Marks, notes: Notes, title: str | None = None) -> list[TotalsRow]:
    """`title`, that of a sheet or a file, names the variable if the table does not."""
    limit_cells(table.size)
    columns, numbers = _cleaned(table)
    figures = _with_figures(columns)
    headings = _figure_columns(columns, figures, len(numbers))
    unused = [name for name in figures if role_of(name) in ("count", "share")]
    labels = {name: cells for name, cells in columns.items() if name not in (*headings, *unused)}
    is_used = [True] * len(numbers)
    if len(labels) == len(headings) == 1 and columns[headings[0]][0] is None:
        labels, is_used = _under_subheadings(next(iter(labels.values())), columns[headings[0]])
    rows = _labelled(labels, numbers, title)
    for at, row in enumerate(rows):
        if is_used[at] and row["value"] is None and TOTAL.fullmatch(fold(row["variable"])):
            notes.append(f"The sum of all the figures, {in_rows([numbers[at]])}, was left out.")
            is_used[at] = False
    rows = list(compress(rows, is_used))
    numbers = list(compress(numbers, is_used)) * len(headings)
    if len(headings) > 1:
        rows = [_under(row, str(table.columns.name or ACROSS), each) for each in headings for row in rows]
    cells = [cell for each in headings for cell in compress(columns[each], is_used)]
    return with_amounts(rows, cells, numbers, headings[0] if len(headings) == 1 else "", marks, notes)


def with_amounts(
    rows: list[TotalsRow], cells: list[Any], numbers: list[Any], heading: str, marks: Marks, notes: Notes
) -> list[TotalsRow]:
    """Give each row its ``total`` and any ``unit``, from its figure's cell, which has this row number and heading."""
    is_mean = np.array([row["value"] is None for row in rows], bool)
    totals, is_percent = read_amounts(cells, numbers, [row["variable"] for row in rows], is_mean, marks, notes)
    units = next((name for name in rows[0] if role_of(name) == "unit"), None) if rows else None
    are_shares = role_of(heading) == "share"
    are_thousands = says_thousands(heading)
    is_scaled = False
    for row, total, has_sign in zip(rows, totals.tolist(), is_percent, strict=True):
        said = tidy(row.pop(units)) if units else ""
        if has_sign or (said and says_percent(said)):
            row["unit"] = PERCENT
        elif are_shares or said == SHARE:
            row["unit"] = SHARE
        elif row["value"] is not None and (are_thousands or (said and says_thousands(said))):
            total = 1000 * total
            is_scaled = True
        row["total"] = total
    if is_scaled:
        notes.append("The counts are in thousands, and were multiplied by 1,000.")
    return rows


def has_total_column(table: pd.DataFrame) -> bool:
    return any(role_of(name) in ("count", "share") for name in table)


def is_cross_table(table: pd.DataFrame) -> bool:
    """Whether it is labels that never repeat, beside nothing but figures."""
    is_full = table.shape[1] > 1 and all(map(is_figure, table.iloc[:, 1:].to_numpy().ravel()))
    return is_full and table.iloc[:, 0].is_unique


def _cleaned(table: pd.DataFrame) -> tuple[CellsByHeading, list[Any]]:
    """With its labels as columns, and no row numbers, empty rows or empty columns; and the name of each row."""
    if any(name is not None for name in table.index.names) and not set(table.index.names) & set(table.columns):
        table = table.reset_index()
    columns: CellsByHeading = {}
    for name, column in table.items():
        cells = [None if is_empty(cell) else cell for cell in column.tolist()]
        if all(cell is None for cell in cells) or (
            _UNNAMED.fullmatch(fold(name)) and table.shape[1] > 2 and _counts_rows(cells)
        ):
            continue
        name = "" if fold(name).startswith("unnamed: ") else tidy(name)
        if name in columns:
            raise ValueError(f"More than one column of the totals is called {name!r}. Give each its own heading.")
        columns[name] = cells
    if len(columns) < 2:
        raise ValueError(_unknown_layout(table.columns, len(table)))
    is_used = [any(cell is not None for cell in row) for row in zip(*columns.values(), strict=True)]
    return {name: list(compress(own, is_used)) for name, own in columns.items()}, list(compress(table.index, is_used))


def is_empty(cell: Any) -> bool:
    return not isinstance(cell, tuple | list) and fold(cell) in NEVER_A_NAME


def _counts_rows(cells: list[Any]) -> bool:
    return len(cells) > 1 and all(
        first < second for first, second in pairwise(read_cell(each).number for each in cells)
    )


def _unknown_layout(headings: Iterable[Any], n_rows: int) -> str:
    return (
        "The totals need the columns variable, value and total; or a column for each variable, and one of totals; or "
        f"one variable down the side and another across. Got {n_rows:,} rows of {listed(headings, 8, quoted)}."
    )


def _with_figures(columns: CellsByHeading) -> list[str]:
    """The first column has labels, even under a word such as "persons", unless no other could have the figures."""
    worded = [name for name in columns if role_of(name) != "variable"]
    found = [name for name in worded if np.mean([is_figure(cell) for cell in columns[name] if cell is not None]) > 0.5]
    is_only = not any(role_of(name) in ("count", "share", None) for name in found[1:])
    return found if is_only else [name for name in found if name != next(iter(columns))]


def _figure_columns(table: CellsByHeading, figures: list[str], n_rows: int) -> list[str]:
    """The one that holds the figures; or several, if their headings are a variable's values."""
    roles = {name: role_of(name) for name in table}
    last_label = max([0, *(at for at, name in enumerate(table) if name not in figures and roles[name] is None)])
    counts, shares = ([name for name in figures if roles[name] == role] for role in ("count", "share"))
    wholes = [name for name in counts if TOTAL.fullmatch(fold(name))]
    across = [name for name in list(table)[last_label + 1 :] if name in figures and roles[name] is None]
    if wholes and len(across) > 1 and _add_up([table[name] for name in across], table[wholes[0]]):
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
        raise ValueError(_unknown_layout(table, n_rows))
    return found


def _add_up(parts: list[list[Any]], whole: list[Any]) -> bool:
    """Under either decimal mark."""
    numbers = np.array([[read_cell(cell)[:2] for cell in cells] for cells in (whole, *parts)])
    return bool(np.isclose(numbers[1:].sum(axis=0), numbers[0], rtol=0.02).mean(axis=0).max() > 0.5)


def _under_subheadings(labels: list[Any], figures: list[Any]) -> tuple[CellsByHeading, list[bool]]:
    """In one column of labels, those with no figure name the variable of the rows below. The mask is of the others."""
    has_figure = [each is not None for each in figures]
    variables = [None if is_value else label for label, is_value in zip(labels, has_figure, strict=True)]
    return {"variable": variables, "value": labels}, has_figure


def _filled(cells: list[Any]) -> list[Any]:
    """A label that is written once stands for the blanks below it."""
    return list(accumulate(cells, lambda above, own: above if own is None else own))


def _variables(labels: CellsByHeading, title: str | None) -> tuple[Any, list[str]]:
    """The name of the variable, or of each row's; and the columns that hold its values."""
    roles = {name: None if (role := role_of(name)) in ("count", "share") else role for name in labels}

    def having(*wanted: Any) -> list[str]:
        return sorted((name for name in labels if roles[name] in wanted), key=lambda name: fold(name) not in wanted)

    value = having("value")[:1]
    keys = [name for name in having(None) if name]
    first = next(iter(labels), "")
    varying = [name for name in keys if len(set(labels[name]) - {None}) > 1]
    if variable := having("variable")[:1] or having("value")[1:2]:
        return _filled(labels.pop(variable[0])), value or having("label")[:1] or [name for name in labels if not name]
    if varying or (keys and not value):
        return ":".join(varying or keys[:1]), varying or keys[:1]
    if not keys and not _GENERIC.fullmatch(fold(first)):
        return first, [first]
    if title and labels and not (role_of(title) or _UNTITLED.fullmatch(fold(title))):
        return title, value or [first]
    raise ValueError(
        f"Nothing says which variable the totals under {first_few(labels)} are of. Put the survey's name for it at "
        "the head of its values, or add a column called variable."
    )


def _labelled(labels: CellsByHeading, numbers: list[Any], title: str | None) -> list[TotalsRow]:
    """With ``variable`` and ``value``, and then the rest."""
    names, used = _variables(labels := dict(labels), title)
    names = [names] * len(numbers) if isinstance(names, str) else names
    if lacking := [number for number, name in zip(numbers, names, strict=True) if name is None]:
        raise ValueError(f"The variable is missing {in_rows(lacking)} of the totals.")
    values = labels[used[0]] if used else [None] * len(names)
    if len(used) > 1:
        values = list(zip(*(_filled(labels[name]) for name in used[:-1]), labels[used[-1]], strict=True))
    columns = {"variable": names, "value": values}
    for name in (name for name in labels if name not in used):
        own = "group" if role_of(name) == "group" else "label" if name in ("", "value", "total") else name
        columns[own] = labels[name]
    for name in columns.keys() & {"value", "group"}:
        pairs = list(zip(names, columns[name], strict=True))
        having = {variable for variable, cell in pairs if cell is not None and fold(str(cell)) not in _UNSET}
        columns[name] = [cell if variable in having else None for variable, cell in pairs]
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def _under(row: TotalsRow, across: str, heading: Any) -> TotalsRow:
    """In one column of a cross table."""
    down = row["value"] if isinstance(row["value"], tuple) else (row["value"],)
    return row | {"variable": f"{row['variable']}:{across}", "value": (*down, heading)}
