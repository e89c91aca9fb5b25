"""The figures of a table of totals: their decimal mark, and whether they are percentages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from callbacktest._data.numerals import read_cell
from callbacktest._data.spelling import quote
from callbacktest._utils.messages import Notes, for_caller, option
from callbacktest._utils.typing import Array

#: Published shares are rounded, so their sum may be this far from 1.
SHARE_SLACK = 0.011


@dataclass(frozen=True)
class Marks:
    """What is known of a table's decimal mark, apart from its figures."""

    given: str | None = None
    #: The one that was given for the survey's file, and the delimiter of the table's own.
    of_survey: str | None = None
    delimiter: str | None = None


def read_amounts(cells: pd.Series, variables: pd.Series, is_mean: Array, marks: Marks, notes: Notes) -> pd.DataFrame:
    """``total``, and whether it ``is_percent``. The index of `cells` has their row numbers."""
    readings = pd.DataFrame([read_cell(cell) for cell in cells], cells.index)
    point, comma, is_percent = readings["point"].to_numpy(), readings["comma"].to_numpy(), readings["unit"] == "%"
    mark = marks.given or _settled(cells, point, comma)
    if mark is None:
        mark = _likeliest(cells, readings, variables, is_mean | is_percent.to_numpy(), marks, notes)
    numbers = point if mark == "." else comma
    for at in np.flatnonzero(~np.isfinite(numbers))[:1]:
        how = f" with the decimal mark {mark!r}" if np.isfinite([point[at], comma[at]]).any() else ""
        raise ValueError(
            f"The totals of {quote(variables.iloc[at])} must be numbers{how}; got {_cited(cells, at)}. Give each row "
            "its figure, with 0 for nobody."
        )
    return pd.DataFrame({"total": numbers, "is_percent": is_percent.to_numpy()})


def _cited(cells: pd.Series, at: int | np.integer) -> str:
    return f"{quote(cells.iloc[at])} in row {cells.index[at]}"


def _settled(cells: pd.Series, point: Array, comma: Array) -> str | None:
    """The mark, if some figure can be read in only one way, or none in two."""
    only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
    if only_point.any() and only_comma.any():
        raise ValueError(
            f"The totals mix decimal points ({_cited(cells, only_point.argmax())}) with decimal commas "
            f"({_cited(cells, only_comma.argmax())}). Write them all one way."
        )
    if only_comma.any():
        return ","
    return "." if only_point.any() or not (np.abs(point - comma) > 0).any() else None


def _likeliest(
    cells: pd.Series, readings: pd.DataFrame, variables: pd.Series, is_no_count: Array, marks: Marks, notes: Notes
) -> str:
    """Every mark has three digits after it, so it may separate thousands or decimals."""
    point, comma = readings["point"].to_numpy(), readings["comma"].to_numpy()
    is_open = np.abs(point - comma) > 0
    first = is_open.argmax()
    decimals, thousands = (".", ",") if abs(point[first]) < abs(comma[first]) else (",", ".")
    either = for_caller(
        'Read the file with read_totals, and give decimal="." or decimal=",".',
        f"Give {option('totals_decimal', '.')} or {option('totals_decimal', ',')}.",
    )
    question = f"In the totals ({_cited(cells, first)}), the mark"
    is_usual = decimals == (marks.of_survey or ("," if marks.delimiter == ";" else "."))
    if not (is_open & ~is_no_count).any():
        if is_usual or (readings["unit"][is_open] == "%").any():
            return decimals
    else:
        small = pd.Series(np.where(is_no_count, np.nan, np.fmin(point, comma))).groupby(variables.to_numpy())
        sums = small.transform("sum")[is_open & ~is_no_count]
        if is_usual and (np.abs(sums / 100 - 1) <= SHARE_SLACK).all():
            notes.warn("decimal_mark", f"{question} was read as a decimal mark, in percentages. {either}")
            return decimals
        if marks.of_survey == thousands:
            return thousands
        if marks.of_survey is None and marks.delimiter == decimals == ",":
            notes.warn("decimal_mark", f"{question} was read as a thousands separator. {either}")
            return thousands
    raise ValueError(f"{question} is ambiguous: it may separate thousands or decimals. {either}")
