"""Variables known for every sampled unit, each made into a study in which it is hidden from the fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.bases import CATEGORIES, RANK, FittedBasis, evaluate_basis
from callbacktest._data.categories import is_unanswered
from callbacktest._data.columns import Column, check_alignment, columns_of, row_labels
from callbacktest._data.covariates import check_combinations
from callbacktest._data.labels import Labels
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.preparation import build_study
from callbacktest._data.records.identifiers import is_identifier
from callbacktest._data.target import Target
from callbacktest._inference.model import Study
from callbacktest._utils.messages import first_few, warn
from callbacktest._utils.typing import Array

_MAX_LEVELS = 20
_FEW_VALUES = 7
# A variable comes from the interview if nonrespondents have it at less than this share of the respondents' rate.
_LEAST_COVERAGE = 0.5


def known_variables(Z: Any, labels: Labels) -> dict[str, Array]:
    """Each column as numbers, or as an indicator for each of its labels."""
    target = labels.target
    found = {}
    rows = np.r_[target.respondents, target.nonrespondents, target.unworked]
    check_alignment({"the fitted X": labels.rows, "Z": row_labels(Z)})
    for column in columns_of(Z, "Z")[0]:
        if len(column.values) != len(target.group):
            raise ValueError(
                f"Z has {len(column.values):,} rows, and the model was fitted to {len(target.group):,}. It needs the "
                "same rows."
            )
        is_blank = is_unanswered(column)
        column = Column(column.name, column.values.mask(is_blank))
        is_missing = is_blank[rows]
        if is_from_interview(is_blank, target):
            raise ValueError(
                f"A known variable is missing {column.place(np.sort(rows[is_missing]))}, and mostly where the outcome "
                "is. It must be known for nonrespondents too, so take it from the sampling frame, an earlier wave or "
                "the interviewer's observations."
            )
        if is_identifier(column):
            warn(
                "id_as_variable",
                f"Column {column.name!r} looks like an ID: it gives every unit a whole number of its own. "
                "Recovering it says nothing about the outcome, so leave it out of the known variables.",
            )
        if is_missing.any():
            warn(
                "known_variable_missing",
                f"A known variable is missing {column.place(np.sort(rows[is_missing]))}. Its check leaves out "
                "those units.",
            )
        for name, values in _as_numbers(column).items():
            if name in found:
                raise ValueError(f"Z has two variables called {name!r}.")
            _check_spread(name, values, labels)
            found[name] = values
    if not found:
        raise ValueError("Z has no columns. Give at least one variable that is known for every unit.")
    return found


def is_from_interview(is_missing: Array, target: Target) -> bool:
    """Whether a variable is seldom known without an answer. An earlier wave's is missing for some of both kinds."""
    if not len(target.nonrespondents):
        return False
    observed, unseen = (1 - is_missing[rows].mean() for rows in (target.respondents, target.nonrespondents))
    return bool(unseen < _LEAST_COVERAGE * observed)


def _as_numbers(column: Column) -> dict[str, Array]:
    is_word = column.not_numbers()
    if not is_word.any():
        values = column.floats()
        if np.isinf(values).any():
            raise ValueError(f"A known variable is infinite {column.place(np.isinf(values))}.")
        return {column.name: values}
    codes, levels = pd.factorize(column.values, sort=True)
    if len(levels) > _MAX_LEVELS:
        raise ValueError(
            f"Column {column.name!r} has text ({column.examples(is_word)}) and {len(levels):,} distinct values. Make "
            f"it numeric, or merge its values into at most {_MAX_LEVELS} categories."
        )
    # Of two labels, one says all that the other does.
    chosen = range(len(levels) == 2, len(levels))
    return {f"{column.name} = {levels[at]}": np.where(codes < 0, np.nan, codes == at) for at in chosen}


def _check_spread(name: str, values: Array, labels: Labels) -> None:
    rows = labels.target.respondents
    distinct = pd.Series(values[rows]).groupby(labels.target.group[rows]).nunique()
    if (distinct < 2).any():
        raise ValueError(
            f"The known variable {name!r} does not vary among the respondents of group "
            f"{first_few(labels.groups[(distinct < 2).to_numpy()])}, so it can check nothing there. Leave it out, or "
            "merge rare categories."
        )


def hidden_study(name: str, values: Array, study: Study, labels: Labels) -> Study:
    """The study in which this variable is the outcome, seen only for respondents.

    It has the model's bases where they are defined, and else the variable itself. The variable is always
    part of q, so that each group's mean rests on the response model alone.
    """
    outcomes = Outcomes([Column(name, pd.Series(values))], values[None], np.isnan(values), False, [None])
    target = labels.target.among(~outcomes.is_missing)
    weights = labels.weights
    r_spec, q_spec = (_usable(basis, values[target.respondents]) for basis in (labels.r_basis, labels.q_basis))
    if labels.covariates is not None:
        check_combinations(labels.covariates, target)
    hidden, _, _ = build_study(
        outcomes,
        target,
        labels.covariates,
        weights,
        study.design,
        (r_spec or ["identity"], ["identity", *q_spec]),
        False,
    )
    return replace(hidden, tolerances=study.tolerances)


def _usable(basis: FittedBasis, values: Array) -> list[Any]:
    """The parts of a basis, if all are defined at these values. A variable with many values is ranked, not split."""
    distinct = np.unique(values)
    specs = [RANK if part == CATEGORIES and len(distinct) > _FEW_VALUES else part for part in basis.specs]
    try:
        columns = evaluate_basis(specs, basis.role, distinct[:, None])
    except Exception:  # A user's own basis may raise anything at values that it was not meant for.
        return []
    return specs if np.ptp(columns, axis=1).any() else []
