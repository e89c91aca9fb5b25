"""The rules for ``by`` and ``where``: from the user's columns and values to the subpopulation of each respondent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.categories import is_unanswered
from callbacktest._data.columns import Column, check_alignment, collected, columns_of, row_labels
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.spelling import ANSWER_LIST, as_written, match_labels, quote, sort_key, tidy
from callbacktest._data.totals.bands import Band, joined, read_band
from callbacktest._utils.messages import first_few, for_caller, listed, option, quoted
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list
from callbacktest._weighting.domains import Domains

MAX_SUBPOPULATIONS = 500


@dataclass(frozen=True)
class Classified:
    """A column, as the place of each row's value among its distinct ones, or -1."""

    name: str
    code: Array
    labels: list[Any]
    #: What stands for each label in the data: its number, if the column is of labelled codes.
    values: list[Any]

    @staticmethod
    def of(column: Column, value_labels: Mapping[Any, Any] | None = None) -> Classified:
        """The order is that of a categorical, or else of the values."""
        code, distinct = pd.factorize(column.values.mask(is_unanswered(column)) if _is_text(column) else column.values)
        values = [int(each) if isinstance(each, float) and each.is_integer() else each for each in distinct.tolist()]
        values = list(map(as_written, values))
        keys = distinct.codes if isinstance(distinct, pd.CategoricalIndex) else list(map(sort_key, values))
        order = sorted(range(len(values)), key=keys.__getitem__)
        values = [values[at] for at in order]
        place = np.r_[np.argsort(order), -1].astype(np.intp)
        labels = [(value_labels or {}).get(each, each) for each in values]
        return Classified(column.name, place[code], labels if len(set(labels)) == len(labels) else values, values)

    def places(self, given: Any, role: str) -> Array:
        """Of a value or a list of values, by label or by code; or of the numbers in a band such as 25-34."""
        wanted = _as_values(given)
        if not self.labels:
            raise ValueError(f"{role} names column {self.name!r}, which no respondent answered. Use another column.")
        # True and 1 are equal, and are not spelled alike.
        equal = pd.Index(self.values, dtype=object).get_indexer(pd.Index(wanted, dtype=object, tupleize_cols=False))
        found = match_labels(self.labels, wanted)
        for other in (match_labels(self.values, wanted), equal):
            found = np.where(found < 0, other, found)
        in_bands = {at: self._in_band(wanted[at], role) for at in np.flatnonzero(found < 0).tolist()}
        is_lacking = [not in_bands.get(at, True) for at in range(len(wanted))]
        if not len(found) or any(is_lacking):
            raise ValueError(
                f"{role} asks for {first_few(np.array(wanted, dtype=object)[is_lacking]) or 'no value'} in column "
                f"{self.name!r}, which no respondent has. Choose from {listed(self.labels, 12, quoted)}."
            )
        return np.unique([*found[found >= 0], *(place for own in in_bands.values() for place in own)])

    def _in_band(self, text: Any, role: str) -> list[int]:
        """The places of the values in the band that a text spells, if it spells one."""
        if (band := _as_band(text)) is None:
            return []
        # As in totals, 25-34 runs up to 35.
        (band,) = joined(self.name, [text], [band])
        # Labelled codes are taken by their labels, if those are numbers or bands.
        bands = list(map(read_band, self.labels))
        bands = bands if any(bands) else list(map(read_band, self.values))
        texts = [label for label in self.labels if isinstance(label, str)]
        points = [own for own in bands if own and own.is_point]
        if len(set(points)) < len(points) or any("," in each and ANSWER_LIST.fullmatch(each) for each in texts):
            raise ValueError(
                f"{role} asks for the band {quote(text)}, but column {self.name!r} holds codes and not amounts. List "
                f"the ones that you want, from {listed(self.labels, 12, quoted)}."
            )
        for label, own in zip(self.labels, bands, strict=True):
            if own and band.meets(own) and not band.covers(own):
                raise ValueError(
                    f"{role} asks for {quote(text)} in column {self.name!r}, which takes in only part of its value "
                    f"{quote(label)}. Use a band that holds each value whole."
                )
        return [at for at, own in enumerate(bands) if own and band.covers(own)]

    def spelled(self, given: Any, places: Array) -> list[Any]:
        """How to name these `places`, which are those of what was `given`: by their labels, or by a band of many."""
        wanted = _as_values(given)
        has_band = any(_as_band(each) and each not in self.labels for each in wanted)
        return list(map(tidy, wanted)) if has_band else [self.labels[at] for at in places]


