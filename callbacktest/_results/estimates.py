"""Each group's population mean, quantiles and distribution function, as labelled tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from callbacktest._data.categories import Categories
from callbacktest._data.columns import Column
from callbacktest._data.labels import TRANSFORMED, Labels
from callbacktest._inference import functionals
from callbacktest._inference.functionals import check_probs
from callbacktest._results.fitted import FittedModel
from callbacktest._utils.typing import Array


def outcome_values(fit: FittedModel, outcome: str | int | None) -> tuple[str, Array]:
    """The name of the chosen outcome, and its values on the support."""
    position = fit.survey.outcome_position(outcome)
    return fit.survey.outcomes[position], fit.model.study.sample.outcomes[position]


def means(fit: FittedModel, standardize: bool = False) -> pd.Series | pd.DataFrame:
    labels = fit.survey
    for position in range(len(labels.outcomes)):
        _scored(labels, position, "mean")
    values = fit.model.study.sample.outcomes @ fit.masses(standardize).T
    table = pd.DataFrame(values, labels.outcomes, labels.group_index)
    return _assuming(fit, table.iloc[0] if len(table) == 1 else table)


def quantiles(fit: FittedModel, probs: ArrayLike, outcome: str | int | None, standardize: bool = False) -> pd.DataFrame:
    labels = fit.survey
    name, support = outcome_values(fit, outcome)
    at = check_probs("probs", probs)
    values = functionals.quantiles(support, fit.masses(standardize), at)
    if (categories := _scored(labels, labels.outcome_position(outcome), "quantiles")) and not categories.is_numeric:
        values = np.array([categories.name(row) for row in values], dtype=object)
    index = pd.Index(at, name=f"probability, of {name}" if name.startswith(TRANSFORMED) else "probability")
    return _assuming(fit, pd.DataFrame(values.T, index, labels.group_index))


def cdf(fit: FittedModel, values: ArrayLike, outcome: str | int | None, standardize: bool = False) -> pd.DataFrame:
    labels = fit.survey
    name, support = outcome_values(fit, outcome)
    categories = _scored(labels, labels.outcome_position(outcome), "distribution function")
    is_labelled = categories is not None and not categories.is_numeric
    given = pd.Index(np.asarray(values, dtype=object if is_labelled else float).ravel(), name=name)
    at = categories.code(Column(name, pd.Series(given))) if categories and is_labelled else given.to_numpy()
    shares = np.where(np.isnan(at), np.nan, functionals.cdf(support, fit.masses(standardize), at))
    return _assuming(fit, pd.DataFrame(shares.T, given, labels.group_index))


def proportions(fit: FittedModel, outcome: str | int | None, standardize: bool = False) -> pd.DataFrame:
    labels = fit.survey
    name, support = outcome_values(fit, outcome)
    categories = labels.categories[labels.outcome_position(outcome)]
    values, place = np.unique(support, return_inverse=True)
    index = pd.Index(values if categories is None else categories.name(values), name=name)
    shares = np.column_stack([np.bincount(place, mass) for mass in fit.masses(standardize)])
    return _assuming(fit, pd.DataFrame(shares, index, labels.group_index))


def _scored(labels: Labels, position: int, what: str) -> Categories | None:
    """An outcome's categories, once it is known that they have an order."""
    categories = labels.categories[position]
    if categories is not None and not categories.has_scores:
        raise ValueError(
            f"{labels.outcomes[position]!r} is labels with no order, so it has no {what}. Use proportions()."
        )
    return categories


def _assuming(fit: FittedModel, table: Any) -> Any:
    table.attrs["nonrespondents"] = fit.assumption
    return table
