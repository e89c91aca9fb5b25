"""Bring a table of totals, in whatever layout, to a row for each figure.

Those rows have ``variable``, ``value`` and ``total``; a ``unit`` if the figure is known to be no count; and any further
columns as they came. Nothing here knows the survey, and a table of such rows passes through unchanged.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from functools import cache
from itertools import accumulate, compress, pairwise
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.numerals import read_cell
from callbacktest._data.spelling import NEVER_A_NAME, TOTAL, fold, quote, tidy
from callbacktest._data.totals.amounts import Marks, read_amounts
from callbacktest._data.totals.bands import as_bands
from callbacktest._data.totals.count_units import (
    Statement,
    settled_scale,
    statements_in,
    statements_under,
    without_unit,
)
from callbacktest._data.totals.headings import is_figure, limit_cells, role_of, says_percent
from callbacktest._data.totals.hierarchy import LEVEL_MARK, are_innermost, label_paths
from callbacktest._data.totals.sums import are_shares
from callbacktest._utils.messages import Notes, first_few, in_rows, listed
from callbacktest._utils.validation import as_list

TotalsRow = dict[str, Any]
#: Cells under their headings, with None for blanks.
CellsByHeading = dict[str, list[Any]]

#: The name of a variable that the table does not name, such as the one across its top, until the survey tells which.
UNNAMED = "?"
OWN_COLUMNS = ("variable", "value", "total", "unit")
MEANS = ("mean", "average", "avg", "mittelwert", "moyenne", "media", "gemiddelde")
PERCENT = "%"
SHARE = "share"
#: The column that says where each row is from, if a workbook has several tables.
SHEET = "sheet"
# R and pandas write these for the value of a mean, and for the group of a total over all groups.
_UNSET = ("na", "nan", "null")
# Any other heading of a lone column of labels may be its variable's name, as "class" and "status" may.
_GENERIC = re.compile("|value|category|label|code|name|wert|kategorie|valeur|catégorie|modalité|valor|categor[ií]a")
_UNTITLED = re.compile(r"(sheet|table|tabelle|feuil|hoja|data|-) ?\d*")
_ROW_NUMBERS = re.compile(r"|unnamed: \d+|x|\.\.\.\d+|index")
_VALUE = re.compile("value|wert|valeur|valor|waarde")
_ROWS_SHOWN = 3
_LAYOUTS = (
    "The totals need the columns variable, value and total; or a column for each variable, and one of totals; or one "
    "variable down the side and another across."
)


class UnknownLayout(ValueError):
    """A table whose figures or variables cannot be told. The message gains the table's first rows."""


def long_totals(table: pd.DataFrame, marks: Marks, notes: Notes, title: str | None = None) -> list[TotalsRow]:
    """`title`, that of a sheet or a file, names the variable if the table does not."""
    limit_cells(table.size)
    try:
        return _long_totals(table, marks, notes, title)
    except UnknownLayout as error:
        raise ValueError(f"{error} {as_read([list(table), *table.head(_ROWS_SHOWN).to_numpy().tolist()])}") from None


def as_read(rows: Iterable[Iterable[Any]]) -> str:
    """For the end of a message on a layout: a table's first rows, and the layout that needs no guess."""
    lines = (listed(row, 8, lambda cell: quote(":".join(map(tidy, as_list(cell))))) for row in rows)
    return (
        "The first rows were read as:\n  " + "\n  ".join(lines) + "\nThis layout always works:\n"
        "  variable,value,total\n  sex,Female,510000\n  sex,Male,490000\n  age:sex,18-34:Female,140000"
    )


