"""The rules for ``statistics``: from their names to those that suit each outcome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from callbacktest._data.categories import Categories
from callbacktest._data.spelling import NUMBER, match_labels
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.messages import first_few, option, quoted
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list


class Asked(NamedTuple):
    name: str
    kind: str
    #: A quantile's probability, or one category, as text; or nothing.
    at: str


def read_statistics(statistics: Any) -> list[Asked]:
    found = []
    for name in as_list(statistics) or [None]:
        kind, _, at = ("quantile 0.5" if name == "median" else str(name).strip()).partition(" ")
        if kind == "quantile" and not (NUMBER.fullmatch(at.strip()) and 0 < float(at) < 1):
            raise ValueError(
                f"A quantile needs a probability between 0 and 1, as in 'quantile 0.9'; got {quoted(name)}."
            )
        if kind not in ("share", "total", "quantile") and (at or kind not in ("mean", "gini")):
            raise ValueError(
                f"{option('statistics')} must be among 'mean', 'total', 'median', 'quantile 0.9' and the like, 'gini' "
                f"and 'share'; or for one category X, 'share X' and 'total X'. Got {quoted(name)}."
            )
        found.append(Asked(name, kind, at.strip()))
    return found


def suiting(asked: Sequence[Asked], values: Array, categories: Categories | None) -> list[Statistic]:
    """The statistics that an outcome with these values has. The total of categories is a count of each."""
    found: list[Statistic] = []
    for _, kind, at in asked:
        if categories is not None and kind in ("share", "total"):
            distinct = np.unique(values)
            place = match_labels(categories.name(distinct), [at])
            own = distinct[place[place >= 0]] if at else distinct
            found += [Statistic("share" if kind == "share" else "count", 0, value) for value in own.tolist()]
        elif kind in ("mean", "quantile") and (categories is None or categories.is_numeric):
            found.append(Statistic("mean", 0) if kind == "mean" else Statistic("quantile", 0, float(at)))
        elif kind in ("gini", "total") and categories is None and not at:
            found.append(Statistic("gini" if kind == "gini" else "total", 0))
    return list(dict.fromkeys(found))


def unsuited(asked: Sequence[Asked], outcomes: Mapping[str, Categories | None]) -> str:
    """The error for statistics that none of these outcomes has."""
    numbers = [name for name, each in outcomes.items() if each is None]
    labelled = {name: each for name, each in outcomes.items() if each is not None}
    message = (
        f"{option('statistics')} asks for {first_few(each.name for each in asked)}, which does not suit "
        f"{first_few(outcomes)}."
    )
    if numbers:
        message += (
            " A number has a 'mean', a 'total', a 'median' or other quantile, and a 'gini'. For shares, "
            "make it categories."
        )
    if labelled:
        name, categories = next(iter(labelled.items()))
        message += (
            f" Categories have a 'share' and a 'total', and those of {name!r} are {first_few(categories.labels)}."
        )
    return message