def _as_values(given: Any) -> list[Any]:
    return list(given) if isinstance(given, set | frozenset) else as_list(given)


def _as_band(text: Any) -> Band | None:
    band = read_band(text)
    return None if band is None or band.is_point else band


def _is_text(column: Column) -> bool:
    return column.values.dtype.kind == "O"


@dataclass(frozen=True)
class Condition:
    """A ``where``, as a mask of the respondents."""

    mask: Array
    #: Its columns, each with the places of the values that meet it. A boolean for each row has none.
    parts: list[tuple[Classified, Array]]
    #: For each column, those values' labels, or the bands that were asked for.
    labels: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def is_unknown(self) -> Array:
        """A mask of those who fail it only for lacking a value."""
        could = [np.isin(column.code, [-1, *places]) for column, places in self.parts]
        return np.all(could, axis=0) & ~self.mask if could else np.zeros_like(self.mask)


@dataclass(frozen=True)
class Classifiers:
    """The columns that subpopulations may be drawn from, as they were at the fit, for respondents only."""

    rows: Array
    n_rows: int
    index: pd.Index | None
    #: Each is an outcome, or a column with any labels of its codes. The first `n_positions` are those of ``X``.
    columns: dict[str, Outcomes | tuple[Column, Mapping[Any, Any] | None]]
    n_positions: int
    #: The outcomes whose numbers do not tell all their codes apart, as they were written.
    written: dict[str, Column] = field(default_factory=dict)

    def find(self, name: Any, role: str) -> Classified:
        names = list(self.columns)
        if name not in names and isinstance(name, int | np.integer) and -self.n_positions <= name < self.n_positions:
            name = str(name) if str(name) in names else names[name % self.n_positions]
        if not (isinstance(name, str) and name in self.columns):
            raise ValueError(
                f"{role} names the column {quoted(name)}, which the fit was not given. Choose from "
                f"{listed(names, 20, quoted)}{for_caller(', or pass it to fit in subpopulations=')}."
            )
        if not isinstance(own := self.columns[name], Outcomes):
            return Classified.of(*own)
        if name in self.written:
            # An answer from outside its universe has been blanked among the numbers.
            return Classified.of(Column(name, self.written[name].values.mask(np.isnan(own.values[0, self.rows]))))
        categories = own.categories[0]
        labels = None if categories is None else dict(zip(categories.values.tolist(), categories.labels, strict=True))
        found = Classified.of(Column(name, pd.Series(own.values[0, self.rows])), labels)
        return (
            found
            if categories is None or categories.is_numeric
            else Classified(name, found.code, found.labels, found.labels)
        )

    def count_values(self, name: str, some: slice) -> int:
        """Among some of the respondents."""
        own = self.columns[name]
        return (
            pd.Series(own.values[0, self.rows[some]]) if isinstance(own, Outcomes) else own[0].values.iloc[some]
        ).nunique()

    def condition(self, where: Any, role: str) -> Condition:
        if isinstance(where, Mapping):
            parts = [(column := self.find(name, role), column.places(values, role)) for name, values in where.items()]
            mask = np.all([np.ones(len(self.rows), bool), *(np.isin(each.code, at) for each, at in parts)], axis=0)
            given = zip(parts, where.values(), strict=True)
            found = Condition(mask, parts, {each.name: each.spelled(values, at) for (each, at), values in given})
        else:
            found = Condition(self._mask(where, role), [])
        if not found.mask.any():
            what = " and ".join(f"{name} = {first_few(values)}" for name, values in found.labels.items())
            raise ValueError(f"{role} leaves nobody: no respondent has {what or 'True in it'}. Widen it.")
        return found

    def _mask(self, where: Any, role: str) -> Array:
        where = collected(where)
        columns = [] if isinstance(where, str) or not np.ndim(where) else columns_of(where, "where")[0]
        if len(columns) != 1 or pd.api.types.infer_dtype(columns[0].values, skipna=True) != "boolean":
            raise ValueError(
                f"{role} must be a mapping from columns to values, such as {{'tenure': 'rented'}}, or a boolean for "
                f"each row; got {quoted(where) if isinstance(where, str) else 'a ' + type(where).__name__}. Nothing is "
                "evaluated as code."
            )
        if len(values := columns[0].values) != self.n_rows:
            raise ValueError(
                f"{role} has {len(values):,} rows, and X had {self.n_rows:,}. Give it one for each sampled unit."
            )
        check_alignment({"X": self.index, "where": row_labels(where)})
        return values.to_numpy(dtype=bool, na_value=False)[self.rows]

    def for_all_rows(self, values: Array, fill: Any) -> Array:
        found = np.full(self.n_rows, fill, dtype=values.dtype)
        found[self.rows] = values
        return found