def _long_totals(table: pd.DataFrame, marks: Marks, notes: Notes, title: str | None) -> list[TotalsRow]:
    columns, numbers = _cleaned(table)
    figures = _with_figures(columns)
    headings = _figure_columns(columns, figures)
    unused = [name for name in figures if role_of(name) in ("count", "share")]
    labels = {name: cells for name, cells in columns.items() if name not in (*headings, *unused)}
    has_figure = [any(columns[name][at] is not None for name in headings) for at in range(len(numbers))]
    across = str(table.columns.name or UNNAMED)
    is_used = [True] * len(numbers)
    worded = [name for at, name in enumerate(labels) if not at or role_of(name) not in ("remark", "unit")]
    corner = worded[0] if len(worded) == 1 else None
    if corner is not None and not has_figure[0]:
        # With one variable named under it, the corner of a cross table names the other.
        across = corner if has_figure.count(False) == 1 and _may_be_a_variable(corner) else across
        labels = _under_subheadings(labels.pop(corner), has_figure) | labels
        is_used = has_figure
    elif corner is not None and all(has_figure) and (paths := label_paths(labels[corner])):
        levels, is_used = _by_levels(corner, paths, columns[headings[0]], numbers, notes)
        labels = levels | {name: cells for name, cells in labels.items() if name != corner}
    labels = {name: [tidy(cell) if isinstance(cell, str) else cell for cell in own] for name, own in labels.items()}

    if len(headings) > 1 and len(numbers) == 1 and not any(role_of(name) in ("variable", "value") for name in labels):
        # One row describes one area, so only the headings tell the figures apart.
        about = {name: cells[0] for name, cells in _further(labels).items()}
        rows = [{"variable": across, "value": _value_across(each), **about} for each in headings]
    else:
        rows = _labelled(labels, numbers, title)
        for at, row in enumerate(rows):
            if is_used[at] and row["value"] is None and TOTAL.fullmatch(fold(row["variable"])):
                notes.append(f"The sum of all the figures, {in_rows([numbers[at]])}, was left out.")
                is_used[at] = False
        rows = list(compress(rows, is_used))
        if len(headings) > 1:
            rows = [_under(row, across, _value_across(each)) for each in headings for row in rows]
    numbers = list(compress(numbers, is_used))
    cells = [cell for each in headings for cell in compress(columns[each], is_used)]
    # The heading over the labels may state the unit too, and so may the label of the row for everyone.
    captions = [next(iter(columns))] * (next(iter(columns)) not in figures)
    for row in rows:
        if isinstance(row["variable"], str) and statements_in(row["variable"]):
            row["variable"] = without_unit(row["variable"])
        if isinstance(row["value"], str) and TOTAL.fullmatch(fold(row["value"])):
            captions.append(row["value"])
            row["value"] = without_unit(row["value"])
    marks = replace(marks, captions=(*marks.captions, *captions))
    return with_amounts(
        rows, cells, numbers * len(headings), [each for each in headings for _ in numbers], marks, notes
    )


def with_amounts(
    rows: list[TotalsRow], cells: list[Any], numbers: list[Any], headings: list[str], marks: Marks, notes: Notes
) -> list[TotalsRow]:
    """Give each row its ``total`` and any ``unit``, from its figure's cell, which has this row number and heading."""
    is_mean = np.array([row["value"] is None for row in rows], bool)
    totals, is_percent = read_amounts(cells, numbers, [row["variable"] for row in rows], is_mean, marks, notes)
    of_table = [each for caption in marks.captions for each in statements_in(caption)]
    further = [name for name in dict.fromkeys(name for row in rows for name in row) if name not in OWN_COLUMNS]
    units = [name for name in ("unit", *further) if role_of(name) == "unit" or _is_a_unit(name, rows)]

    # A unit that is written once holds for its variable's rows below.
    for above, row in pairwise(rows):
        if row["variable"] == above["variable"]:
            stated = [name for name in units if statements_under(name, above.get(name))]
            row.update({name: above[name] for name in stated if row.get(name) is None})
    scaled = {(row["variable"], name) for row in rows for name in units if statements_under(name, row.get(name))}

    sums = pd.Series(totals).groupby([str(row["variable"]) for row in rows]).sum()
    sums = sums[[str(row["variable"]) for row in rows if not _is_a_mean(row)]].groupby(level=0).first()
    # Beside counts of another size, figures that add up to 1 or to 100 are shares.
    bare_shares = [name for name, own in sums.items() if are_shares(own) and not are_shares(sums.to_numpy())]

    @cache
    def scale_of(variable: Any, heading: str, said: tuple[tuple[str, Any], ...]) -> float:
        of_row = []
        for name, cell in said:
            # Among rows that state a scale, one that does not may or may not share it.
            doubt = [Statement(None, f"{name} = {cell}")] if (variable, name) in scaled else []
            of_row += statements_under(name, cell) or doubt
        return settled_scale([*of_row, *statements_in(heading), *of_table], marks.scale, notes)

    for row, total, has_sign, heading in zip(rows, totals.tolist(), is_percent, headings, strict=True):
        said = tuple((name, tidy(row.pop(name))) for name in units if name in row)
        if has_sign or any(says_percent(cell) for _, cell in said):
            row["unit"] = PERCENT
        elif role_of(heading) == "share" or any(cell == SHARE for _, cell in said):
            row["unit"] = SHARE
        elif not (_is_a_mean(row) or row["variable"] in bare_shares):
            total = float(Decimal(repr(total)) * Decimal(repr(scale_of(row["variable"], heading, said))))
        row["total"] = total
    return rows


def _is_a_mean(row: TotalsRow) -> bool:
    value = row["value"]
    return value is None or fold(value[0] if isinstance(value, tuple | list) else value) in MEANS


