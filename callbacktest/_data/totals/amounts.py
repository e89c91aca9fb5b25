"""The figures of a table of totals: their decimal mark, and whether they are percentages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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
    """What is known of a table's decimal mark and of its scale, apart from its cells."""

    #: The decimal mark that was given for the totals.
    given: str | None = None
    #: The one that was given for the survey's file, and the delimiter of the table's own.
    of_survey: str | None = None
    delimiter: str | None = None
    #: What the user says that counts are to be multiplied by; and the table's titles and remarks, which may say so too.
    scale: float | None = None
    captions: tuple[str, ...] = ()


def read_amounts(
    cells: list[Any], rows: list[Any], variables: list[Any], is_mean: Array, marks: Marks, notes: Notes
) -> tuple[Array, Array]:
    """The numbers, and a mask of those that are percentages. Each cell has its row's name, and its variable."""

    def cited(mask: Array) -> str:
        return f"{quote(cells[mask.argmax()])} in row {rows[mask.argmax()]}"

    readings = list(map(read_cell, cells))
    point, comma = np.array([each[:2] for each in readings]).reshape(-1, 2).T
    is_percent = np.array([each.unit == "%" for each in readings], bool)
    mark = marks.given or _settled(point, comma, cited)
    mark = mark or _likeliest(point, comma, is_percent, is_mean, variables, cited, marks, notes)
    numbers = point if mark == "." else comma
    if (is_unread := ~np.isfinite(numbers)).any():
        at = is_unread.argmax()
        how = f" with the decimal mark {mark!r}" if np.isfinite([point[at], comma[at]]).any() else ""
        raise ValueError(
            f"The totals of {quote(variables[at])} must be numbers{how}; got {cited(is_unread)}. Give each row its "
            "figure, with 0 for nobody."
        )
    return numbers, is_percent


def _settled(point: Array, comma: Array, cited: Callable[[Array], str]) -> str | None:
    """The mark, if some figure can be read in only one way, or none in two."""
    only_point = np.isnan(comma) & ~np.isnan(point)
    only_comma = np.isnan(point) & ~np.isnan(comma)
    if only_point.any() and only_comma.any():
        raise ValueError(
            f"The totals mix decimal points ({cited(only_point)}) with decimal commas "
            f"({cited(only_comma)}). Write them all one way."
        )
    if only_comma.any():
        return ","
    return "." if only_point.any() or not (np.abs(point - comma) > 0).any() else None


def _likeliest(
    point: Array,
    comma: Array,
    is_percent: Array,
    is_mean: Array,
    variables: list[Any],
    cited: Callable[[Array], str],
    marks: Marks,
    notes: Notes,
) -> str:
    """Every mark has three digits after it, so it may separate thousands or decimals."""
    is_open = np.abs(point - comma) > 0
    is_no_count = is_mean | is_percent
    first = is_open.argmax()
    decimals, thousands = (".", ",") if abs(point[first]) < abs(comma[first]) else (",", ".")
    either = for_caller(
        'Read the file with read_totals, and give decimal="." or decimal=",".',
        f"Give {option('totals_decimal', '.')} or {option('totals_decimal', ',')}.",
    )
    question = f"In the totals ({cited(is_open)}), the mark"
    is_usual = decimals == (marks.of_survey or ("," if marks.delimiter == ";" else "."))
    if not (is_open & ~is_no_count).any():
        if is_usual or is_percent[is_open].any():
            return decimals
    else:
        small = pd.Series(np.where(is_no_count, np.nan, np.fmin(point, comma))).groupby(np.array(variables, object))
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