@dataclass(frozen=True)
class Breakdown:
    """What results are given for: by default, the groups."""

    by: list[str]
    labels: list[Any]
    domains: Domains
    #: The values of each column of ``where``; empty if it was a mask, and None if there was none.
    where: dict[str, list[Any]] | None = None
    is_default: bool = True
    #: The rows of the respondents who are left out for lacking a value of `by`, or of `where`.
    lacking: dict[str, Array] = field(default_factory=dict)
    #: The columns that cannot vary within a subpopulation.
    fixed: list[str] = field(default_factory=list)


def break_down(classifiers: Classifiers, groups: Breakdown, by: Any, where: Any) -> Breakdown:
    condition = classifiers.condition({} if where is None else where, option("where"))
    names = groups.by if by is None else as_list(by)
    if (
        not names
        or len(set(map(tidy, names))) < len(names)
        or not all(np.ndim(each) == 0 for each in names)
        or len(names) > len(classifiers.columns)
    ):
        raise ValueError(
            f"{option('by')} must name one column or several, each once."
            + for_caller(" To use values that are not in X, pass them to fit in subpopulations=.")
        )
    columns = [classifiers.find(name, option("by")) for name in names]
    allowed = {column.name: places for column, places in condition.parts}
    places = [allowed.get(each.name, np.arange(len(each.labels))) for each in columns]
    if (size := prod(map(len, places))) > MAX_SUBPOPULATIONS:
        raise ValueError(
            f"{option('by')} makes {size:,} subpopulations from {first_few(each.name for each in columns)}, and the "
            f"limit is {MAX_SUBPOPULATIONS}. If it is a measurement, put it in bands first; or choose some values with "
            f"{option('where')}."
        )
    is_inside = condition.mask & np.all([each.code >= 0 for each in columns], axis=0)
    if not is_inside.any():
        raise ValueError(
            f"{option('by')} leaves nobody: no respondent{'' if where is None else ' who meets ' + option('where')} "
            f"has a value of {' and of '.join(repr(each.name) for each in columns)}. Use another column."
        )
    code = np.zeros(len(is_inside), dtype=np.int16)
    for column, own in zip(columns, places, strict=True):
        code = code * len(own) + own.searchsorted(column.code).astype(np.int16)
    labels = _crossed_labels([[column.labels[at] for at in own] for column, own in zip(columns, places, strict=True)])
    by = [each.name for each in columns]
    domains = Domains(
        classifiers.for_all_rows(np.where(is_inside, code, -1), -1), size, groups.domains.are_groups and by == groups.by
    )
    lacking = {"by": classifiers.rows[condition.mask & ~is_inside], "where": classifiers.rows[condition.is_unknown]}
    fixed = [*by, *(name for name, own in allowed.items() if len(own) == 1)]
    return Breakdown(by, labels, domains, None if where is None else condition.labels, False, lacking, fixed)


def _crossed_labels(by_column: list[list[Any]]) -> list[Any]:
    """A label for each combination of the columns' labels. Text is put in quotes if commas in it would confuse two."""
    if len(by_column) == 1:
        return by_column[0]
    plain = [", ".join(map(str, cell)) for cell in product(*by_column)]
    if len(set(plain)) == len(plain):
        return plain
    return [", ".join(map(quoted, cell)) for cell in product(*by_column)]