def _is_a_unit(name: str, rows: list[TotalsRow]) -> bool:
    """Whether a column, under whatever heading, only ever says something such as "thousands of persons"."""
    cells = {tidy(row.get(name)) for row in rows}
    return role_of(name) in (None, "remark") and len(cells) == 1 and any(each.scale for each in statements_in(*cells))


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
    every = [(name, [None if is_empty(cell) else cell for cell in column.tolist()]) for name, column in table.items()]
    filled = [(name, cells) for name, cells in every if any(cell is not None for cell in cells)]
    while len(filled) > 2 and _ROW_NUMBERS.fullmatch(fold(filled[0][0])) and _counts_rows(filled[0][1]):
        del filled[0]
    columns: CellsByHeading = {}
    for heading, cells in filled:
        name = "" if fold(heading).startswith("unnamed: ") else tidy(heading)
        if name in columns:
            raise UnknownLayout(f"More than one column of the totals is called {name!r}. Give each its own heading.")
        columns[name] = cells
    if len(columns) < 2:
        raise UnknownLayout(_LAYOUTS)
    is_used = [any(cell is not None for cell in row) for row in zip(*columns.values(), strict=True)]
    return {name: list(compress(own, is_used)) for name, own in columns.items()}, list(compress(table.index, is_used))


def is_empty(cell: Any) -> bool:
    return not isinstance(cell, tuple | list) and fold(cell) in NEVER_A_NAME


def _counts_rows(cells: list[Any]) -> bool:
    return len(cells) > 1 and all(
        first < second for first, second in pairwise(read_cell(each).number for each in cells)
    )


def _with_figures(columns: CellsByHeading) -> list[str]:
    """The first column has labels, even under a word such as "persons", unless no other could have the figures."""
    worded = [name for name in columns if role_of(name) != "variable"]
    found = [name for name in worded if np.mean([is_figure(cell) for cell in columns[name] if cell is not None]) > 0.5]
    is_only = not any(role_of(name) in ("count", "share", None) for name in found[1:])
    return found if is_only else [name for name in found if name != next(iter(columns))]


def _figure_columns(table: CellsByHeading, figures: list[str]) -> list[str]:
    """The one that holds the figures; or several, if their headings are a variable's values."""
    roles = {name: role_of(name) for name in table}
    labels = [at for at, name in enumerate(table) if name not in figures and roles[name] is None]
    counts, shares = ([name for name in figures if roles[name] == role] for role in ("count", "share"))
    wholes = [name for name in counts if TOTAL.fullmatch(fold(name))]
    across = [name for name in list(table)[max(labels, default=0) + 1 :] if name in figures and roles[name] is None]
    across = [name for name in across if not _is_a_setting(table[name])] or across
    if wholes and len(across) > 1 and _add_up([table[name] for name in across], table[wholes[0]]):
        return across
    if named := counts or shares:
        if len(named) > 1 and len({_value_across(name) for name in named if LEVEL_MARK in name}) == len(named):
            return named
        best = [name for name in named if fold(name) == "total"] or named
        if len(best) > 1:
            raise UnknownLayout(f"The totals have several columns of figures: {first_few(best)}. Keep the one to use.")
        return best
    if unread := [name for name in table if roles[name] in ("count", "share")]:
        return unread[-1:]
    values = [name for name in list(table)[1:] if name in figures and roles[name] == "value"]
    # With no column of variables for it to give the values of, a column called "value" has the figures.
    if labels and "variable" not in roles.values() and values and _VALUE.fullmatch(fold(values[-1])):
        return values[-1:]
    if not (found := across or values[-1:]):
        raise UnknownLayout(_LAYOUTS)
    return found


def _is_a_setting(cells: list[Any]) -> bool:
    """Whether a column of numbers repeats one digit or one year, and so describes the table."""
    return len(cells) > 1 and len(set(cells)) == 1 and bool(re.fullmatch(r"\d|(19|20)\d\d", tidy(cells[0])))


def _value_across(heading: str) -> str:
    """The value that a heading such as "Male!!Estimate" or "Male (thousands)" names."""
    levels = heading.split(LEVEL_MARK)
    return tidy(without_unit(levels[-2] if len(levels) > 1 and role_of(heading) else levels[-1])).removesuffix(":")


def _add_up(parts: list[list[Any]], whole: list[Any]) -> bool:
    """Under either decimal mark."""
    numbers = np.array([[read_cell(cell)[:2] for cell in cells] for cells in (whole, *parts)])
    return bool(np.isclose(numbers[1:].sum(axis=0), numbers[0], rtol=0.02).mean(axis=0).max() > 0.5)


