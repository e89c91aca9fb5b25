"""The population's totals, from a mapping or a table, as shares and means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import columns_of
from callbacktest._data.spelling import NUMBER, fold, loose, tidy
from callbacktest._utils.messages import first_few, listed, quoted
from callbacktest._utils.typing import Array

# Published shares are rounded, and so are counts.
_SHARE_SLACK, _COUNT_SLACK = 0.011, 0.001


@dataclass(frozen=True)
class Totals:
    """Those of one variable. The leading axis runs over the groups, or has one entry for all of them together."""

    name: Any
    #: None for a mean.
    values: list[Any] | None
    #: (groups or 1, values or 1): the shares, or the mean.
    targets: Array
    is_by_group: bool
    #: What the counts add up to, if they were counts.
    sizes: Array | None


def label_key(label: object) -> str:
    """What a value in the data and the same in a table of totals share: 1, 1.0 and "01" are alike."""
    text = loose(label)
    return repr(float(text)) if NUMBER.fullmatch(text) else text


def match_labels(given: Sequence[Any], labels: Sequence[Any]) -> Array:
    """The place of each label among the `given` ones, or -1. An exact spelling wins."""
    exact, alike = ({key(each): at for at, each in enumerate(given)} for key in (tidy, label_key))
    return np.array([exact.get(tidy(each), alike.get(label_key(each), -1)) for each in labels], dtype=int)


def read_totals(totals: Any, groups: Array, group_name: str) -> list[Totals]:
    if totals is None:
        return []
    rows = _from_mapping(totals, groups, group_name) if isinstance(totals, Mapping) else _from_table(totals)
    by_name: dict[Any, list[tuple[Any, Any, Any]]] = {}
    for name, *rest in rows:
        by_name.setdefault(name, []).append(tuple(rest))
    found = [_of_variable(name, own, groups) for name, own in by_name.items()]
    _check_agreement(found, group_name)
    return found


def _from_mapping(totals: Mapping[Any, Any], groups: Array, group_name: str) -> list[tuple[Any, Any, Any, Any]]:
    """Rows of variable, value, group and total."""
    rows: list[tuple[Any, Any, Any, Any]] = []
    for name, given in totals.items():
        if not isinstance(given, Mapping | pd.Series):
            rows.append((name, None, None, given))
            continue
        if not len(given):
            raise ValueError(f"The totals of {quoted(name)} are empty. Give its shares, its counts or its mean.")
        keys = list(given.keys())
        names_groups = len(keys) == len(groups) and (match_labels(keys, groups.tolist()) >= 0).all()
        # Numbers that name groups could as well be the variable's own values, and are taken for those.
        are_means = names_groups and name != group_name and not all(NUMBER.fullmatch(tidy(key)) for key in keys)
        for key, each in given.items():
            if isinstance(each, Mapping | pd.Series):
                rows += [(name, value, key, total) for value, total in each.items()]
            else:
                rows.append((name, None, key, each) if are_means else (name, key, None, each))
    return rows


def _from_table(table: Any) -> list[tuple[Any, Any, Any, Any]]:
    columns = (
        {fold(each.name): each.values.tolist() for each in columns_of(table, "totals")[0]} if np.ndim(table) else {}
    )
    if not {"variable", "total"} <= columns.keys() or columns.keys() - {"variable", "value", "group", "total"}:
        raise ValueError(
            "totals must be a mapping such as {'sex': {'F': 0.51, 'M': 0.49}}, or a table with the columns variable, "
            f"value, total and perhaps group; got {'the columns ' + listed(columns, 8) if columns else repr(table)}."
        )
    blank = [None] * len(columns["total"])
    cells = (
        [each if tidy(each) else None for each in columns.get(key, blank)] for key in ("variable", "value", "group")
    )
    return list(zip(*cells, columns["total"], strict=True))


def _of_variable(name: Any, rows: list[tuple[Any, Any, Any]], groups: Array) -> Totals:
    what = f"The totals of {quoted(name)}"
    values, owners, given = zip(*rows, strict=True)
    numbers = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(numbers).all():
        raise ValueError(
            f"{what} must be numbers; got {first_few(given[at] for at in np.flatnonzero(~np.isfinite(numbers)))}."
        )
    for kind, cells in (("value", values), ("group", owners)):
        if len({each is None for each in cells}) > 1:
            raise ValueError(f"{what} have a {kind} in some rows and none in others. Give it in all, or in none.")
    is_by_group, distinct = owners[0] is not None, list(dict.fromkeys(values))
    row = match_labels(groups.tolist(), owners) if is_by_group else np.zeros(len(rows), dtype=int)
    if (row < 0).any():
        strangers = dict.fromkeys(owners[at] for at in np.flatnonzero(row < 0))
        raise ValueError(f"{what} name the group {first_few(strangers)}, and the groups are {first_few(groups)}.")
    place = row, np.array([distinct.index(each) for each in values])
    table, times = np.zeros((2, len(groups) if is_by_group else 1, len(distinct)))
    table[place] = numbers
    np.add.at(times, place, 1)
    if (times > 1).any():
        twice = distinct[np.argwhere(times > 1)[0, 1]]
        raise ValueError(
            f"{what} give {'the mean' if twice is None else quoted(twice)} twice. Keep one, or name each one's group."
        )
    if not times.any(axis=1).all():
        raise ValueError(
            f"{what} lack group {first_few(groups[~times.any(axis=1)])}. Give them for every group, or for all "
            "together."
        )
    if distinct == [None]:
        return Totals(name, None, table, is_by_group, None)
    sums = table.sum(axis=1)
    if (table < 0).any() or not sums.all():
        raise ValueError(
            f"{what} are negative, or add up to 0. Give each value's share of the population, or its count."
        )
    are_shares = any((np.abs(sums / whole - 1) <= _SHARE_SLACK).all() for whole in (1, 100))
    if not are_shares and (table <= 1).all():
        raise ValueError(
            f"{what} look like shares, but add up to {listed(f'{each:g}' for each in sums)}. Make them add up to 1."
        )
    return Totals(name, distinct, table / sums[:, None], is_by_group, None if are_shares else sums)


def group_counts(totals: Totals, groups: Array, group_name: str) -> Array | None:
    """The size of each group that these totals give, if they do; as shares, if the group's own totals are."""
    if totals.name != group_name:
        return totals.sizes if totals.is_by_group else None
    place = match_labels(totals.values or [], groups.tolist())
    if totals.is_by_group or (place < 0).any() or len(totals.targets[0]) != len(groups) or not totals.targets.all():
        raise ValueError(f"The totals of {group_name!r} must give each of the groups once: {first_few(groups)}.")
    return totals.targets[0, place] * (1 if totals.sizes is None else totals.sizes)


def _check_agreement(totals: list[Totals], group_name: str) -> None:
    counted = [(each, each.sizes) for each in totals if each.sizes is not None]
    for (one, sizes), (other, other_sizes) in combinations(counted, 2):
        is_alike = one.is_by_group and other.is_by_group
        first, second = (each if is_alike else each.sum(keepdims=True) for each in (sizes, other_sizes))
        if not np.allclose(first, second, rtol=_COUNT_SLACK, atol=0):
            worst = np.abs(first / second - 1).argmax()
            raise ValueError(
                f"The totals disagree on the size of {f'a {group_name}' if is_alike else 'the population'}: those "
                f"of {quoted(one.name)} add up to {first[worst]:,.10g}, and those of {quoted(other.name)} to "
                f"{second[worst]:,.10g}. Correct one, or give it as shares."
            )
