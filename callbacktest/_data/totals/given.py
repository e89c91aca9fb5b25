"""The totals that the weighter is given, as mappings or tables, in a row for each figure."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import collected, columns_of
from callbacktest._data.spelling import NUMBER, match_labels, tidy
from callbacktest._data.totals.amounts import Marks
from callbacktest._data.totals.count_units import MULTIPLIED
from callbacktest._data.totals.headings import limit_cells
from callbacktest._data.totals.layouts import TotalsRow, long_totals, with_amounts
from callbacktest._utils.messages import Notes, note, quoted


def long_rows(totals: Any, group_name: str, groups: list[Any]) -> list[TotalsRow]:
    """From a mapping, a table or a list of these."""
    totals = collected(totals)
    if isinstance(totals, list | tuple) and len(totals):
        return [row for each in totals for row in long_rows(each, group_name, groups)]
    if isinstance(totals, Mapping):
        keys = ("variable", "value", "group", "total")
        rows = [dict(zip(keys, each, strict=True)) for each in _from_mapping(totals, group_name, groups)]
        return with_amounts(
            rows, [row["total"] for row in rows], list(range(len(rows))), [""] * len(rows), Marks(), Notes()
        )
    if isinstance(totals, pd.Series):
        totals = totals.to_frame("total")
    elif not np.ndim(totals):
        raise ValueError(
            "totals must be a mapping such as {'sex': {'F': 0.51, 'M': 0.49}}, or a table such as one with the columns "
            f"variable, value and total; got {totals!r}. For a file, use read_totals."
        )
    elif not isinstance(totals, pd.DataFrame):
        totals = pd.DataFrame({each.name: each.values for each in columns_of(totals, "totals")[0]})
    rows = long_totals(totals, Marks(), notes := Notes())
    # A table from `read_totals` was scaled as it was read, which a summary should still show.
    scaling = [each for each in totals.attrs.get("notes", ()) if MULTIPLIED in each]
    for sentence in (*scaling, *notes):
        note("totals_understood", sentence)
    return rows


def _from_mapping(totals: Mapping[Any, Any], group_name: str, groups: list[Any]) -> Iterator[tuple[Any, Any, Any, Any]]:
    for name, given in totals.items():
        name = ":".join(name) if isinstance(name, tuple) else name
        if not isinstance(given, Mapping | pd.Series):
            yield name, None, None, given
            continue
        if not len(given):
            raise ValueError(f"The totals of {quoted(name)} are empty. Give its shares, its counts or its mean.")
        limit_cells(len(given))
        keys = list(given.keys())
        is_plain = not any(isinstance(key, tuple) for key in keys)
        names_groups = is_plain and len(keys) == len(groups) and (match_labels(keys, groups) >= 0).all()
        # Numbers that name groups could as well be the variable's own values, and are taken for those.
        are_means = names_groups and name != group_name and not all(NUMBER.fullmatch(tidy(key)) for key in keys)
        for key, each in given.items():
            if isinstance(each, Mapping | pd.Series):
                limit_cells(len(given) * len(each))
                yield from ((name, value, key, total) for value, total in each.items())
            else:
                yield (name, None, key, each) if are_means else (name, key, None, each)
