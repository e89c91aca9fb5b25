"""Filter questions: who was asked each, and who seems to have been where nothing is declared."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from callbacktest._data.columns import Column, column_positions
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.subpopulations import Classified, Classifiers, Condition
from callbacktest._utils.messages import option
from callbacktest._utils.typing import Array

ANSWERED = "answered"
# Our rules of thumb. A column explains who lacks an answer if, of at least so many respondents who have some of its
# values, at most the first share answered, and they are at least the second share of all who did not.
_LEAST_UNASKED = 20
_STRAY_ANSWERS = 0.05
_LEAST_EXPLAINED = 0.25
# The columns that are tried, their values, and the respondents among whom the best is chosen.
_MOST_COLUMNS = 200
_MOST_VALUES = 30
_MOST_ROWS = 5_000


@dataclass(frozen=True)
class Universe:
    """The units that were asked a filter question."""

    #: A mask of all rows; and the values that define it, unless it was a mask or "answered".
    is_asked: Array
    labels: dict[str, list[Any]]
    #: The rows of those who answered from outside it, and of those who skipped a question that defines it.
    strays: Array
    unknown: Array


def declared_universes(universe: Any, columns: list[Column], outcomes: Sequence[int]) -> dict[int, Any]:
    """By position among the `outcomes`, which are positions of `columns`."""
    if universe is None:
        return {}
    if not isinstance(universe, Mapping):
        raise ValueError(
            "universe must be a mapping from each filter question to who was asked it, such as "
            f"{{'rent': {{'tenure': 'rented'}}}} or {{'rent': 'answered'}}; got {universe!r}."
        )
    found = {}
    for at, where in zip(
        column_positions(columns, list(universe), "The keys of universe"), universe.values(), strict=True
    ):
        if at not in outcomes:
            raise ValueError(
                f"{option('universe')} names {columns[at].name!r}, which is an auxiliary. Only an outcome can have one."
            )
        if isinstance(where, Mapping) and columns[at].name in where:
            raise ValueError(
                f"The universe of {columns[at].name!r} depends on that question itself. Name the question that led to "
                f'it, or say "{ANSWERED}" if a blank means that it was not asked.'
            )
        found[outcomes.index(at)] = where
    return found


def deciding_columns(declared: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(name for where in declared if isinstance(where, Mapping) for name in where))


def find_universes(
    classifiers: Classifiers, items: Sequence[Outcomes], declared: Mapping[int, Any]
) -> dict[int, Universe]:
    """Who was asked each filter question. Answers from outside a universe are blanked in the items' values.

    An answer that is blanked must not put its respondent in the universe of a later question. So the universes are
    found again until nothing more is blanked, which does not depend on the order in which they were declared.
    """
    while True:
        universes = {at: _find_universe(classifiers, items[at], where) for at, where in declared.items()}
        if all(np.isnan(items[at].values[0, each.strays]).all() for at, each in universes.items()):
            return _with_unasked_placed(universes, {items[at].names[0]: at for at in declared})
        for at, universe in universes.items():
            items[at].values[0, universe.strays] = np.nan


def _with_unasked_placed(universes: dict[int, Universe], filters: Mapping[str, int]) -> dict[int, Universe]:
    """Whoever was not asked a filter question is known to lie outside every universe that its answers define."""
    placed = dict(universes)
    # Each pass settles one more link of a chain of questions.
    for _ in universes:
        for at, universe in placed.items():
            unknown = universe.unknown
            for earlier in (placed[filters[name]] for name in universe.labels if name in filters):
                unknown = unknown[earlier.is_asked[unknown] | np.isin(unknown, earlier.unknown)]
            placed[at] = replace(universe, unknown=unknown)
    return placed


def _find_universe(classifiers: Classifiers, item: Outcomes, where: Any) -> Universe:
    name = item.names[0]
    has_answer = ~item.is_missing[classifiers.rows]
    is_blank_unasked = isinstance(where, str) and where == ANSWERED
    condition = (
        Condition(has_answer, []) if is_blank_unasked else classifiers.condition(where, f"The universe of {name!r}")
    )
    if not (has_answer & condition.mask).any():
        raise ValueError(
            f"Nobody in the universe of {name!r} answered it, and {has_answer.sum():,} outside it did. Check that "
            f"{option('universe')} says who was asked, and not who was passed over."
        )
    rows = classifiers.rows
    return Universe(
        classifiers.for_all_rows(condition.mask, False),
        condition.labels,
        rows[has_answer & ~condition.mask],
        rows[condition.is_unknown],
    )


class LikelyUniverse(NamedTuple):
    column: str
    asked: list[Any]
    #: The respondents with its other values, and how many of them answered.
    n_unasked: int
    n_strays: int


def likely_universes(classifiers: Classifiers, items: Mapping[int, Outcomes]) -> Iterator[tuple[int, LikelyUniverse]]:
    """For each of these outcomes whose blanks another column explains, the one that explains the most."""
    blanks = {
        at: own for at, each in items.items() if (own := each.is_missing[classifiers.rows]).sum() >= _LEAST_UNASKED
    }
    if not blanks:
        return
    some = slice(None, None, 1 + len(classifiers.rows) // _MOST_ROWS)
    names = [name for name in classifiers.columns if 1 < classifiers.count_values(name, some) <= _MOST_VALUES]
    columns = [classifiers.find(name, "") for name in names[:_MOST_COLUMNS]]
    codes = [(each.code[some] + 1).clip(max=_MOST_VALUES) + at * (_MOST_VALUES + 1) for at, each in enumerate(columns)]
    cells = np.array(codes, dtype=np.int16).T.copy()
    size = len(columns) * (_MOST_VALUES + 1)
    everyone = np.bincount(cells.ravel(), minlength=size)
    for at, is_blank in blanks.items() if columns else ():
        lacking = np.bincount(cells[is_blank[some]].ravel(), minlength=size)
        explained = (
            (lacking * (lacking >= (1 - _STRAY_ANSWERS) * everyone)).reshape(len(columns), -1)[:, 1:].sum(axis=1)
        )
        if found := _explanation(columns[explained.argmax()], is_blank):
            yield at, found


def _explanation(column: Classified, is_blank: Array) -> LikelyUniverse | None:
    everyone, lacking = (
        np.bincount(each + 1, minlength=len(column.labels) + 1)[1:] for each in (column.code, column.code[is_blank])
    )
    is_unasked = lacking >= (1 - _STRAY_ANSWERS) * everyone
    n_explained = lacking[is_unasked].sum()
    n_unasked = everyone[is_unasked].sum()
    # Where few answered at all, a value that nobody who answered has is no surprise.
    is_chance = n_explained * np.log(is_blank.mean()) > np.log(0.5) * _LEAST_UNASKED
    if is_unasked.all() or is_chance or n_explained < max(_LEAST_UNASKED, _LEAST_EXPLAINED * is_blank.sum()):
        return None
    asked = [label for label, is_out in zip(column.labels, is_unasked, strict=True) if not is_out]
    return LikelyUniverse(column.name, asked, int(n_unasked), int(n_unasked - n_explained))