def _under_subheadings(labels: list[Any], has_figure: list[bool]) -> CellsByHeading:
    """In one column of labels, those with no figure name the variable of the rows below."""
    variables = [None if is_value else label for label, is_value in zip(labels, has_figure, strict=True)]
    return {"variable": variables, "value": labels}


def _by_levels(
    heading: str, paths: list[tuple[str, ...]], figures: list[Any], numbers: list[Any], notes: Notes
) -> tuple[CellsByHeading, list[bool]]:
    """The labels of a column with levels, and a mask of the rows to use.

    If the inner labels repeat, each level is a variable, and an outer row is a total of those under it. If they do
    not, the inner rows are finer values of one variable.
    """
    is_inner = are_innermost(paths)
    inner = list(compress(paths, is_inner))
    if len({path[-1] for path in inner}) == len(inner):
        _check_outer_rows(paths, is_inner, figures, numbers, notes)
        values = [path[-1] if path else "Total" for path in paths]
        name = heading if _may_be_a_variable(heading) else UNNAMED
        return {"variable": [name] * len(paths), "value": values}, [
            own or not path for own, path in zip(is_inner, paths, strict=True)
        ]
    depth = len(inner[0])
    if any(len(path) != depth for path in inner):
        raise UnknownLayout("The labels of the totals are indented to different depths, so they are no cross table.")
    cells = [(*path, *["Total"] * (depth - len(path))) for path in paths]
    return {"variable": [":".join([UNNAMED] * depth)] * len(paths), "value": cells}, [True] * len(paths)


def _check_outer_rows(
    paths: list[tuple[str, ...]], is_inner: list[bool], figures: list[Any], numbers: list[Any], notes: Notes
) -> None:
    outer = [at for at, path in enumerate(paths) if path and not is_inner[at]]
    for at in outer:
        under = [own for own, path in enumerate(paths) if is_inner[own] and path[: len(paths[at])] == paths[at]]
        if not _add_up([[figures[own]] for own in under], [figures[at]]):
            raise UnknownLayout(f"The rows under {quote(paths[at][-1])} in the totals do not add up to it.")
    if outer:
        notes.append(f"The sums of the indented rows, {in_rows([numbers[at] for at in outer])}, were left out.")


def _may_be_a_variable(heading: str) -> bool:
    return role_of(heading) not in ("variable", "label") and not _GENERIC.fullmatch(fold(heading))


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
        needed = _needed(labels, varying) or keys[:1]
        return ":".join(needed), needed
    if not keys and _may_be_a_variable(first):
        return first, [first]
    if title and labels and not (role_of(title) or _UNTITLED.fullmatch(fold(title))):
        return title, value or [first]
    if role_of(first) == "label":
        return UNNAMED, [first]
    raise UnknownLayout(
        f"Nothing says which variable the totals under {first_few(labels)} are of. Put the survey's name for it at "
        "the head of its values, or add a column called variable."
    )


def _needed(labels: CellsByHeading, varying: list[str]) -> list[str]:
    """The columns that it takes to tell the rows apart. The rest follow from them, as series IDs and flags do."""
    filled = {name: _filled(labels[name]) for name in varying}

    def n_distinct(names: list[str]) -> int:
        return len(set(zip(*(filled[name] for name in names), strict=True)))

    def is_like_an_id(name: str) -> bool:
        return all(re.search(r"\d", tidy(cell)) for cell in labels[name]) and not as_bands(labels[name])

    needed = list(varying)
    # Of two columns that say the same, the one with words, and then the first, is the likelier to be a variable.
    for name in sorted(varying, key=lambda name: (-n_distinct([name]), not is_like_an_id(name), -varying.index(name))):
        others = [each for each in needed if each != name]
        if others and n_distinct(others) == n_distinct(needed):
            needed = others
    return needed


def _further(labels: CellsByHeading) -> CellsByHeading:
    """These columns, under headings that are not the long table's own."""
    return {
        "group" if role_of(name) == "group" else "label" if name in ("", "value", "total") else name: cells
        for name, cells in labels.items()
    }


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
    columns |= _further({name: cells for name, cells in labels.items() if name not in used})
    for name in columns.keys() & {"value", "group"}:
        pairs = list(zip(names, columns[name], strict=True))
        having = {variable for variable, cell in pairs if cell is not None and fold(str(cell)) not in _UNSET}
        columns[name] = [cell if variable in having else None for variable, cell in pairs]
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def _under(row: TotalsRow, across: str, heading: Any) -> TotalsRow:
    """In one column of a cross table."""
    down = row["value"] if isinstance(row["value"], tuple) else (row["value"],)
    return row | {"variable": f"{row['variable']}:{across}", "value": (*down, heading)}
