"""Categorical covariates: which columns of ``X`` they are, their patterns, and the rules that they must meet."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._core.units import find_support
from callbacktest._data.columns import Column
from callbacktest._data.groups import find_labels
from callbacktest._data.target import Target
from callbacktest._utils.messages import first_few, listed, quoted, warn
from callbacktest._utils.typing import Array

MAX_VALUES = 50
MAX_COMBINATIONS = 500
# More distinct numbers than this, with fractions among them, are a measurement.
_FEW_NUMBERS = 12
_FOLDS = "If these rows are a cross-validation fold, give the covariates to StratifiedCallbackKFold too."


@dataclass(frozen=True)
class Covariates:
    """The covariates as fitted. A covariate *pattern* is a combination of their values that occurs."""

    names: list[str]
    values: list[Array]
    #: (covariates, patterns): each pattern's place among each covariate's values.
    combinations: Array
    #: The pattern of every row.
    pattern: Array
    #: Whether each pattern has an effect of its own, and not just the sum of its values' main effects.
    is_crossed: bool

    @property
    def terms(self) -> list[str]:
        if self.is_crossed:
            return [self.describe(pattern, str) for pattern in range(1, self.combinations.shape[1])]
        return [
            f"{name} = {value}"
            for name, values in zip(self.names, self.values, strict=True)
            for value in values[1:].tolist()
        ]

    @property
    def indicators(self) -> Array:
        """(terms, patterns). Each covariate's first value is its reference; or, if crossed, the first pattern is."""
        if self.is_crossed:
            return np.eye(self.combinations.shape[1])[1:]
        each = zip(self.combinations, self.values, strict=True)
        return np.vstack([codes == np.arange(1, len(values))[:, None] for codes, values in each]).astype(float)

    def describe(self, pattern: int, spell: Callable[[Any], str] = quoted) -> str:
        each = zip(self.names, self.values, self.combinations[:, pattern], strict=True)
        return " and ".join(f"{name} = {spell(values.tolist()[at])}" for name, values, at in each)

    def assign(self, columns: list[Column]) -> Array:
        """The pattern of each new row."""
        codes = []
        for column, values in zip(columns, self.values, strict=True):
            observed, place = _code(column, None)
            codes.append(pd.Index(values, dtype=object).get_indexer(pd.Index(observed, dtype=object))[place])
        pattern = pd.MultiIndex.from_arrays(self.combinations).get_indexer(pd.MultiIndex.from_arrays(codes))
        if (pattern < 0).any():
            raise ValueError(
                f"The covariates ({columns[0].examples(pattern < 0)}) {columns[0].place(pattern < 0)} are a value or a "
                f"combination that the model was not fitted to. {_FOLDS}"
            )
        return pattern


def _code(column: Column, counted: Array | None) -> tuple[Array, Array]:
    remedy = "It must be known for every sampled unit. Give the missing ones a value of their own, such as 'unknown'."
    return find_labels(column, counted, "covariate", remedy)


def find_covariates(columns: list[Column], target: Target, is_crossed: bool) -> Covariates | None:
    """None if there are none, or if each has a single value."""
    if is_crossed not in (True, False):
        raise ValueError(f"cross_covariates must be True or False; got {is_crossed!r}.")
    if not columns:
        return None
    counted = np.zeros(len(target.group), dtype=bool)
    counted[target.respondents] = counted[target.nonrespondents] = True
    values, codes = zip(*(_code(column, counted) for column in columns), strict=True)
    for column, distinct, code in zip(columns, values, codes, strict=True):
        _check_values(column, distinct, code, target)
    if all(len(distinct) == 1 for distinct in values):
        warn(
            "constant_covariate",
            f"The covariate {first_few(column.name for column in columns)} has a single value, and changes nothing.",
        )
        return None
    combinations, order, point = find_support(np.array(codes)[:, counted].astype(float))
    if combinations.shape[1] > (most := MAX_VALUES if is_crossed else MAX_COMBINATIONS):
        raise ValueError(
            f"The covariates have {combinations.shape[1]:,} combinations, and the limit is {most}"
            f"{' when they are crossed' * is_crossed}. Merge their values, or use fewer of them."
        )
    pattern = np.zeros(len(counted), dtype=np.int32)
    pattern[np.flatnonzero(counted)[order]] = point
    found = Covariates([column.name for column in columns], list(values), combinations.astype(int), pattern, is_crossed)
    check_combinations(found, target)
    if is_crossed:
        _check_crossing(found, target)
    return found


def limit_values(name: str, values: Array) -> None:
    is_measured = values.dtype.kind == "f" and len(values) > _FEW_NUMBERS and (values % 1 != 0).any()
    if is_measured or len(values) > MAX_VALUES:
        raise ValueError(
            f"The covariate {name!r} has {len(values):,} distinct values ({first_few(values)}). Covariates are "
            f"categories, with at most {MAX_VALUES} values: cut a measurement into a few bands, as with pandas.qcut."
        )


def _check_values(column: Column, values: Array, code: Array, target: Target) -> None:
    limit_values(column.name, values)

    def table(rows: Array) -> Array:
        size = len(target.groups) * len(values)
        return np.bincount(target.group[rows].astype(int) * len(values) + code[rows], minlength=size).reshape(
            -1, len(values)
        )

    observed = table(target.respondents)
    sampled = observed + table(target.nonrespondents)
    if len(target.groups) > 1 and ((sampled > 0).sum(axis=0) == 1).all():
        raise ValueError(
            f"The covariate {column.name!r} determines the group, so no two groups can be compared at one of its "
            "values. Leave it out; if units were sampled by it, it belongs in the design's strata or clusters."
        )
    if not observed.all():
        group, at = np.argwhere(observed == 0)[0]
        raise ValueError(
            f"Group {first_few(target.groups[[group]])} has no {'respondent' if sampled[group, at] else 'unit'} with "
            f"{column.name} = {first_few(values[[at]])}, so the groups cannot be compared there. Merge that value with "
            f"a similar one, or leave its units out of every group. {_FOLDS}"
        )


def check_combinations(covariates: Covariates, target: Target) -> None:
    """A pattern's nonrespondents are spread over its respondents' outcomes, so it needs some."""
    n_patterns = covariates.combinations.shape[1]
    empty = np.flatnonzero(np.bincount(covariates.pattern[target.respondents], minlength=n_patterns) == 0)
    if len(empty):
        raise ValueError(
            f"No respondent has {listed(map(covariates.describe, empty.tolist()), 3)}, though some sampled units do. "
            f"Merge one of these values with a similar one, or use fewer covariates. {_FOLDS}"
        )


def _check_crossing(covariates: Covariates, target: Target) -> None:
    observed = np.zeros((len(target.groups), covariates.combinations.shape[1]), dtype=bool)
    observed[target.group[target.respondents], covariates.pattern[target.respondents]] = True
    if not observed.all():
        group, pattern = np.argwhere(~observed)[0]
        raise ValueError(
            f"Group {first_few(target.groups[[group]])} has no respondent with {covariates.describe(pattern)}, so the "
            f"groups cannot be compared there. Merge one of these values with a similar one. {_FOLDS}"
        )
